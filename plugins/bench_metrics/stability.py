"""The spectral radius of the solver's step, linearised about its counterpart of the true attractor."""

from __future__ import annotations

import bench
from bench_metrics.common import Columns


def measure(run: bench.Run, truth: bench.Truth) -> Columns:
    try:
        radius = bench.Dynamics(run, truth).radius(run.h or 0)
    except bench.GaveUp as reason:
        return {"stable": False, "note": f"No spectral radius: {reason}."}
    return {
        "spectral_radius": radius.value,
        "stable": truth.is_stable(radius.value),
        "attractor_shift": radius.shift,
    }


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "The spectral radius of the solver's step, at its own fixed point, orbit or cycle"
    columns = ["spectral_radius", "stable", "attractor_shift"]
    return [bench.Metric("stability", description, columns=columns, measure=measure)]
