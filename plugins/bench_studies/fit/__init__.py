"""Fitting parameters to data, to see how far each solver and step biases them."""

import bench
from bench_studies.fit.measure import measure
from bench_studies.fit.present import present
from bench_studies.fit.settings import Settings


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "fit",
            "Fits parameters to data, and shows how far each solver and step biases them",
            measure=measure,
            present=present,
            settings=Settings,
            columns=["largest_bias", "largest_bias_se", "residual_rms", "solves"],
            needs_end=False,
        )
    ]
