"""What each solver needs, and costs, to be trusted at each accuracy target."""

import bench
from bench_studies.targets.measure import COLUMNS, Settings, measure, summarise
from bench_studies.targets.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "targets",
            "The step or tolerance that each solver needs for each accuracy, and its cost",
            measure=measure,
            present=present,
            summarise=summarise,
            settings=Settings,
            columns=COLUMNS,
            solvers="searched",
            metrics=True,
            models=True,
            parts=lambda settings: [{"target": target} for target in settings.targets],
        )
    ]
