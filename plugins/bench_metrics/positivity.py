"""Whether any state goes below zero, and whether that is the solver's doing."""

from __future__ import annotations

from typing import Any

import numpy as np

import bench
from bench_metrics.accuracy import DEFAULT_ATOL
from bench_metrics.naming import listed

LOCATED = 1e-11  # of a scale: a switch is located just past its place, by the rounding of its time
NO_ATOL = "The solver has no option atol, so a dip is held against tol/1000 times the state's scale."


def overshoot(truth: bench.Truth) -> np.ndarray:
    """How far below zero each state may go unblamed: not at all, unless it comes down to a switch at zero."""
    reference = truth.reference
    at_switches = np.vstack([reference(reference.switch_times), reference.events[1]])
    slack = LOCATED * reference.scale
    return np.where(np.any((at_switches < 0) & (at_switches > -slack), axis=0), -slack, 0.0)


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    states, truly_negative = run.model.states, truth.negative_states()
    lowest, first, first_past = np.full((3, len(states)), np.inf)
    floor = overshoot(truth)
    for t, y in run.chunks():
        lowest = np.minimum(lowest, y.min(axis=0))
        for times, limit in ((first, 0 * floor), (first_past, floor)):
            if (new := (lowest < limit) & np.isinf(times)).any():
                times[new] = t[np.argmax(y[:, new] < limit[new], axis=0)]
    found: dict[str, Any] = {
        "min_value": lowest.min(),
        "first_negative_t": first.min() if lowest.min() < 0 else None,
    }
    judged = ~np.isin(states, truly_negative)
    if truly_negative:
        names = listed(truly_negative)
        found["note"] = f"The true solution itself goes negative ({names}), so no solver is blamed for that."
        found["note"] += " The other states are judged." * bool(judged.any())
    scale, blamed = truth.reference.scale, judged & (lowest < floor)
    passed = True if judged.any() and run.status == "ok" else None
    found["positive"] = False if blamed.any() else passed
    if blamed.any():
        worst = np.argmin(np.where(blamed, lowest / scale, 0))
        found |= {"negative_state": states[worst], "negative_value": lowest[worst]}
        found["negative_t"] = first_past[worst]
    if run.tol is None:
        return found
    atol = run.tol * DEFAULT_ATOL * scale if run.atol is None else run.atol
    beyond = blamed & (lowest < -atol)
    found["positive_within_atol"] = False if beyond.any() else passed
    if beyond.any():
        worst = np.argmin(np.where(beyond, lowest / scale, 0))
        found |= {"beyond_atol_state": states[worst], "beyond_atol_value": lowest[worst]}
    if blamed.any() and run.atol is None:
        found["note"] = f"{found.get('note', '')} {NO_ATOL}".strip()
    return found


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["min_value", "first_negative_t", "positive", "negative_state", "negative_value", "negative_t"]
    columns += ["positive_within_atol", "beyond_atol_state", "beyond_atol_value"]
    description = "The least value over every step, and whether each state that should stay nonnegative does"
    return [bench.Metric("positivity", description, columns=columns, measure=measure)]
