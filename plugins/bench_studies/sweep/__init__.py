"""Every metric, per solver and step or tolerance."""

import bench
from bench_studies.sweep.measure import measure, summarise
from bench_studies.sweep.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    description = "Every metric, per solver and step or tolerance"
    return [
        bench.StudyKind(
            "sweep",
            description,
            measure=measure,
            present=present,
            summarise=summarise,
            metrics=True,
            models=True,
        )
    ]
