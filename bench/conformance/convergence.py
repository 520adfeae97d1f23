"""Checks that the error falls as it should, with the step size or with the tolerance."""

import math
from typing import NamedTuple

import numpy as np

from bench.base.errors import Skip
from bench.conformance.problems import autonomous
from bench.conformance.trial import NotApplicable, RunFailed, Trial, Verdict, max_steps
from bench.methods.coefficients import Tableau
from bench.methods.solver import Solver

# The step size is halved from the first number of steps. The built-in problems are asymptotic well before the
# second.
_MIN_STEPS, _MAX_BUILT_IN_STEPS = 8, 4096
_ROUND_OFF = 3e-14  # what rounding adds up to over that many steps; it grows as their square root
_REFERENCE_SAFETY = 10  # the reference's error is only an estimate
_NEAR_NOISE = 1e-12 / _ROUND_OFF  # times the noise: one more halving from here could end in it
_MAX_RESOLVED_ERROR = 0.1  # a larger scaled error says nothing of the order

# By how much an observed order may fall short. A method of high order meets round-off after a few halvings,
# before its error is asymptotic, so it gets more slack.
_ASYMPTOTIC_SLACK = 0.15  # after five halvings or more
_EARLY_SLACK = 0.6  # after three or four
_EARLIEST_RELATIVE_SLACK = 0.25  # of the order, after one or two

_LOOSE_TOL, _TIGHT_TOL = 1e-5, 1e-9
_MAX_ERROR_OVER_TOL = 100  # what local errors may add up to where the problem does not magnify them
_MIN_GAIN = 30  # from loose to tight; even a first-order method, whose error goes as √tol, gains 100

