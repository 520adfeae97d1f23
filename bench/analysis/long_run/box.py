"""The region of the state space from which other initial conditions than the model's own are drawn."""

import functools
from collections.abc import Mapping

import numpy as np

from bench.analysis.system import System
from bench.analysis.tolerances import NEAR
from bench.base.errors import InputError, unknown
from bench.integrate.high_accuracy.scale import state_scales

_ENLARGEMENT = 1.2  # of the range that the true solution and the attractors cover
_MARGIN = (
    0.02  # of the box. Any step size moves a basin's boundary a little, so closer starts are not judged.
)
_MAX_NEIGHBOUR_AXES = 8


class Box:
    """A range for each active state. Points that are drawn from it have the model's own linear invariants.

    Args:
        system: The model.
        points: Rows of active states that the box must contain, besides the true solution.
        ranges: The min and max of some states by name, which replace those that the points would give.

    Attributes:
        low: The lower bound of each active state.
        high: Its upper bound.
    """

    def __init__(self, system: System, points: np.ndarray, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.system, states = system, system.model.states
        solution = state_scales(system.full_model).pilot.y[:, system.active]
        within_scale = np.abs(solution / system.scale).max(axis=1) <= 1 + NEAR
        self.low, self.high = _bounds(system, np.vstack([solution[within_scale], points]))
        for name, (low, high) in ranges.items():
            if name not in states:
                raise InputError(f"box: {unknown('state that feeds back', name, states)}")
            self.low[states.index(name)], self.high[states.index(name)] = low, high

        # An accumulator that an invariant determines, such as R in a closed SIR model, must not be negative.
        self._constraints = (
            system.accumulator_invariants if system.full_model.nonnegative and not ranges else {}
        )
        self._centre = (solution.mean(axis=0) + system.model.initial) / 2
        # Each state gets a dimension of the Halton sequence, in an order that depends neither on the units
        # nor on the order in which the states were typed.
        keys = [np.round(y / system.scale, 2) for y in (self._centre, solution[-1], solution[0])]
        self._dimensions = np.argsort(np.lexsort(keys))

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @functools.cached_property
    def axes(self) -> np.ndarray:
        """The states that serve as coordinates of the box: the first ones that the invariants leave free."""
        weights, dependent = self.system.invariants * self.system.scale, list[int]()
        for state in reversed(range(len(self.low))):
            if len(weights) and np.linalg.matrix_rank(weights[:, [*dependent, state]]) > len(dependent):
                dependent.append(state)
        return np.setdiff1d(np.arange(len(self.low)), dependent)

    def contains(self, y: np.ndarray) -> np.ndarray:
        """Tells whether each point is within the bounds and is feasible."""
        return np.all((y >= self.low) & (y <= self.high), axis=-1) & self.is_feasible(y)

    def is_feasible(self, y: np.ndarray) -> np.ndarray:
        """Tells whether each point leaves a nonnegative value for every constrained accumulator."""
        return np.all(self._accumulator_values(y) >= 0, axis=-1)

    def _accumulator_values(self, y: np.ndarray) -> np.ndarray:
        weights = np.reshape(list(self._constraints.values()), (-1, y.shape[-1]))
        initial = self.system.full_model.initial[list(self._constraints)]
        return initial + (self.system.model.initial - y) @ weights.T

    def sample(self, count: int, seed: int = 0, widening: float = 1) -> np.ndarray:
        """Returns points of a scrambled Halton sequence, in a box that is `widening` times as wide."""
        from scipy.stats.qmc import Halton

        width, centre = self.width, self._centre
        fractions = Halton(len(width), seed=seed).random(count)[:, self._dimensions]
        # A range that starts at zero is widened upwards only.
        overhang = np.where(self.low != 0, (1 - 1 / widening) / 2, 0)
        offsets = self.low + width * widening * (fractions - overhang) - centre
        if len(self.system.invariants):
            # Project onto the invariants, and then move towards the centre until the point is inside.
            weights = self.system.invariants * width
            offsets -= width * ((offsets / width) @ np.linalg.pinv(weights) @ weights)
            room = np.where(offsets > 0, self.high - centre, self.low - centre) / offsets
            offsets *= np.minimum(1, (1 - _MARGIN) * np.nanmin(np.abs(room), axis=1))[:, None]
        if widening == 1:
            # Move towards the centre until the point is feasible.
            available = self._accumulator_values(centre)
            needed = available - self._accumulator_values(centre + offsets)
            factors = np.where(needed > available, available / needed * (1 - _MARGIN), 1)
            offsets *= factors.min(axis=1, initial=1)[:, None]
        return centre + offsets

    def from_coordinates(self, coordinates: np.ndarray) -> np.ndarray:
        """Returns all the active states for each row of values along the `axes`."""
        initial, weights = self.system.model.initial, self.system.invariants
        y = np.tile(initial, (len(coordinates), 1))
        y[:, self.axes] = coordinates
        dependent = np.setdiff1d(np.arange(len(initial)), self.axes)
        if len(dependent):
            y[:, dependent] -= np.linalg.solve(weights[:, dependent], weights @ (y - initial).T).T
        return y

    def neighbours(self, y: np.ndarray) -> np.ndarray:
        """Returns a point on either side of each row along each axis, or the row if that is outside."""
        steps = np.diag(_MARGIN * self.width[self.axes])[:_MAX_NEIGHBOUR_AXES]
        points = np.stack(
            [self.from_coordinates(y[:, self.axes] + step) for step in (*steps, *-steps)], axis=1
        )
        return np.where(self.contains(points)[..., None], points, y[:, None])


def _bounds(system: System, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns bounds with some room round the points. Those of a nonnegative state start at zero."""
    low, high = points.min(axis=0), points.max(axis=0)
    sizes = system.sizes(np.maximum(np.abs(low), np.abs(high)))
    nonnegative = system.nonnegative & (low >= -NEAR * sizes)
    room = (_ENLARGEMENT - 1) * np.where(high - low > NEAR * sizes, (high - low) / 2, sizes)
    return np.where(nonnegative, 0, low - room), np.where(nonnegative, _ENLARGEMENT * sizes, high + room)
