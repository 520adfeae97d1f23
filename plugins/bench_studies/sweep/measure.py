"""One case of a sweep, and what only the cases together can tell."""

from __future__ import annotations

from itertools import groupby, pairwise
from typing import Any

import numpy as np

import bench
from bench_studies import measuring
from bench_studies.sweep import paths


def measure(case: bench.Case) -> bench.Outcome:
    run = case.run()
    outcome, peaks, last = measuring.solved(run)
    outcome.retime(run)
    measuring.add_metrics(outcome, case, run, case.metrics)
    if "reference_error" in outcome.columns or "min_value" in outcome.columns:
        reference = case.truth.reference
        outcome.columns |= measuring.runaway(run, case.truth, peaks)
        outcome.curves |= paths.record(case, run)
        outcome.columns["_final"] = last / reference.scale if outcome.columns["status"] == "ok" else None
        outcome.columns["_resolves"] = run.steps > reference.least_steps
    return outcome


def summarise(rows: list[dict[str, Any]]) -> None:
    for _, own in groupby(rows, lambda row: row["model"]):
        doubt_the_reference(list(own))
    paths.keep_the_telling(rows)


def doubt_the_reference(rows: list[dict[str, Any]]) -> None:
    """Steps finer than any in the reference may converge to something that it stepped over."""
    fine = [
        row for row in rows if row["h"] and row.get("_final") and row.get("_final_error") and row["_resolves"]
    ]
    gaps = []
    for first, second in pairwise(sorted(fine, key=lambda row: (row["label"], row["h"]))):
        between = np.abs(np.subtract(first["_final"], second["_final"])).max()
        settled = first["label"] == second["label"] and second["h"] >= 1.2 * first["h"]
        if settled and first["_final_error"] > max(1000 * between, 1e4 * first["_noise_scaled"]):
            gaps.append(first)
    if not gaps:
        return
    # A solver that is wrong converges to something else too, so one that agrees clears the reference.
    finest = min(row["h"] for row in gaps)
    gap, scaled = (max(row[column] for row in gaps) for column in ("error_final", "_final_error"))
    if not any(row["_final_error"] < scaled / 10 and row["h"] <= 1.5 * finest for row in fine):
        for row in (row for row in rows if row.get("reference_error") is not None):
            row["reference_error"] = row["_noise"] = max(row["reference_error"], 2 * gap)
            row["reference_error_scaled"] = max(row["reference_error_scaled"], 2 * scaled)
            row["notes"] += (
                f"\nThe reference is in doubt: refined steps of {gaps[0]['label']} converge to a result "
                f"{gap:.2g} away from it. The model has a very narrow feature, or that solver is wrong."
            )
