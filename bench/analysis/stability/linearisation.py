"""A solver's map near one point: its Jacobian there, and Newton's method for a fixed point."""

from collections.abc import Callable

import numpy as np

from bench.algebra.rounding import EPSILON, ROUND_OFF
from bench.analysis.matrices import generic_weights, spectral_radius
from bench.analysis.newton import Stopping, newton_single
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, FD_STEP, NEAR, NEGLIGIBLE
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

RUNAWAY = 1e6
"""A state that is so many times its scale has diverged."""

_STEP_RATIO = 4.0  # between successive finite differences in the extrapolation table
_DIFFERENCE_STEPS = _STEP_RATIO ** -np.arange(2.0, 18.0)
_MAX_EXTRAPOLATIONS = 6
_ALMOST_ZERO = 1e-100  # of a scale: far below any difference step, and its square does not underflow

# Near a simple root the corrections shrink far faster than by half.
_NEWTON = Stopping(CONVERGED, max_iterations=12, max_ratio=0.5, noise=NEGLIGIBLE)


class StepFailure(Skip):
    """The step overflows or its implicit solve fails, which says nothing about stability."""


def require_a_map(iteration: Iteration, system: System) -> None:
    """Raises `Skip` unless each step depends only on the states and on memory that can be read.

    An external solver passes if restarting it between two steps makes no difference.
    """
    run, model = iteration.run, iteration.run.model
    if run.solver.remembers and model.events:
        raise Skip(
            "the spectral radius is not computed across events for a method with a memory, "
            "such as a multistep method"
        )
    if not run.solver.solve:
        return
    if not model.period:
        assert run.h
        y, h = (model.initial + system.full_scale / 10)[None], np.array([run.h])
        continued, restarted = iteration.march(y, h, 2, 1).z, iteration.once(iteration.once(y, h), h)
        if not np.any(np.abs(continued - restarted) > CONVERGED * np.abs(continued)):
            return
    raise Skip(
        "a solver with a loop of its own may carry information between steps that cannot be inspected, "
        "so its spectral radius is not computed"
    )


