"""The spectral radius of each member: side by side where that is safe, and otherwise one by one."""

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.ensemble.attractors import jacobians, moves, slope_along
from bench.analysis.ensemble.members import Members, Rows
from bench.analysis.limit_sets.attractor import of_state
from bench.analysis.matrices import largest_modulus, solve_each
from bench.analysis.stability.linearisation import off_the_boundary
from bench.analysis.stability.radius import STRIDE, Branch, require_a_map
from bench.analysis.system import System
from bench.analysis.tolerances import NEAR, SETTLED, SMOOTH
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration
from bench.integrate.lanes import Lanes
from bench.integrate.run import Run

_NEWTON_STEPS = 6  # a member that needs more gets the care of one alone


def radii(members: Members, run: Run, attractors: np.ndarray) -> np.ndarray:
    iteration, system = Iteration(run), System.of(members.typical)
    require_a_map(iteration, system)
    assert run.h
    found, rows = np.full(len(members.all), np.nan), members.all[np.isfinite(attractors).all(axis=1)]
    steps = iteration.steps(run.h)
    with np.errstate(all="ignore"):
        if (lanes := members.lanes(run, members.model.y)) and len(rows):
            found[rows], doubtful = _SideBySide(members, run, lanes, system, steps).radii(
                rows, attractors[rows]
            )
            rows = rows[doubtful]
        for row, member in members.models(rows):
            try:
                own = Run(member, run.solver, run.h, None, run.options)
                alone = System.of(member, members.typical)
                found[row] = (
                    Branch(Iteration(own), alone, of_state(alone, attractors[row])).radius(run.h).value
                )
            except GaveUp:
                found[row] = np.inf
            except Skip:
                found[row] = np.nan
    return found


class _SideBySide:
    def __init__(self, members: Members, run: Run, lanes: Lanes, system: System, steps: int) -> None:
        self.members, self.run, self.lanes, self.system, self.steps = members, run, lanes, system, steps

    def _map(self, rows: Rows, y: np.ndarray, steps: int | None = None) -> np.ndarray:
        assert self.run.h
        leg = [(self.members.model.t_start, self.run.h, 0, steps or self.steps)]
        return self.lanes.march(self.members.values(rows), y, [leg])[0][0]

    def _own(self, rows: Rows, true: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solver's fixed points, and whether Newton's method went straight to each."""
        system, kept, y = self.system, self.system.kept, true.copy()
        sizes = (moves(true, scale) * scale)[:, kept]
        going = ~np.all(np.abs(self._map(rows, y) - y)[:, kept] <= ROUND_OFF * sizes, axis=1)
        for _ in range(_NEWTON_STEPS):
            if not going.any():
                break
            some, point, unit = rows[going], y[going], scale[going]
            matrices = jacobians(lambda start, some=some: self._map(some, start), point, unit, kept)  # type: ignore[misc]
            matrices, gaps = np.eye(len(kept)) - matrices, ((self._map(some, point) - point) / unit)[:, kept]
            if len(system.dependent):
                matrices[:, system.dependent] = system.invariants * unit[:, None, kept]
                gaps[:, system.dependent] = 0
            change = solve_each(matrices, gaps, np.ones(gaps.shape)) * unit[:, kept]
            y[np.ix_(going, kept)] += np.where((point[:, kept] == 0) & (gaps == 0), 0, change)
            going[going] = ~np.all(np.abs(change) <= np.sqrt(SETTLED * SMOOTH) * sizes[going], axis=1)
        near = np.all(np.abs(y - true)[:, kept] <= STRIDE * sizes, axis=1)
        return y, ~going & near & ~self._stranded(rows, y, true)

    def _stranded(self, rows: Rows, y: np.ndarray, true: np.ndarray) -> np.ndarray:
        """Tell where a state is off its true value and yet all but still, as one that has died out is."""
        kept = self.system.kept
        apart, change = np.abs(y - true)[:, kept], np.abs(self._map(rows, y, 1) - y)[:, kept]
        off = apart > SMOOTH * np.abs(true[:, kept]) + SETTLED * self.system.scale * (true[:, kept] == 0)
        if not self.members.model.period:  # a fixed point is still anyway, so see whether the model moves it
            rates = [self.members.model.rates[i] for i in kept]
            assert self.run.h
            change = self.run.h * np.abs(self.members.evaluate(rates, rows, y))
        return np.any(off & (change <= SMOOTH * apart), axis=1)

    def radii(self, rows: Rows, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By plain differences, and which of them are in doubt and need the care that one member gets."""
        system, kept = self.system, self.system.kept
        scale = np.maximum(np.abs(true), system.whole_scale)
        y, found = self._own(rows, true, scale)

        def step(start: np.ndarray) -> np.ndarray:
            return self._map(rows, start)

        matrices, move = jacobians(step, y, scale, kept), moves(y, scale)
        found &= np.isfinite(matrices).all(axis=(1, 2))
        values = np.full(len(rows), np.nan)
        values[found] = largest_modulus(matrices[found], len(system.invariants))
        together = slope_along(step, y, scale, step(off_the_boundary(y, scale)), move)[:, kept]
        parts = matrices * move[:, None, kept]
        kinked = np.any(
            np.abs(together - parts.sum(axis=2)) > NEAR * np.abs(parts).sum(axis=2) + SMOOTH, axis=1
        )
        # A positive scheme may well have no derivative at an empty state.
        expected = kinked & self.run.solver.positive & np.any(y[:, kept] == 0, axis=1)
        runs_away = np.isfinite(self._map(rows, true, 1)).all(axis=1) & ~np.isfinite(step(true)).all(axis=1)
        doubtful = ~found | (~expected & (kinked | (np.abs(values - 1) < SMOOTH / 10)))
        return np.where(runs_away, np.inf, np.where(expected, np.nan, values)), doubtful & ~runs_away
