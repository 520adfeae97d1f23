"""What the limit of a solver's iterates is, in terms of the model's own limit sets."""

import dataclasses
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.limit_sets.repellers import repeller_near, stays_near_repeller
from bench.analysis.long_run.catalogue import Catalogue, Match
from bench.analysis.stability.continuation import Branch
from bench.analysis.stability.invariant_curve import matches_cycle
from bench.analysis.stability.iterates import Asymptotics
from bench.analysis.stability.linearisation import Linearisation, require_a_map
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, MAX_SHIFT, NEAR, NEGLIGIBLE, NEUTRAL
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

_MAX_STATES_SHOWN = 4  # in a message that says where a point is
_SHOWN_AS_ZERO = 1e-12  # of a state's scale
_MAX_REFINED = 64  # in a larger batch, iterates that have not settled are not refined by Newton's method
_MAX_FIXED_POINTS = 128  # distinct ones in a batch, beyond which they are not examined

Word = Literal["right", "other", "spurious", "cycle", "irregular", "diverged"]


@dataclass(frozen=True, eq=False)
class LongRun:
    """What a solver does in the long run, from one initial condition.

    Attributes:
        word: One of these, or None if it cannot be decided:

            - "right": it reaches the same attractor as the true solution.
            - "other": it reaches another attractor of the model.
            - "spurious": it settles at a point that is no attractor of the model.
            - "cycle": it repeats, or goes round a closed curve, unlike the model.
            - "irregular": it stays bounded, while nearby solutions drift apart.
            - "diverged": it grows without bound, or becomes undefined.
        detail: A clause that says what happens, or why that is not known.
        points: Rows of states: a fixed point, the points of a cycle, or else the last few iterates.
        settled: False if the iterates were still in a transient, or a step failed.
    """

    word: Word | None
    detail: str
    points: np.ndarray
    settled: bool = True


class Classification(NamedTuple):
    """A long run, and the true limit set that it stands for, if any.

    Every true attractor counts as "other" here. `compare_with_truth` says whether it is the right one.
    """

    run: LongRun
    limit_set: LimitSet | None = None


def compare_with_truth(classification: Classification, true: LimitSet, system: System) -> LongRun:
    """Returns the long run as judged against the limit set of the true solution from the same start."""
    run, limit_set = classification
    if limit_set is true:
        if true.kind == "equilibrium" and len(system.invariants):
            distances = np.abs(run.points[-1, system.active] - true.points[0])
            if np.any(distances > MAX_SHIFT * true.sizes):
                return LongRun("other", f"{run.detail}, as a conserved total has drifted", run.points)
        return LongRun("right", run.detail, run.points)
    if limit_set and run.word:
        remark = (
            "another attractor of the model" if limit_set.attracts else "which does not attract in the model"
        )
        return dataclasses.replace(run, detail=f"{run.detail}, {remark}")
    return dataclasses.replace(run)


def format_state(system: System, state: np.ndarray, digits: int = 6) -> str:
    """Returns the first few active states of a full state, as in "S = 0.2, I = 0"."""
    y = state[system.active]
    y = np.where(np.abs(y) < _SHOWN_AS_ZERO * system.scale, 0.0, y)
    parts = [f"{name} = {value:.{digits}g}" for name, value in zip(system.model.states, y)]
    if len(parts) > _MAX_STATES_SHOWN:
        parts[_MAX_STATES_SHOWN:] = ["…"]
    return ", ".join(parts)


