"""The least and greatest values of quantities along a solution."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

import bench
from bench_studies.trajectory.dense import ROUNDING, Stretch

ZOOM = np.linspace(0, 1, 17)  # each round narrows a peak's bracket eightfold
ROUNDS = 18  # which takes it to round-off, as a peak at a kink or jump needs
STEEPER = 4  # than its chords: a concave peak is no steeper at all, and this leaves room for a cusp
FAVOURED = 8  # the highest peaks are followed whatever their chords say, in case one is a narrow spike


class Extremes:
    def __init__(self, model: bench.Model, quantities: Sequence[bench.Expr]) -> None:
        self.model, self.quantities = model, quantities
        present = set(bench.nodes(quantities))
        self.used = [index for index, state in enumerate(model.y) if state in present]
        self.low, self.high = np.full(len(quantities), np.inf), np.full(len(quantities), -np.inf)

    def include(self, t: np.ndarray, y: np.ndarray) -> None:
        """Takes in points of the solution. A quantity that is undefined at one has no extremes."""
        values = self.model.evaluate(self.quantities, t, y)
        self.low = np.minimum(self.low, values.min(axis=0))
        self.high = np.maximum(self.high, values.max(axis=0))

    def search(self, stretch: Stretch) -> None:
        """Takes in the curve between points."""

        def along(quantities: Sequence[bench.Expr], t: np.ndarray) -> np.ndarray:
            states = dict(zip((self.model.y[index] for index in self.used), stretch.states(t).T))
            return self.model.evaluate(quantities, t, np.empty((len(t), 0)), states)

        t = stretch.times
        with np.errstate(all="ignore"):
            for i, (quantity, values) in enumerate(zip(self.quantities, along(self.quantities, t).T)):
                self.high[i] = _highest(functools.partial(along, [quantity]), t, values, self.high[i])
                self.low[i] = -_highest(functools.partial(along, [-quantity]), t, -values, -self.low[i])


def _highest(f: Callable[[np.ndarray], np.ndarray], t: np.ndarray, values: np.ndarray, best: float) -> float:
    """Zooms in on every peak among the samples for as long as it could still beat `best`."""
    if np.isnan(best):
        return best
    t, values = t[None], np.where(np.isnan(values), -np.inf, values)[None]
    padded = np.r_[-np.inf, values[0], -np.inf]
    at = np.flatnonzero((values[0] > padded[:-2]) & (values[0] >= padded[2:]))
    row, favoured = np.zeros_like(at), values.max() >= best
    for _ in range(ROUNDS):
        best = max(best, values.max())
        left, right = np.maximum(at - 1, 0), np.minimum(at + 1, t.shape[1] - 1)
        top, a, b = values[row, at], t[row, left], t[row, right]
        # A sample at the end has one chord, so the next one in stands for the other.
        middle = np.clip(at, 1, max(t.shape[1] - 2, 1))
        sides = (middle - 1, np.minimum(middle + 1, t.shape[1] - 1))
        chords = [(values[row, middle] - values[row, i]) / (t[row, middle] - t[row, i]) for i in sides]
        room = STEEPER * np.fmax(*np.abs(chords)) * (b - a)
        hopeful = top + room > best + ROUNDING * abs(best)
        if favoured:
            hopeful[np.argsort(top)[-FAVOURED:]] = True
        hopeful &= a < b
        if not hopeful.any():
            break
        a, b = a[hopeful, None], b[hopeful, None]
        t = np.minimum(a + (b - a) * ZOOM, b)
        values = f(t.ravel()).reshape(t.shape)
        values[np.isnan(values)] = -np.inf
        row, at = np.arange(len(t)), values.argmax(axis=1)
    return max(best, values.max())
