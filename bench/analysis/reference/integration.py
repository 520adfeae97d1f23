"""The reference from two integrations that share no stepping code: ours, and SciPy's to check it.

The package's docstring gives the procedure. This module chooses the methods and their tolerances, and tries
others for as long as the two integrations disagree.
"""

import dataclasses
import functools
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bench.analysis.reference.comparison import NOTHING_MOVES, compare, onset_sizes, why_solution_ends
from bench.analysis.reference.many_steps import many_steps_reference
from bench.analysis.reference.solution import MIN_CHECK_STEPS, NumericalReference, Reference
from bench.analysis.reference.stiffness import is_stiff
from bench.analysis.tolerances import CONVERGED, TIGHT_RTOL
from bench.integrate.high_accuracy.scale import StateScales, state_scales
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT, from_scipy, scipy_solver_for
from bench.integrate.high_accuracy.trajectory import Accuracy, Trajectory, integrate
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.problem.ode import Ode


class _Limits(NamedTuple):
    """The tightest tolerance at which a method still gains accuracy, and the steps that it may take."""

    rtol: float
    max_steps: int


_LSODA, _BDF, _RADAU = map(from_scipy, ("LSODA", "BDF", "Radau"))
_LIMITS = {
    EXPLICIT: _Limits(1e-14, 1_000_000),
    IMPLICIT: _Limits(1e-12, 100_000),
    _LSODA: _Limits(3e-14, 600_000),
    _BDF: _Limits(1e-12, 100_000),
    _RADAU: _Limits(1e-12, 60_000),
}
_MAX_PILOT_STEPS = 30_000  # for SciPy to be tried first: near round-off it takes 5 to 50 times as many
# With more than this many times the pilot's steps, stiffness or round-off is limiting the step size.
_MAX_STEP_RATIO = {EXPLICIT: 3, IMPLICIT: 10}

# A state's error is controlled relatively down to a floor, which is given as a fraction of its onset size.
_USUAL_FLOOR, _LOW_FLOORS = 1e-4, (1e-24, 1e-120)
_LOOSE_RTOL = 1e-10  # at which a step can cross a discontinuity that no expression reveals
_AGREEMENT = 1e-8  # two integrations whose scaled difference is less, on average, are not repeated

# A scaled difference between these may be no more than SciPy's own error.
_MIN_ERROR_TO_REFINE, _MAX_ERROR_TO_REFINE = 1e-10, 1e-5
_LOOSENING = 10  # times its rtol, at which our solver is repeated to estimate its own error
_SAFETY_FACTOR = 2  # on that estimate, since the error does not grow smoothly with the tolerance


class _Attempt(NamedTuple):
    """The settings for one pair of integrations."""

    checker: Solver
    floor: np.ndarray | float
    limit_step_size: bool = True  # whether our steps are as short as the checker's, so as to miss no pulse
    min_rtol: float = 0.0


class _Candidate(NamedTuple):
    """The reference from one attempt, with what is needed to repeat our side of it."""

    score: float  # the lower the better
    reference: Reference
    solver: Solver
    attempt: _Attempt
    trajectory: Trajectory


class _FinalState(NamedTuple):
    """Where our solver ended in one attempt."""

    y: np.ndarray
    solver: Solver
    attempt: _Attempt


def numerical_reference(model: Model) -> Reference:
    """Returns the reference by integration. If there is none, it has no length and its note says why."""
    search = _UntraceableSearch if model.opaque else _Search
    return search(model).run()


def self_checked_reference(model: Model, scales: StateScales) -> Reference | None:
    """Returns a cheap reference, from DOP853 at two tolerances, or None unless the two agree.

    It is for a member of an ensemble, and `scales` are those of a typical member.
    """
    if model.opaque:  # the function may hide a pulse that only steps of bounded size would meet
        return None
    scaled_onset = onset_sizes(model, scales) / scales.scale
    floors = _USUAL_FLOOR * np.where(scales.nonzero, scaled_onset, 1 / _USUAL_FLOOR)

    def run(rtol: float, dense: bool) -> Trajectory:
        accuracy = Accuracy(rtol, rtol * floors, scales.scale)
        return integrate(EXPLICIT, model, accuracy, MIN_CHECK_STEPS + len(scales.pilot.t), dense=dense)

    main, check = run(TIGHT_RTOL, dense=True), run(_LOOSENING * TIGHT_RTOL, dense=False)
    if not (main.complete and check.complete):
        return None
    reference = compare(model, main, check, scales).reference
    return reference if reference.error_scaled < CONVERGED / 10 else None


