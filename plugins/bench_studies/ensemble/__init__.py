"""The ensemble study: how often does each solver stay positive and stable over many draws of the parameters?

Each draw of parameters and initial values is a member. `bench.Ensemble` solves many members at a time.

- `settings` has the study's keys, and draws the members.
- `measure` runs one solver on all of them. Start there.
- `present` makes the tables and figures.
"""

import bench
from bench_studies.ensemble.measure import COLUMNS, measure
from bench_studies.ensemble.present import present
from bench_studies.ensemble.settings import Settings


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "ensemble",
            "Many draws of parameters: the share that stays positive and stable, and error quantiles",
            measure=measure,
            present=present,
            settings=Settings,
            columns=COLUMNS,
        )
    ]
