"""The spectral radius of a solver's map, at the solver's own counterpart of a true attractor."""

from typing import NamedTuple

import numpy as np

from bench.analysis.limit_sets.attractor import Destination
from bench.analysis.limit_sets.repellers import is_stranded, repeller_near
from bench.analysis.stability.linearisation import RUNAWAY, Linearisation, Unusable
from bench.analysis.system import System
from bench.analysis.tolerances import MOVED, NEUTRAL, SETTLED, SMOOTH
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

STRIDE = 0.5  # of a state's size: a fixed point that moves further at once may be another one
_FINEST = 1e-3  # relative change of h, below which the fixed point is taken to have ended
_ATTEMPTS = 200
_FOLD = 0.2  # a multiplier is this near 1 where its fixed point is about to end


class _Slipped(GaveUp):
    """The fixed point has exchanged its stability with another, as where a population dies out."""


class Radius(NamedTuple):
    value: float
    shift: float  # how far the solver's own attractor is from the true one, in the states' sizes there


def is_stable(radius: float) -> bool | None:
    return None if abs(radius - 1) < NEUTRAL else radius < 1


def require_a_map(iteration: Iteration, system: System) -> None:
    """A solver with a loop of its own is a map if starting it again makes no difference."""
    run, model = iteration.run, iteration.run.model
    if run.solver.remembers and model.events:
        raise Skip("the radius of a method with a memory is not computed across events")
    if run.solver.solve and not model.period:
        assert run.h
        y, h = (model.initial + system.whole_scale / 10)[None], np.array([run.h])
        twice, again = iteration.march(y, h, 2, 1).z, iteration.once(iteration.once(y, h), h)
        if not np.any(np.abs(twice - again) > SETTLED * np.abs(twice)):
            return
    if run.solver.solve:
        raise Skip("a solver with a loop of its own may keep a memory, which cannot be seen")


class Branch:
    """The solver's fixed point or periodic orbit that tends to a true one as h shrinks, followed in h."""

    def __init__(self, iteration: Iteration, system: System, true: Destination) -> None:
        self.iteration, self.system, self.true = iteration, system, true
        self._known: dict[float, np.ndarray] = {0.0: true.state}

    def radius(self, h: float) -> Radius:
        chart = self.at(h)
        return Radius(chart.radius(self.true.neutral), self.shift(chart))

    def shift(self, chart: Linearisation) -> float:
        shift = float((np.abs(chart.y - self.true.state)[self.system.kept] / self.true.sizes).max())
        return shift if shift > SETTLED else 0.0

    def at(self, h: float) -> Linearisation:
        """Raises `GaveUp` if it is lost to instability before this step, and `Skip` if it cannot be found."""
        self.iteration.steps(h)
        return self._followed(h)

    def _followed(self, h: float) -> Linearisation:
        reached, goal = max(each for each in self._known if each <= h), h
        trouble: Exception | None = None
        for _ in range(_ATTEMPTS):
            try:
                chart = self._next(
                    self._known[reached], goal, last_chance=self._between(reached, goal) is None
                )
            except _Slipped as error:  # a shorter stride may keep to the branch
                chart, trouble = None, error
            except (GaveUp, Unusable) as error:
                if not self.iteration.period:  # a shorter step cannot mend this one
                    raise
                chart, trouble = None, trouble or error
            if chart and goal == h:
                self._known[h] = chart.y
                return chart
            if chart:
                self._known[goal], further = chart.y, self._whole(goal + 2 * (goal - reached))
                reached, goal = goal, min(h, further) if further > goal else h
                if self.iteration.period and self._radius_or_nan(chart) > RUNAWAY:
                    break
            elif shorter := self._between(reached, goal):
                goal = shorter
            else:
                break
        raise self._lost(reached, trouble)

    def _next(self, y: np.ndarray, h: float, last_chance: bool) -> Linearisation | None:
        chart, kept = Linearisation(self.iteration, self.system, y, h), self.system.kept
        if not chart.settle():
            return None
        moved = np.abs(chart.y - y)[kept] / np.maximum(self.true.sizes, np.abs(y[kept]))
        if moved.max() > STRIDE and not (last_chance and self.iteration.remembered):
            return None
        if self._has_slipped(chart):
            name = "orbit" if self.iteration.period else "fixed point"
            raise _Slipped(f"the solver's own {name} has merged with one that repels in the model")
        return chart

    def _has_slipped(self, chart: Linearisation) -> bool:
        """Tell whether this fixed point is the counterpart of a repeller, and not of the true attractor."""
        system, true, y = self.system, self.true, chart.y[self.system.kept]
        if true.kind not in ("equilibrium", "orbit") or not self.shift(chart):
            return False
        if self.iteration.period:
            if is_stranded(system, true, y):
                return True
            # Shooting is costly, and only a repeller as close as this can escape both tests.
            if np.all(np.abs(y - true.state[system.kept]) <= MOVED * np.abs(y)):
                return False
        repeller = repeller_near(system, y)
        return repeller is not None and Branch(self.iteration, system, repeller).leads_to(y, chart.h)

    def leads_to(self, y: np.ndarray, h: float) -> bool:
        """Tell whether the branch has these states at this step, when followed there in short strides."""
        try:
            for share in (1 / 4, 1 / 2, 1):
                own = self._followed(share * h).y[self.system.kept]
        except (GaveUp, Skip):
            return False
        return bool(np.all(np.abs(y - own) <= SMOOTH * np.maximum(np.abs(own), self.system.scale)))

    def _whole(self, h: float) -> float:
        """A memory cannot be carried over the shorter last step of a period, so its steps must be whole."""
        period = self.iteration.period
        return period / max(1, round(period / h)) if period and self.iteration.remembered else h

    def _between(self, reached: float, goal: float) -> float | None:
        middle = self._whole((reached + goal) / 2)
        too_many = not reached and self.iteration.affordable(middle) < 1
        return middle if reached * (1 + _FINEST) < middle < goal and not too_many else None

    def _radius_or_nan(self, chart: Linearisation) -> float:
        try:
            return chart.radius(self.true.neutral)
        except (Skip, GaveUp):
            return np.nan

    def _lost(self, reached: float, trouble: Exception | None) -> Exception:
        name = "orbit" if self.iteration.period else "fixed point"
        if isinstance(trouble, Unusable | _Slipped):
            return trouble
        if reached:
            chart = Linearisation(self.iteration, self.system, self._known[reached], reached)
            radius = self._radius_or_nan(chart) if chart.settle() else np.nan
            if radius > 1 + SMOOTH:
                return GaveUp(
                    f"the solver's own {name} is unstable at a shorter step, and lost before this one"
                )
            if radius > 1 - _FOLD * min(1, reached * self.true.slowest if not self.iteration.period else 1):
                return GaveUp(f"the solver's own {name} ends at a shorter step")
        return trouble or Skip(f"the solver's own {name} could not be followed to this step")
