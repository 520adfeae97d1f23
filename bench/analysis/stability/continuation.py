"""A solver's own counterpart of a true equilibrium or forced orbit, by continuation in the step size.

As h tends to 0, a fixed point of the solver's map tends to the true one. Natural-parameter continuation
follows that branch up to the step size that is asked for, so that no other fixed point is taken for it.
"""

import numpy as np

from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.limit_sets.repellers import is_stuck_off_orbit, repeller_near
from bench.analysis.stability.linearisation import RUNAWAY, Linearisation, StepFailure
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, MAX_SHIFT, NEGLIGIBLE
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

MAX_JUMP = 0.5
"""A fixed point that moves by more than this fraction of a state's size at once may be another one."""

_MIN_INCREMENT = 1e-3  # relative to h. If even this fails, the branch is taken to have ended.
_MAX_ATTEMPTS = 200
_FOLD_MARGIN = 0.2  # a multiplier is this near 1 where the branch is about to end in a fold


class _MergedWithRepeller(GaveUp):
    """The fixed point has exchanged its stability with another, as it does where a population dies out."""


class Branch:
    """The fixed points of a solver's map that tend to `limit_set` as h tends to 0.

    For a forced model, the map is that of one period.
    """

    def __init__(self, iteration: Iteration, system: System, limit_set: LimitSet) -> None:
        self.iteration, self.system, self.limit_set = iteration, system, limit_set
        self._states: dict[float, np.ndarray] = {0.0: limit_set.state}  # the fixed points so far, by h
        self._noun = "orbit" if iteration.period else "fixed point"

    def at(self, h: float) -> Linearisation:
        """Returns the map at step size h, linearised about its fixed point on this branch.

        Raises:
            GaveUp: If the branch is lost to instability at a smaller step size.
            Skip: If it cannot be followed for another reason, or h does not divide the period.
        """
        self.iteration.steps(h)
        return self._continue_to(h)

    def shift(self, fixed_point: Linearisation) -> float:
        """Returns the largest distance of a state from its true value, relative to its size there."""
        distances = np.abs(fixed_point.state - self.limit_set.state)[self.system.active]
        shift = float((distances / self.limit_set.sizes).max())
        return shift if shift > CONVERGED else 0.0

    def passes_through(self, y: np.ndarray, h: float) -> bool:
        """Tells whether y is the fixed point at step size h, when the branch is followed there in stages."""
        try:
            for fraction in (1 / 4, 1 / 2, 1):
                own = self._continue_to(fraction * h).state[self.system.active]
        except (GaveUp, Skip):
            return False
        return bool(np.all(np.abs(y - own) <= NEGLIGIBLE * np.maximum(np.abs(own), self.system.scale)))

    def _continue_to(self, h: float) -> Linearisation:
        """Follows the branch, with an increment in h that doubles on success and halves on failure."""
        reached, target = max(known for known in self._states if known <= h), h
        error: Exception | None = None
        for _ in range(_MAX_ATTEMPTS):
            midpoint = self._midpoint(reached, target)
            try:
                fixed_point = self._correct(self._states[reached], target, last_chance=midpoint is None)
            except _MergedWithRepeller as merged:  # a smaller increment may keep to the branch
                fixed_point, error = None, merged
            except (GaveUp, StepFailure) as failure:
                if not self.iteration.period:  # the map is a single step, which fails at this h in any case
                    raise
                fixed_point, error = None, error or failure
            if fixed_point is None:
                if midpoint is None:
                    break
                target = midpoint
                continue
            self._states[target] = fixed_point.state
            if target == h:
                return fixed_point
            further = self._admissible(target + 2 * (target - reached))
            reached, target = target, min(h, further) if further > target else h
            if self.iteration.period and self._radius_or_nan(fixed_point) > RUNAWAY:
                break
        raise self._why_lost(reached, error)

    def _correct(self, state: np.ndarray, h: float, last_chance: bool) -> Linearisation | None:
        """Returns the fixed point at h that Newton's method reaches from the last one, if it is close."""
        fixed_point, active = Linearisation(self.iteration, self.system, state, h), self.system.active
        if not fixed_point.move_to_fixed_point():
            return None
        sizes = np.maximum(self.limit_set.sizes, np.abs(state[active]))
        jump = (np.abs(fixed_point.state - state)[active] / sizes).max()
        # A method with a memory may have no admissible step size in between.
        if jump > MAX_JUMP and not (last_chance and self.iteration.remembered):
            return None
        if self._belongs_to_repeller(fixed_point):
            raise _MergedWithRepeller(
                f"the solver's own {self._noun} has merged with one that repels in the model"
            )
        return fixed_point

    def _belongs_to_repeller(self, fixed_point: Linearisation) -> bool:
        """Tells whether this fixed point is the counterpart of a repeller, and not of the true attractor."""
        system, limit_set, y = self.system, self.limit_set, fixed_point.state[self.system.active]
        if not limit_set.is_point_attractor or not self.shift(fixed_point):
            return False
        if self.iteration.period:
            if is_stuck_off_orbit(system, limit_set, y):
                return True
            # Shooting is costly, and only a repeller as close as this can escape both tests.
            if np.all(np.abs(y - limit_set.state[system.active]) <= MAX_SHIFT * np.abs(y)):
                return False
        repeller = repeller_near(system, y)
        if repeller is None:
            return False
        return Branch(self.iteration, system, repeller).passes_through(y, fixed_point.h)

    def _admissible(self, h: float) -> float:
        """Rounds h to a divisor of the period if the method has a memory, which needs equal steps."""
        period = self.iteration.period
        return period / max(1, round(period / h)) if period and self.iteration.remembered else h

    def _midpoint(self, reached: float, target: float) -> float | None:
        """Returns a step size between the two, or None if there is none worth trying."""
        midpoint = self._admissible((reached + target) / 2)
        too_costly = not reached and self.iteration.affordable_iterations(midpoint) < 1
        return midpoint if reached * (1 + _MIN_INCREMENT) < midpoint < target and not too_costly else None

    def _radius_or_nan(self, fixed_point: Linearisation) -> float:
        try:
            return fixed_point.radius(self.limit_set.neutral)
        except (Skip, GaveUp):
            return np.nan

    def _why_lost(self, reached: float, error: Exception | None) -> Exception:
        """Returns the exception for a branch that could not be followed beyond the step size `reached`."""
        if isinstance(error, StepFailure | _MergedWithRepeller):
            return error
        subject = f"the solver's own {self._noun}"
        if reached:
            last = Linearisation(self.iteration, self.system, self._states[reached], reached)
            radius = self._radius_or_nan(last) if last.move_to_fixed_point() else np.nan
            if radius > 1 + NEGLIGIBLE:
                return GaveUp(f"{subject} is unstable at a shorter step, and lost before this one")
            # The radius of one short step is near 1 anyway, so the margin shrinks with the step.
            contraction = 1 if self.iteration.period else min(1, reached * self.limit_set.slowest)
            if radius > 1 - _FOLD_MARGIN * contraction:
                return GaveUp(f"{subject} ends at a shorter step")
        return error or Skip(f"{subject} could not be followed to this step")
