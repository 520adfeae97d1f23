"""The spectral radius of a solver's map for each member: side by side where that is safe, or else singly."""

import functools

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.ensemble.differences import directional_derivative, map_jacobians, scaled_sizes
from bench.analysis.ensemble.members import Members, Rows
from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.matrices import solve_batch, spectral_radius
from bench.analysis.newton import Stopping, newton, weighted_norm
from bench.analysis.stability.continuation import MAX_JUMP, Branch
from bench.analysis.stability.linearisation import off_the_boundary, require_a_map
from bench.analysis.system import System, system_of
from bench.analysis.tolerances import CONVERGED, NEAR, NEGLIGIBLE
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration
from bench.integrate.lanes import Lanes
from bench.integrate.run import Run
from bench.model.model import Model

# A member that needs more iterations is treated on its own.
_NEWTON = Stopping(np.sqrt(CONVERGED * NEGLIGIBLE), max_iterations=6)


def member_radii(members: Members, run: Run, attractors: np.ndarray) -> np.ndarray:
    """Returns each member's radius: NaN if it has none, and infinity if its fixed point is lost."""
    iteration, system = Iteration(run), system_of(members.generic)
    require_a_map(iteration, system)
    assert run.h
    radii, rows = np.full(len(members.all), np.nan), members.all[np.isfinite(attractors).all(axis=1)]
    steps = iteration.steps(run.h)
    with np.errstate(all="ignore"):
        if (lanes := members.lanes(run, members.model.y)) and len(rows):
            side_by_side = _SideBySide(members, run, lanes, system, steps)
            radii[rows], doubtful = side_by_side.radii(rows, attractors[rows])
            rows = rows[doubtful]
        for row, member in members.models(rows):
            radii[row] = _single_radius(member, members.generic, run, attractors[row])
    return radii


def _single_radius(member: Model, generic: Model, run: Run, attractor: np.ndarray) -> float:
    """Returns one member's radius by continuation, as for a model on its own."""
    assert run.h
    try:
        iteration = Iteration(Run(member, run.solver, run.h, None, run.options))
        system = system_of(member, like=generic)
        return Branch(iteration, system, LimitSet.from_state(system, attractor)).at(run.h).radius()
    except GaveUp:
        return np.inf
    except Skip:
        return np.nan


class _SideBySide:
    """The solver's map for many members at once. One application is `steps` steps, which make a period."""

    def __init__(self, members: Members, run: Run, lanes: Lanes, system: System, steps: int) -> None:
        assert run.h
        self.members, self.lanes, self.system, self.steps = members, lanes, system, steps
        self.h, self.positive = run.h, run.solver.positive

    def radii(self, rows: Rows, attractors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the radii by plain finite differences, and a mask of those that are in doubt."""
        system, solver_map = self.system, functools.partial(self._map, rows)
        scale = np.maximum(np.abs(attractors), system.full_scale)
        y, reliable = self._fixed_points(rows, attractors, scale)
        jacobians = map_jacobians(solver_map, y, scale, system.active)
        reliable &= np.isfinite(jacobians).all(axis=(1, 2))
        radii = np.full(len(rows), np.nan)
        radii[reliable] = spectral_radius(jacobians[reliable], len(system.invariants))

        kinked = self._is_kinked(rows, y, scale, jacobians)
        # A positive scheme may well have no derivative at an empty state, and then it has no radius.
        undefined = kinked & self.positive & np.any(y[:, system.active] == 0, axis=1)
        first_step_finite = np.isfinite(self._map(rows, attractors, steps=1)).all(axis=1)
        diverges = first_step_finite & ~np.isfinite(solver_map(attractors)).all(axis=1)
        borderline = np.abs(radii - 1) < NEGLIGIBLE / 10
        doubtful = ~reliable | (~undefined & (kinked | borderline))
        radii[undefined], radii[diverges] = np.nan, np.inf
        return radii, doubtful & ~diverges

    def _map(self, rows: Rows, y: np.ndarray, steps: int | None = None) -> np.ndarray:
        leg = [(self.members.model.t_start, self.h, 0, steps or self.steps)]
        return self.lanes.march(self.members.values(rows), y, [leg])[0][0]

    def _fixed_points(
        self, rows: Rows, attractors: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the solver's fixed points, and whether each is surely the counterpart of its attractor."""
        system, active = self.system, self.system.active
        sizes = (scaled_sizes(attractors, scale) * scale)[:, active]
        movement = np.abs(self._map(rows, attractors) - attractors)[:, active]
        converged = np.all(movement <= ROUND_OFF * sizes, axis=1)
        pending = np.flatnonzero(~converged)

        def corrections(y: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            index = pending[batch]
            solver_map, units = functools.partial(self._map, rows[index]), scale[index]
            matrices = np.eye(len(active)) - map_jacobians(solver_map, y, units, active)
            defects = ((solver_map(y) - y) / units)[:, active]
            if len(system.dependent):  # their equations are replaced by the invariants
                matrices[:, system.dependent] = system.invariants * units[:, None, active]
                defects[:, system.dependent] = 0
            change = solve_batch(matrices, defects, np.ones(defects.shape)) * units[:, active]
            dy = np.zeros(y.shape)
            dy[:, active] = np.where((y[:, active] == 0) & (defects == 0), 0, change)  # a zero stays exact
            return dy, weighted_norm(change, sizes[index])

        y = attractors.copy()
        y[pending], converged[pending], _ = newton(corrections, attractors[pending], _NEWTON)
        near = np.all(np.abs(y - attractors)[:, active] <= MAX_JUMP * sizes, axis=1)
        return y, converged & near & ~self._is_stuck(rows, y, attractors)

    def _is_stuck(self, rows: Rows, y: np.ndarray, attractors: np.ndarray) -> np.ndarray:
        """Tells whether a state is off its true value and yet stationary, as one that has died out is."""
        model, active = self.members.model, self.system.active
        true, distances = attractors[:, active], np.abs(y - attractors)[:, active]
        displaced = distances > NEGLIGIBLE * np.abs(true) + np.where(
            true == 0, CONVERGED * self.system.scale, 0
        )
        if model.period:
            movement = np.abs(self._map(rows, y, steps=1) - y)[:, active]
        else:  # one step leaves a fixed point where it is, so it is the model that must move it
            movement = self.h * np.abs(self.members.evaluate([model.rates[i] for i in active], rows, y))
        return np.any(displaced & (movement <= NEGLIGIBLE * distances), axis=1)

    def _is_kinked(self, rows: Rows, y: np.ndarray, scale: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
        """Tells whether the derivative along all the states at once contradicts the Jacobian."""
        solver_map, active = functools.partial(self._map, rows), self.system.active
        direction, base = scaled_sizes(y, scale), solver_map(off_the_boundary(y, scale))
        derivative = directional_derivative(solver_map, y, scale, base, direction)[:, active]
        terms = jacobians * direction[:, None, active]
        allowed = NEAR * np.abs(terms).sum(axis=2) + NEGLIGIBLE
        return np.any(np.abs(derivative - terms.sum(axis=2)) > allowed, axis=1)
