"""What the end of a solver's iterations is, in the model's terms."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.analysis.equilibria.equilibrium import described, root_near
from bench.analysis.limit_sets.attractor import Destination, destination, of_equilibrium
from bench.analysis.limit_sets.repellers import is_by_a_repeller, repeller_near
from bench.analysis.stability.invariant_curve import follows
from bench.analysis.stability.iterates import End
from bench.analysis.stability.linearisation import Linearisation
from bench.analysis.stability.radius import Branch, require_a_map
from bench.analysis.system import System
from bench.analysis.tolerances import MOVED, NEAR, NEUTRAL, SETTLED, SMOOTH
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

_SEARCHES = 3  # for true cycles and orbits that are not known yet, each of which may take a second
_NAMED = 4  # states that say where a point is
_CHORD = np.linspace(0, 1, 6)[1:-1]

Word = Literal["right", "other", "spurious", "cycle", "irregular", "diverged"]


@dataclass(frozen=True, eq=False)
class LongRun:
    """`word` is None if it cannot be told. `detail` says what happens, or else why that is not known."""

    word: Word | None
    detail: str
    points: np.ndarray  # rows of states: one for a fixed point, a cycle's, or the last few
    settled: bool = True


@dataclass(frozen=True, eq=False)
class Named:
    """An end, and the true attractor or equilibrium that it stands for, if any."""

    run: LongRun
    true: Destination | None = None


class Attractors:
    """The true destinations that are known so far. The same one is always the same object."""

    def __init__(self, system: System, known: list[Destination]) -> None:
        self.system, self.known, self._searches = system, known, _SEARCHES

    def add(self, new: Destination) -> Destination:
        old = next((each for each in self.known if self._same(each, new)), None)
        self.known += [new] * (old is None)
        return old or new

    def _same(self, old: Destination, new: Destination) -> bool:
        if old.kind != new.kind:
            return False
        if self.reached(old, new.points[:1])[0]:
            return True
        return old.kind == "line" and self._joined(old.points[0], new.points[0])

    def _joined(self, a: np.ndarray, b: np.ndarray) -> bool:
        """Whether there are equilibria all along the way, on a line that may bend."""
        reach = np.abs((b - a) / self.system.scale).max() / 4 + NEAR
        return all(
            root_near(self.system, point, reach * self.system.scale, point)
            for point in a + np.outer(_CHORD, b - a)
        )

    def reached(self, true: Destination, y: np.ndarray) -> np.ndarray:
        """Whether each row is on it: for a forced orbit, at the start of a period."""
        if true.kind == "line":
            return self.on_line(true, y)
        if not true.cycle:
            return np.all(np.abs(y - true.state[self.system.kept]) <= NEAR * true.sizes, axis=1)
        from scipy.spatial import KDTree

        points = true.points / true.sizes
        distances, nearest = KDTree(points).query(np.nan_to_num(y / true.sizes, nan=1 / SMOOTH), p=np.inf)
        spacing = np.abs(np.diff(points, axis=0, append=points[1:2])).max(axis=1)
        return distances <= NEAR + np.maximum(spacing[nearest], spacing[nearest - 1])

    def on_line(self, line: Destination, y: np.ndarray) -> np.ndarray:
        """Whether each row is at rest where the line attracts, as is all the straight way to its point."""
        system, point = self.system, line.points[0]
        rows = np.flatnonzero(np.isfinite(y).all(axis=1) & ~self.below_zero(y))
        for share in (0, *_CHORD):
            slopes = system.slopes(y[rows] + share * (point - y[rows]))
            rows = rows[np.all(np.abs(slopes) <= SMOOTH * line.slowest * system.scale, axis=1)]
        if len(rows):
            matrices = system.reduced(system.scaled(np.nan_to_num(system.jacobians(y[rows]))))
            values = np.linalg.eigvals(matrices)
            across = np.take_along_axis(values, np.argsort(np.abs(values))[:, line.neutral :], 1)
            rows = rows[np.all(across.real < -NEAR * line.slowest, axis=1)]
        return np.isin(np.arange(len(y)), rows)

    def below_zero(self, y: np.ndarray) -> np.ndarray:
        """Whether each row is outside the states of a model that has no negative ones."""
        return np.any(y < -SETTLED * self.system.scale, axis=-1) & self.system.model.nonnegative

    def at_rest(self, y: np.ndarray, furthest: float = NEAR) -> tuple[Destination, Destination] | None:
        """The equilibrium near y, as it is there and as it is known: y's invariants may have drifted."""
        system = self.system
        for known in self.known:
            if known.equilibrium and np.all(np.abs(y - known.points[0]) <= SMOOTH * known.sizes):
                return known, known
        for known in self.known:
            if known.kind == "line" and self.reached(known, y[None])[0]:
                state = system.known(system.with_counters(y))
                return dataclasses.replace(known, state=state, points=y[None]), known
        root = root_near(system, y, np.maximum(np.abs(y), system.scale), y)
        if root is None or np.any(np.abs(y - root.y) > furthest * system.sizes(root.y)):
            return None
        if system.model.nonnegative and root.y.min() < 0:
            return None
        here = home = of_equilibrium(system, described(system, root), root.y)
        if len(system.invariants) and (back := root_near(system, root.y)):
            home = of_equilibrium(system, described(system, back))
        same_face = np.array_equal(home.points[0] == 0, here.points[0] == 0)
        return here, self.add(home if home.kind == here.kind and same_face else here)

    def search(self, y: np.ndarray) -> Destination | None:
        """Where the true solution goes from these values of all the states, while searches are left."""
        if self._searches:
            self._searches -= 1
            with suppress(Skip):
                return self.add(destination(self.system.from_start(y)))
        return None


