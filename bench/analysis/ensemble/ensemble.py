"""What a solver does to each member of an ensemble, and how that compares with the member's truth."""

import functools
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise

import numpy as np

from bench.algebra.expr import where
from bench.analysis.ensemble.attractors import attractors
from bench.analysis.ensemble.members import Members, Rows
from bench.analysis.ensemble.radii import radii
from bench.analysis.ensemble.reference import TrueMembers
from bench.analysis.reference.solution import truly_negative
from bench.analysis.tolerances import SMOOTH
from bench.analysis.truth import Truth
from bench.base.errors import Skip
from bench.integrate.lanes import Lanes, Stretch
from bench.integrate.run import Run
from bench.methods.solver import SCALED, TOL_OVER_ATOL
from bench.model.model import Model

_MOST_POINTS = 1024  # at which errors are taken; a shorter run has them taken at every step
_MOST_VALUES = 4_000_000  # held at once


class Ensemble:
    """Each result has an entry per member, which does not depend on which others are present.

    `draws` has a value per member for each varied parameter or state, and `bounds` their ranges.
    Traced solvers advance many members at once; any other solves them one by one. A `run` is the
    solver on `self.model`, and `truth` is that of the model as it was given.
    """

    def __init__(
        self, model: Model, draws: Mapping[str, np.ndarray], bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        self._members = Members(model, draws, bounds)
        self.model, self.size = self._members.model, len(self._members.all)

    @functools.cached_property
    def _true(self) -> TrueMembers:
        return TrueMembers(self._members)

    def checkpoints(self, run: Run, count: int = 16) -> np.ndarray:
        """Evenly spread times: some of the solver's own, if it has a fixed step."""
        return _times(run, _even_stops(run, count))

    def solve(self, run: Run, count: int = 16) -> tuple[np.ndarray, np.ndarray]:
        """The states by checkpoint, member and state (NaN once lost), and each member's least value."""
        least = functools.reduce(lambda a, b: where(b < a, b, a), self.model.y)
        lanes = self._members.lanes(run, [least])
        states, lowest = self._solve(run, lanes, self._members.all, _even_stops(run, count))
        return states, lowest.min(axis=1)

    def reference(self, times: np.ndarray, truth: Truth) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The true states as in `solve`, each member's least value, and each member's own error."""
        found = self._true.paths(self._members.all, np.asarray(times, float), truth)
        return found.states, found.lowest.min(axis=1), found.errors.max(axis=1)

    def measure(self, run: Run, truth: Truth) -> dict[str, np.ndarray]:
        """Each member's `finished`, `positive`, `error_max` and `error_scaled`, and the floors of the errors.

        `positive_within_atol` lets each state dip by an adaptive solver's absolute tolerance for it.
        Errors are infinite for a member that is lost. NaN is what cannot be judged.
        """
        for event in (event for event in self.model.events if event.terminal):
            raise Skip(
                f"{event.name} ends the run, and members that end at different times are not compared. "
                "Use scenarios, or leave out `terminal`"
            )
        stops, lanes = _telling_stops(run, truth), self._members.lanes(run, self.model.y)
        parts = np.array_split(
            self._members.all, 1 + self.size * len(stops) * len(self.model.y) // _MOST_VALUES
        )
        found = [self._measure(run, lanes, rows, stops, truth) for rows in parts if len(rows)]
        return {key: np.concatenate([part[key] for part in found]) for key in found[0]}

    def _measure(
        self, run: Run, lanes: Lanes | None, rows: Rows, stops: np.ndarray, truth: Truth
    ) -> dict[str, np.ndarray]:
        states, lowest = self._solve(run, lanes, rows, stops)
        if self.model.events:
            true = self._true.beside(rows, _times(run, stops), states)
        else:
            true = self._true.paths(rows, _times(run, stops), truth)
        scale, finished = self._true.scales(true.size), np.isfinite(states[-1]).all(axis=1)
        with np.errstate(all="ignore"):
            errors = np.where(finished[:, None], np.abs(states - true.states).max(axis=0), np.inf)
            errors[true.missing] = np.nan
            judged = ~(
                truly_negative(self.model, true.lowest, true.size, true.errors) | true.missing[:, None]
            )
            positive = finished & np.all((lowest >= 0) | ~judged, axis=1)
            within_atol = finished & np.all((lowest >= -_atol(run, scale)) | ~judged, axis=1)
            return {
                "finished": finished,
                "positive": np.where(judged.any(axis=1), positive, np.nan),
                "positive_within_atol": np.where(judged.any(axis=1), within_atol, np.nan),
                "error_max": errors.max(axis=1),
                "error_scaled": (errors / scale).max(axis=1),
                "reference_error": true.errors.max(axis=1),
                "reference_error_scaled": (true.errors / scale).max(axis=1),
            }

    def _solve(
        self, run: Run, lanes: Lanes | None, rows: Rows, stops: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states at the stops, and the least value of each state or of what the lanes watch."""
        members = self._members
        if lanes:
            grid = run.grid
            legs: list[list[Stretch]] = [
                [(grid.t0, grid.h, *ends)] for ends in pairwise([0, *stops.tolist()])
            ]
            if grid.last_h != grid.h:
                last = (grid.t0 + (grid.steps - 1) * grid.h, grid.last_h, 0, 1)
                legs[-1] = [(grid.t0, grid.h, legs[-1][0][2], grid.steps - 1), last]
            return lanes.march(members.values(rows), members.initial[rows], legs)
        states = np.full((len(stops), len(rows), len(self.model.y)), np.nan)
        lowest = np.full(states.shape[1:], np.nan)
        for row, member in members.models(rows):
            with suppress(Skip):
                own = Run(member, run.solver, run.h, run.tol, run.options, jumps=run.jumps)
                lowest[row - rows[0]] = np.min([y.min(axis=0) for _, y in own.chunks()], axis=0)
                states[:, row - rows[0]] = own.at(_times(run, stops))
        return states, lowest

    def attractors(self, truth: Truth) -> np.ndarray:
        """The stable equilibrium or orbit that each member approaches, or NaN. `Skip` if none has one."""
        return attractors(self._true, truth)

    def spectral_radii(self, run: Run, attractors: np.ndarray, truth: Truth) -> np.ndarray:
        """At each member's own fixed point or orbit: NaN if there is none, infinite if it runs away."""
        return radii(self._members, run, attractors)


def _atol(run: Run, scale: np.ndarray) -> np.ndarray | float:
    """Return the absolute tolerances. The members' scales give them if the solver has no number for it."""
    if run.tol is None:
        return 0.0
    if run.options.get("atol") == SCALED or run.atol is None:
        return run.tol / TOL_OVER_ATOL * scale
    return run.atol


def _even_stops(run: Run, count: int) -> np.ndarray:
    """Stops are counts of steps, or for an adaptive solver times."""
    if run.h is None:
        return np.linspace(*run.model.span, count + 1)[1:]
    return np.unique([-(-run.grid.steps * k // count) for k in range(1, count + 1)])


def _telling_stops(run: Run, truth: Truth) -> np.ndarray:
    """Every step of a short run. Otherwise evenly, closely at the start, and closely where much happens."""
    if run.h and run.grid.steps <= _MOST_POINTS:
        return np.arange(1, run.grid.steps + 1)
    (t0, t_end), busy = run.model.span, truth.reference.steps()
    early = t0 + np.geomspace(run.h or SMOOTH * (t_end - t0), t_end - t0, _MOST_POINTS // 4)
    busy = np.interp(np.linspace(0, 1, _MOST_POINTS // 4), np.linspace(0, 1, len(busy)), busy)
    times = np.r_[early, busy, np.linspace(t0, t_end, _MOST_POINTS // 2)]
    if run.h is None:
        return np.unique([*times[(times > t0) & (times < t_end)], t_end])
    return np.unique(
        [*np.clip(np.round((times - t0) / run.h).astype(int), 1, run.grid.steps), run.grid.steps]
    )


def _times(run: Run, stops: np.ndarray) -> np.ndarray:
    if run.h is None:
        return stops
    return np.where(stops == run.grid.steps, run.grid.t_end, run.grid.t0 + stops * run.grid.h)
