"""The region study: what is each solver's region of absolute stability?

The region is the set of z = h·λ at which a step on y' = λ·y does not amplify the solution (Hairer and Wanner,
Solving ODEs II, section IV.2). If the suite has a model, its eigenvalues are placed on it. `bench.Region`
does the analysis. `measure` records it for one solver, and `present` makes the tables and figures.
"""

import bench
from bench_studies.region.measure import COLUMNS, TEST_EQUATION, measure
from bench_studies.region.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "region",
            "Stability regions, with their intervals and A- and L-stability",
            measure=measure,
            present=present,
            columns=COLUMNS,
            needs_end=False,
            needs_steps=False,
            default_model=TEST_EQUATION,
        )
    ]
