"""Whether any state goes below zero, and whether that is the solver's doing."""

from __future__ import annotations

from typing import Any

import numpy as np

import bench


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    lowest, first = np.inf, None
    for t, y in run.chunks():
        lowest = min(lowest, y.min())
        if first is None and lowest < 0:
            first = t[np.argmax(y.min(axis=1) < 0)]
    found = {"min_value": lowest, "first_negative_t": first}
    if truly_negative := truth.negative_states():
        names = ", ".join(truly_negative[:6]) + ", …" * (len(truly_negative) > 6)
        return found | {
            "note": f"The true solution itself goes negative ({names}), so no solver is blamed for that."
        }
    return found | {"positive": False if lowest < 0 else True if run.status == "ok" else None}


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["min_value", "first_negative_t", "positive"]
    return [bench.Metric("positivity", "The least value, over every step", columns=columns, measure=measure)]
