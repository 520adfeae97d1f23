"""Errors against the reference, and the order that they show."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

import bench

EPSILON = float(np.finfo(float).eps)
INSIDE = np.array([0.25, 0.5, 0.75])  # where in each step the dense output is tried


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    reference = truth.reference
    if not reference.complete:
        return {"note": reference.note, "message": reference.note}
    found: dict[str, Any] = {
        "reference_error": reference.error,
        "reference_error_scaled": reference.error_scaled,
    }
    found["note"] = reference.note or f"The reference is {reference.method}."
    if small := run.below_atol(reference.size):
        found["below_atol"] = names = ", ".join(small[:6]) + ", …" * (len(small) > 6)
        atol = "default atol" if run.options["atol"] is None else "atol"
        found["note"] += (
            f"\nThe {atol} exceeds the size of {names}, so the solver was not asked for any accuracy "
            'there. Give it atol = "scaled".'
        )
    if run.t_reached < reference.t_end:
        return found

    largest, squares = np.zeros((2, len(reference.scale)))
    for t, y in run.chunks():
        errors = np.abs(y - reference(t))
        largest = np.maximum(largest, errors.max(axis=0))
        squares += np.trapezoid(errors**2, t, axis=0)
    between = run.sample(lambda t: (t[:-1, None] + np.diff(t)[:, None] * INSIDE).ravel(), own_only=True)
    dense = [np.abs(y - reference(t)).max() for t, y in between if len(t)]
    round_off = EPSILON * max(10 * math.sqrt(run.steps), run.steps / 4)
    return found | {
        "error_max": largest.max(),
        "error_scaled": (largest / reference.scale).max(),
        "error_final": errors[-1].max(),
        "error_rms": math.sqrt(squares.max() / run.model.duration),
        "error_dense": np.max(dense) if dense else None,
        "_final_error": (errors[-1] / reference.scale).max(),
        "_noise": max(10 * reference.error, round_off * reference.size.max()),
        "_noise_scaled": max(10 * reference.error_scaled, round_off),
    }


def observed_orders(rows: list[dict[str, Any]]) -> None:
    """Each step's order, from its error and that of the next larger step."""
    for fine, coarse in pairwise(sorted((row for row in rows if row["h"]), key=lambda row: row["h"])):
        if all(
            row["status"] == "ok" and row.get("error_max", 0) > row.get("_noise", 0) for row in (fine, coarse)
        ):
            rise = math.log(coarse["error_max"] / fine["error_max"])
            fine["observed_order"] = rise / math.log(coarse["h"] / fine["h"])


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["error_max", "error_final", "error_rms", "error_dense", "observed_order", "reference_error"]
    columns += ["error_scaled", "reference_error_scaled", "below_atol"]
    description = "Absolute and scaled errors against the reference, and the observed order"
    return [
        bench.Metric("accuracy", description, columns=columns, measure=measure, summarise=observed_orders)
    ]
