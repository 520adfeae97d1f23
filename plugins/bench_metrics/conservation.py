"""How far conserved quantities drift from the values that they have on the true solution."""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

import numpy as np

import bench
from bench_metrics.common import EPSILON, Columns, join_names

# Both are relative to a quantity's size.
CONSERVED_RTOL = 1e-10  # a smaller drift counts as round-off
MAX_NOISE = 1e-6  # a larger change on the true solution is real, however poor the reference

TRUE_SAMPLES = 1000  # about so many times of the reference are examined
CURVE_POINTS = 60  # in the figure of drift against time


class TrueBehaviour(NamedTuple):
    """What each quantity does on the true solution.

    A state's contribution to a quantity Q is |y_i·∂Q/∂y_i|, which for a total is the state's own magnitude.

    Attributes:
        initial: Its initial value.
        size: The maximum over time of the sum of the states' contributions.
        scale: The sum of each state's largest contribution. For a total it is the sum of the states' scales.
        is_constant: Whether it stays constant between events.
    """

    initial: np.ndarray
    size: np.ndarray
    scale: np.ndarray
    is_constant: np.ndarray


def measure(run: bench.Run, truth: bench.Truth) -> Columns:
    names, quantities = list(truth.conserved), list(truth.conserved.values())
    if not quantities:
        raise bench.Skip("the model declares no conserved quantity and has no linear invariant")
    true = true_behaviour(run.model, quantities, truth)
    drift, curve = measure_drift(run, truth, quantities, true)
    scaled_drift = drift / true.scale

    columns: Columns = {"conservation_drift": drift.max(), "drift_scaled": scaled_drift.max()}
    if drift.any():
        columns |= {"drift_of": names[drift.argmax()], "drift_scaled_of": names[scaled_drift.argmax()]}
    columns["_drifts"] = [  # rows of values.csv
        {"quantity": f"{kind} {name}", "value": amount}
        for kind, amounts in (("drift", drift), ("drift_scaled", scaled_drift))
        for name, amount in zip(names, amounts.tolist())
    ]
    columns["curves"] = {"drift": curve}

    round_off = (CONSERVED_RTOL + EPSILON * run.steps) * true.size
    violated = true.is_constant & ~(drift <= round_off)
    if violated.any():
        columns |= {"conservative": False, "not_conserved": join_names(list(compress(names, violated)))}
    elif true.is_constant.any():
        columns["conservative"] = True if run.status == "ok" else None

    notes = []
    if run.model.events:
        notes.append("What an event adds to a conserved quantity is not counted as drift.")
    if not true.is_constant.all():
        changing = ", ".join(compress(names, ~true.is_constant))
        notes.append(
            f"In the true solution itself, '{changing}' changes. Drift is measured from its true value "
            "at each time, and no solver is blamed for the change."
        )
    if notes:
        columns["note"] = " ".join(notes)
    return columns


def measure_drift(
    run: bench.Run, truth: bench.Truth, quantities: list[bench.Expr], true: TrueBehaviour
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Returns the largest drift of each quantity, and the curve of the largest drift so far against time."""
    model = run.model
    bin_ends = np.linspace(*model.span, CURVE_POINTS + 1)[1:]
    max_by_bin = np.full(CURVE_POINTS, np.nan)
    max_drift, added_so_far = np.zeros((2, len(quantities)))
    for t, y in run.chunks():
        values = model.evaluate(quantities, t, y)
        expected = true.initial
        if model.events:
            added = added_so_far + added_by_events(t, values)
            expected, added_so_far = true.initial + added, added[-1]
        if not true.is_constant.all():
            true_values = model.evaluate(quantities, t, truth.reference.beside(t, y))
            expected = np.where(true.is_constant, expected, true_values)
        # A quantity that the solver makes undefined, as with the log of a negative state, is not conserved.
        drift = np.where(np.isnan(values), np.inf, np.abs(values - expected))
        max_drift = np.fmax(max_drift, np.fmax.reduce(drift))

        bin_of_point = np.minimum(np.searchsorted(bin_ends, t), CURVE_POINTS - 1)
        first_points = np.flatnonzero(np.diff(bin_of_point, prepend=-1))
        bins = bin_of_point[first_points]
        max_by_bin[bins] = np.fmax(max_by_bin[bins], np.fmax.reduceat(drift, first_points).max(axis=1))
    filled = ~np.isnan(max_by_bin)
    return max_drift, {"t": bin_ends[filled], "y": np.maximum.accumulate(max_by_bin[filled])}


def added_by_events(t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Returns what events have added to each quantity by each point. The time of an event comes twice."""
    changes = np.diff(values, axis=0, prepend=values[:1])
    after_event = np.diff(t, prepend=-np.inf) == 0
    return np.cumsum(np.where(after_event[:, None], changes, 0), axis=0)


def true_behaviour(model: bench.Model, quantities: list[bench.Expr], truth: bench.Truth) -> TrueBehaviour:
    """Follows each quantity along the reference solution."""
    reference = truth.reference
    all_times = reference.times()
    t = all_times[:: 1 + len(all_times) // TRUE_SAMPLES]
    y = np.vstack([model.initial, reference(t[1:])])

    zero = model.parse("0")
    sizes, scales, reference_errors = np.zeros((3, len(quantities)))
    for index, quantity in enumerate(quantities):
        gradient = bench.derivatives(quantity, model.y)
        states = [i for i, derivative in enumerate(gradient) if derivative is not zero]
        weights = np.abs(model.evaluate([gradient[i] for i in states], t, y))
        contributions = weights * np.abs(y[:, states])
        sizes[index] = np.fmax.reduce(contributions.sum(axis=1))
        scales[index] = np.fmax.reduce(contributions).sum() or weights[0] @ reference.scale[states] or 1.0
        reference_errors[index] = np.fmax.reduce(weights @ reference.errors[states])

    values = model.evaluate(quantities, t, y)
    event_times, before, after = reference.events
    jumps = model.evaluate(quantities, event_times, after) - model.evaluate(quantities, event_times, before)
    events_so_far = np.r_[0, reference.events_by(t[1:])]
    added = np.cumsum(np.vstack([0 * values[:1], jumps]), axis=0)[events_so_far]
    change = np.fmax.reduce(np.abs(values - added - values[0]))

    # A change may be the reference's error, round-off in evaluating the quantity, or round-off at each event.
    noise = np.minimum(2 * reference_errors + 64 * EPSILON * sizes, MAX_NOISE * sizes)
    noise += 4 * EPSILON * sizes * len(event_times)
    return TrueBehaviour(values[0], sizes, scales, change <= noise)


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "The largest departure of a conserved quantity from its true value"
    columns = ["conservation_drift", "conservative", "drift_scaled"]
    columns += ["drift_of", "drift_scaled_of", "not_conserved"]
    return [bench.Metric("conservation", description, columns=columns, measure=measure)]
