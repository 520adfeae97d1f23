"""Finds the minima and maxima of quantities along a solution, between its points as well as at them.

A quantity may have kinks and jumps, so the search uses no derivative. It refines a grid around each local
maximum, and drops those that cannot exceed the best value so far.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

import bench
from bench_studies.trajectory.dense import ROUND_OFF, Segment

SUBGRID = np.linspace(0, 1, 17)  # across a bracket of two cells, so that a refinement narrows it eightfold
MAX_REFINEMENTS = 18  # which takes a bracket to round-off, as a maximum at a kink or a jump needs
SLOPE_MARGIN = 4  # times the secants beside a peak: a concave peak is no steeper, and this allows for a cusp
ALWAYS_REFINED = 8  # the highest peaks are refined whatever their secants say, in case one is a narrow spike


class Extremes:
    """The minimum and the maximum of each quantity over the parts of a solution that were seen so far.

    Attributes:
        used_states: The indices of the states on which the quantities depend. A `Segment` must have these.
        low: Each quantity's minimum. It is NaN if the quantity is undefined at one of the solution's points.
        high: Each quantity's maximum, likewise.
    """

    def __init__(self, model: bench.Model, quantities: Sequence[bench.Expr]) -> None:
        self.model, self.quantities = model, quantities
        nodes = set(bench.nodes(quantities))
        self.used_states = [index for index, state in enumerate(model.y) if state in nodes]
        self.low = np.full(len(quantities), np.inf)
        self.high = np.full(len(quantities), -np.inf)

    def include(self, t: np.ndarray, y: np.ndarray) -> None:
        """Updates the extremes with points of the solution."""
        values = self.model.evaluate(self.quantities, t, y)
        self.low = np.minimum(self.low, values.min(axis=0))
        self.high = np.maximum(self.high, values.max(axis=0))

    def search(self, segment: Segment) -> None:
        """Updates the extremes with a segment of the dense output."""

        def evaluate(quantities: Sequence[bench.Expr], t: np.ndarray) -> np.ndarray:
            states = dict(zip((self.model.y[index] for index in self.used_states), segment.states(t).T))
            return self.model.evaluate(quantities, t, np.empty((len(t), 0)), states)

        t = segment.times
        with np.errstate(all="ignore"):
            for i, (quantity, values) in enumerate(zip(self.quantities, evaluate(self.quantities, t).T)):
                self.high[i] = _maximum(functools.partial(evaluate, [quantity]), t, values, self.high[i])
                self.low[i] = -_maximum(functools.partial(evaluate, [-quantity]), t, -values, -self.low[i])


def _maximum(f: Callable[[np.ndarray], np.ndarray], t: np.ndarray, values: np.ndarray, best: float) -> float:
    """Returns the larger of `best` and the maximum of f over the grid t, on which f has these values."""
    if np.isnan(best):
        return best
    values = np.where(np.isnan(values), -np.inf, values)
    padded = np.r_[-np.inf, values, -np.inf]
    leads = values.max() >= best

    # From here on `t` and `values` have a row for each grid, and a peak is at [row, column]. The first grid
    # has all the peaks. Each later one is a subgrid around one peak.
    column = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    row = np.zeros_like(column)
    t, values = t[None], values[None]
    for _ in range(MAX_REFINEMENTS):
        best = max(best, values.max())
        height = values[row, column]
        left = t[row, np.maximum(column - 1, 0)]
        right = t[row, np.minimum(column + 1, t.shape[1] - 1)]
        upper_bound = height + SLOPE_MARGIN * _steepest_secant(t, values, row, column) * (right - left)
        refine = upper_bound > best + ROUND_OFF * abs(best)
        if leads:
            refine[np.argsort(height)[-ALWAYS_REFINED:]] = True
        refine &= left < right
        if not refine.any():
            break
        left, right = left[refine, None], right[refine, None]
        t = np.minimum(left + (right - left) * SUBGRID, right)
        values = f(t.ravel()).reshape(t.shape)
        values[np.isnan(values)] = -np.inf
        row, column = np.arange(len(t)), values.argmax(axis=1)
    return max(best, values.max())


def _steepest_secant(t: np.ndarray, values: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Returns the larger magnitude of the two secants' slopes at each peak.

    A peak at the end of its grid has only one secant, so it takes those of its neighbour.
    """
    last = t.shape[1] - 1
    middle = np.clip(column, 1, max(last - 1, 1))
    slopes = [
        (values[row, middle] - values[row, side]) / (t[row, middle] - t[row, side])
        for side in (middle - 1, np.minimum(middle + 1, last))
    ]
    return np.fmax(*np.abs(slopes))
