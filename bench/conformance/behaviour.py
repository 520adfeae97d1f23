"""What a solver must do at any accuracy."""

import itertools
from contextlib import suppress

import numpy as np

from bench.algebra.rounding import EPSILON
from bench.base.errors import GaveUp, Skip
from bench.conformance.trial import NotApplicable, Stopped, Trial, Verdict
from bench.problem.ode import Ode

_KEPT = 1e-12  # of a state's scale: round-off, and what a nonlinear solve may leave
_STEP = 0.25  # short enough for any method on the built-in problems
_FIRST_STEPS = 64  # over a model of the user's, and then twice as many until the run is stable
STABLE = 10  # times its scale: a state beyond this has run away, and its round-off with it
_LONG_STEPS = ((0.1, 1e-6), (1, 1e-3), (10, 1e-2), (40, 1e-1))  # each with a tolerance that is as coarse
_LONG_INTERVAL = 80  # for which those steps are meant
_OFF_THE_CLOCK = 0.19  # a scheme with a denominator function is this near; a full last step is further off
_WATCHED_STEPS = 16  # a `solve` that writes into y does so from the start


def _stable_points(trial: Trial, tol: float) -> tuple[float, np.ndarray]:
    """A step that suits the problem, and the states that it gives."""
    problem, steps = trial.problem, _FIRST_STEPS
    if not problem.truth:
        return _STEP, trial.points(trial.run(_STEP, tol))[1]
    if trial.solver.adaptive:
        try:
            return _STEP, trial.points(trial.run(None, tol))[1]
        except Stopped as error:
            raise Skip(f"cannot tell: {error}") from None
    run = trial.run(problem.model.duration / steps)
    while steps <= trial.most_steps(run):
        with suppress(Stopped):
            y = trial.points(run.with_step(h := problem.model.duration / steps))[1]
            if np.all(np.abs(y) < STABLE * problem.scale):
                return h, y
        steps *= 2
    raise Skip(f"no run of up to {trial.most_steps(run)} steps is stable; try a shorter interval")


def long_steps(trial: Trial) -> list[tuple[float, float]]:
    """Returns step sizes up to half the interval, each with a tolerance that is as coarse."""
    unit = trial.problem.model.duration / _LONG_INTERVAL if trial.problem.truth else 1
    return [(h * unit, tol) for h, tol in _LONG_STEPS]


def positivity(trial: Trial) -> Verdict:
    if not trial.solver.positive:
        raise NotApplicable("not declared")
    stopped = ""
    for h, tol in long_steps(trial):
        size = f"tol = {tol:g}" if trial.solver.adaptive else f"h = {h:g}"
        try:
            for _, y in trial.chunks(trial.run(h, tol)):
                if y.min() < 0:
                    return False, f"a state reaches {y.min():.3g} at {size}"
        except Stopped as error:
            stopped = stopped or f"at {size}, {error}"
    if stopped and trial.problem.truth:  # to be positive is not to be stable on every model
        raise Skip(f"cannot tell: no state was negative, but {stopped}")
    if stopped:
        return False, stopped
    return True, "no negative state, even at very long steps"


def conservation(trial: Trial) -> Verdict:
    if not trial.solver.conservative:
        raise NotApplicable("not declared")
    problem, (_, y) = trial.problem, _stable_points(trial, 1e-4)
    drift = np.abs((y - problem.model.initial).sum(axis=1)).max() / problem.scale.max()
    return drift < max(_KEPT, EPSILON * len(y)), f"the total drifts by {drift:.1e} of the largest state"


def fixed_points(trial: Trial) -> Verdict:
    moved = np.abs(trial.points(trial.run(_STEP))[1] - trial.problem.model.initial).max()
    return moved < _KEPT, f"started at an equilibrium, it moves by {moved:.1e}"


def end_time(trial: Trial) -> Verdict:
    for h, t_end in ((0.1, 0.7), (0.3, 1.0), (2, 0.5)):
        t, y = trial.points(trial.run(h, model=trial.problem.model.until(t_end)))
        gain = y[-1, 0] - y[0, 0]
        if t[-1] != t_end or abs(gain - t_end) > _OFF_THE_CLOCK * t_end:
            return False, f"with h = {h:g} to t = {t_end:g}, y gains {gain:.6g} by t = {t[-1]}"
    return True, "it lands on the end, with a shorter last step where needed"


def inputs_unchanged(trial: Trial) -> Verdict:
    """The driver hands a step its own copy, so the step is called directly."""
    if trial.solver.of:
        return inputs_unchanged(Trial(inner := trial.solver.of, dict(inner.options), trial.problem))
    solver, model = trial.solver, trial.problem.model
    (t, t_end), h = model.span, model.duration / _FIRST_STEPS
    run, ode, y = trial.run(h, 1e-6), Ode(model), model.initial.copy()
    arguments = solver.prepared(ode, solver.given(run.options, run.tol, run.atol))
    with suppress(GaveUp, ArithmeticError, np.linalg.LinAlgError):  # this step may be too long for the model
        if solver.solve:
            steps = solver.solve(ode, t, y, t_end, **arguments, **({} if solver.adaptive else {"h": h}))
            list(itertools.islice(steps, _WATCHED_STEPS))
        elif solver.step:
            rows = [solver.memory(ode, t, y, h, **arguments)] if solver.memory else []
            solver.step(
                ode, t, y, h, *(np.array(each, float).reshape(-1, len(y)) for each in rows), **arguments
            )
    same = np.array_equal(y, model.initial)
    return same, "y is as it was given" if same else "y was changed in place; return a new array"


def repeatability(trial: Trial) -> Verdict:
    h, first = _stable_points(trial, tol := 1e-8)
    same = np.array_equal(first, trial.points(trial.run(h, tol))[1])
    return same, "two runs agree in every bit" if same else "two runs of the same problem differ"
