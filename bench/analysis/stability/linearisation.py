"""A solver's map near one point: its derivative there, and Newton's method for a fixed point."""

from collections.abc import Callable

import numpy as np

from bench.algebra.rounding import EPSILON, ROUND_OFF
from bench.analysis.matrices import largest_modulus, mixture
from bench.analysis.system import System
from bench.analysis.tolerances import NEAR, SETTLED, SHIFT, SMOOTH
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

_RATIO = 4.0
_SHIFTS = _RATIO ** -np.arange(2.0, 18.0)
_ALL_BUT_EMPTY = 1e-100  # of a scale: far below any shift, and its square does not underflow
_NEWTON_STEPS = 12  # each must halve the one before, and near a simple root they shrink far faster

RUNAWAY = 1e6
"""A state at so many times its scale has run away."""


class Unusable(Skip):
    """The step overflows or its solve fails, which says nothing about stability."""


def off_the_boundary(y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A scheme that divides a flow by its source needs that source to be more than exactly zero."""
    return np.where(y == 0, _ALL_BUT_EMPTY * scale, y)


class Linearisation:
    """Its coordinates `point` are the states that are no counters, then the memory that follows them."""

    def __init__(self, iteration: Iteration, system: System, y: np.ndarray, h: float) -> None:
        self.iteration, self.system, self.h = iteration, system, h
        self._z, self._free = iteration.fresh(y[None])[0], np.array(system.kept)
        self._memory_sizes = np.zeros(0)
        if iteration.remembered:
            self._fill_memory(y)
        self.point = self._z[self._free]

    def _fill_memory(self, y: np.ndarray) -> None:
        """A second start nearby shows the unit of each number in it, and which only count or flag."""
        iteration, system, n = self.iteration, self.system, len(y)
        nudged = y.copy()
        nudged[system.kept] += SHIFT * system.sizes(y[system.kept]) * mixture(len(system.kept))
        steps = 2 + iteration.remembered.count(0)
        count = -(-steps // iteration.steps(self.h))
        own, other = iteration.march(iteration.fresh(np.array([y, nudged])), np.full(2, self.h), count, 1).z
        if not np.isfinite(own + other).all():
            raise self.trouble(count)
        response = np.abs(other - own)[n:] / SHIFT
        follows = (response > 0) & np.isin(iteration.remembered, system.kept)
        self._z, self._free = own, np.r_[self._free, n + np.flatnonzero(follows)]
        self._memory_sizes = np.maximum(np.abs(own[n:]), response)[follows]
        self._z[system.counters] = y[system.counters]

    @property
    def y(self) -> np.ndarray:
        """All the states."""
        return self.whole(self.point[None])[0, : self.iteration.size]

    def whole(self, points: np.ndarray) -> np.ndarray:
        z = np.tile(self._z, (len(points), 1))
        z[:, self._free] = points
        return z

    def part(self, z: np.ndarray) -> np.ndarray:
        return z[:, self._free]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.part(self.iteration.once(self.whole(points), self.h))

    def sizes(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each state's own size; and its scale, in case so small a move is lost in round-off."""
        system, y = self.system, point[: len(self.system.kept)]
        choices = system.sizes(y), np.maximum(np.abs(y), system.scale)
        own, wide = (np.r_[each, self._memory_sizes] for each in choices)
        return own, wide

    def finite(self) -> bool:
        return bool(np.isfinite(self(self.point[None])).all())

    def trouble(self, count: int = 1) -> Exception:
        """Why the map is not finite here: `GaveUp` only if the steps themselves are seen to run away."""
        error, last = self.iteration.mishap(self._z, self.h, count)
        if np.any(np.abs(last) > RUNAWAY * np.maximum(self.system.whole_scale, np.abs(self._z[: len(last)]))):
            return GaveUp("the steps run away even when started on the true solution")
        cause = "fails" if isinstance(error, GaveUp) else "overflows or is undefined"
        return Unusable(f"the step {cause} even beside the true solution, which is no sign of instability")

    def settle(self) -> bool:
        """Moves to the fixed point with the same invariants, if Newton's method heads straight for one."""
        if not np.isfinite(image := self(self.point[None])[0]).all():
            raise self.trouble()
        if np.all(np.abs(image - self.point) <= ROUND_OFF * self.sizes(self.point)[0]):
            return True
        for choice in (0, 1):
            if (found := self._newton(choice)) is not None:
                self.point = found
                return True
        return False

    def _newton(self, choice: int) -> np.ndarray | None:
        system, point, last = self.system, self.point, np.inf
        for _ in range(_NEWTON_STEPS):
            sizes, count = self.sizes(point)[choice], len(point)
            moves = SHIFT * np.diag(sizes)
            image, *moved = self(point + np.vstack([np.zeros(count), moves, 2 * moves]))
            near, far = np.split(np.array(moved) - image, 2)
            matrix, gap = (2 * near - far / 2).T / (SHIFT * sizes[:, None]) - np.eye(count), image - point
            gap /= sizes
            if not np.isfinite(matrix).all():
                return None
            if len(system.dependent):
                weights = system.invariants * sizes[: len(system.kept)]
                weights *= np.abs(matrix).max() / np.abs(weights).max(axis=1, keepdims=True)
                matrix[system.dependent] = np.pad(weights, ((0, 0), (0, count - len(system.kept))))
                gap[system.dependent] = 0
            change = np.linalg.lstsq(matrix, -gap, SETTLED)[0]
            change[(point == 0) & (image == 0)] = 0
            length, point = np.abs(change).max(), point + change * sizes
            if length <= SETTLED or SMOOTH > length > last / 2:
                return point if np.abs(matrix @ change + gap).max() <= SMOOTH else None
            if length > last / 2:
                return None
            last = length
        return None

    def radius(self, neutral: int = 0) -> float:
        """The largest eigenvalue modulus of the map's Jacobian, but for `neutral` more eigenvalues 1."""
        point = off_the_boundary(self.point, self.sizes(self.point)[1])
        exact, beside = self(np.array([self.point, point]))
        if np.any(np.abs(beside - exact) > NEAR * self.sizes(point)[1]):
            raise Skip("the solver's map is too steep there to be differentiated")
        for sizes in self.sizes(self.point):
            mixed = mixture(len(point))
            slopes, errors = _derivatives(self, point, np.vstack([np.diag(sizes), sizes * mixed]))
            if not np.isfinite(slopes).all():
                raise self.trouble()
            matrix = slopes[:-1].T / sizes[:, None]
            # A step along all states at once must bear the matrix out.
            miss = max((errors / sizes).max(), np.abs(matrix @ mixed - slopes[-1] / sizes).max() / len(point))
            if miss <= SMOOTH * max(np.abs(matrix).max(), 1.0):
                neutral += len(self.system.invariants)
                if neutral and self.iteration.remembered:  # the memory may hold a whole second solution
                    neutral = max(neutral, int(np.sum(np.abs(np.linalg.eigvals(matrix) - 1) < SETTLED)))
                return float(largest_modulus(matrix, neutral))
        raise Skip("the solver's map has no derivative there, as with a Patankar scheme at an empty state")


def _derivatives(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Along each direction, with an estimate of the error: Richardson's table, the best entry of it.

    The differences are one-sided, so that no state is pushed below zero.
    """
    base = function(point[None])[0]
    best, error = np.full(directions.shape, np.nan), np.full(directions.shape, np.inf)
    previous: list[np.ndarray] = []
    for shift in _SHIFTS:
        moved = function(point + shift * directions)
        row = [(moved - base) / shift]
        round_off = 4 * EPSILON * np.maximum(np.abs(moved), np.abs(base)) / shift
        for order, above in enumerate(previous[:6], 1):
            row.append(row[-1] + (row[-1] - above) / (_RATIO**order - 1))
            estimate = np.abs(row[-1] - above) + round_off
            better = estimate < error
            best, error = np.where(better, row[-1], best), np.where(better, estimate, error)
        previous = row
        if np.all(error <= 2 * round_off):  # smaller shifts can only be worse
            break
    return best, error
