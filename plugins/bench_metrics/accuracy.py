"""Errors against the reference, and the order that they show."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

import bench
from bench_metrics.naming import listed

EPSILON = float(np.finfo(float).eps)
SHORT_OF_ORDER = 0.5
DEFAULT_ATOL = 1e-3  # of the tolerance; times a scale, it stands in for a solver that has no atol
INSIDE = np.array([0.25, 0.5, 0.75])  # where in each step the dense output is tried


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    reference = truth.reference
    if not reference.complete or reference.still:
        return {"note": reference.note, "message": reference.note}
    found: dict[str, Any] = {
        "reference_error": reference.error,
        "reference_error_scaled": reference.error_scaled,
    }
    found["note"] = reference.note or f"The reference is {reference.method}."
    if small := run.below_atol(reference.size):
        found["below_atol"] = names = listed(small)
        atol = "default atol" if run.options["atol"] is None else "atol"
        found["note"] += (
            f"\nThe {atol} exceeds the size of {names}, so the solver was not asked for any accuracy "
            'there. Give it atol = "scaled".'
        )
    if run.h and len(jumps := reference.switch_times):
        found["_order"], found["_jumps"] = run.options.get("order", run.solver.order), len(jumps)
    if not (run.terminated or run.t_reached >= run.model.span[1]):
        return found

    largest, squares = np.zeros((2, len(reference.scale)))
    for t, y in run.chunks():
        errors = np.abs(y - reference.beside(t, y))
        largest = np.maximum(largest, errors.max(axis=0))
        squares += np.trapezoid(errors**2, t, axis=0)
    between = run.sample(lambda t: (t[:-1, None] + np.diff(t)[:, None] * INSIDE).ravel(), own_only=True)
    dense = [np.abs(y - reference.beside(t, y)).max() for t, y in between if len(t)]
    round_off = EPSILON * max(10 * math.sqrt(run.steps), run.steps / 4)
    final, mistimed = errors[-1], 0.0
    if run.terminated or reference.terminated:
        final = np.abs(y[-1] - reference(np.array([reference.t_end]))[0])
        largest = np.maximum(largest, final)
        found["error_end_t"] = abs(run.t_reached - reference.t_end)
        mistimed = found["error_end_t"] / (reference.t_end - reference.t_start)
    length = (run.t_reached - reference.t_start) or run.model.duration
    return found | {
        "error_max": largest.max(),
        "error_scaled": max((largest / reference.scale).max(), mistimed),
        "error_final": final.max(),
        "error_rms": math.sqrt(squares.max() / length),
        "error_dense": np.max(dense) if dense else None,
        "mescd": mescd(run, truth, final),
        "_final_error": (final / reference.scale).max(),
        "_noise": max(10 * reference.error, round_off * reference.size.max()),
        "_noise_scaled": max(10 * reference.error_scaled, round_off),
    }


def mescd(run: bench.Run, truth: bench.Truth, errors: np.ndarray) -> float:
    """The correct digits at the end, as the Bari test set counts them, and no more than the reference has."""
    reference, atol = truth.reference, run.atol
    floor = DEFAULT_ATOL * reference.scale if atol is None or run.tol is None else atol / run.tol
    sizes = floor + np.abs(reference(np.array([reference.t_end]))[0])
    known = np.maximum(errors, np.minimum(reference.errors, reference.error_scaled * sizes))
    return -math.log10(max(EPSILON, np.max(known[sizes > 0] / sizes[sizes > 0], initial=0)))


def observed_orders(rows: list[dict[str, Any]]) -> None:
    """Each step's order, from its error and that of the next larger step."""
    for fine, coarse in pairwise(sorted((row for row in rows if row["h"]), key=lambda row: row["h"])):
        if fine["h"] < coarse["h"] and all(
            row["status"] == "ok" and row.get("error_max", 0) > row.get("_noise", 0) for row in (fine, coarse)
        ):
            rise = math.log(coarse["error_max"] / fine["error_max"])
            fine["observed_order"] = rise / math.log(coarse["h"] / fine["h"])
    note_lost_order(rows)


def note_lost_order(rows: list[dict[str, Any]]) -> None:
    """Unless the steps show the solver's full order, as they may if every jump falls on the grid."""
    crossing = [row for row in rows if row.get("_jumps") and (row.get("_order") or 0) > 1]
    seen = [row["observed_order"] for row in crossing if row.get("observed_order") is not None]
    if not crossing or (seen and min(seen) > crossing[0]["_order"] - SHORT_OF_ORDER):
        return
    count, order = crossing[0]["_jumps"], crossing[0]["_order"]
    often = "once" if count == 1 else f"{count:,} times"
    for row in crossing:
        row["notes"] += (
            f"\nThe equations jump or kink {often}, and a fixed step does not stop there. That "
            f"{'costs' if seen else 'can cost'} the solver its order of {order}. Write the jump as an event, "
            "at which the step is split, or use an adaptive solver."
        )


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["error_max", "error_final", "error_rms", "error_dense", "observed_order", "reference_error"]
    columns += ["error_scaled", "reference_error_scaled", "below_atol", "mescd", "error_end_t"]
    description = "Absolute and scaled errors against the reference, and the observed order"
    return [
        bench.Metric("accuracy", description, columns=columns, measure=measure, summarise=observed_orders)
    ]
