"""Checks what a solver must do at any accuracy."""

import itertools
from contextlib import suppress

import numpy as np

from bench.algebra.rounding import EPSILON
from bench.base.errors import GaveUp, Skip
from bench.conformance.problems import Problem
from bench.conformance.trial import NotApplicable, RunFailed, Trial, Verdict, max_steps
from bench.problem.ode import Ode

_MAX_DRIFT = 1e-12  # of a state's scale: round-off, and what a nonlinear solve may leave
_SAFE_STEP = 0.25  # short enough for any method on the built-in problems
_MIN_STEPS = 64  # over a user's model, and then twice as many until the run is stable
_MAX_GROWTH = 10  # times its scale: a state beyond this has run away, and its round-off with it

# Step sizes, each with a tolerance that is as coarse, for an interval of the length below.
_LONG_STEPS = ((0.1, 1e-6), (1, 1e-3), (10, 1e-2), (40, 1e-1))
_LONG_INTERVAL = 80

# Step sizes and end times: h divides the interval up to rounding, does not divide it, and exceeds it.
_END_TIME_CASES = ((0.1, 0.7), (0.3, 1.0), (2, 0.5))
# A scheme with a denominator function integrates y' = 1 to within this. A full last step is further off.
_CLOCK_RTOL = 0.19
_WATCHED_STEPS = 16  # a `solve` that writes into y does so from the start


def is_bounded(problem: Problem, y: np.ndarray) -> bool:
    """Returns whether no state has run away."""
    return bool(np.all(np.abs(y) < _MAX_GROWTH * problem.scale))


def long_steps(problem: Problem) -> list[tuple[float, float]]:
    """Returns step sizes up to half the interval, each with a tolerance that is as coarse."""
    time_unit = 1 if problem.is_built_in else problem.model.duration / _LONG_INTERVAL
    return [(h * time_unit, tol) for h, tol in _LONG_STEPS]


def _stable_run(trial: Trial, tol: float) -> tuple[float, np.ndarray]:
    """Returns a step size at which the solver is stable on the problem, and the states that it gives."""
    problem = trial.problem
    if problem.is_built_in:
        return _SAFE_STEP, trial.states(trial.run(_SAFE_STEP, tol))
    if trial.solver.adaptive:
        try:
            return _SAFE_STEP, trial.states(trial.run(None, tol))
        except RunFailed as error:
            raise Skip(f"cannot tell: {error}") from None
    steps = _MIN_STEPS
    run = trial.run(problem.model.duration / steps)
    while steps <= max_steps(run):
        h = problem.model.duration / steps
        with suppress(RunFailed):
            y = trial.states(run.with_step(h))
            if is_bounded(problem, y):
                return h, y
        steps *= 2
    raise Skip(f"no run of up to {max_steps(run)} steps is stable; try a shorter interval")


def positivity(trial: Trial) -> Verdict:
    """Checks that a `positive` solver gives no negative state, even at very long steps."""
    if not trial.solver.positive:
        raise NotApplicable("not declared")
    first_failure = ""
    for h, tol in long_steps(trial.problem):
        setting = f"tol = {tol:g}" if trial.solver.adaptive else f"h = {h:g}"
        try:
            for _, y in trial.chunks(trial.run(h, tol)):
                if y.min() < 0:
                    return Verdict(False, f"a state reaches {y.min():.3g} at {setting}")
        except RunFailed as error:
            first_failure = first_failure or f"at {setting}, {error}"
    if not first_failure:
        return Verdict(True, "no negative state, even at very long steps")
    if trial.problem.is_built_in:
        return Verdict(False, first_failure)
    # A positive method need not be stable on every model.
    raise Skip(f"cannot tell: no state was negative, but {first_failure}")


def conservation(trial: Trial) -> Verdict:
    """Checks that a `conservative` solver keeps the sum of the states to round-off."""
    if not trial.solver.conservative:
        raise NotApplicable("not declared")
    problem = trial.problem
    _, y = _stable_run(trial, tol=1e-4)
    drift = np.abs((y - problem.model.initial).sum(axis=1)).max() / problem.scale.max()
    allowed = max(_MAX_DRIFT, EPSILON * len(y))
    return Verdict(drift < allowed, f"the total drifts by {drift:.1e} of the largest state")


def fixed_points(trial: Trial) -> Verdict:
    """Checks that a solution which starts at an equilibrium stays there."""
    drift = np.abs(trial.states(trial.run(_SAFE_STEP)) - trial.problem.model.initial).max()
    return Verdict(drift < _MAX_DRIFT, f"started at an equilibrium, it moves by {drift:.1e}")


def end_time(trial: Trial) -> Verdict:
    """Checks on y' = 1 that the solver reports the end time, and has integrated up to it and no further."""
    for h, t_end in _END_TIME_CASES:
        t, y = trial.points(trial.run(h, model=trial.problem.model.until(t_end)))
        gain = y[-1, 0] - y[0, 0]
        if t[-1] != t_end or abs(gain - t_end) > _CLOCK_RTOL * t_end:
            return Verdict(False, f"with h = {h:g} to t = {t_end:g}, y gains {gain:.6g} by t = {t[-1]}")
    return Verdict(True, "it lands on the end, with a shorter last step where needed")


def inputs_unchanged(trial: Trial) -> Verdict:
    """Checks that the solver does not write into y. A run would hand it a copy, so it is called directly."""
    trial = trial.innermost()
    solver, model = trial.solver, trial.problem.model
    (t, t_end), h = model.span, model.duration / _MIN_STEPS
    run, ode, y = trial.run(h, tol=1e-6), Ode(model), model.initial.copy()
    arguments = solver.prepared(ode, solver.given(run.options, run.tol, run.atol))
    with suppress(GaveUp, ArithmeticError, np.linalg.LinAlgError):  # this step may be too long for the model
        if solver.solve:
            step_size = {} if solver.adaptive else {"h": h}
            list(itertools.islice(solver.solve(ode, t, y, t_end, **arguments, **step_size), _WATCHED_STEPS))
        elif solver.step and solver.memory:
            memory = np.array(solver.memory(ode, t, y, h, **arguments), float).reshape(-1, len(y))
            solver.step(ode, t, y, h, memory, **arguments)
        elif solver.step:
            solver.step(ode, t, y, h, **arguments)
    if np.array_equal(y, model.initial):
        return Verdict(True, "y is as it was given")
    return Verdict(False, "y was changed in place; return a new array")


def repeatability(trial: Trial) -> Verdict:
    """Checks that two runs of the same problem give the same numbers."""
    tol = 1e-8
    h, first_states = _stable_run(trial, tol)
    if np.array_equal(first_states, trial.states(trial.run(h, tol))):
        return Verdict(True, "two runs agree in every bit")
    return Verdict(False, "two runs of the same problem differ")
