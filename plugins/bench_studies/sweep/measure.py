"""Measures one case of a sweep, and then what only all the cases together can show.

Columns whose names start with an underscore reach `summarise`, but are not stored.
"""

from __future__ import annotations

from itertools import groupby, pairwise
from typing import Any

import numpy as np

import bench
from bench_studies import measuring
from bench_studies.sweep import paths

# A solver converges to something other than the reference if, at two step sizes that differ by
MIN_STEP_RATIO = 1.2  # at least this factor, its final error is
ERROR_OVER_CHANGE = 1000  # this many times the difference between its two results,
ERROR_OVER_NOISE = 1e4  # and this many times what the reference's error and round-off explain.
# Another case clears the reference if its error is
CLEARING_ERROR_RATIO = 10  # this many times smaller,
CLEARING_STEP_RATIO = 1.5  # at a step size that is at most this many times larger.


def measure(case: bench.Case) -> bench.Outcome:
    """Solves one case and applies the study's metrics to it."""
    run = case.run()
    outcome, peaks, last = measuring.solve(run)
    outcome.retime(run)
    measuring.add_metrics(outcome, case, run, case.metrics)
    # The rest needs the reference, which is too costly to compute unless a metric has done so.
    if "reference_error" in outcome.columns or "min_value" in outcome.columns:
        reference = case.truth.reference
        outcome.columns |= measuring.runaway(run, case.truth, peaks)
        outcome.curves |= paths.record(case, run)
        outcome.columns["_final"] = last / reference.scale if outcome.columns["status"] == "ok" else None
        outcome.columns["_finer_than_reference"] = run.steps > reference.least_steps
    return outcome


def summarise(rows: list[dict[str, Any]]) -> None:
    """Checks each model's reference against its cases, and drops the trajectories that will not be drawn."""
    for _, cases in groupby(rows, lambda row: row["model"]):
        _check_reference(list(cases))
    paths.drop_undrawn(rows)


def _check_reference(rows: list[dict[str, Any]]) -> None:
    """Raises the reference's error estimate if fine fixed steps converge to something else.

    The reference may have stepped over a very narrow feature of the model, which only finer steps resolve.
    """
    fine = [
        row
        for row in rows
        if row["h"] and row.get("_final") and row.get("_final_error") and row["_finer_than_reference"]
    ]
    in_order = sorted(fine, key=lambda row: (row["label"], row["h"]))
    dissenting = [finer for finer, coarser in pairwise(in_order) if _converges_elsewhere(finer, coarser)]
    if not dissenting:
        return
    finest = min(row["h"] for row in dissenting)
    gap = max(row["error_final"] for row in dissenting)
    scaled_gap = max(row["_final_error"] for row in dissenting)
    # A solver that is wrong converges to something else too, so one that agrees clears the reference.
    if any(
        row["_final_error"] < scaled_gap / CLEARING_ERROR_RATIO and row["h"] <= CLEARING_STEP_RATIO * finest
        for row in fine
    ):
        return
    for row in rows:
        if row.get("reference_error") is not None:
            row["reference_error"] = row["_noise"] = max(row["reference_error"], 2 * gap)
            row["reference_error_scaled"] = max(row["reference_error_scaled"], 2 * scaled_gap)
            row["notes"] += (
                f"\nThe reference is in doubt: refined steps of {dissenting[0]['label']} converge to a "
                f"result {gap:.2g} away from it. The model has a very narrow feature, "
                "or that solver is wrong."
            )


def _converges_elsewhere(finer: dict[str, Any], coarser: dict[str, Any]) -> bool:
    """Returns whether two cases of one solver agree far better with each other than with the reference."""
    if finer["label"] != coarser["label"] or coarser["h"] < MIN_STEP_RATIO * finer["h"]:
        return False
    change = np.abs(np.subtract(finer["_final"], coarser["_final"])).max()
    explained = max(ERROR_OVER_CHANGE * change, ERROR_OVER_NOISE * finer["_noise_scaled"])
    return bool(finer["_final_error"] > explained)
