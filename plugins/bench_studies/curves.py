"""Paths for figures: few enough points to draw, without losing the ones that matter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

import bench

Chunks = Iterable[tuple[np.ndarray, np.ndarray]]


def evenly_spaced(count: int, most: int = 6) -> list[int]:
    """Which of many things to show."""
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def reference_chunks(truth: bench.Truth) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    times = truth.reference.times()
    return ((part, truth.reference(part)) for part in np.array_split(times, 1 + len(times) // 2000))


def thinned_curve(
    case: bench.Case, chunks: Chunks, quantities: Sequence[bench.Expr], points: int = 400
) -> dict[str, Any]:
    """The first point in each stretch of time, and any spike or negative point in it.

    Time is in the study's unit. `log` says that most of what happens, happens early.
    """
    model, times = case.model, case.truth.reference.times()
    end = times[-1] if case.truth.reference.terminated else model.span[1]
    log = model.t_start == 0 and len(times) > 100 and np.quantile(times, 0.3) < 1e-4 * end
    spaced = (
        np.geomspace(np.quantile(times, 0.02), end, points)
        if log
        else np.linspace(model.t_start, end, points)
    )
    kept: dict[tuple[int, int], tuple[float, np.ndarray]] = {}
    for t, states in chunks:
        y, stretch = model.evaluate(quantities, t, states), np.searchsorted(spaced, t, "right")
        starts = np.flatnonzero(np.diff(stretch, prepend=-1))
        for a, b in zip(starts, [*starts[1:], len(t)]):
            kept.setdefault((stretch[a], 0), (t[a], y[a].copy()))
            for sign in (-1, 1):
                peak = a + np.argmax(sign * y[a:b]) // y.shape[1]
                rival = kept.get((stretch[a], sign))
                telling = a < peak < b - 1 or y[peak].min() < 0
                if telling and (rival is None or np.max(sign * y[peak]) > np.max(sign * rival[1])):
                    kept[stretch[a], sign] = t[peak], y[peak].copy()
        kept[points + 1, 0] = t[-1], y[-1].copy()
    t, y = map(np.array, zip(*sorted(dict(kept.values()).items())))
    return {"t": t / case.settings.time_scale, "y": y.T, "log": log}


def y_range_around(true: np.ndarray) -> tuple[float, float] | None:
    """A range that shows the true solution, however far a solver strays."""
    true = true[np.isfinite(true)]
    room = len(true) and max(np.ptp(true), np.abs(true).max())
    return (true.min() - room, true.max() + room) if room else None
