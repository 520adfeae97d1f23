"""The dense output of an external solver, which holds only until its next step unless it is sampled."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from bench.integrate.dense_output import DenseOutput, Lookup
from bench.model.model import Model

_NODES = 15  # in each step; LSODA's interpolant, of degree up to 12, is the highest of SciPy's
_CHEBYSHEV = (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2  # these avoid the ends
_FRACTIONS = np.append(_CHEBYSHEV, 1 / np.e)  # the last is far from any node, and checks the polynomial
_ROUND_OFF = 1e-12  # of a state's largest magnitude in the step, in a library's interpolant
_BATCH_VALUES = 2**20  # in memory at once while many times are evaluated


class LiveOutput(DenseOutput):
    """The solver's own interpolant over its latest step, or block of steps."""

    def __init__(self, model: Model, t: np.ndarray, y: np.ndarray, interpolant: Lookup) -> None:
        super().__init__(model, t, y)
        self._interpolant = interpolant

    def inside(self, steps: np.ndarray, times: np.ndarray, own_only: bool) -> np.ndarray:
        return self._interpolant(times)

    def stored(self, solve_again: Lookup) -> DenseOutput:
        # At an event the time repeats, and there is nothing to sample.
        steps = np.flatnonzero(np.diff(self.t))
        samples = np.full((len(self.t) - 1, len(_FRACTIONS), self.y.shape[1]), np.nan)
        samples[steps] = sample(self._interpolant, self.t[steps], self.t[steps + 1], self.y.shape[1])
        return SampledOutput(self._model, self.t, self.y, [samples], solve_again)


class Cubics(DenseOutput):
    """Hermite's cubics through the points, for a solver that gives no dense output."""

    is_own = False

    def __init__(
        self, model: Model, t: np.ndarray, y: np.ndarray, rhs: Callable[[float, np.ndarray], np.ndarray]
    ) -> None:
        super().__init__(model, t, y)
        self._rhs = rhs

    def inside(self, steps: np.ndarray, times: np.ndarray, own_only: bool) -> np.ndarray:
        ends = np.union1d(steps, steps + 1)
        left = np.searchsorted(ends, steps)
        h = (self.t[steps + 1] - self.t[steps])[:, None]
        theta, y = (times - self.t[steps])[:, None] / h, self.y[steps]
        with np.errstate(all="ignore"):  # f may overflow at the last point before a blow-up
            f = np.array(list(map(self._rhs, self.t[ends], self.y[ends])))
            change = self.y[steps + 1] - y
            bend = (1 - theta) * (h * f[left] - change) - theta * (h * f[left + 1] - change)
            values: np.ndarray = y + theta * (change + (1 - theta) * bend)
        return values


class SampledOutput(DenseOutput):
    """The polynomial through some samples in each step, which is the solver's interpolant if that is one.

    In a step where a further sample shows that it is not, the values are left to `solve_again`.
    """

    def __init__(
        self, model: Model, t: np.ndarray, y: np.ndarray, samples: Sequence[np.ndarray], solve_again: Lookup
    ) -> None:
        super().__init__(model, t, y)
        self._samples, self._solve_again = np.concatenate(samples)[: len(t) - 1], solve_again

    @property
    def size(self) -> int:
        return self.y.size + self._samples.size

    def inside(self, steps: np.ndarray, times: np.ndarray, own_only: bool) -> np.ndarray:
        values, is_stored = np.empty((len(times), self.y.shape[1])), self._is_polynomial[steps]
        values[is_stored] = self._interpolate(steps[is_stored], times[is_stored])
        if not is_stored.all():
            values[~is_stored] = self._solve_again(times[~is_stored])
        return values

    @functools.cached_property
    def _is_polynomial(self) -> np.ndarray:
        steps = np.arange(len(self.t) - 1)
        with np.errstate(all="ignore"):  # in a step of a few roundings the nodes coincide
            at_check = self._interpolate(steps, _sample_times(self.t[:-1], self.t[1:])[:, -1])
            misses = np.abs(at_check - self._samples[steps, -1])
        return np.all(misses <= _ROUND_OFF * np.abs(self._samples[steps]).max(axis=1), axis=1)

    def _interpolate(self, steps: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Evaluates Lagrange's formula, on the nodes as they were rounded."""
        values = np.empty((len(times), self.y.shape[1]))
        batch = max(1, _BATCH_VALUES // (_NODES * max(_NODES, values.shape[1])))
        is_same = np.eye(_NODES, dtype=bool)
        for first in range(0, len(times), batch):
            rows = slice(first, first + batch)
            nodes = _sample_times(self.t[steps[rows]], self.t[steps[rows] + 1])[:, :_NODES]
            samples = self._samples[steps[rows], :_NODES]
            gaps = np.where(is_same, 1.0, nodes[:, :, None] - nodes[:, None, :])
            basis = np.where(is_same, 1.0, (times[rows, None] - nodes)[:, None, :] / gaps).prod(axis=2)
            # Measured from one of the samples, so that a constant state stays exactly that.
            values[rows] = samples[:, 0] + np.einsum("kj,kjn->kn", basis, samples - samples[:, :1])
        return values


def sample(interpolant: Lookup | None, starts: np.ndarray, ends: np.ndarray, states: int) -> np.ndarray:
    """Returns the samples of an interpolant in these steps, by step, node and state.

    They are NaN if there is no interpolant, or if it fails. Its error is then raised when a value is asked
    for, since a solve whose dense output nobody wants must not fail for it.
    """
    shape = (len(starts), len(_FRACTIONS), states)
    try:
        if interpolant and len(starts):
            return interpolant(_sample_times(starts, ends).ravel()).reshape(shape)
    except Exception:
        pass
    return np.full(shape, np.nan)


def _sample_times(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return starts[:, None] + (ends - starts)[:, None] * _FRACTIONS
