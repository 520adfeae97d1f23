"""How far conserved quantities depart from the values that the true solution has."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np

import bench
from bench_metrics.naming import listed

EPSILON = float(np.finfo(float).eps)
KEPT = 1e-10  # of a quantity's size; anything less counts as round-off
CHANGES = 1e-6  # of its size; a true change of more is real, however poor the reference
CURVE_POINTS = 60


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    model, reference = run.model, truth.reference
    names, quantities = list(truth.conserved), list(truth.conserved.values())
    if not quantities:
        raise bench.Skip("the model declares no conserved quantity and has no linear invariant")
    start, sizes, scales, constant = true_behaviour(model, quantities, truth)

    marks = np.linspace(*model.span, CURVE_POINTS + 1)[1:]
    drift, curve = np.zeros(len(quantities)), np.full(CURVE_POINTS, np.nan)
    brought = np.zeros(len(quantities))
    for t, y in run.chunks():
        values = model.evaluate(quantities, t, y)
        wanted = start
        if model.events:
            wanted = start + (so_far := brought + by_events(t, values))
            brought = so_far[-1]
        if not constant.all():
            wanted = np.where(constant, wanted, model.evaluate(quantities, t, reference.beside(t, y)))
        # A quantity that the solver makes undefined, as with log of a negative state, is not kept.
        gaps = np.where(np.isnan(values), np.inf, np.abs(values - wanted))
        drift = np.fmax(drift, np.fmax.reduce(gaps))
        buckets = np.minimum(np.searchsorted(marks, t), CURVE_POINTS - 1)
        firsts = np.flatnonzero(np.diff(buckets, prepend=-1))
        curve[buckets[firsts]] = np.fmax(curve[buckets[firsts]], np.fmax.reduceat(gaps, firsts).max(axis=1))

    seen = ~np.isnan(curve)
    found: dict[str, Any] = {"conservation_drift": drift.max(), "drift_scaled": (drift / scales).max()}
    found |= by_name(names, drift, drift / scales)
    found["curves"] = {"drift": {"t": marks[seen], "y": np.maximum.accumulate(curve[seen])}}
    if constant.any():
        lost = constant & ~(drift <= (KEPT + EPSILON * run.steps) * sizes)
        if lost.any():
            found |= {"conservative": False, "not_conserved": listed(list(compress(names, lost)))}
        else:
            found["conservative"] = True if run.status == "ok" else None
    if not constant.all():
        changing = ", ".join(name for name, same in zip(names, constant) if not same)
        found["note"] = (
            f"In the true solution itself, '{changing}' changes. Drift is measured from its true value "
            "at each time, and no solver is blamed for the change."
        )
    if model.events:
        found["note"] = (
            f"What an event adds to a conserved quantity is no drift. {found.get('note', '')}".strip()
        )
    return found


def by_name(names: list[str], drift: np.ndarray, scaled: np.ndarray) -> dict[str, Any]:
    """Return the names of the quantities that drift most, and each one's drift as rows of values.csv."""
    values = [
        {"quantity": f"{measure} {name}", "value": amount}
        for measure, amounts in (("drift", drift), ("drift_scaled", scaled))
        for name, amount in zip(names, amounts.tolist())
    ]
    if not drift.any():
        return {"_drifts": values}
    return {"drift_of": names[drift.argmax()], "drift_scaled_of": names[scaled.argmax()], "_drifts": values}


def by_events(t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What events have added to each quantity by each point."""
    changes = np.diff(values, axis=0, prepend=values[:1])
    return np.cumsum(np.where(np.diff(t, prepend=-np.inf)[:, None] == 0, changes, 0), axis=0)


def true_behaviour(
    model: bench.Model, quantities: list[bench.Expr], truth: bench.Truth
) -> tuple[np.ndarray, ...]:
    """Each quantity's starting value, size and scale, and whether it truly stays constant between events.

    The size is the largest sum of the states' parts in it. The scale is the sum of each state's largest
    part, which for a total is the sum of the states' own scales.
    """
    reference, times = truth.reference, truth.reference.times()
    t = times[:: 1 + len(times) // 1000]
    y = np.vstack([model.initial, reference(t[1:])])
    values = model.evaluate(quantities, t, y)
    zero = model.parse("0")
    sizes, scales, doubts = np.zeros((3, len(quantities)))
    for index, quantity in enumerate(quantities):
        slopes = bench.derivatives(quantity, model.y)
        used = [i for i, slope in enumerate(slopes) if slope is not zero]
        weights = np.abs(model.evaluate([slopes[i] for i in used], t, y))
        parts = weights * np.abs(y[:, used])
        sizes[index] = np.fmax.reduce(parts.sum(axis=1))
        scales[index] = np.fmax.reduce(parts).sum() or weights[0] @ reference.scale[used] or 1.0
        doubts[index] = np.fmax.reduce(weights @ reference.errors[used])
    noise = np.minimum(2 * doubts + 64 * EPSILON * sizes, CHANGES * sizes)
    times, before, after = reference.events
    jumps = model.evaluate(quantities, times, after) - model.evaluate(quantities, times, before)
    brought = np.cumsum(np.vstack([0 * values[:1], jumps]), axis=0)[np.r_[0, reference.events_by(t[1:])]]
    noise += 4 * EPSILON * sizes * len(times)
    return values[0], sizes, scales, np.fmax.reduce(np.abs(values - brought - values[0])) <= noise


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "The largest departure of a conserved quantity from its true value"
    columns = ["conservation_drift", "conservative", "drift_scaled"]
    columns += ["drift_of", "drift_scaled_of", "not_conserved"]
    return [bench.Metric("conservation", description, columns=columns, measure=measure)]