class _Search:
    """Tries pairs of integrations until one agrees, and keeps the best."""

    def __init__(self, model: Model) -> None:
        self.model, self.ode, self.scales = model, Ode(model), state_scales(model)
        self.pilot, self.scale = self.scales.pilot, self.scales.scale
        self.onset = onset_sizes(model, self.scales)
        self.stiff = is_stiff(self.ode, self.scales)
        self.solvers = [IMPLICIT] if self.stiff else [EXPLICIT, IMPLICIT]  # ours, in order of preference
        self.best: _Candidate | None = None
        self.final_states: list[_FinalState] = []

    @functools.cached_property
    def fallback(self) -> Reference | None:
        """The reference by two compiled methods, for when SciPy needs too many steps. There may be none."""
        return many_steps_reference(self.model, self.scales, self.stiff)

    def run(self) -> Reference:
        model, pilot = self.model, self.pilot
        if len(pilot.t) > _MAX_PILOT_STEPS and self.fallback:
            return self.fallback
        for attempt in self._attempts():
            solver = self._choose_solver(attempt)
            if solver is None:
                continue
            main = self._integrate(solver, attempt, dense=True)
            check = self._integrate(attempt.checker, attempt)
            if (main.exhausted or check.exhausted) and len(pilot.t) > MIN_CHECK_STEPS and self.fallback:
                return self.fallback
            if len(main.t) < 2:
                continue
            score = self._record(solver, attempt, main, check)
            solution_ends = not (pilot.complete or check.complete) and why_solution_ends(model, main)
            hopeless = main.exhausted and not pilot.complete
            if score <= _AGREEMENT or solution_ends or hopeless:
                break
        if not self._has_complete_reference() and self.fallback:
            return self.fallback
        return self._finish(self.best) if self.best else self._empty_reference(main)

    def _attempts(self) -> Iterator[_Attempt]:
        """Yields the settings to try. Each after the first is the cure for one cause of disagreement."""
        checker = scipy_solver_for(self.ode)
        floor_at_scale = self.scale / self.onset
        yield _Attempt(checker, _USUAL_FLOOR, limit_step_size=False)
        for floor in _LOW_FLOORS:  # a state dips very low, or our solver stepped over a pulse
            yield _Attempt(checker, floor)
        yield _Attempt(checker, floor_at_scale)  # round-off swamps a small state
        if self._is_reproducible():  # the checker is at fault
            yield _Attempt(_BDF if self.stiff else _RADAU, _USUAL_FLOOR)
        if not self._has_complete_reference():  # a hidden discontinuity stops one of the two
            yield _Attempt(checker, floor_at_scale, min_rtol=_LOOSE_RTOL)

    def _integrate(
        self, solver: Solver, attempt: _Attempt, budget: float = np.inf, dense: bool = False
    ) -> Trajectory:
        limits = _LIMITS[solver]
        rtol = max(limits.rtol, attempt.min_rtol)
        # A state that stays at zero is round-off at most, and has no digits to keep.
        atol = rtol * np.where(self.scales.nonzero, attempt.floor, 1) * self.onset / self.scale
        is_checker = solver not in self.solvers
        max_step_size = (
            self.model.duration / MIN_CHECK_STEPS if is_checker or attempt.limit_step_size else np.inf
        )
        accuracy = Accuracy(rtol, atol, self.scale)
        return integrate(
            solver, self.model, accuracy, int(min(limits.max_steps, budget)), max_step_size, dense
        )

    def _integrate_loosely(self, solver: Solver, attempt: _Attempt) -> Trajectory:
        return self._integrate(solver, attempt._replace(min_rtol=_LOOSENING * _LIMITS[solver].rtol))

    def _choose_solver(self, attempt: _Attempt) -> Solver | None:
        """Returns the first of our solvers that needs no more steps than the pilot suggests, if one does."""
        if not self.pilot.complete:
            return self.solvers[0]
        for solver in self.solvers:
            budget = _MAX_STEP_RATIO[solver] * (MIN_CHECK_STEPS + len(self.pilot.t))
            if not self._integrate(solver, attempt, budget).exhausted:
                return solver
        is_last_resort = attempt.min_rtol > 0
        return self.solvers[0] if is_last_resort else None

    def _record(self, solver: Solver, attempt: _Attempt, main: Trajectory, check: Trajectory) -> float:
        """Compares a pair of integrations, keeps it if it is the best so far, and returns its score."""
        if main.complete:
            self.final_states.append(_FinalState(main.y[-1], solver, attempt))
        reference, score = compare(self.model, main, check, self.scales)
        if not reference.complete:  # a penalty from 1 to 2, which is less the further it gets
            score += 2 - (reference.t_end - self.model.t_start) / self.model.duration
        if self.best is None or score < self.best.score:
            self.best = _Candidate(score, reference, solver, attempt, main)
        return score

    def _has_complete_reference(self) -> bool:
        return self.best is not None and self.best.reference.complete

    def _is_reproducible(self) -> bool:
        """Returns whether our solver reached the same final state in two successive attempts."""
        for earlier, later in pairwise(self.final_states):
            other_y = earlier.y
            if np.array_equal(earlier.y, later.y):  # the very same steps prove nothing, least of all in chaos
                other_y = self._integrate_loosely(later.solver, later.attempt).y[-1]
            if np.all(np.abs(other_y - later.y) <= _AGREEMENT * self.scale):
                return True
        return False

    def _finish(self, best: _Candidate) -> Reference:
        """Returns the best reference, with a smaller error if the difference is mostly SciPy's own.

        SciPy has then shown that our solver follows the right solution. How closely it does so is estimated
        by repeating it at a looser tolerance, which is sound only on a smooth problem.
        """
        reference = best.reference
        is_smooth = not (self.model.events or len(reference.switch_times))
        may_be_scipys_error = _MIN_ERROR_TO_REFINE < reference.error_scaled < _MAX_ERROR_TO_REFINE
        if not (is_smooth and reference.complete and may_be_scipys_error):
            return reference
        looser = self._integrate_loosely(best.solver, best.attempt._replace(limit_step_size=False))
        self_check = compare(self.model, best.trajectory, looser, self.scales).reference
        if not (self_check.complete and _SAFETY_FACTOR * self_check.error_scaled < reference.error_scaled):
            return reference
        errors = np.minimum(reference.errors, _SAFETY_FACTOR * self_check.errors)
        method = (
            f"{reference.method} to {reference.error_scaled:.0e}, "
            "and beyond that by itself at a looser tolerance"
        )
        return dataclasses.replace(reference, errors=errors, method=method)

    def _empty_reference(self, failure: Trajectory) -> Reference:
        """Returns a reference of no length, for a problem on which not one step can be taken."""
        t0, y0 = self.model.t_start, self.model.initial
        cause = failure.undefined or "no integrator can take a first step from the initial condition"
        return NumericalReference(
            method=failure.method,
            t_start=t0,
            t_end=t0,
            complete=False,
            errors=np.nan * self.scale,
            lowest=y0,
            size=np.abs(y0),
            scale=self.scale,
            note=f"No reference exists: {cause}.",
            _values=self.pilot,
        )


class _UntraceableSearch(_Search):
    """The search for a Python function that cannot be traced.

    Our solvers call it in Python, so they can afford no more steps than SciPy. Nor is it known to be smooth,
    so the error is never refined.
    """

    fallback = None

    def _finish(self, best: _Candidate) -> Reference:
        if best.reference.note != NOTHING_MOVES.format(""):
            return best.reference
        note = NOTHING_MOVES.format(", unless the function hides a pulse too short to be seen")
        return dataclasses.replace(best.reference, note=note)