class Classifier:
    """Matches the limits of one solver's iterates with the limit sets in a catalogue, which it may extend."""

    def __init__(self, iteration: Iteration, catalogue: Catalogue) -> None:
        self.iteration, self.catalogue, self.system = iteration, catalogue, catalogue.system
        self._branches: dict[LimitSet, Branch] = {}

    def branch(self, limit_set: LimitSet) -> Branch:
        """Returns the branch of the solver's fixed points that starts at a true limit set."""
        return self._branches.setdefault(limit_set, Branch(self.iteration, self.system, limit_set))

    def radius_at(self, state: np.ndarray, h: float, neutral: int = 0) -> float:
        """Returns the spectral radius of the solver's map at a full state, or NaN if it has none."""
        with suppress(Skip, GaveUp):
            require_a_map(self.iteration, self.system)
            return Linearisation(self.iteration, self.system, state, h).radius(neutral)
        return np.nan

    def classify(self, limit: Asymptotics, h: float, refine: bool = True) -> Classification:
        """Classifies the iterates from one start. With `refine`, Newton's method finishes a slow decay."""
        points, no_points = limit.points, limit.points[:0]
        if limit.failure:
            detail = f"a step fails on the way, as {limit.failure}"
            return Classification(LongRun(None, detail, no_points, settled=False))
        if limit.kind in ("lost", "diverged"):
            return Classification(
                LongRun("diverged", "it grows without bound, or becomes undefined", no_points)
            )
        if limit.kind == "irregular":
            return Classification(LongRun("irregular", "it wanders, and nearby starts drift apart", points))
        if limit.kind in ("cycle", "curve"):
            return self._classify_oscillation(limit, h)
        state = None
        if limit.kind == "fixed":
            state = points[-1]
        elif refine:
            state = self._stable_fixed_point_near(points, h)
        if state is not None and (classification := self._classify_fixed_point(state, h)):
            return classification
        detail = "it is still on its way after as many steps as were tried, which may be a slow transient"
        return Classification(LongRun(None, detail, points, settled=False))

    # Many starts at once.

    def classify_all(self, limits: list[Asymptotics], h: float) -> Iterator[Classification]:
        """Classifies the iterates from each of many starts. Limits that are alike are examined only once."""
        large_batch = len(limits) > _MAX_REFINED
        obvious = self._at_known_equilibria(limits) if large_batch else {}
        examined: dict[Hashable, Classification] = {}
        fixed_points = 0
        for row, limit in enumerate(limits):
            if row in obvious:
                yield obvious[row]
                continue
            key = self._signature(limit)
            if key not in examined:
                if limit.kind == "fixed" and (fixed_points := fixed_points + 1) > _MAX_FIXED_POINTS:
                    examined[key] = self._unexamined(limit)
                else:
                    examined[key] = self.classify(limit, h, refine=not large_batch)
            yield examined[key]

    def _signature(self, limit: Asymptotics) -> Hashable:
        """Returns a key that is equal for limits of the same kind in the same place."""
        if limit.kind == "lost":
            return limit.kind, len(limit.points), limit.failure
        scale, low, high = self.system.scale, limit.min[self.system.active], limit.max[self.system.active]
        cell = scale * (NEAR / 10 if limit.kind == "fixed" else 100 * NEAR)
        place = np.round(np.r_[low / cell, high / cell]) + 0.0  # which turns -0.0 into 0.0
        extinct = np.abs(high) < CONVERGED * scale  # which is unlike a small state, however coarse the cells
        return limit.kind, len(limit.points), place.tobytes(), extinct.tobytes()

    def _at_known_equilibria(self, limits: list[Asymptotics]) -> dict[int, Classification]:
        """Classifies, by index, the fixed points that are attracting equilibria in the catalogue."""
        rows = np.flatnonzero([limit.kind == "fixed" for limit in limits])
        if not len(rows):
            return {}
        y = np.array([limits[row].points[-1, self.system.active] for row in rows])
        classifications = {}
        for attractor in self.catalogue.attractors:
            if not attractor.equilibrium:
                continue
            there = self.catalogue.lies_on(attractor, y)
            if attractor.kind == "equilibrium":  # a point that is merely near may be another fixed point
                there &= np.all(np.abs(y - attractor.points[0]) <= NEGLIGIBLE * attractor.sizes, axis=1)
            if len(self.system.invariants):  # as they drift, the equilibrium moves along a line
                there |= self.catalogue.lies_on_line(attractor, y)
            for row in rows[there].tolist():
                run = LongRun("other", "it settles at an equilibrium", limits[row].points)
                classifications[row] = Classification(run, attractor)
        return classifications

    def _unexamined(self, limit: Asymptotics) -> Classification:
        """Says what can be said of a fixed point without solving anything."""
        if self.catalogue.is_negative(limit.points[-1, self.system.active]):
            return Classification(LongRun("spurious", "it settles below zero", limit.points))
        detail = "the initial conditions lead to too many different fixed points for each to be examined"
        return Classification(LongRun(None, detail, limit.points))

    # Cycles and closed curves.

    def _classify_oscillation(self, limit: Asymptotics, h: float) -> Classification:
        catalogue, system = self.catalogue, self.system

        def matching_cycle() -> LimitSet | None:
            return next(
                (true for true in catalogue.limit_sets if matches_cycle(system, true, limit, h)), None
            )

        true = matching_cycle()
        may_be_new = true is None and limit.kind == "curve" and not self.iteration.period
        if may_be_new and catalogue.search_from(limit.points[-1]):
            true = matching_cycle()
        if true and true.cycle and true.attracts:
            detail = f"it follows a limit cycle of period {true.cycle.period:.4g}"
            return Classification(LongRun("other", detail, limit.points), true)

        motion = "goes round a closed curve"
        if limit.kind == "cycle":
            motion = f"repeats every {len(limit.points)} {'periods' if self.iteration.period else 'steps'}"
        widest = system.active[np.argmax((limit.max - limit.min)[system.active] / system.scale)]
        name, low, high = system.full_model.states[widest], limit.min[widest], limit.max[widest]
        detail = f"it {motion}, with {name} between {low:.6g} and {high:.6g}"
        if any(limit_set.kind == "cycle" for limit_set in catalogue.limit_sets):
            detail += ", unlike the model's cycle"
        return Classification(LongRun("cycle", detail, limit.points))

    # Fixed points.

    @property
    def _line_dimension(self) -> int:
        """The number of eigenvalues 1 that a known line of equilibria gives the solver's map."""
        return max((line.neutral for line in self.catalogue.limit_sets if line.kind == "line"), default=0)

    def _stable_fixed_point_near(self, points: np.ndarray, h: float) -> np.ndarray | None:
        """Returns the stable fixed point that these last iterates are close to, or None."""
        system, state = self.system, points[-1]
        allowed = 10 * NEAR * np.maximum(np.abs(state[system.active]), 10 * NEAR * system.scale)
        if not np.all(np.ptp(points[:, system.active], axis=0) <= allowed):
            return None
        with suppress(Skip, GaveUp):
            require_a_map(self.iteration, system)
            fixed_point = Linearisation(self.iteration, system, state, h)
            if not fixed_point.move_to_fixed_point():
                return None
            if not np.all(np.abs(fixed_point.state - state)[system.active] <= allowed):
                return None
            # A slow drift would pass for a fixed point, so it is compared with the rate of contraction.
            point = fixed_point.point
            drift = (np.abs(fixed_point(point[None])[0] - point) / fixed_point.scales(point)).max()
            if max(NEUTRAL, drift / NEGLIGIBLE) < 1 - fixed_point.radius(self._line_dimension):
                return fixed_point.state
        return None

    def _classify_fixed_point(self, state: np.ndarray, h: float) -> Classification | None:
        """Classifies a fixed point. Returns None if the iterates may only be moving too slowly to show it."""
        place = format_state(self.system, state)
        detail = (
            f"it settles at an orbit through {place}" if self.iteration.period else f"it settles at {place}"
        )
        match = self.counterpart(state, h)
        if match is None:
            if not self._is_truly_fixed(state, h):
                return None
            run = LongRun("spurious", f"{detail}, which the model lacks", state[None])
        elif match.listed.attracts:
            run = LongRun("other", detail, state[None])
        elif self._stays_for_ever(state, match.local, h):
            run = LongRun("spurious", detail, state[None])
        else:
            run = LongRun(None, "it lingers at an equilibrium that does not attract", state[None], False)
        return Classification(run, match.listed if match else None)

    def _is_truly_fixed(self, state: np.ndarray, h: float) -> bool:
        """Tells a fixed point that the model lacks from a place where the true solution is just very slow."""
        radius = self.radius_at(state, h, self._line_dimension)
        if not np.isnan(radius):
            return abs(radius - 1) > 10 * CONVERGED
        y = state[self.system.active]
        true_movement = h * np.abs(self.system.rhs(y[None])[0])
        return bool(np.any(true_movement > NEGLIGIBLE * np.maximum(np.abs(y), self.system.scale)))

    def _stays_for_ever(self, state: np.ndarray, repeller: LimitSet, h: float) -> bool:
        """Tells whether the solver stays at this state, although the model's solutions leave it."""
        active = self.system.active
        if np.array_equal(state[active], repeller.points[0]):
            return True
        radius = self.radius_at(state, h, repeller.neutral)
        if radius < 1 - NEUTRAL:
            return True
        # A state that is exactly 0 cannot come back. Without a radius, nor can a trace that does not rise.
        trace = CONVERGED * self.system.scale if np.isnan(radius) else 0
        extinct = (np.abs(state[active]) <= trace) & (repeller.points[0] == 0)
        return any(attractor.state[active][extinct].any() for attractor in self.catalogue.attractors)

    def counterpart(self, state: np.ndarray, h: float) -> Match | None:
        """Returns the true equilibrium or forced orbit that a solver's fixed point stands for, or None."""
        if self.iteration.period:
            for orbit in self._candidate_orbits(state):
                if orbit and self._is_on_branch(orbit, state, h) and not self._is_lookalike(orbit, state, h):
                    return Match(orbit, orbit)
            return None
        y = state[self.system.active]
        match = self.catalogue.equilibrium_near(y, MAX_SHIFT)
        if match is None:
            return None
        close = self.catalogue.lies_on(match.local, y[None])[0] or self._is_on_branch(match.local, state, h)
        return match if close and not self._is_lookalike(match.local, state, h) else None

    def _candidate_orbits(self, state: np.ndarray) -> Iterator[LimitSet | None]:
        """Yields the forced orbits that a fixed point may stand for, with the costliest to find last."""
        yield from self.catalogue.limit_sets
        yield repeller_near(self.system, state[self.system.active])
        yield self.catalogue.search_from(state)

    def _is_on_branch(self, true: LimitSet, state: np.ndarray, h: float) -> bool:
        """Tells whether this state is the solver's own counterpart of a true limit set."""
        try:
            expected, rtol = self.branch(true).at(h).state, NEAR
        except GaveUp:
            return False
        except Skip:
            expected, rtol = true.state, MAX_SHIFT
        return bool(np.all(np.abs(state - expected)[self.system.active] <= rtol * true.sizes))

    def _is_lookalike(self, true: LimitSet, state: np.ndarray, h: float) -> bool:
        """Tells whether this fixed point stands for something else, although it is close to the attractor.

        Only a small state distinguishes the two: it is extinct in one and persists in the other.
        """
        system, active = self.system, self.system.active
        if not true.is_point_attractor:
            return False
        # A state that dies out never quite reaches zero, but in an orbit's trough even a trace may matter.
        trace = np.where(true.points.any(axis=0), 0, CONVERGED * system.scale)
        allowed = NEGLIGIBLE * np.abs(state[active]) + trace
        if np.all(np.abs(state - true.state)[active] <= allowed):
            return False
        if self.iteration.period and stays_near_repeller(system, true, state[active]):
            return True
        with suppress(Skip, GaveUp):
            on_branch = self.branch(true).at(h).state
            if np.any(np.abs(state - on_branch)[active] > allowed):
                return self.radius_at(state, h) < 1 < self.radius_at(on_branch, h)
        return False
