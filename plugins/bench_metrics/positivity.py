"""Whether any state goes below zero, and whether that is the solver's doing."""

from __future__ import annotations

from typing import Any

import numpy as np

import bench


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    states, truly_negative = run.model.states, truth.negative_states()
    lowest, first = np.full((2, len(states)), np.inf)
    for t, y in run.chunks():
        lowest = np.minimum(lowest, y.min(axis=0))
        if (new := (lowest < 0) & np.isinf(first)).any():
            first[new] = t[np.argmax(y[:, new] < 0, axis=0)]
    found = {"min_value": lowest.min(), "first_negative_t": first.min() if lowest.min() < 0 else None}
    judged = ~np.isin(states, truly_negative)
    if truly_negative:
        names = ", ".join(truly_negative[:6]) + ", …" * (len(truly_negative) > 6)
        found["note"] = f"The true solution itself goes negative ({names}), so no solver is blamed for that."
        found["note"] += " The other states are judged." * bool(judged.any())
    if not np.any(lowest[judged] < 0):
        return found | {"positive": True if judged.any() and run.status == "ok" else None}
    worst = np.argmin(np.where(judged, lowest / truth.reference.scale, 0))
    return found | {
        "positive": False,
        "negative_state": states[worst],
        "negative_value": lowest[worst],
        "negative_t": first[worst],
    }


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["min_value", "first_negative_t", "positive", "negative_state", "negative_value", "negative_t"]
    description = "The least value over every step, and whether each state that should stay nonnegative does"
    return [bench.Metric("positivity", description, columns=columns, measure=measure)]
