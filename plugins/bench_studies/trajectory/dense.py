"""A solution between its points, a stretch of time at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

import bench

# Samples in a step. They fix any of SciPy's interpolants exactly (degree 12 at most), and a longer series
# far below its tolerance. Copying a step's curve so lets a search ask again without solving again.
NODES = 20
STRIDE = 3  # a search starts from every third: seven a step, with its end, show each turn of such a curve
EVEN = 2**16  # times over the whole interval, for a quantity that changes faster than the states do
ROUNDING = 64 * np.finfo(float).eps  # of a state's size in a step: what copying its curve can add
MOST_VALUES = 500_000  # held for one stretch

_POINTS = chebyshev.chebpts1(NODES)
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))
_SHARES = (_POINTS + 1) / 2


@dataclass(frozen=True, eq=False)
class Stretch:
    times: np.ndarray  # rising, and close enough to show every turn
    states: Callable[[np.ndarray], np.ndarray]  # a row of the states asked for, at any times among those


def reference_stretches(truth: bench.Truth, used: list[int]) -> Iterator[Stretch]:
    reference = truth.reference
    times = _with_even(reference.times(), truth.model)
    if len(times) > 1:
        yield from _split(times, lambda t: reference(t)[:, used], len(truth.model.y))


def solver_stretches(run: bench.Run, used: list[int]) -> Iterator[Stretch]:
    """From the solver's own interpolant or series. There are none if it has neither."""

    def wanted(t: np.ndarray) -> np.ndarray:
        return np.column_stack([t[:-1, None] + np.diff(t)[:, None] * _SHARES, t[1:]]).ravel()

    start, first = run.model.t_start, run.first()[used]
    times, values = np.empty(0), np.empty((0, len(used)))
    for t, y in run.sample(wanted, own_only=True):
        times, values = np.r_[times, t], np.r_[values, y[:, used]]
        if steps := len(times) // (NODES + 1):
            count = steps * (NODES + 1)
            edges = np.r_[start, times[NODES : count : NODES + 1]]
            samples = values[:count].reshape(steps, NODES + 1, len(used))
            grid = _with_even(np.r_[start, times[STRIDE - 1 : count : STRIDE]], run.model)
            yield from _split(grid, _copied(edges, first, samples), NODES * (1 + len(used)))
            start, first, times, values = edges[-1], samples[-1, -1], times[count:], values[count:]


def _copied(edges: np.ndarray, first: np.ndarray, samples: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The polynomials through each step's samples, of which the last is the step's end."""
    starts = np.r_[first[None], samples[:-1, -1]]
    low, high = np.minimum(starts, samples.min(axis=1)), np.maximum(starts, samples.max(axis=1))
    noise = ROUNDING * np.maximum(-low, high)
    with np.errstate(all="ignore"):  # a run that diverges may overflow
        coefficients = _FIT @ (samples[:, :-1] - starts[:, None])

    def states(t: np.ndarray) -> np.ndarray:
        step = np.clip(np.searchsorted(edges, t, "right") - 1, 0, len(samples) - 1)
        x = 2 * (t - edges[step]) / (edges[step + 1] - edges[step]) - 1
        found = starts[step] + np.einsum("ik,ikj->ij", chebyshev.chebvander(x, NODES - 1), coefficients[step])
        # Round-off must not take a state that starts at zero below it.
        held = np.clip(found, low[step], high[step])
        found = np.where(np.abs(found - held) <= noise[step], held, found)
        return np.where((t == edges[step])[:, None], starts[step], found)

    return states


def _with_even(times: np.ndarray, model: bench.Model) -> np.ndarray:
    spacing = model.duration / EVEN
    first, last = np.ceil((times[[0, -1]] - model.t_start) / spacing)
    return np.union1d(times, np.clip(model.t_start + spacing * np.arange(first, last), times[0], times[-1]))


def _split(times: np.ndarray, states: Callable[[np.ndarray], np.ndarray], width: int) -> Iterator[Stretch]:
    rows = max(MOST_VALUES // width, NODES)
    return (Stretch(times[first : first + rows + 1], states) for first in range(0, len(times) - 1, rows))
