"""What a solver does to each member of an ensemble, and how that compares with the member's true solution.

The solution is recorded at stops. A stop is a number of steps for a fixed-step solver, and a time for an
adaptive one.
"""

import functools
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise

import numpy as np

from bench.algebra.expr import where
from bench.analysis.ensemble.attractors import member_attractors
from bench.analysis.ensemble.members import Members, Rows
from bench.analysis.ensemble.radii import member_radii
from bench.analysis.ensemble.reference import MemberReference
from bench.analysis.reference.solution import truly_negative
from bench.analysis.tolerances import NEGLIGIBLE
from bench.analysis.truth import Truth
from bench.base.errors import Skip
from bench.integrate.lanes import Lanes, Stretch
from bench.integrate.run import Run
from bench.methods.solver import SCALED, TOL_OVER_ATOL
from bench.model.model import Model

_MAX_ERROR_STOPS = 1024  # at which errors are measured. A run with fewer steps is measured at every step.
_MAX_VALUES = 4_000_000  # in memory at once


class Ensemble:
    """Many copies of a model, called members, that differ in their parameters or initial conditions.

    Every result has an entry for each member, which does not depend on which other members are present. A
    solver whose step can be traced advances many members at once, and any other solves them one by one.

    Args:
        model: The nominal model.
        draws: For each parameter or state that varies, an array with its value in each member. The value
            of a state is its initial value.
        bounds: The lower and upper bound of each of those.

    Attributes:
        model: The model with a parameter for everything that varies. Make each `Run` from this one.
        size: The number of members.

    Raises:
        Skip: If a parameter varies in a model that has no equations.

    Examples:
        >>> import bench
        >>> import numpy as np
        >>> decay = {"t_end": 1, "parameters": {"k": 1}, "initial": {"y": 1}, "equations": {"y": "-k*y"}}
        >>> ensemble = bench.Ensemble(bench.load_model(decay), {"k": np.array([0.5, 1.0])}, {"k": (0.5, 1)})
        >>> euler = bench.Solver("euler", step=lambda ode, t, y, h: y + h * ode.slope(t, y))
        >>> states, minima = ensemble.solve(bench.Run(ensemble.model, euler, 0.5), count=2)
        >>> states[-1].tolist()
        [[0.5625], [0.25]]
    """

    def __init__(
        self, model: Model, draws: Mapping[str, np.ndarray], bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        self._members = Members(model, draws, bounds)
        self.model, self.size = self._members.model, len(self._members.all)

    @functools.cached_property
    def _reference(self) -> MemberReference:
        return MemberReference(self._members)

    def checkpoints(self, run: Run, count: int = 16) -> np.ndarray:
        """Chooses the times at which `solve` records the states.

        Args:
            run: The solver on `model`.
            count: How many times to choose. A run with fewer steps gets one for each step.

        Returns:
            Evenly spread times up to the end time. For a fixed-step solver they are points of its grid.
        """
        return _times(run, _even_stops(run, count))

    def solve(self, run: Run, count: int = 16) -> tuple[np.ndarray, np.ndarray]:
        """Solves every member.

        Args:
            run: The solver on `model`.
            count: The number of `checkpoints`.

        Returns:
            The states by checkpoint, member and state, which are NaN once a member has failed; and for
            each member the minimum over all its steps and states.
        """
        smallest_state = functools.reduce(lambda a, b: where(b < a, b, a), self.model.y)
        lanes = self._members.lanes(run, [smallest_state])
        states, minima = self._solve(run, lanes, self._members.all, _even_stops(run, count))
        return states, minima.min(axis=1)

    def reference(self, times: np.ndarray, truth: Truth) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Computes the true solution of every member.

        Args:
            times: Increasing times after the start time.
            truth: That of the nominal model.

        Returns:
            The states by time, member and state; each member's minimum over all times and states; and an
            estimate of each member's largest error. All are NaN for a member whose solution is not known.
        """
        solutions = self._reference.solutions(self._members.all, np.asarray(times, float), truth)
        return solutions.states, solutions.minima.min(axis=1), solutions.errors.max(axis=1)

    def measure(self, run: Run, truth: Truth) -> dict[str, np.ndarray]:
        """Solves every member, and compares it with its true solution.

        Args:
            run: The solver on `model`.
            truth: That of the nominal model.

        Returns:
            These arrays, with an entry for each member that is NaN where it cannot be judged:

            - `finished`: whether the solver reached the end time.
            - `positive`: whether no state went below zero, apart from those that truly do.
            - `positive_within_atol`: the same, but a state may dip by an adaptive solver's `atol`.
            - `error_max`, `error_scaled`: the largest error, and the largest relative to each state's
              scale. Both are infinite if the solver did not finish.
            - `reference_error`, `reference_error_scaled`: the same for the true solution itself.

        Raises:
            Skip: If the model has a terminal event.
        """
        for event in self.model.events:
            if event.terminal:
                raise Skip(
                    f"{event.name} ends the run, and members that end at different times are not compared. "
                    "Use scenarios, or leave out `terminal`"
                )
        stops, lanes = _error_stops(run, truth), self._members.lanes(run, self.model.y)
        values = self.size * len(stops) * len(self.model.y)
        batches = np.array_split(self._members.all, 1 + values // _MAX_VALUES)
        results = [self._measure(run, lanes, rows, stops, truth) for rows in batches if len(rows)]
        return {key: np.concatenate([result[key] for result in results]) for key in results[0]}

    def attractors(self, truth: Truth) -> np.ndarray:
        """Finds the stable equilibrium, or the start of the stable forced orbit, that each member approaches.

        Args:
            truth: That of the nominal model.

        Returns:
            A row of states for each member, which is NaN if it approaches neither.

        Raises:
            Skip: If neither a member nor the nominal model has such an attractor.
        """
        return member_attractors(self._reference, truth)

    def spectral_radii(self, run: Run, attractors: np.ndarray, truth: Truth) -> np.ndarray:
        """Computes the spectral radius of the solver's map at its own fixed point or orbit for each member.

        Args:
            run: A fixed-step solver on `model`.
            attractors: The result of `attractors`.
            truth: That of the nominal model.

        Returns:
            The radii. One is NaN if it does not exist, and infinite if the solver has lost the fixed point
            to instability.

        Raises:
            Skip: If the solver is adaptive, or its step size does not divide the period.
        """
        return member_radii(self._members, run, attractors)

    def _measure(
        self, run: Run, lanes: Lanes | None, rows: Rows, stops: np.ndarray, truth: Truth
    ) -> dict[str, np.ndarray]:
        states, minima = self._solve(run, lanes, rows, stops)
        if self.model.events:
            true = self._reference.one_by_one(rows, _times(run, stops), states)
        else:
            true = self._reference.solutions(rows, _times(run, stops), truth)
        scale, finished = self._reference.scales(true.sizes), np.isfinite(states[-1]).all(axis=1)
        with np.errstate(all="ignore"):
            errors = np.where(finished[:, None], np.abs(states - true.states).max(axis=0), np.inf)
            errors[true.missing] = np.nan
            exempt = truly_negative(self.model, true.minima, true.sizes, true.errors) | true.missing[:, None]

            def stays_above(bound: np.ndarray | float) -> np.ndarray:
                above = finished & np.all((minima >= bound) | exempt, axis=1)
                return np.where(exempt.all(axis=1), np.nan, above)

            return {
                "finished": finished,
                "positive": stays_above(0),
                "positive_within_atol": stays_above(-_atol(run, scale)),
                "error_max": errors.max(axis=1),
                "error_scaled": (errors / scale).max(axis=1),
                "reference_error": true.errors.max(axis=1),
                "reference_error_scaled": (true.errors / scale).max(axis=1),
            }

    def _solve(
        self, run: Run, lanes: Lanes | None, rows: Rows, stops: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the states at the stops, and the minimum of each state or of what the lanes record."""
        members = self._members
        if lanes:
            return lanes.march(members.values(rows), members.initial[rows], _legs(run, stops))
        states = np.full((len(stops), len(rows), len(self.model.y)), np.nan)
        minima = np.full(states.shape[1:], np.nan)
        for row, member in members.models(rows):
            with suppress(Skip):
                member_run = Run(member, run.solver, run.h, run.tol, run.options, jumps=run.jumps)
                minima[row - rows[0]] = np.min([y.min(axis=0) for _, y in member_run.chunks()], axis=0)
                states[:, row - rows[0]] = member_run.at(_times(run, stops))
        return states, minima


def _atol(run: Run, scale: np.ndarray) -> np.ndarray | float:
    """Returns the absolute tolerances. The members' scales give them if the solver has no number for it."""
    if run.tol is None:
        return 0.0
    if run.options.get("atol") == SCALED or run.atol is None:
        return run.tol / TOL_OVER_ATOL * scale
    return run.atol


def _even_stops(run: Run, count: int) -> np.ndarray:
    if run.h is None:
        return np.linspace(*run.model.span, count + 1)[1:]
    return np.unique([-(-run.grid.steps * k // count) for k in range(1, count + 1)])  # rounded up


def _error_stops(run: Run, truth: Truth) -> np.ndarray:
    """Returns every step of a short run, and otherwise the stops that are likeliest to show its error.

    A quarter of those crowd towards the start, a quarter follow the reference's own steps, and half are even.
    """
    if run.h and run.grid.steps <= _MAX_ERROR_STOPS:
        return np.arange(1, run.grid.steps + 1)
    (t0, t_end), mesh, quarter = run.model.span, truth.reference.steps(), _MAX_ERROR_STOPS // 4
    early = t0 + np.geomspace(run.h or NEGLIGIBLE * (t_end - t0), t_end - t0, quarter)
    adapted = np.interp(np.linspace(0, 1, quarter), np.linspace(0, 1, len(mesh)), mesh)
    times = np.r_[early, adapted, np.linspace(t0, t_end, 2 * quarter)]
    if run.h is None:
        return np.unique([*times[(times > t0) & (times < t_end)], t_end])
    steps = np.clip(np.round((times - t0) / run.h).astype(int), 1, run.grid.steps)
    return np.unique([*steps, run.grid.steps])


def _times(run: Run, stops: np.ndarray) -> np.ndarray:
    if run.h is None:
        return stops
    return np.where(stops == run.grid.steps, run.grid.t_end, run.grid.t0 + stops * run.grid.h)


def _legs(run: Run, stops: np.ndarray) -> list[list[Stretch]]:
    """Returns the steps from each stop to the next, as `Lanes` takes them. The last step may be shorter."""
    grid, ranges = run.grid, list(pairwise([0, *stops.tolist()]))
    legs = [[(grid.t0, grid.h, first, last)] for first, last in ranges]
    if grid.last_h != grid.h:
        last_step = (grid.t0 + (grid.steps - 1) * grid.h, grid.last_h, 0, 1)
        legs[-1] = [(grid.t0, grid.h, ranges[-1][0], grid.steps - 1), last_step]
    return legs
