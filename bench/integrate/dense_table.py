"""The dense output of a solver with its own loop, stored so that it outlives the solve."""

import numpy as np

from bench.integrate.run import Run, times_within
from bench.problem.stop_times import instant

_NODES = 15  # in each step; LSODA's interpolant, of degree up to 12, is the highest of SciPy's
_SHARES = (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2  # Chebyshev's, which avoid the ends
_WITNESS = 0.381966  # a share of the step that is no node, where the stored polynomial is checked
_FAITHFUL = 1e-12  # of a state's largest magnitude in the step: the round-off of a library's interpolant
_MAX_VALUES = 2**25  # 270 MB; a run that needs more is solved again for each call
_BATCH_VALUES = 2**20  # held at once while many times are evaluated


class DenseTable:
    """The run is solved once more, and its dense output is sampled at a few nodes in each step.

    The polynomial through them is the solver's own interpolant, if that is a polynomial. In a step where a
    further sample shows that it is not, the run is asked again.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._t, self._y = run.points()
        steps, n = len(self._t) - 1, self._y.shape[1]
        self._is_stored = np.zeros(steps, bool)
        if not 0 < steps * n * _NODES <= _MAX_VALUES:
            return
        times = self._t[:-1, None] + np.diff(self._t)[:, None] * np.append(_SHARES, _WITNESS)
        found = run.at(times.ravel()).reshape(steps, -1, n)
        self._nodes, self._values = times[:, :-1], found[:, :-1]
        with np.errstate(all="ignore"):  # in a step of a few roundings, or an event, the nodes coincide
            miss = np.abs(self._interpolated(np.arange(steps), times[:, -1]) - found[:, -1])
        self._is_stored = np.all(miss <= _FAITHFUL * np.abs(found).max(axis=1), axis=1)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Returns a row of states for each time, as `Run.at` does."""
        model = self._run.model
        times = times_within(model, times)
        rounding = instant(times, *model.span)
        steps = np.searchsorted(self._t, times + rounding, "right") - 1
        found, between = self._y[steps], times - self._t[steps] > rounding
        found[between] = np.nan  # which stays beyond where the solver stopped
        inside = np.flatnonzero(between & (steps < len(self._is_stored)))
        stored, others = inside[self._is_stored[steps[inside]]], inside[~self._is_stored[steps[inside]]]
        if len(stored):
            found[stored] = self._interpolated(steps[stored], times[stored])
        if len(others):
            found[others] = self._run.at(times[others])
        return found

    def _interpolated(self, steps: np.ndarray, times: np.ndarray) -> np.ndarray:
        """By Lagrange's formula, on the nodes as they were rounded."""
        found = np.empty((len(times), self._y.shape[1]))
        batch = max(1, _BATCH_VALUES // (_NODES * max(_NODES, found.shape[1])))
        is_own = np.eye(_NODES, dtype=bool)
        for first in range(0, len(times), batch):
            part = slice(first, first + batch)
            nodes, values = self._nodes[steps[part]], self._values[steps[part]]
            gaps = np.where(is_own, 1.0, nodes[:, :, None] - nodes[:, None, :])
            factors = np.where(is_own, 1.0, (times[part, None] - nodes)[:, None, :] / gaps)
            # Measured from one of the values, so that a constant state stays exactly that.
            rises = np.einsum("kj,kjn->kn", factors.prod(axis=2), values - values[:, :1])
            found[part] = values[:, 0] + rises
        return found
