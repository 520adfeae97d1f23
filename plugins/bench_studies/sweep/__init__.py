"""The sweep study: which solver can be trusted at which step size or tolerance, and what does it cost?

Every metric is applied to every solver at every setting. Start with `measure`.

- `measure` runs one case, and then checks the reference against all the cases together.
- `paths` records a few trajectories and draws them.
- `present` makes each metric's tables and figures.
- `verdict` makes the answers and the tables that open the report.
"""

import bench
from bench_studies.sweep.measure import measure, summarise
from bench_studies.sweep.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "sweep",
            "Every metric, per solver and step or tolerance",
            measure=measure,
            present=present,
            summarise=summarise,
            metrics=True,
            models=True,
        )
    ]
