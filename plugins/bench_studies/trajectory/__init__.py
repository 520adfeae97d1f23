"""Values at given times, under scenarios or as differences from another solver."""

import bench
from bench_studies.trajectory.measure import Settings, measure
from bench_studies.trajectory.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "trajectory",
            "Values at given times, by scenario, or as differences from another solver",
            measure=measure,
            present=present,
            settings=Settings,
            columns=["min_value", "largest_difference", "reference_error"],
            solvers="optional",
            scenarios=True,
        )
    ]
