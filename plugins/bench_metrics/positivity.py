"""Whether any state goes below zero, and whether that is the solver's doing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import bench
from bench_metrics.common import ATOL_OVER_TOL, Columns, join_names

ROOT_OVERSHOOT = 1e-11  # relative to a scale: a root is located just past its place, by the rounding of t


class Minima(NamedTuple):
    """How low each state goes. A time is infinite if the state never gets there."""

    value: np.ndarray
    first_negative_t: np.ndarray
    first_violation_t: np.ndarray  # when it first goes below its lower bound


def measure(run: bench.Run, truth: bench.Truth) -> Columns:
    states, truly_negative, scale = run.model.states, truth.negative_states(), truth.reference.scale
    bounds = lower_bounds(truth)
    minima = find_minima(run, bounds)
    judged = ~np.isin(states, truly_negative)
    violates = judged & (minima.value < bounds)
    # A run that stops early has not shown that it stays positive.
    verdict_if_none_violates = True if judged.any() and run.status == "ok" else None

    def lowest_for_its_scale(candidates: np.ndarray) -> int:
        return int(np.argmin(np.where(candidates, minima.value / scale, 0)))

    columns: Columns = {
        "min_value": minima.value.min(),
        "first_negative_t": minima.first_negative_t.min() if minima.value.min() < 0 else None,
        "positive": False if violates.any() else verdict_if_none_violates,
    }
    if violates.any():
        worst = lowest_for_its_scale(violates)
        columns |= {"negative_state": states[worst], "negative_value": minima.value[worst]}
        columns["negative_t"] = minima.first_violation_t[worst]

    if run.tol is not None:
        atol = run.tol * ATOL_OVER_TOL * scale if run.atol is None else run.atol
        beyond_atol = violates & (minima.value < -atol)
        columns["positive_within_atol"] = False if beyond_atol.any() else verdict_if_none_violates
        if beyond_atol.any():
            worst = lowest_for_its_scale(beyond_atol)
            columns |= {"beyond_atol_state": states[worst], "beyond_atol_value": minima.value[worst]}

    notes = []
    if truly_negative:
        names = join_names(truly_negative)
        notes.append(f"The true solution itself goes negative ({names}), so no solver is blamed for that.")
        if judged.any():
            notes.append("The other states are judged.")
    if run.tol is not None and violates.any() and run.atol is None:
        notes.append(
            "The solver has no option atol, so a dip is compared with tol/1000 times the state's scale."
        )
    if notes:
        columns["note"] = " ".join(notes)
    return columns


def lower_bounds(truth: bench.Truth) -> np.ndarray:
    """Returns how low each state may go without blame.

    That is zero, or slightly less for a state whose reaching zero triggers a discontinuity or an event.
    """
    reference = truth.reference
    at_roots = np.vstack([reference(reference.switch_times), reference.events[1]])
    overshoot = ROOT_OVERSHOOT * reference.scale
    return np.where(np.any((at_roots < 0) & (at_roots > -overshoot), axis=0), -overshoot, 0.0)


def find_minima(run: bench.Run, bounds: np.ndarray) -> Minima:
    minimum, first_negative_t, first_violation_t = np.full((3, len(bounds)), np.inf)
    zeros = np.zeros(len(bounds))
    for t, y in run.chunks():
        minimum = np.minimum(minimum, y.min(axis=0))
        for first_t, level in ((first_negative_t, zeros), (first_violation_t, bounds)):
            newly_below = (minimum < level) & np.isinf(first_t)
            if newly_below.any():
                first_t[newly_below] = t[np.argmax(y[:, newly_below] < level[newly_below], axis=0)]
    return Minima(minimum, first_negative_t, first_violation_t)


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["min_value", "first_negative_t", "positive", "negative_state", "negative_value", "negative_t"]
    columns += ["positive_within_atol", "beyond_atol_state", "beyond_atol_value"]
    description = "The minimum over every step, and whether each state that should stay nonnegative does"
    return [bench.Metric("positivity", description, columns=columns, measure=measure)]