class Namer:
    def __init__(self, iteration: Iteration, attractors: Attractors) -> None:
        self.iteration, self.attractors, self.system = iteration, attractors, attractors.system
        self._branches: dict[Destination, Branch] = {}

    def branch(self, true: Destination) -> Branch:
        return self._branches.setdefault(true, Branch(self.iteration, self.system, true))

    def values(self, y: np.ndarray, digits: int = 6) -> str:
        """A few of the states, in words."""
        system = self.system
        shown = np.where(np.abs(y[system.kept]) < SETTLED * SMOOTH**0.5 * system.scale, 0.0, y[system.kept])
        parts = [f"{name} = {value:.{digits}g}" for name, value in zip(system.model.states, shown)]
        return ", ".join(parts[:_NAMED] + ["…"] * (len(parts) > _NAMED))

    def name(self, end: End, h: float, careful: bool = True) -> Named:
        """Being `careful` takes Newton's method to an end that is still moving."""
        if end.failure:
            return Named(LongRun(None, f"a step fails on the way, as {end.failure}", end.points[:0], False))
        if end.kind in ("lost", "diverged"):
            return Named(LongRun("diverged", "it grows without bound, or becomes undefined", end.points[:0]))
        if end.kind == "irregular":
            return Named(LongRun("irregular", "it wanders, and nearby starts drift apart", end.points))
        if end.kind in ("cycle", "curve"):
            return self._going_round(end, h)
        y = end.points[-1] if end.kind == "fixed" else self._nearly_fixed(end, h) if careful else None
        if y is not None and (found := self.fixed_point(y, h)):
            return found
        reason = "it is still on its way after as many steps as were tried, which may be a slow transient"
        return Named(LongRun(None, reason, end.points, False))

    def at_a_glance(self, found: list[End]) -> list[Named | None]:
        """The ends that have settled on a known attractor, all at once. The others are None."""
        named: list[Named | None] = [None] * len(found)
        rows = np.flatnonzero([end.kind == "fixed" for end in found])
        y = np.array([found[row].points[-1, self.system.kept] for row in rows])
        for true in self.attractors.known if len(rows) else []:
            if true.attracts and true.equilibrium:
                there = self.attractors.reached(true, y)
                if true.kind == "equilibrium":  # one that is only near may be another fixed point
                    there &= np.all(np.abs(y - true.points[0]) <= SMOOTH * true.sizes, axis=1)
                if len(self.system.invariants):  # as they drift, the equilibrium moves along a line
                    there |= self.attractors.on_line(true, y)
                for row in rows[there]:
                    named[row] = Named(
                        LongRun("other", "it settles at an equilibrium", found[row].points), true
                    )
        return named

    def unexamined(self, end: End) -> Named:
        """What can be said of an end without a solve."""
        if end.kind == "fixed" and self.attractors.below_zero(end.points[-1, self.system.kept]):
            return Named(LongRun("spurious", "it settles below zero", end.points))
        return Named(LongRun(None, "too many ends differ for each to be looked into", end.points))

    def _nearly_fixed(self, end: End, h: float) -> np.ndarray | None:
        """The stable fixed point that the last iterates are close to."""
        system, y = self.system, end.points[-1]
        reach = 10 * NEAR * np.maximum(np.abs(y[system.kept]), 10 * NEAR * system.scale)
        if np.all(np.ptp(end.points[:, system.kept], axis=0) <= reach):
            with suppress(Skip, GaveUp):
                require_a_map(self.iteration, system)
                chart = Linearisation(self.iteration, system, y, h)
                near = chart.settle() and np.all(np.abs(chart.y - y)[system.kept] <= reach)
                # A slow drift passes for a fixed point, unless its pace is held against the contraction.
                pace = np.abs(chart(chart.point[None])[0] - chart.point) / chart.sizes(chart.point)[1]
                if near and max(NEUTRAL, pace.max() / SMOOTH) < 1 - chart.radius(self._neutral):
                    return chart.y
        return None

    @property
    def _neutral(self) -> int:
        return max((each.neutral for each in self.attractors.known if each.kind == "line"), default=0)

    def radius_at(self, y: np.ndarray, h: float, neutral: int) -> float:
        """NaN where there is none."""
        with suppress(Skip, GaveUp):
            require_a_map(self.iteration, self.system)
            return Linearisation(self.iteration, self.system, y, h).radius(neutral)
        return np.nan

    def _continues(self, true: Destination, y: np.ndarray, h: float) -> bool:
        """Whether y is the solver's own counterpart of it."""
        kept = self.system.kept
        try:
            own = self.branch(true).at(h).y
        except GaveUp:
            return False
        except Skip:
            return bool(np.all(np.abs(y - true.state)[kept] <= MOVED * true.sizes))
        return bool(np.all(np.abs(y - own)[kept] <= NEAR * true.sizes))

    def _is_a_neighbour(self, true: Destination, y: np.ndarray, h: float) -> bool:
        """Tell whether y stands for something else, though it is close to this attractor's counterpart.

        Only a small state tells them apart: it is extinct in one and persists in the other.
        """
        system, kept = self.system, self.system.kept
        if true.kind not in ("equilibrium", "orbit"):
            return False
        # A state that dies out never quite arrives, but in an orbit's trough even a trace may matter.
        trace = np.where(true.points.any(axis=0), 0, SETTLED * system.scale)
        if np.all(np.abs(y - true.state)[kept] <= SMOOTH * np.abs(y[kept]) + trace):
            return False
        if self.iteration.period and is_by_a_repeller(system, true, y[kept]):
            return True
        with suppress(Skip, GaveUp):
            own = self.branch(true).at(h).y
            if np.any(np.abs(y - own)[kept] > SMOOTH * np.abs(y[kept]) + trace):
                return self.radius_at(y, h, 0) < 1 < self.radius_at(own, h, 0)
        return False

    def counterpart(self, y: np.ndarray, h: float) -> tuple[Destination, Destination] | None:
        """What the solver's fixed point stands for: as `Attractors.at_rest`, or a forced orbit twice."""
        attractors, kept = self.attractors, self.system.kept
        if self.iteration.period:
            for orbit in self._orbits(y):
                if orbit and self._continues(orbit, y, h) and not self._is_a_neighbour(orbit, y, h):
                    return orbit, orbit
            return None
        found = attractors.at_rest(y[kept], MOVED)
        if found and (attractors.reached(found[0], y[None, kept])[0] or self._continues(found[0], y, h)):
            return None if self._is_a_neighbour(found[0], y, h) else found
        return None

    def _orbits(self, y: np.ndarray) -> Iterator[Destination | None]:
        """Yield the forced orbits that y may stand for, the costliest to find last."""
        yield from self.attractors.known
        yield repeller_near(self.system, y[self.system.kept])
        yield self.attractors.search(y)

    def _stays(self, y: np.ndarray, here: Destination, h: float) -> bool:
        """Tell whether the solver stays at y for good, though the model's solutions leave it."""
        kept = self.system.kept
        if np.array_equal(y[kept], here.points[0]):
            return True
        radius = self.radius_at(y, h, here.neutral)
        if radius < 1 - NEUTRAL:
            return True
        # A state that is exactly 0 cannot come back. Without a radius, nor can a trace that does not rise.
        trace = SETTLED * self.system.scale if np.isnan(radius) else 0
        extinct = (np.abs(y[kept]) <= trace) & (here.points[0] == 0)
        return any(each.attracts and each.state[kept][extinct].any() for each in self.attractors.known)

    def fixed_point(self, y: np.ndarray, h: float) -> Named | None:
        """None if the iterates may only be moving too slowly to show."""
        place = f"an orbit through {self.values(y)}" if self.iteration.period else self.values(y)
        if found := self.counterpart(y, h):
            here, true = found
            run = LongRun("other", f"it settles at {place}", y[None])
            if true.attracts:
                return Named(run, true)
            if self._stays(y, here, h):
                return Named(LongRun("spurious", run.detail, y[None]), true)
            return Named(
                LongRun(None, "it lingers at an equilibrium that does not attract", y[None], False), true
            )
        if np.isnan(radius := self.radius_at(y, h, self._neutral)):
            slope = self.system.slopes(y[None, self.system.kept])[0]
            real = np.any(
                h * np.abs(slope) > SMOOTH * np.maximum(np.abs(y[self.system.kept]), self.system.scale)
            )
        else:
            real = np.abs(radius - 1) > 10 * SETTLED
        return (
            Named(LongRun("spurious", f"it settles at {place}, which the model lacks", y[None]))
            if real
            else None
        )

    def _going_round(self, end: End, h: float) -> Named:
        def followed() -> Destination | None:
            return next((each for each in attractors.known if follows(end, h, each, system)), None)

        attractors, system = self.attractors, self.system
        true = followed()
        if true is None and end.kind == "curve" and not self.iteration.period:
            true = attractors.search(end.points[-1]) and followed()
        if true and true.cycle and true.attracts:
            detail = f"it follows a limit cycle of period {true.cycle.period:.4g}"
            return Named(LongRun("other", detail, end.points), true)
        index = system.kept[np.argmax((end.high - end.low)[system.kept] / system.scale)]
        unit = "periods" if self.iteration.period else "steps"
        how = (
            f"repeats every {len(end.points)} {unit}" if end.kind == "cycle" else "goes round a closed curve"
        )
        between = f"{system.whole.states[index]} between {end.low[index]:.6g} and {end.high[index]:.6g}"
        unlike = ", unlike the model's cycle" * any(each.kind == "cycle" for each in attractors.known)
        return Named(LongRun("cycle", f"it {how}, with {between}{unlike}", end.points))


def judged(named: Named, true: Destination, system: System) -> LongRun:
    """Against where the true solution goes from the same start."""
    run = named.run
    if named.true is true:
        if true.kind == "equilibrium" and len(system.invariants):
            apart = np.abs(run.points[-1, system.kept] - true.points[0])
            if np.any(apart > MOVED * true.sizes):
                return LongRun("other", f"{run.detail}, as a conserved total has drifted", run.points)
        return LongRun("right", run.detail, run.points)
    remark = ""
    if named.true and run.word:
        remark = (
            ", another attractor of the model"
            if named.true.attracts
            else ", which does not attract in the model"
        )
    return LongRun(run.word, run.detail + remark, run.points, run.settled)
