"""The equilibria study: what are the model's equilibria, their stability, its R0 and its periodic orbit?

It runs no solver. `bench.Truth` does the analysis, which a scan repeats over one or two parameters.

- `settings` has the study's keys.
- `measure` records the analysis of one scenario. Start there.
- `scan` repeats it over the parameters.
- `present` makes the tables and figures.
"""

import bench
from bench_studies.equilibria.measure import measure
from bench_studies.equilibria.present import present
from bench_studies.equilibria.settings import Settings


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
