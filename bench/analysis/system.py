"""A model as the analysis sees it: without accumulators, with a scale for each state and its invariants.

An accumulator is a state that feeds nothing back, such as the cumulative number of cases. It never comes to
rest, so it is left out. The other states are the active ones. Throughout the analysis, `y` holds the active
states, and a full state holds the accumulators too.

`system_of` chooses between the two kinds of system. They differ only in how derivatives are obtained, how
accurate those are, and how many evaluations a search can afford.
"""

import functools
from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np
import scipy.linalg

from bench.algebra.expr import Expr, dependents
from bench.algebra.rounding import EPSILON, ROUND_OFF, magnitudes
from bench.analysis.tolerances import CONVERGED, FD_STEP, TIGHT_RTOL
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip
from bench.integrate.high_accuracy.scale import state_scales
from bench.integrate.high_accuracy.trajectory import restarted
from bench.model.model import Model
from bench.model.structure.accumulators import non_accumulators, restricted_to_states
from bench.model.structure.expansions import branches
from bench.model.structure.invariants import linear_invariants
from bench.problem.ode import Ode

_MIN_VECTORISED = 16  # from so many points on, NumPy over all of them is faster than a call for each


def system_of(model: Model, like: Model | None = None) -> "System":
    """Returns the system of a model. The scales are its own, or those of a model `like` it."""
    overview = state_scales(like or model)
    nonnegative = ~overview.signed | model.nonnegative | np.isin(model.states, model.infected)
    kind = EquationSystem if model.has_equations else FunctionSystem
    return kind(model, non_accumulators(model, overview.scale), overview.scale, nonnegative, overview.horizon)


