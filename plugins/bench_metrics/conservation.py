"""How far conserved quantities depart from the values that the true solution has."""

from __future__ import annotations

from typing import Any

import numpy as np

import bench

EPSILON = float(np.finfo(float).eps)
KEPT = 1e-10  # of a quantity's size; anything less counts as round-off
CURVE_POINTS = 60


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    model, reference = run.model, truth.reference
    names, quantities = list(truth.conserved), list(truth.conserved.values())
    if not quantities:
        raise bench.Skip("the model declares no conserved quantity and has no linear invariant")
    start, sizes, constant = true_behaviour(model, quantities, truth)

    marks = np.linspace(*model.span, CURVE_POINTS + 1)[1:]
    drift, curve = np.zeros(len(quantities)), np.full(CURVE_POINTS, np.nan)
    for t, y in run.chunks():
        wanted = (
            start
            if constant.all()
            else np.where(constant, start, model.evaluate(quantities, t, reference(t)))
        )
        values = model.evaluate(quantities, t, y)
        # A quantity that the solver makes undefined, as with log of a negative state, is not kept.
        gaps = np.where(np.isnan(values), np.inf, np.abs(values - wanted))
        drift = np.fmax(drift, np.fmax.reduce(gaps))
        buckets = np.minimum(np.searchsorted(marks, t), CURVE_POINTS - 1)
        firsts = np.flatnonzero(np.diff(buckets, prepend=-1))
        curve[buckets[firsts]] = np.fmax(curve[buckets[firsts]], np.fmax.reduceat(gaps, firsts).max(axis=1))

    seen = ~np.isnan(curve)
    found: dict[str, Any] = {"conservation_drift": drift.max()}
    found["curves"] = {"drift": {"t": marks[seen], "y": np.maximum.accumulate(curve[seen])}}
    if constant.any():
        kept = bool(np.all((drift <= (KEPT + EPSILON * run.steps) * sizes)[constant]))
        found["conservative"] = kept if run.status == "ok" or not kept else None
    if not constant.all():
        changing = ", ".join(name for name, same in zip(names, constant) if not same)
        found["note"] = (
            f"In the true solution itself, '{changing}' changes. Drift is measured from its true value "
            "at each time, and no solver is blamed for the change."
        )
    return found


def true_behaviour(
    model: bench.Model, quantities: list[bench.Expr], truth: bench.Truth
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each quantity's starting value and size, and whether it truly stays constant."""
    reference, times = truth.reference, truth.reference.times()
    t = times[:: 1 + len(times) // 1000]
    y = np.vstack([model.initial, reference(t[1:])])
    values = model.evaluate(quantities, t, y)
    zero = model.parse("0")
    sizes, sensitivities = np.zeros((2, len(quantities)))
    for index, quantity in enumerate(quantities):
        slopes = bench.derivatives(quantity, model.y)
        used = [i for i, slope in enumerate(slopes) if slope is not zero]
        weights = np.abs(model.evaluate([slopes[i] for i in used], t, y))
        sizes[index] = np.fmax.reduce((weights * np.abs(y[:, used])).sum(axis=1))
        sensitivities[index] = np.fmax.reduce(weights.sum(axis=1))
    noise = np.minimum(2 * reference.error * sensitivities + 1e-14 * sizes, 1e-6 * sizes)
    return values[0], sizes, np.fmax.reduce(np.abs(values - values[0])) <= noise


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "The largest departure of a conserved quantity from its true value"
    return [
        bench.Metric(
            "conservation", description, columns=["conservation_drift", "conservative"], measure=measure
        )
    ]
