"""One place to ask whether a solver behaves like the model in the long run."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bench.analysis.limit_sets.attractor import Destination
from bench.analysis.long_run import fixed_points, pictures
from bench.analysis.long_run.classification import LongRun, Named, Namer, judged
from bench.analysis.long_run.fixed_points import Fate, Spurious, elementary
from bench.analysis.long_run.landscape import Landscape
from bench.analysis.long_run.pictures import Basins
from bench.analysis.long_run.starts import true_ends
from bench.analysis.long_run.step_limits import Limit, first_loss, sharpened
from bench.analysis.stability import invariant_curve
from bench.analysis.stability.iterates import End, ends
from bench.analysis.stability.radius import Radius, is_stable
from bench.analysis.tolerances import NEAR, SETTLED
from bench.analysis.truth import Truth, no_attractor, radius_of
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration
from bench.integrate.run import Run

_PRECISE, _ROUGH = 1e-10, 1e-4  # to which a limit is bisected: of a radius, and of long runs
_SHORT, _LONG = 0.01, 1000  # times the fastest and the slowest time: the ends of a search
_SETTLES = 20  # e-folds that a run needs to settle
_CAREFUL = 64  # ends that get Newton's method when they have not settled
_LANES = 16  # times as much work as one member at a time can afford


def _quiet(method: Any) -> Any:
    return functools.wraps(method)(np.errstate(all="ignore")(method))


class Dynamics:
    """A fixed-step solver beside the truth. Methods take the step h, and raise `Skip` if there is no answer.

    `starts` others than the model's are spread over a box, in which `box` sets the range of some states.
    """

    def __init__(
        self, run: Run, truth: Truth, starts: int = 32, box: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        if not truth.model.period:
            truth.require_autonomous()
        self._truth, self._system, self._land = truth, truth.system, Landscape(truth, starts, box or {})
        self._iteration = Iteration(run)

    @functools.cached_property
    def _namer(self) -> Namer:
        return Namer(self._iteration, self._land.attractors)

    @_quiet
    def radius(self, h: float) -> Radius:
        """At the solver's own attractor, with its `shift`. Raises `GaveUp` if that is lost to instability."""
        true = self._truth.destination
        return radius_of(self._namer.branch(true), h)

    def _ends(self, y: np.ndarray, h: float, effort: float = 1) -> list[End]:
        iteration, most = self._iteration, self._iteration.affordable(h)
        steps = iteration.steps(h)
        rate = min((each.slowest for each in self._namer.attractors.known if each.attracts), default=0)
        if (
            0 < rate * h * steps * most < _SETTLES / 4
        ):  # it could settle only at something that the model lacks
            most //= 16
        total = effort * most * (_LANES if len(y) >= _LANES and iteration.lanes else 1)
        return ends(iteration, self._system, iteration.fresh(y), np.full(len(y), h), most, total)

    def _named(self, found: list[End], h: float) -> Iterator[Named]:
        """Ends that are alike are looked into once."""
        seen: dict[Any, Named] = {}
        system, namer, many = self._system, self._namer, len(found) > _CAREFUL
        examined = 0
        for end, plain in zip(found, namer.at_a_glance(found) if many else [None] * len(found)):
            if plain:
                yield plain
                continue
            grain = system.scale * (NEAR / 10 if end.kind == "fixed" else 100 * NEAR)
            place = np.round(np.r_[end.low[system.kept] / grain, end.high[system.kept] / grain]) + 0.0
            # However coarse the grain, an extinct state is not like a small one.
            place = np.r_[place, np.abs(end.high[system.kept]) < SETTLED * system.scale]
            key = (end.kind, len(end.points), end.failure if end.kind == "lost" else place.tobytes())
            if key not in seen:
                examined += end.kind == "fixed"
                enough = end.kind == "fixed" and examined > 2 * _CAREFUL
                seen[key] = namer.unexamined(end) if enough else namer.name(end, h, not many)
            yield seen[key]

    @_quiet
    def long_run(self, h: float) -> LongRun:
        """From the model's own start."""
        true = self._truth.destination
        (end,) = self._ends(self._iteration.once_events_repeat(h)[None], h)
        found = judged(self._namer.name(end, h), true, self._system)
        if true.kind == "centre" and not found.word:
            raise Skip("the true solution goes round a centre, and the solver neither settles nor runs away")
        return found

    @_quiet
    def other_starts(self, h: float) -> list[tuple[np.ndarray, LongRun]]:
        """Each start that is well inside a true basin, with its long run."""
        y, true = self._land.spread
        named = self._named(self._ends(y, h, 4), h)
        return [(start, judged(end, own, self._system)) for start, end, own in zip(y, named, true)]

    @_quiet
    def fates(self, h: float) -> list[Fate]:
        """Of every true equilibrium."""
        return [fixed_points.fate(self._namer, each, h) for each in self._land.equilibria]

    def elementary_stable(self, h: float) -> bool | None:
        """Whether every true equilibrium is a fixed point, of the same stability; None if not known."""
        return elementary(self.fates(h))

    @_quiet
    def spurious(self, h: float, runs: list[LongRun]) -> list[Spurious]:
        """The fixed points that the model lacks: from a search, and from these long runs."""
        seen = [each.points[0] for each in runs if each.word == "spurious"]
        return fixed_points.spurious(self._namer, self._land.box, h, seen)

    def _span(self, attractors: list[Destination]) -> tuple[float, float]:
        """The steps between which to search."""
        rates = np.abs(np.concatenate([each.eigenvalues for each in attractors]))
        rates = rates[rates > 0] if rates.any() else np.array([1 / self._system.horizon])
        if period := self._iteration.period:
            return period / max(16, math.ceil(4 * period * rates.max())), period
        if turns := [each.cycle.period for each in attractors if each.cycle]:
            return min(min(turns) / 200, 1 / rates.max()), min(turns) / (invariant_curve.LEAST_STEPS + NEAR)
        return _SHORT / rates.max(), _LONG / rates.min()

    @_quiet
    def stable_limit(self) -> Limit:
        """The step at which the radius first reaches 1."""

        def holds(h: float) -> bool:
            try:
                if true.kind == "cycle":
                    return bool(invariant_curve.own_curve(self._iteration, self._system, true, h))
                return is_stable(self.radius(h).value) is not False
            except GaveUp:
                return False

        true = self._truth.destination
        period = self._iteration.period
        limit = first_loss(holds, *self._span([true]), _ROUGH if true.cycle else _PRECISE, period)
        return limit if period or true.cycle else sharpened(limit, lambda h: [self.radius(h).value], _PRECISE)

    @_quiet
    def elementary_limit(self) -> Limit:
        """The step at which a true equilibrium first changes its stability, or stops being a fixed point."""

        def holds(h: float) -> bool:
            fates = self.fates(h)
            if elementary(fates) is not False and (failed := [each for each in fates if not each.usable]):
                raise Skip(failed[0].detail)
            return elementary(fates) is not False

        if not self._land.equilibria:
            raise Skip("the model has no equilibrium")
        first, last = self._span(self._land.equilibria)
        # A short enough step only hides these two below round-off.
        for each in self.fates(10 * first):
            if each.change == "moved":
                raise Skip("the solver moves an equilibrium at every step")
        limit = first_loss(holds, first, last, _PRECISE)
        if limit.found and any(each.change == "moved" for each in self.fates(limit.step * (1 + NEAR))):
            raise Skip("the solver moves an equilibrium at every step")
        beyond = self.fates(2 * limit.step) if limit.found else []
        if any(each.kind == "centre" and each.change not in ("kept", None) for each in beyond):
            raise Skip("the solver makes a centre attract or repel at every step")
        return sharpened(limit, lambda h: [each.radius or 0 for each in self.fates(h)], _PRECISE)

    @_quiet
    def wrong_at(self, h: float) -> str:
        """What is first seen to differ from the model, in a few words; empty if nothing is."""
        for each in self.fates(h) if not self._iteration.period else []:
            if each.change not in ("kept", None):
                return f"the equilibrium {self._namer.values(each.state)} is {each.change}"
        if (own := self.long_run(h)).word not in ("right", None):
            return f"from the model's start, {own.detail}"
        for start, run in self.other_starts(h):
            if run.word not in ("right", None):
                return f"from {self._namer.values(start)}, {run.detail}"
        for point in fixed_points.spurious(self._namer, self._land.box, h, [], briefly=True):
            if (point.radius or 0) < 1 and self._land.box.holds(point.state[self._system.kept]):
                return f"a spurious fixed point attracts, at {self._namer.values(point.state)}"
        return ""

    @_quiet
    def consistent_limit(self, below: float = math.inf) -> tuple[Limit, str]:
        """The largest step up to which nothing is `wrong_at` any, and what goes wrong beyond it.

        `below` is a step at which something is known to be wrong.
        """
        true, period = self._truth.destination, self._iteration.period
        if not true.attracts:
            raise no_attractor(true)
        first, last = self._span([true])
        local = Limit(last, False) if period or not self._land.equilibria else self.elementary_limit()
        reasons: dict[float, str] = {}
        shown: list[float] = []

        def holds(h: float) -> bool:
            reasons[h] = self.wrong_at(h)
            if not reasons[h]:
                run = self.long_run(h)
                shown.extend([h] * (run.word == "right"))
                if run.word is None and not len(run.points):
                    raise Skip(run.detail)
            return not reasons[h]

        # So near its limit a radius is all but 1, and a long run shows nothing.
        last = min(local.step * (1 - 10 * _ROUGH * local.found), last if true.cycle else math.inf, below)
        limit = first_loss(holds, first * (1 if period or true.cycle else 10), last, _ROUGH, period)
        if not any(h <= limit.step for h in shown):
            raise Skip("no long run could be told at the steps that were tried")
        if limit.found:
            return limit, reasons[min(h for h in reasons if h > limit.step and reasons[h])]
        if local.found and limit.step >= last * (1 - SETTLED) and last > local.step * (1 - 20 * _ROUGH):
            return local, self.wrong_at(local.step * (1 + _ROUGH))
        return limit, ""

    @property
    def attractors(self) -> list[Destination]:
        """The true ones, from any of the starts."""
        self._land.spread  # noqa: B018  (which may find more)
        return [each for each in self._land.attractors.known if each.attracts]

    @property
    def states(self) -> list[int]:
        """The indices of those that are no counters."""
        return self._system.kept

    @property
    def steps_that_matter(self) -> tuple[float, float]:
        """From well below the model's fastest time to well above its slowest."""
        known = (
            self._land.attractors.known
            if self._iteration.period or not self._land.equilibria
            else self.attractors or self._land.equilibria
        )
        if not known:
            raise Skip("the model has neither an attractor nor an equilibrium, so give the steps as `scan`")
        return self._span(known)

    @property
    def ranges(self) -> dict[int, tuple[float, float]]:
        """The box, by the index of each state that the invariants leave free."""
        box = self._land.box
        return {self._system.kept[axis]: (box.low.item(axis), box.high.item(axis)) for axis in box.axes}

    def scan(self, steps: np.ndarray, iterations: int) -> Iterator[tuple[float, bool, LongRun]]:
        """The last iterates at each step, from the model's start (true) and a few others. Not judged."""
        return pictures.scan(self._iteration, self._land, steps, iterations)

    @_quiet
    def paths(self, h: float | None) -> list[np.ndarray]:
        """The solver's states, or with None the true ones, from the model's start and then a few others."""
        return pictures.paths(self._iteration, self._land, h)

    @_quiet
    def basins(self, h: float | None) -> Basins:
        """Over the two states of `ranges`: of the solver at this step, or with None of the true solution."""
        land, system = self._land, self._system
        if h is None:
            return pictures.basins(self._namer, land.box, None, lambda y: true_ends(land.attractors, y))

        def named(y: np.ndarray) -> list[Destination | str | None]:
            found = self._named(self._ends(system.with_starts(y), h, 6), h)
            return [each.true if each.true and each.true.attracts else each.run.word for each in found]

        return pictures.basins(self._namer, land.box, h, named)
