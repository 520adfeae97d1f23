"""A study's metrics, taken of one run."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

import bench

RUNAWAY = 1e6  # times a state's scale


def solved(run: bench.Run) -> tuple[bench.Outcome, np.ndarray, np.ndarray]:
    """The start of its outcome, each state's largest magnitude, and its last states."""
    run.compile()
    peaks = np.zeros(len(run.model.y))
    for _, y in run.chunks():
        peaks, last = np.maximum(peaks, np.abs(y).max(axis=0)), y[-1]
    return bench.Outcome.of(run), peaks, last


def add_metrics(
    outcome: bench.Outcome, case: bench.Case, run: bench.Run, metrics: Iterable[bench.Metric]
) -> None:
    scale = case.settings.time_scale
    for metric in metrics:
        try:
            found = dict(metric.measure(run, case.truth))
        except bench.Skip as reason:
            found = {"note": f"No {metric.name} measurement: {reason}."}
        outcome.notes += filter(None, [found.pop("note", None)])
        outcome.curves |= found.pop("curves", {})
        outcome.values += found.pop("_drifts", [])
        found["message"] = " ".join(filter(None, [outcome.columns["message"], found.get("message")]))
        outcome.columns |= {
            key: value and value / scale if key.endswith("_t") else value for key, value in found.items()
        }


def runaway(run: bench.Run, truth: bench.Truth, peaks: np.ndarray) -> dict[str, str]:
    """The status and message of a run that is still finite, but has left the true solution far behind."""
    reference = truth.reference
    # Below its atol, a solver is not asked to follow a state at all.
    growth = peaks / np.maximum(reference.scale, 0 if run.atol is None else run.atol)
    if not (run.status == "ok" and reference.complete and growth.max() > RUNAWAY):
        return {}
    worst = np.argmax(growth)
    message = (
        f"{run.model.states[worst]} grew to {peaks[worst]:.3g}, "
        f"where the true solution stays within {reference.size[worst]:.3g}"
    )
    return {"status": "diverged", "message": message}