def off_the_boundary(y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Replaces each zero by a tiny positive value, for the schemes that divide a flow by its source."""
    return np.where(y == 0, _ALMOST_ZERO * scale, y)


class Linearisation:
    """The map of a solver at step size h, near the full state that it is made from.

    An `Iteration` acts on rows z, which hold all the states and then the method's memory. This class acts
    on points, which hold only the entries of z that matter to stability: the active states, and then the
    memory that depends on them. Call it with a row for each point to apply the map once.

    Attributes:
        point: The point about which the map is linearised.
    """

    def __init__(self, iteration: Iteration, system: System, state: np.ndarray, h: float) -> None:
        self.iteration, self.system, self.h = iteration, system, h
        self._z, self._coordinates = iteration.with_empty_memory(state[None])[0], np.array(system.active)
        self._memory_sizes = np.zeros(0)
        if iteration.remembered:
            self._fill_memory(state)
        self.point = self._z[self._coordinates]

    def _fill_memory(self, state: np.ndarray) -> None:
        """Takes the starting steps of a method with a memory, and adds that memory to the coordinates.

        A second run from a perturbed state shows the size of each entry, and which are mere counts or flags.
        """
        iteration, system, n = self.iteration, self.system, len(state)
        perturbed, y = state.copy(), state[system.active]
        perturbed[system.active] += FD_STEP * system.sizes(y) * generic_weights(len(y))
        steps = 2 + iteration.remembered.count(0)
        count = -(-steps // iteration.steps(self.h))  # iterations, rounded up
        starts = iteration.with_empty_memory(np.array([state, perturbed]))
        z, z_perturbed = iteration.march(starts, np.full(2, self.h), count, 1).z
        if not np.isfinite(z + z_perturbed).all():
            raise self.failure(count)
        response = np.abs(z_perturbed - z)[n:] / FD_STEP
        responds = (response > 0) & np.isin(iteration.remembered, system.active)
        self._z, self._coordinates = z, np.r_[self._coordinates, n + np.flatnonzero(responds)]
        self._memory_sizes = np.maximum(np.abs(z[n:]), response)[responds]
        self._z[system.accumulators] = state[system.accumulators]

    @property
    def state(self) -> np.ndarray:
        """The full state at `point`."""
        return self.to_rows(self.point[None])[0, : self.iteration.size]

    def to_rows(self, points: np.ndarray) -> np.ndarray:
        """Returns the row z of each point."""
        z = np.tile(self._z, (len(points), 1))
        z[:, self._coordinates] = points
        return z

    def to_points(self, z: np.ndarray) -> np.ndarray:
        """Returns the point of each row z."""
        return z[:, self._coordinates]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.to_points(self.iteration.once(self.to_rows(points), self.h))

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """Returns the magnitude of each coordinate, or its scale where it is zero."""
        return np.r_[self.system.sizes(point[: len(self.system.active)]), self._memory_sizes]

    def scales(self, point: np.ndarray) -> np.ndarray:
        """Returns sizes that are at least the scales, for when a smaller difference is lost in round-off."""
        y = point[: len(self.system.active)]
        return np.r_[np.maximum(np.abs(y), self.system.scale), self._memory_sizes]

    def is_finite(self) -> bool:
        """Tells whether the map is finite at `point`."""
        return bool(np.isfinite(self(self.point[None])).all())

    def failure(self, count: int = 1) -> GaveUp | StepFailure:
        """Returns why `count` iterations are not finite. It is `GaveUp` only if they are seen to diverge."""
        error, last = self.iteration.find_failure(self._z, self.h, count)
        if np.any(np.abs(last) > RUNAWAY * np.maximum(self.system.full_scale, np.abs(self._z[: len(last)]))):
            return GaveUp("the numerical solution diverges even when started on the true solution")
        cause = "fails" if isinstance(error, GaveUp) else "overflows or is undefined"
        return StepFailure(f"the step {cause} even beside the true solution, which is no sign of instability")

    def move_to_fixed_point(self) -> bool:
        """Moves `point` to the fixed point with the same invariants, if Newton's method heads straight there.

        Returns whether it did.
        """
        image = self(self.point[None])[0]
        if not np.isfinite(image).all():
            raise self.failure()
        if np.all(np.abs(image - self.point) <= ROUND_OFF * self.sizes(self.point)):
            return True
        for units in (self.sizes, self.scales):
            if (fixed_point := self._fixed_point(units)) is not None:
                self.point = fixed_point
                return True
        return False

    def _fixed_point(self, units: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        """Solves map(x) = x from `point`, with the coordinates measured in `units(x)`."""
        system, n = self.system, len(self.point)
        linear_residual = np.inf

        def correction(point: np.ndarray) -> tuple[np.ndarray, float] | None:
            nonlocal linear_residual
            sizes = units(point)
            steps = FD_STEP * np.diag(sizes)
            image, *perturbed = self(point + np.vstack([np.zeros(n), steps, 2 * steps]))
            near, far = np.split(np.array(perturbed) - image, 2)
            matrix = (2 * near - far / 2).T / (FD_STEP * sizes[:, None]) - np.eye(n)
            defect = (image - point) / sizes
            if not np.isfinite(matrix).all():
                return None
            if len(system.dependent):  # their equations are replaced by the invariants
                weights = system.invariants * sizes[: len(system.active)]
                weights *= np.abs(matrix).max() / np.abs(weights).max(axis=1, keepdims=True)
                matrix[system.dependent] = np.pad(weights, ((0, 0), (0, n - len(system.active))))
                defect[system.dependent] = 0
            dx = np.linalg.lstsq(matrix, -defect, CONVERGED)[0]
            dx[(point == 0) & (image == 0)] = 0
            linear_residual = np.abs(matrix @ dx + defect).max()
            return dx * sizes, np.abs(dx).max()

        root = newton_single(correction, self.point, _NEWTON)
        # A least-squares correction is small too where the equations have no solution.
        return root if linear_residual <= NEGLIGIBLE else None

    def radius(self, neutral: int = 0) -> float:
        """Returns the spectral radius of the map's Jacobian at `point`.

        The eigenvalue 1 of each linear invariant is left out, and so are `neutral` more of them.
        """
        jacobian = self._jacobian()
        neutral += len(self.system.invariants)
        if neutral and self.iteration.remembered:  # the memory may hold a second copy of the solution
            neutral = max(neutral, int(np.sum(np.abs(np.linalg.eigvals(jacobian) - 1) < CONVERGED)))
        return float(spectral_radius(jacobian, neutral))

    def _jacobian(self) -> np.ndarray:
        """Returns the map's Jacobian in scaled coordinates, or raises `Skip` if it has none."""
        point = off_the_boundary(self.point, self.scales(self.point))
        image, image_off_boundary = self(np.array([self.point, point]))
        if np.any(np.abs(image_off_boundary - image) > NEAR * self.scales(point)):
            raise Skip("the solver's map is too steep there to be differentiated")
        # The derivative along one more direction, which moves every coordinate, checks the matrix.
        check = generic_weights(len(point))
        for sizes in (self.sizes(self.point), self.scales(self.point)):
            directions = np.vstack([np.diag(sizes), sizes * check])
            derivatives, errors = _directional_derivatives(self, point, directions)
            if not np.isfinite(derivatives).all():
                raise self.failure()
            jacobian = derivatives[:-1].T / sizes[:, None]
            mismatch = np.abs(jacobian @ check - derivatives[-1] / sizes).max() / len(point)
            if max((errors / sizes).max(), mismatch) <= NEGLIGIBLE * max(np.abs(jacobian).max(), 1.0):
                return jacobian
        raise Skip("the solver's map has no derivative there, as with a Patankar scheme at an empty state")


def _directional_derivatives(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the derivative along each row of `directions`, and an estimate of its error.

    Each is the best entry in a table of Richardson extrapolation, as in Ridders' method. The differences
    are one-sided, so that no state is pushed below zero.
    """
    base = function(point[None])[0]
    best, best_error = np.full(directions.shape, np.nan), np.full(directions.shape, np.inf)
    previous_row: list[np.ndarray] = []
    for step in _DIFFERENCE_STEPS:
        values = function(point + step * directions)
        row = [(values - base) / step]
        round_off = 4 * EPSILON * np.maximum(np.abs(values), np.abs(base)) / step
        for order, coarser in enumerate(previous_row[:_MAX_EXTRAPOLATIONS], 1):
            row.append(row[-1] + (row[-1] - coarser) / (_STEP_RATIO**order - 1))
            error = np.abs(row[-1] - coarser) + round_off
            better = error < best_error
            best, best_error = np.where(better, row[-1], best), np.where(better, error, best_error)
        previous_row = row
        if np.all(best_error <= 2 * round_off):  # smaller steps can only be worse
            break
    return best, best_error
