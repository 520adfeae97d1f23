"""Errors against the reference solution, and the order of convergence that they show."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

import bench
from bench_metrics.common import ATOL_OVER_TOL, EPSILON, Columns, join_names

DENSE_FRACTIONS = np.array([0.25, 0.5, 0.75])  # where in each step the dense output is tested
NOISE_MARGIN = 10  # times the reference's error: a smaller error gives no observed order
ORDER_TOLERANCE = 0.5  # an observed order further than this below the solver's own has been reduced


def measure(run: bench.Run, truth: bench.Truth) -> Columns:
    reference = truth.reference
    if not reference.complete or reference.still:
        return {"note": reference.note, "message": reference.note}
    columns: Columns = {
        "reference_error": reference.error,
        "reference_error_scaled": reference.error_scaled,
        "note": reference.note or f"The reference is {reference.method}.",
    }
    if small_states := run.below_atol(reference.size):
        columns["below_atol"] = names = join_names(small_states)
        atol = "default atol" if run.options["atol"] is None else "atol"
        columns["note"] += (
            f"\nThe {atol} exceeds the size of {names}, so the solver was not asked for any accuracy "
            'there. Give it atol = "scaled".'
        )
    if run.h and len(reference.switch_times):  # for `note_order_reduction`
        columns["_order"] = run.options.get("order", run.solver.order)
        columns["_discontinuities"] = len(reference.switch_times)
    if run.terminated or run.t_reached >= run.model.span[1]:
        columns |= error_columns(run, truth)
    return columns


def error_columns(run: bench.Run, truth: bench.Truth) -> Columns:
    """Returns the errors of a run that reached the end of the interval or a terminal event."""
    reference, columns = truth.reference, {}
    max_errors, squared_integrals = np.zeros((2, len(reference.scale)))
    for t, y in run.chunks():
        errors = np.abs(y - reference.beside(t, y))
        max_errors = np.maximum(max_errors, errors.max(axis=0))
        squared_integrals += np.trapezoid(errors**2, t, axis=0)
    error_dense = dense_output_error(run, truth)

    final_errors, scaled_end_error = errors[-1], 0.0
    if run.terminated or reference.terminated:  # the two then end at different times
        final_errors = np.abs(y[-1] - true_final_state(truth))
        max_errors = np.maximum(max_errors, final_errors)
        columns["error_end_t"] = abs(run.t_reached - reference.t_end)
        scaled_end_error = columns["error_end_t"] / (reference.t_end - reference.t_start)

    duration = (run.t_reached - reference.t_start) or run.model.duration
    # Rounding errors add up like a random walk, or in proportion to the steps if they are biased.
    round_off = EPSILON * max(10 * math.sqrt(run.steps), run.steps / 4)
    return columns | {
        "error_max": max_errors.max(),
        "error_scaled": max((max_errors / reference.scale).max(), scaled_end_error),
        "error_final": final_errors.max(),
        "error_rms": math.sqrt(squared_integrals.max() / duration),
        "error_dense": error_dense,
        "mescd": mescd(run, truth, final_errors),
        "_final_error": (final_errors / reference.scale).max(),
        "_noise": max(NOISE_MARGIN * reference.error, round_off * reference.size.max()),
        "_noise_scaled": max(NOISE_MARGIN * reference.error_scaled, round_off),
    }


def dense_output_error(run: bench.Run, truth: bench.Truth) -> float | None:
    """Returns the largest error inside the steps, or None if the solver has no dense output of its own."""

    def times_inside(t: np.ndarray) -> np.ndarray:
        return (t[:-1, None] + np.diff(t)[:, None] * DENSE_FRACTIONS).ravel()

    samples = run.sample(times_inside, own_only=True)
    errors = [np.abs(y - truth.reference.beside(t, y)).max() for t, y in samples if len(t)]
    return np.max(errors) if errors else None


def true_final_state(truth: bench.Truth) -> np.ndarray:
    return truth.reference(np.array([truth.reference.t_end]))[0]


def mescd(run: bench.Run, truth: bench.Truth, final_errors: np.ndarray) -> float:
    """Returns the mixed-error significant correct digits at the end, as the Bari test set defines them.

    It counts no more digits than the reference itself has.
    """
    reference, atol = truth.reference, run.atol
    atol_over_tol = ATOL_OVER_TOL * reference.scale if atol is None or run.tol is None else atol / run.tol
    sizes = atol_over_tol + np.abs(true_final_state(truth))
    errors = np.maximum(final_errors, np.minimum(reference.errors, reference.error_scaled * sizes))
    return -math.log10(max(EPSILON, np.max(errors[sizes > 0] / sizes[sizes > 0], initial=0)))


def add_observed_orders(rows: list[Columns]) -> None:
    """Gives each of one solver's rows an order, from its error and that at the next larger step size."""

    def is_above_noise(row: Columns) -> bool:
        return row["status"] == "ok" and row.get("error_max", 0) > row.get("_noise", 0)

    by_step_size = sorted((row for row in rows if row["h"]), key=lambda row: row["h"])
    for fine, coarse in pairwise(by_step_size):
        if fine["h"] < coarse["h"] and is_above_noise(fine) and is_above_noise(coarse):
            error_ratio, step_ratio = coarse["error_max"] / fine["error_max"], coarse["h"] / fine["h"]
            fine["observed_order"] = math.log(error_ratio) / math.log(step_ratio)
    note_order_reduction(rows)


def note_order_reduction(rows: list[Columns]) -> None:
    """Adds a note to the rows of a fixed-step solver that steps across discontinuities.

    There is none if the solver still shows its full order, as it may if they all fall on the grid.
    """
    affected = [row for row in rows if row.get("_discontinuities") and (row.get("_order") or 0) > 1]
    if not affected:
        return
    count, order = affected[0]["_discontinuities"], affected[0]["_order"]
    observed = [row["observed_order"] for row in affected if row.get("observed_order") is not None]
    if observed and min(observed) > order - ORDER_TOLERANCE:
        return
    how_often = "once" if count == 1 else f"{count:,} times"
    for row in affected:
        row["notes"] += (
            f"\nThe right-hand side or its derivative is discontinuous {how_often}, and a fixed step does "
            f"not stop there. That {'costs' if observed else 'can cost'} the solver its order of {order}. "
            "Write the discontinuity as an event, at which the step is split, or use an adaptive solver."
        )


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["error_max", "error_final", "error_rms", "error_dense", "observed_order", "reference_error"]
    columns += ["error_scaled", "reference_error_scaled", "below_atol", "mescd", "error_end_t"]
    description = "Absolute and scaled errors against the reference, and the observed order"
    return [
        bench.Metric("accuracy", description, columns=columns, measure=measure, summarise=add_observed_orders)
    ]
