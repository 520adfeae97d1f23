"""Solves a case, applies metrics to it, and records the results in its outcome."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

import bench

RUNAWAY = 1e6  # a state that grows to this many times its true scale has diverged, though it is finite


def solve(run: bench.Run) -> tuple[bench.Outcome, np.ndarray, np.ndarray]:
    """Solves a run, and returns a new outcome for it, each state's largest magnitude, and the last states."""
    run.compile()
    peaks = np.zeros(len(run.model.y))
    for _, y in run.chunks():
        peaks = np.maximum(peaks, np.abs(y).max(axis=0))
        last = y[-1]
    return bench.Outcome.of(run), peaks, last


def add_value(outcome: bench.Outcome, quantity: str, value: float | None, **coordinates: Any) -> None:
    """Adds a row of values.csv to an outcome. The coordinates, such as `t`, say where the value belongs."""
    outcome.values.append({**coordinates, "quantity": quantity, "value": value})


def add_note(outcome: bench.Outcome, note: str | None) -> None:
    """Adds a note to an outcome, unless it is empty."""
    if note:
        outcome.notes.append(note)


def add_metrics(
    outcome: bench.Outcome, case: bench.Case, run: bench.Run, metrics: Iterable[bench.Metric]
) -> None:
    """Applies each metric to a run, and adds its columns, notes, curves and values to the outcome."""
    for metric in metrics:
        try:
            columns = dict(metric.measure(run, case.truth))
        except bench.Skip as reason:
            columns = {"note": f"No {metric.name} measurement: {reason}."}
        add_note(outcome, columns.pop("note", None))
        outcome.curves |= columns.pop("curves", {})
        outcome.values += columns.pop("_drifts", [])
        columns["message"] = " ".join(filter(None, [outcome.columns["message"], columns.get("message")]))
        for name, value in columns.items():
            # A metric gives times in the model's unit, and results are in the study's.
            is_time = name.endswith("_t")
            outcome.columns[name] = value / case.settings.time_scale if is_time and value else value


def runaway(run: bench.Run, truth: bench.Truth, peaks: np.ndarray) -> dict[str, str]:
    """Returns the status and message of a run that stays finite but leaves the true solution far behind.

    The result is empty for any other run. `peaks` has each state's largest magnitude.
    """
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
