"""The spectral radius of the solver's own map."""

from __future__ import annotations

from typing import Any

import bench


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    try:
        radius = truth.spectral_radius(run)
    except bench.GaveUp as reason:
        return {"stable": False, "note": f"No spectral radius: {reason}."}
    return {"spectral_radius": radius, "stable": truth.is_stable(radius)}


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "The spectral radius of the solver's own step, at the stable equilibrium or orbit"
    return [bench.Metric("stability", description, columns=["spectral_radius", "stable"], measure=measure)]