# A method that is known to be right. If it misses its order on a user's model, the model is at fault.
_RK4_ORDER = 4
_RK4 = Solver(
    "rk4",
    tableau=Tableau(a=[[], [1 / 2], [0, 1 / 2], [0, 0, 1]], b=[1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    order=_RK4_ORDER,
)


class _Convergence(NamedTuple):
    orders: list[float]  # observed at each halving of the step size
    reached_noise: bool  # whether the error came down to round-off, or to the reference's own


def _declared_order(trial: Trial) -> int | None:
    return trial.options.get("order", trial.solver.order)


def untested_order(trial: Trial) -> Verdict:
    """Stands in for `order` where the step size cannot be fixed, and always skips."""
    reason = "not tried, since this adaptive solver chooses its own steps and cannot be given a fixed size"
    if declared := _declared_order(trial):
        raise Skip(f"declared {declared}, but {reason}")
    raise NotApplicable(f"not declared, and {reason}")


def order(trial: Trial) -> Verdict:
    """Checks that the order observed as the step size is halved reaches the declared one, or else 1."""
    declared = _declared_order(trial)
    if trial.solver.adaptive:
        trial = trial.at_fixed_step()
    judge = _order_on_built_in if trial.problem.is_built_in else _order_on_user_model
    return judge(trial, declared)


def _order_on_built_in(trial: Trial, declared: int | None) -> Verdict:
    orders, reached_noise = _halve_step_size(trial)
    if orders:
        return Verdict(_reaches(orders, declared or 1), _describe(orders, declared))
    if reached_noise:
        return Verdict(True, "exact to round-off already at long steps")
    return Verdict(False, "the error does not fall")


def _order_on_user_model(trial: Trial, declared: int | None) -> Verdict:
    """Needs more evidence, since one ratio may be an accident, and a low order may be the model's doing."""
    orders, reached_noise = _halve_step_size(trial)
    if not orders and reached_noise:
        raise Skip("cannot tell: its error is too near the reference's own")
    if not orders:
        raise Skip("cannot tell: too few of the step sizes that were tried resolve the solution")
    required, detail = declared or 1, _describe(orders, declared)
    if len(orders) > 1 and _reaches(orders, required) and _reaches(orders[:-1], required):
        return Verdict(True, detail)

    has_settled = len(orders) > 1 and abs(orders[-1] - orders[-2]) <= _ASYMPTOTIC_SLACK
    if not has_settled or _reaches(orders, required):
        last_orders = ", ".join(f"{observed:.2f}" for observed in orders[-3:])
        raise Skip(f"cannot tell: the observed order does not settle ({last_orders})")
    rk4 = _halve_step_size(Trial(_RK4, {}, trial.problem))
    rk4_converges = _reaches(rk4.orders, min(required, _RK4_ORDER)) if rk4.orders else rk4.reached_noise
    if not rk4_converges:
        raise Skip(f"cannot tell: {detail}, but rk4 falls short too, so the model may be stiff or not smooth")
    return Verdict(False, detail)


def _describe(orders: list[float], declared: int | None) -> str:
    return f"observed {orders[-1]:.2f}, declared {declared or 'none'}"


def _reaches(orders: list[float], required: int) -> bool:
    """Returns whether the last observed order is the required one, within a slack that suits their number."""
    if len(orders) > 4:
        slack = _ASYMPTOTIC_SLACK
    elif len(orders) > 2:
        slack = _EARLY_SLACK
    else:
        slack = _EARLIEST_RELATIVE_SLACK * required
    return orders[-1] > required - slack


def _noise(trial: Trial, steps: int) -> float:
    """Returns the smallest scaled error that can be measured in a run of so many steps."""
    round_off = _ROUND_OFF * math.sqrt(max(1, steps / _MAX_BUILT_IN_STEPS))
    return max(round_off, _REFERENCE_SAFETY * trial.problem.reference_error)


def _halve_step_size(trial: Trial) -> _Convergence:
    """Halves the step size until the error nears the noise or the runs become too long."""
    is_built_in, duration = trial.problem.is_built_in, trial.problem.model.duration
    steps, reached_noise = _MIN_STEPS, False
    run = trial.run(duration / steps)
    errors: list[float] = []
    while not reached_noise and steps <= (_MAX_BUILT_IN_STEPS if is_built_in else max_steps(run)):
        try:
            error = trial.error(run.with_step(duration / steps))
        except RunFailed:
            if is_built_in:
                raise
            error = math.inf
        noise = _noise(trial, steps)
        if not is_built_in and not error < _MAX_RESOLVED_ERROR:
            errors.clear()
        elif error > noise:
            errors.append(error)
        reached_noise = error < _NEAR_NOISE * noise
        steps *= 2
    return _Convergence((-np.diff(np.log2(errors))).tolist(), reached_noise)


def tolerance(trial: Trial) -> Verdict:
    """Checks that an adaptive solver's error follows its tolerance, from a loose one to a tight one."""
    problem = trial.problem
    loose_points, tight_points = (trial.points(trial.run(None, tol)) for tol in (_LOOSE_TOL, _TIGHT_TOL))
    loose, tight = problem.error(*loose_points), problem.error(*tight_points)
    detail = f"errors {loose:.1e} and {tight:.1e} at tolerances {_LOOSE_TOL:.0e} and {_TIGHT_TOL:.0e}"
    noise = _noise(trial, steps=len(tight_points[0]))

    if all(map(np.array_equal, loose_points, tight_points)):
        if not problem.is_built_in and tight <= noise:  # a method that is exact here has no use for tol
            built_in = autonomous()
            verdict = tolerance(Trial(trial.solver, trial.options, built_in))
            return Verdict(verdict.passed, f"exact here; on {built_in.name}, {verdict.detail}")
        return Verdict(False, f"it ignores tol: the same steps, and {detail}")

    meets_tight_tol = tight < _MAX_ERROR_OVER_TOL * _TIGHT_TOL
    if problem.is_built_in:
        return Verdict(meets_tight_tol and loose < _MAX_ERROR_OVER_TOL * _LOOSE_TOL, detail)
    # A model may magnify errors by any factor, so only their ratio is the solver's.
    if meets_tight_tol or tight < loose / _MIN_GAIN:
        return Verdict(True, detail)
    if tight <= noise or loose >= _MAX_RESOLVED_ERROR:
        measurable = f"from {noise:.1e} to {_MAX_RESOLVED_ERROR}"
        raise Skip(f"cannot tell: {detail}, where only those {measurable} can be compared")
    return Verdict(False, detail)
