"""Provides a solution's dense output in segments, so that memory does not grow with the length of a run.

A run can be asked for its dense output only once, in order of time, while a search for a maximum comes back
to the same step many times. So each step's interpolant is copied, by interpolation at Chebyshev points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

import bench

# Chebyshev points in a step. They reproduce any of SciPy's interpolants exactly (degree 12 at most), and a
# longer Taylor series to far below its tolerance.
NODES = 20
SAMPLES = NODES + 1  # the nodes, and the step's end
STRIDE = 3  # a search starts from every third sample: seven in a step show each turn of such a polynomial
UNIFORM_POINTS = 2**16  # it also starts from a uniform grid, since a quantity may vary faster than the states
ROUND_OFF = 64 * np.finfo(float).eps  # what the copy can add, relative to a state's size in the step
MAX_VALUES = 500_000  # in the arrays that one segment needs

_CHEBYSHEV_POINTS = chebyshev.chebpts1(NODES)
_VALUES_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_POINTS, NODES - 1))
_NODE_FRACTIONS = (_CHEBYSHEV_POINTS + 1) / 2

Interpolant = Callable[[np.ndarray], np.ndarray]
"""A function from times to a row of states for each."""


@dataclass(frozen=True, eq=False)
class Segment:
    """The dense output over an interval of time.

    Attributes:
        times: An increasing grid over the interval, fine enough to show every local extremum.
        states: The interpolant of the states that were asked for, valid anywhere in the interval.
    """

    times: np.ndarray
    states: Interpolant


def reference_segments(truth: bench.Truth, states: list[int]) -> Iterator[Segment]:
    """Yields the reference's dense output of the states with these indices."""
    reference = truth.reference
    times = _with_uniform_grid(reference.times(), truth.model)
    if len(times) > 1:
        yield from _segments(times, lambda t: reference(t)[:, states], len(truth.model.y))


def solver_segments(run: bench.Run, states: list[int]) -> Iterator[Segment]:
    """Yields a solver's own dense output of the states with these indices, or nothing if it has none."""
    t_start, y_start = run.model.t_start, run.first()[states]
    times, values = np.empty(0), np.empty((0, len(states)))  # samples that are not yet in a segment
    for t, y in run.sample(_sample_times, own_only=True):
        times, values = np.r_[times, t], np.r_[values, y[:, states]]
        complete_steps = len(times) // SAMPLES
        if not complete_steps:
            continue
        count = complete_steps * SAMPLES
        step_ends = np.r_[t_start, times[NODES:count:SAMPLES]]
        samples = values[:count].reshape(complete_steps, SAMPLES, len(states))
        grid = _with_uniform_grid(np.r_[t_start, times[STRIDE - 1 : count : STRIDE]], run.model)
        yield from _segments(grid, _interpolant(step_ends, y_start, samples), NODES * (1 + len(states)))
        t_start, y_start = step_ends[-1], samples[-1, -1]
        times, values = times[count:], values[count:]


def _sample_times(t: np.ndarray) -> np.ndarray:
    """Returns the Chebyshev points and the end of each step between these times."""
    return np.column_stack([t[:-1, None] + np.diff(t)[:, None] * _NODE_FRACTIONS, t[1:]]).ravel()


def _interpolant(edges: np.ndarray, y_start: np.ndarray, samples: np.ndarray) -> Interpolant:
    """Returns the piecewise polynomial through the samples of consecutive steps.

    Args:
        edges: The start of the first step, and the end of each.
        y_start: The states at the start of the first step.
        samples: The states at `_sample_times`, with the shape (steps, SAMPLES, states).
    """
    starts = np.r_[y_start[None], samples[:-1, -1]]
    low, high = np.minimum(starts, samples.min(axis=1)), np.maximum(starts, samples.max(axis=1))
    noise = ROUND_OFF * np.maximum(-low, high)
    with np.errstate(all="ignore"):  # a run that diverges may overflow
        coefficients = _VALUES_TO_COEFFICIENTS @ (samples[:, :-1] - starts[:, None])

    def states(t: np.ndarray) -> np.ndarray:
        step = np.clip(np.searchsorted(edges, t, "right") - 1, 0, len(samples) - 1)
        x = 2 * (t - edges[step]) / (edges[step + 1] - edges[step]) - 1
        y = starts[step] + np.einsum("ik,ikj->ij", chebyshev.chebvander(x, NODES - 1), coefficients[step])
        # Round-off must not take a state that starts at zero below it.
        clipped = np.clip(y, low[step], high[step])
        y = np.where(np.abs(y - clipped) <= noise[step], clipped, y)
        return np.where((t == edges[step])[:, None], starts[step], y)

    return states


def _with_uniform_grid(times: np.ndarray, model: bench.Model) -> np.ndarray:
    """Returns the times together with those points of the model's uniform grid that lie among them."""
    spacing = model.duration / UNIFORM_POINTS
    first, last = np.ceil((times[[0, -1]] - model.t_start) / spacing)
    return np.union1d(times, np.clip(model.t_start + spacing * np.arange(first, last), times[0], times[-1]))


def _segments(times: np.ndarray, states: Interpolant, values_per_time: int) -> Iterator[Segment]:
    """Splits a grid into segments that fit in memory. Neighbours share a time."""
    length = max(MAX_VALUES // values_per_time, NODES)
    return (Segment(times[first : first + length + 1], states) for first in range(0, len(times) - 1, length))