class System(ABC):
    """The active states of a model. Methods take and return unscaled values, unless they say otherwise.

    Attributes:
        full_model: The model with all its states.
        model: The model with its active states alone.
        active: The indices of the active states in the full model.
        accumulators: The indices of the others.
        full_scale: The typical magnitude of each state of the full model.
        scale: That of each active state.
        nonnegative: Whether each active state stays at or above zero.
        horizon: A length of time over which the solution changes appreciably.
    """

    search_starts: ClassVar[int]
    """How many starting points a round of the search for equilibria can afford."""

    basin_cells: ClassVar[int]
    """How many cells along each side a map of the true basins of attraction can afford."""

    variational_rtol: ClassVar[float]
    """The rtol to which the variational equations can be integrated, given the accuracy of the Jacobian."""

    def __init__(
        self,
        full_model: Model,
        active: list[int],
        full_scale: np.ndarray,
        full_nonnegative: np.ndarray,
        horizon: float,
    ) -> None:
        self.full_model, self.active, self.full_scale, self.horizon = full_model, active, full_scale, horizon
        self._full_nonnegative = full_nonnegative
        self.accumulators = sorted(set(range(len(full_scale))) - set(active))
        self.scale, self.nonnegative = full_scale[active], full_nonnegative[active]
        self.model = (
            restricted_to_states(full_model, active, full_model.initial) if self.accumulators else full_model
        )
        self.ode = Ode(self.model)

    def with_initial(self, state: np.ndarray) -> Self:
        """Returns the same system with this full state as its initial condition."""
        model = restarted(self.full_model, state, self.horizon)
        return type(self)(model, self.active, self.full_scale, self._full_nonnegative, self.horizon)

    def subsystem(self, states: list[int], y: np.ndarray) -> Self:
        """Returns the system of some active states alone. They start at y, where the others are frozen."""
        model, all_active = restricted_to_states(self.model, states, y), list(range(len(states)))
        return type(self)(model, all_active, self.scale[states], self.nonnegative[states], self.horizon)

    def sizes(self, y: np.ndarray) -> np.ndarray:
        """Returns each state's magnitude, or its scale where it is zero."""
        return np.where(y != 0, np.abs(y), self.scale)

    # The right-hand side and its derivatives.

    def rhs(self, y: np.ndarray) -> np.ndarray:
        """Returns the right-hand side at each row of y, at the start time."""
        return np.array([self.ode.slope(self.model.t_start, row) for row in y]).reshape(y.shape)

    def jacobians(self, y: np.ndarray) -> np.ndarray:
        """Returns the Jacobian at each row of y, at the start time."""
        return np.array([self.jacobian(row) for row in y])

    @abstractmethod
    def jacobian(self, y: np.ndarray, t: float | None = None) -> np.ndarray:
        """Returns the Jacobian at one point, by default at the start time."""

    @abstractmethod
    def jacobian_with_errors(self, y: np.ndarray, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Returns the Jacobian and a bound on each entry's error. At a kink, `side` (±1) picks the side."""

    @abstractmethod
    def term_sizes(self, y: np.ndarray) -> np.ndarray:
        """Returns the size of the terms in each equation, which sets the round-off in its value."""

    @abstractmethod
    def is_linear(self) -> bool:
        """Tells whether the Jacobian is known not to depend on the states."""

    @abstractmethod
    def require_equations(self, purpose: str) -> "EquationSystem":
        """Returns this system if it has equations. Otherwise raises `Skip`, which names the `purpose`."""

    def eigenvalues(self, y: np.ndarray, t: float | None = None) -> np.ndarray:
        """Returns the eigenvalues of the Jacobian, without the zeros that the linear invariants cause."""
        return np.linalg.eigvals(self.reduced(self.scaled(finite_or_zero(self.jacobian(y, t)))))

    # The linear invariants, which confine the solution to an affine subspace.

    @functools.cached_property
    def invariants(self) -> np.ndarray:
        """The weights w of the linear invariants w·y, with a row for each."""
        return linear_invariants(self.model) if self.active else np.zeros((0, 0))

    @functools.cached_property
    def dependent(self) -> np.ndarray:
        """One state for each invariant, which the other states determine. QR with pivoting chooses them."""
        if not len(self.invariants):
            return np.zeros(0, int)
        _, pivots = scipy.linalg.qr(self._scaled_invariants(), mode="r", pivoting=True)
        return pivots[: len(self.invariants)]

    @functools.cached_property
    def independent(self) -> np.ndarray:
        """The states that are not `dependent`, which are the coordinates of the subspace."""
        return np.setdiff1d(np.arange(len(self.active)), self.dependent)

    @functools.cached_property
    def basis(self) -> np.ndarray:
        """A basis of the subspace in scaled states. Column j says how all move with independent state j."""
        basis = np.eye(len(self.active))[:, self.independent]
        if len(self.invariants):
            weights = self._scaled_invariants()
            basis[self.dependent] = -np.linalg.solve(weights[:, self.dependent], weights[:, self.independent])
        return basis

    def _scaled_invariants(self) -> np.ndarray:
        weights = self.invariants * self.scale
        return weights / np.abs(weights).max(axis=1, keepdims=True)

    def scaled(self, jacobians: np.ndarray) -> np.ndarray:
        """Returns Jacobians in scaled states, which are the states divided by their scales."""
        return jacobians * self.scale / self.scale[:, None]

    def reduced(self, jacobians: np.ndarray) -> np.ndarray:
        """Restricts scaled Jacobians to the subspace, where the invariants contribute no eigenvalue."""
        return jacobians[..., self.independent, :] @ self.basis

    # From active states back to full ones.

    def full_state(self, y: np.ndarray) -> np.ndarray:
        """Returns the full state of one point or of each row, with accumulators at their initial values."""
        state = np.tile(self.full_model.initial, (*y.shape[:-1], 1))
        state[..., self.active] = y
        return state

    def implied_state(self, y: np.ndarray) -> np.ndarray:
        """Returns the full state, in which an accumulator is NaN unless an invariant determines it."""
        initial = self.full_model.initial
        state = np.full(len(initial), np.nan)
        state[self.active] = y
        for index, weights in self.accumulator_invariants.items():
            terms = np.r_[initial[index], weights * initial[self.active], -weights * y]
            value = terms.sum() if abs(terms.sum()) > ROUND_OFF * np.abs(terms).sum() else 0.0
            if value >= 0 or not self.full_model.nonnegative:
                state[index] = value
        return state

    def without_nan(self, state: np.ndarray) -> np.ndarray:
        """Returns a full state in which each accumulator that was NaN has its initial value."""
        return np.where(np.isnan(state), self.full_model.initial, state)

    @functools.cached_property
    def accumulator_invariants(self) -> dict[int, np.ndarray]:
        """The weights w that keep C + w·y constant, by the index of each accumulator C that has some."""
        count, model = len(self.accumulators), self.full_model
        if not count:
            return {}
        # With the accumulators placed first, the echelon basis separates them wherever that is possible.
        rows = linear_invariants(
            restricted_to_states(model, [*self.accumulators, *self.active], model.initial)
        )
        return {
            self.accumulators[np.flatnonzero(row)[0]]: row[count:] / row[:count].sum()
            for row in rows
            if np.count_nonzero(row[:count]) == 1
        }


class EquationSystem(System):
    """A system whose equations are known. Its derivatives are symbolic, and exact to round-off."""

    search_starts = 256
    basin_cells = 128
    variational_rtol = TIGHT_RTOL

    def require_equations(self, purpose: str) -> Self:
        return self

    @property
    def jacobian_entries(self) -> tuple[Expr, ...]:
        """The entries of the Jacobian that are not identically zero."""
        return self.ode.jacobian_entries[1]

    def assemble(self, values: np.ndarray) -> np.ndarray:
        """Returns dense matrices from values of the `jacobian_entries` along the last axis."""
        n, batch = len(self.active), values.shape[:-1]
        matrices = np.zeros((*batch, n * n))
        matrices[..., self.ode.jacobian_entries[0]] = values
        return matrices.reshape(*batch, n, n)

    def rhs(self, y: np.ndarray) -> np.ndarray:
        if len(y) < _MIN_VECTORISED:
            return super().rhs(y)
        return self.model.evaluate(self.model.rates, self.model.t_start, y)

    def jacobians(self, y: np.ndarray) -> np.ndarray:
        if len(y) < _MIN_VECTORISED:
            return super().jacobians(y)
        return self.assemble(self.model.evaluate(self.jacobian_entries, self.model.t_start, y))

    def jacobian(self, y: np.ndarray, t: float | None = None) -> np.ndarray:
        return self.ode.jacobian(self.model.t_start if t is None else t, y)

    def jacobian_with_errors(self, y: np.ndarray, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        t, branch_values = self.model.t_start, self.branch_values(y, side)

        def matrix(entries: tuple[Expr, ...]) -> np.ndarray:
            if branch_values:
                return self.assemble(self.model.evaluate(entries, t, y, branch_values))
            return self.assemble(self.ode.evaluate(entries, t, y, 0.0))

        jacobian, terms = matrix(self.jacobian_entries), matrix(magnitudes(self.jacobian_entries))
        return jacobian, EPSILON * np.where(np.isfinite(terms), terms, np.abs(jacobian))

    def term_sizes(self, y: np.ndarray) -> np.ndarray:
        return self.ode.evaluate(magnitudes(self.model.rates), self.model.t_start, y, 0.0)

    def is_linear(self) -> bool:
        entries = self.jacobian_entries
        return not branches(self.model) and dependents(entries, self.model.y).isdisjoint(entries)

    def branch_values(self, y: np.ndarray, side: int = 1) -> dict[Expr, float]:
        """Returns the value, just to one side of y, of each comparison or rounding that reads the states.

        A nonnegative state that is zero moves up, whichever the side.
        """
        if not self._state_branches:
            return {}
        offset = ROUND_OFF * self.sizes(y) * np.random.default_rng(0).uniform(10, 20, len(y))
        nearby = y + offset * np.where((y == 0) & self.nonnegative, 1, side)
        values = self.model.evaluate(self._state_branches, self.model.t_start, nearby)
        return dict(zip(self._state_branches, values.tolist()))

    @functools.cached_property
    def _state_branches(self) -> list[Expr]:
        state_dependent = dependents(self.model.rates, self.model.y)
        return [branch for branch in branches(self.model) if branch in state_dependent]


class FunctionSystem(System):
    """A system whose right-hand side is a Python function that could not be traced.

    Its derivatives are finite differences. They are one-sided, so that no state is pushed below zero.
    """

    search_starts = 48
    basin_cells = 24
    variational_rtol = CONVERGED / 10

    def require_equations(self, purpose: str) -> EquationSystem:
        raise Skip(f"{purpose} needs the model's equations, and {self.model.obstacle}")

    def jacobian(self, y: np.ndarray, t: float | None = None) -> np.ndarray:
        return self._differences(self.model.t_start if t is None else t, y, FD_STEP)

    def jacobian_with_errors(self, y: np.ndarray, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        jacobian = self.jacobian(y)
        truncation = np.abs(self._differences(self.model.t_start, y, 2 * FD_STEP) - jacobian)
        return jacobian, truncation + ROUND_OFF / FD_STEP * np.abs(jacobian)

    def term_sizes(self, y: np.ndarray) -> np.ndarray:
        return np.abs(finite_or_zero(self.jacobian(y))) @ np.abs(y)

    def is_linear(self) -> bool:
        return False

    def _differences(self, t: float, y: np.ndarray, relative_step: float) -> np.ndarray:
        """Returns the Jacobian by forward differences of second order."""
        steps = relative_step * np.maximum(self.sizes(y), np.sqrt(relative_step) * self.scale)
        near, far = ([self.ode.slope(t, y + k * step) for step in np.diag(steps)] for k in (1, 2))
        here = self.ode.slope(t, y)
        return (2 * (near - here) - (far - here) / 2).T / steps
