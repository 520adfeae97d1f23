"""The trajectory study: what are the solution's values at given times, and its minima and maxima?

The values are the reference's or each solver's, by scenario, and may be given as differences from another
solver or beside published ones. Start with `measure`.

- `settings` has the study's keys.
- `measure` runs one case.
- `dense` provides the dense output of a solver or of the reference, one segment of time after another.
- `extremes` finds the minima and maxima of quantities along it.
- `present` makes the table and the figures.
"""

import bench
from bench_studies.trajectory.measure import measure
from bench_studies.trajectory.present import present
from bench_studies.trajectory.settings import Settings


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
