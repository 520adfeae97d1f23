"""Few enough points to draw, without losing the ones that matter."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

POINTS = 400


def thinned(
    chunks: Iterable[tuple[np.ndarray, np.ndarray]], t0: float, t_end: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first point in each stretch of time, and its lowest too if that is negative."""
    kept: dict[tuple[int, bool], tuple[float, np.ndarray]] = {}
    for t, y in chunks:
        stretch = ((t - t0) * (POINTS / (t_end - t0))).astype(int)
        starts = np.flatnonzero(np.diff(stretch, prepend=-1))
        for a, b in zip(starts, [*starts[1:], len(t)]):
            kept.setdefault((stretch[a], False), (t[a], y[a].copy()))
            low = a + np.argmin(y[a:b]) // y.shape[1]
            if y[low].min() < min(0, kept.get((stretch[a], True), (0, np.zeros(1)))[1].min()):
                kept[stretch[a], True] = t[low], y[low].copy()
        kept[POINTS + 1, False] = t[-1], y[-1].copy()
    points = sorted(dict(kept.values()).items())
    return np.array([t for t, _ in points]), np.array([y for _, y in points])


def spread_out(count: int, most: int = 6) -> list[int]:
    """Which of many states to show."""
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))
