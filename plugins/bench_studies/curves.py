"""Thins trajectories to few enough points to store and draw, without losing spikes or negative values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

import bench

Chunks = Iterable[tuple[np.ndarray, np.ndarray]]
"""A solution in consecutive pieces, as `Run.chunks` yields it: times, and a row of states for each time."""

CHUNK_POINTS = 2000  # of the reference at a time, which bounds the memory for a model with many states

# Time is drawn on a logarithmic axis if much of the reference's work falls in an initial transient.
MIN_POINTS_FOR_LOG_TIME = 100
TRANSIENT_POINTS = 0.3  # this fraction of its points
TRANSIENT_TIME = 1e-4  # lies within this fraction of the interval
LOG_TIME_START = 0.02  # the axis then starts at this quantile of its times


def evenly_spaced(count: int, limit: int = 6) -> list[int]:
    """Returns up to `limit` evenly spaced indices into `count` items, the first and the last among them."""
    return sorted(set(np.linspace(0, count - 1, min(count, limit)).round().astype(int).tolist()))


def reference_chunks(truth: bench.Truth) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Returns the reference solution at its own points, in the form of `Run.chunks`."""
    times = truth.reference.times()
    return ((t, truth.reference(t)) for t in np.array_split(times, 1 + len(times) // CHUNK_POINTS))


def thinned_curve(
    case: bench.Case, chunks: Chunks, quantities: Sequence[bench.Expr], bins: int = 400
) -> dict[str, Any]:
    """Returns the quantities along a solution, at up to three points in each of `bins` intervals of time.

    An interval keeps its first point. It also keeps the points of its lowest and highest value, if they are
    spikes or have a negative value. The solution's last point is always kept.

    Returns:
        `t` in the study's unit of time, `y` with a row for each quantity, and `log`, which says whether time
        is best drawn on a logarithmic axis.
    """
    edges, log_time = _bin_edges(case, bins)
    # The key is a bin, with 0 for its first point, -1 for its lowest and 1 for its highest.
    points: dict[tuple[int, int], tuple[float, np.ndarray]] = {}
    for t, states in chunks:
        y = case.model.evaluate(quantities, t, states)
        bin_of = np.searchsorted(edges, t, "right")
        starts = np.flatnonzero(np.diff(bin_of, prepend=-1))
        for start, stop in pairwise([*starts, len(t)]):
            points.setdefault((bin_of[start], 0), (t[start], y[start].copy()))
            for sign in (-1, 1):
                peak = start + np.argmax(sign * y[start:stop]) // y.shape[1]
                is_spike = start < peak < stop - 1
                if not (is_spike or y[peak].min() < 0):
                    continue
                earlier = points.get((bin_of[start], sign))  # a bin may span several chunks
                if earlier is None or np.max(sign * y[peak]) > np.max(sign * earlier[1]):
                    points[bin_of[start], sign] = t[peak], y[peak].copy()
        points[bins + 1, 0] = t[-1], y[-1].copy()
    by_time = dict(points.values())
    t = np.array(sorted(by_time))
    y = np.array([by_time[time] for time in t])
    return {"t": t / case.settings.time_scale, "y": y.T, "log": log_time}


def _bin_edges(case: bench.Case, bins: int) -> tuple[np.ndarray, bool]:
    """Returns the times that separate the bins, and whether they are spaced logarithmically."""
    model, reference = case.model, case.truth.reference
    times = reference.times()
    end = times[-1] if reference.terminated else model.span[1]
    can_be_log = model.t_start == 0 and len(times) > MIN_POINTS_FOR_LOG_TIME
    if can_be_log and np.quantile(times, TRANSIENT_POINTS) < TRANSIENT_TIME * end:
        return np.geomspace(np.quantile(times, LOG_TIME_START), end, bins), True
    return np.linspace(model.t_start, end, bins), False


def y_range_around(values: np.ndarray) -> tuple[float, float] | None:
    """Returns an axis range that shows these true values well, however far a solver strays from them."""
    values = values[np.isfinite(values)]
    if not values.any():
        return None
    margin = max(np.ptp(values), np.abs(values).max())
    return values.min() - margin, values.max() + margin
