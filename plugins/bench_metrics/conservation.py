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
            f"In the true solution itself, '{changing}' changes. Drift is measured from its true value at each "
            "time, and no solver is blamed for the change."
        )
    return found


def true_behaviour(
    model: bench.Model, quantities: list[bench.Expr], truth: bench.Truth
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each quantity's starting value and size, and whether it truly stays constant."""
    reference = truth.reference
    t = (
        model.t_start
        + (reference.t_end - model.t_start) * np.r_[0, np.geomspace(1e-9, 0.999, 100), np.arange(400) / 400]
    )
    y = np.vstack([model.initial, reference(t[1:])])
    values = model.evaluate(quantities, t, y)
    slopes = [np.abs(model.evaluate(bench.derivatives(quantity, model.y), t, y)) for quantity in quantities]
    sizes = np.array([np.fmax.reduce((slope * np.abs(y)).sum(axis=1)) for slope in slopes])
    noise = (
        2 * reference.error * np.array([np.fmax.reduce(slope.sum(axis=1)) for slope in slopes])
        + 1e-14 * sizes
    )
    return values[0], sizes, np.fmax.reduce(np.abs(values - values[0])) <= np.minimum(noise, 1e-6 * sizes)


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "The largest departure of a conserved quantity from its true value"
    return [
        bench.Metric(
            "conservation", description, columns=["conservation_drift", "conservative"], measure=measure
        )
    ]
