"""Equilibria, eigenvalues, R0 and the periodic orbit, optionally along a scan."""

import bench
from bench_studies.equilibria.measure import Settings, measure
from bench_studies.equilibria.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "equilibria",
            "Equilibria, eigenvalues, R0 and the periodic orbit, optionally along a scan",
            measure=measure,
            present=present,
            settings=Settings,
            columns=["R0", "equilibria", "stable_equilibria", "threshold", "equilibria_complete"],
            solvers="none",
            scenarios=True,
            needs_end=False,
        )
    ]
