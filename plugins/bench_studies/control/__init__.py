"""Optimal control by forward-backward sweep, per solver and step."""

import bench
from bench_studies.control.measure import COLUMNS, Settings, measure
from bench_studies.control.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "control",
            "Optimal control by forward-backward sweep, per solver and step",
            measure=measure,
            present=present,
            settings=Settings,
            columns=COLUMNS,
            scenarios=True,
        )
    ]
