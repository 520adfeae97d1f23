"""Whether each solver behaves like the model in the long run."""

import bench
from bench_studies.dynamics.measure import COLUMNS, Settings, measure, summarise
from bench_studies.dynamics.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "dynamics",
            "Long runs, spurious fixed points, and the largest step that behaves like the model",
            measure=measure,
            present=present,
            summarise=summarise,
            settings=Settings,
            columns=COLUMNS,
            needs_end=False,
            needs_steps=False,
        )
    ]
