"""A model as the analysis sees it: no counters, scaled states, and its linear invariants held."""

import functools

import numpy as np
import scipy.linalg

from bench.algebra.expr import Expr, dependents
from bench.algebra.rounding import EPSILON, ROUND_OFF, magnitudes
from bench.analysis.tolerances import SHIFT
from bench.base.arrays import finite_or_zero
from bench.integrate.high_accuracy.scale import survey
from bench.integrate.high_accuracy.trajectory import over
from bench.model.model import Model
from bench.model.structure.accumulators import feeding_back, restricted
from bench.model.structure.expansions import branches
from bench.model.structure.invariants import linear_invariants
from bench.problem.ode import Ode

_MANY = 16  # from so many points on, NumPy over all of them beats a tape for each


class System:
    """`model` has the states `kept` of `whole`: those that are no counters. Methods take their real values.

    `one_sided` marks the states that live at or above zero, and `horizon` is a time in which things happen.
    """

    def __init__(
        self, whole: Model, kept: list[int], scale: np.ndarray, one_sided: np.ndarray, horizon: float
    ) -> None:
        self.whole, self.kept, self.whole_scale, self.horizon = whole, kept, scale, horizon
        self.counters = sorted(set(range(len(scale))) - set(kept))
        self.scale, self.one_sided = scale[kept], one_sided[kept]
        self.ode = Ode(self.model)

    @staticmethod
    def of(model: Model, like: Model | None = None) -> "System":
        """With the scales of the model, or those of one `like` it that has them already."""
        first_look = survey(like or model)
        infected = np.isin(model.states, model.infected)
        one_sided = ~first_look.signed | model.nonnegative | infected
        kept = feeding_back(model, first_look.scale)
        return System(model, kept, first_look.scale, one_sided, first_look.horizon)

    def from_start(self, y: np.ndarray) -> "System":
        """The same system from other values of all the states."""
        one_sided = np.zeros(len(y), bool)
        one_sided[self.kept] = self.one_sided
        return System(over(self.whole, y, self.horizon), self.kept, self.whole_scale, one_sided, self.horizon)

    def part(self, kept: list[int], y: np.ndarray) -> "System":
        """Some states on their own, starting from `y`, where the others stay."""
        model = restricted(self.model, kept, y)
        return System(model, list(range(len(kept))), self.scale[kept], self.one_sided[kept], self.horizon)

    @functools.cached_property
    def model(self) -> Model:
        same = len(self.kept) == len(self.whole.y)
        return self.whole if same else restricted(self.whole, self.kept, self.whole.initial)

    @functools.cached_property
    def invariants(self) -> np.ndarray:
        """Their weights, a row each."""
        return linear_invariants(self.model) if self.kept else np.zeros((0, 0))

    @functools.cached_property
    def dependent(self) -> np.ndarray:
        """A state for each invariant, which the others then determine."""
        weights = self.invariants * self.scale
        if not len(weights):
            return np.zeros(0, int)
        weights /= np.abs(weights).max(axis=1, keepdims=True)
        return scipy.linalg.qr(weights, mode="r", pivoting=True)[1][: len(weights)]

    @functools.cached_property
    def independent(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.kept)), self.dependent)

    @functools.cached_property
    def free(self) -> np.ndarray:
        """In scaled states, a column for each independent one: how all move with it."""
        weights, free = self.invariants * self.scale, np.eye(len(self.kept))[:, self.independent]
        if len(weights):
            weights /= np.abs(weights).max(axis=1, keepdims=True)
            free[self.dependent] = -np.linalg.solve(weights[:, self.dependent], weights[:, self.independent])
        return free

    def scaled(self, matrices: np.ndarray) -> np.ndarray:
        """Derivatives of states by states, in scaled ones."""
        return matrices * self.scale / self.scale[:, None]

    def reduced(self, matrices: np.ndarray) -> np.ndarray:
        """Scaled derivatives of the independent states alone. The invariants then bring no eigenvalue."""
        return matrices[..., self.independent, :] @ self.free

    def sizes(self, y: np.ndarray) -> np.ndarray:
        """Each state's own magnitude, or its scale where it is zero."""
        return np.where(y != 0, np.abs(y), self.scale)

    def slopes(self, y: np.ndarray) -> np.ndarray:
        """At each row of `y`."""
        if self.model.opaque or len(y) < _MANY:
            return np.array([self.ode.slope(self.model.t_start, row) for row in y]).reshape(y.shape)
        return self.model.evaluate(self.model.rates, self.model.t_start, y)

    def jacobians(self, y: np.ndarray) -> np.ndarray:
        """At each row of `y`."""
        if self.model.opaque or len(y) < _MANY:
            return np.array([self.jacobian(row) for row in y])
        return self.matrices(self.model.evaluate(self.ode.jacobian_entries[1], self.model.t_start, y))

    def jacobian(self, y: np.ndarray, t: float | None = None, shift: float = SHIFT) -> np.ndarray:
        """Exact, or for a Python function by one-sided differences of second order."""
        t = self.model.t_start if t is None else t
        if not self.model.opaque:
            return self.ode.jacobian(t, y)
        shifts = shift * np.maximum(self.sizes(y), np.sqrt(shift) * self.scale)
        near, far = ([self.ode.slope(t, y + k * move) for move in np.diag(shifts)] for k in (1, 2))
        here = self.ode.slope(t, y)
        return (2 * (near - here) - (far - here) / 2).T / shifts

    def matrices(self, entries: np.ndarray) -> np.ndarray:
        """From values of the Jacobian's entries that are not always zero."""
        n = len(self.kept)
        matrices = np.zeros((*entries.shape[:-1], n * n))
        matrices[..., self.ode.jacobian_entries[0]] = entries
        return matrices.reshape(*entries.shape[:-1], n, n)

    def terms(self, y: np.ndarray) -> np.ndarray:
        """The size of the terms in each slope, against which a residual is held."""
        if self.model.opaque:
            return np.abs(finite_or_zero(self.jacobian(y))) @ np.abs(y)
        return self.ode.evaluate(magnitudes(self.model.rates), self.model.t_start, y, 0.0)

    def linearised(self, y: np.ndarray, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian, and how far each entry can be wrong. At a kink it is that of one `side`."""
        if self.model.opaque:
            matrix = self.jacobian(y)
            truncation = np.abs(self.jacobian(y, shift=2 * SHIFT) - matrix)
            return matrix, truncation + ROUND_OFF / SHIFT * np.abs(matrix)
        entries, held = self.ode.jacobian_entries[1], self.branches(y, side)
        t = self.model.t_start
        matrix, terms = (
            self.matrices(
                self.model.evaluate(each, t, y, held) if held else self.ode.evaluate(each, t, y, 0.0)
            )
            for each in (entries, magnitudes(entries))
        )
        return matrix, EPSILON * np.where(np.isfinite(terms), terms, np.abs(matrix))

    def branches(self, y: np.ndarray, side: int = 1) -> dict[Expr, float]:
        """The value just beside y of each comparison or rounding that depends on the states.

        A state on its boundary moves to where it lives, whichever the side.
        """
        move = ROUND_OFF * self.sizes(y) * np.random.default_rng(0).uniform(10, 20, len(y))
        beside = y + move * np.where((y == 0) & self.one_sided, 1, side)
        return dict(
            zip(self._branches, self.model.evaluate(self._branches, self.model.t_start, beside).tolist())
        )

    @functools.cached_property
    def _branches(self) -> list[Expr]:
        with_state = dependents(self.model.rates, self.model.y)
        return [branch for branch in branches(self.model) if branch in with_state]

    def with_starts(self, y: np.ndarray) -> np.ndarray:
        """All the states, of one point or of each row, with the counters at their starting values."""
        whole = np.tile(self.whole.initial, (*y.shape[:-1], 1))
        whole[..., self.kept] = y
        return whole

    def known(self, state: np.ndarray) -> np.ndarray:
        """With its starting value for each counter that has none."""
        return np.where(np.isnan(state), self.whole.initial, state)

    def with_counters(self, y: np.ndarray) -> np.ndarray:
        """All the states. A counter has a value only if an invariant ties it to the others, or else NaN."""
        whole, start = np.full(len(self.whole.y), np.nan), self.whole.initial
        whole[self.kept] = y
        for counter, weights in self.ties.items():
            parts = np.r_[start[counter], weights * start[self.kept], -weights * y]
            value = parts.sum() if abs(parts.sum()) > ROUND_OFF * np.abs(parts).sum() else 0.0
            if value >= 0 or not self.whole.nonnegative:
                whole[counter] = value
        return whole

    @functools.cached_property
    def ties(self) -> dict[int, np.ndarray]:
        """For each counter C that has them, weights w on the other states that keep C + w·y constant."""
        count, whole = len(self.counters), self.whole
        if not count:
            return {}
        # Placed first, the counters are kept apart in the basis wherever that is possible.
        rows = linear_invariants(restricted(whole, [*self.counters, *self.kept], whole.initial))
        alone = [row for row in rows if np.count_nonzero(row[:count]) == 1]
        return {self.counters[np.flatnonzero(row)[0]]: row[count:] / row[:count].sum() for row in alone}
