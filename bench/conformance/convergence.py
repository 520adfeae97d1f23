"""Whether the error falls as it should, with the step or with the tolerance."""

import math

import numpy as np

from bench.base.errors import Skip
from bench.conformance import problems
from bench.conformance.trial import NotApplicable, Stopped, Trial, Verdict
from bench.methods.coefficients import Tableau
from bench.methods.solver import Solver

_FEWEST_STEPS, _BUILT_IN_STEPS = 8, 4096  # the built-in problems are asymptotic well before the second
_ROUND_OFF = 3e-14  # what rounding adds up to over that many steps; it grows as their square root
_REFERENCE_MARGIN = 10  # the reference's error is only an estimate
_NEAR_NOISE = 1e-12 / _ROUND_OFF  # one more halving from here could end in the noise
_RESOLVED = 0.1  # a larger scaled error says nothing of the order
_SETTLED = 0.15  # by this, an asymptotic order may miss its limit
_UNSETTLED, _SHARE_UNSETTLED = 0.6, 0.25  # a high order meets round-off before its error is asymptotic

_LOOSE, _TIGHT = 1e-5, 1e-9
_ACCUMULATED = 100  # times tol: what local errors may add up to where the problem does not magnify them
_LEAST_GAIN = 30  # from loose to tight; even a first-order method, whose error goes as √tol, gains 100

_RK4 = Tableau(a=[[], [1 / 2], [0, 1 / 2], [0, 0, 1]], b=[1 / 6, 1 / 3, 1 / 3, 1 / 6])
_WITNESS = Solver("rk4", tableau=_RK4, order=4)


def has_fixed_step(solver: Solver) -> bool:
    return not solver.adaptive or solver.controlled


def untried_order(trial: Trial) -> Verdict:
    """Stands in for `order` where the step size cannot be held fixed."""
    claimed = trial.options.get("order", trial.solver.order)
    reason = "not tried, since this adaptive solver chooses its own steps and cannot be held to one size"
    raise (
        Skip(f"declared {claimed}, but {reason}") if claimed else NotApplicable(f"not declared, and {reason}")
    )


def order(trial: Trial) -> Verdict:
    claimed = trial.options.get("order", trial.solver.order)
    if trial.solver.adaptive:
        trial = Trial(trial.solver.at_fixed_step(trial.options), {}, trial.problem)
    orders, exact = _observed(trial)
    wanted, built_in = claimed or 1, not trial.problem.truth
    if not orders:
        if built_in:
            return exact, "exact to round-off already at long steps" if exact else "the error does not fall"
        cause = "its error is too near the reference's own" if exact else "too few steps resolve the model"
        raise Skip(f"cannot tell: {cause}")
    detail = f"observed {orders[-1]:.2f}, declared {claimed or 'none'}"
    if built_in:
        return _reaches(orders, wanted), detail
    # On an unknown model, one ratio may be an accident, and a low order may be the model's doing.
    if len(orders) > 1 and _reaches(orders, wanted) and _reaches(orders[:-1], wanted):
        return True, detail
    if len(orders) < 2 or abs(orders[-1] - orders[-2]) > _SETTLED or _reaches(orders, wanted):
        seen = ", ".join(f"{each:.2f}" for each in orders[-3:])
        raise Skip(f"cannot tell: the observed order does not settle ({seen})")
    witnessed, exact = _observed(Trial(_WITNESS, {}, trial.problem))
    if not (_reaches(witnessed, min(wanted, _WITNESS.order or 0)) if witnessed else exact):
        raise Skip(f"cannot tell: {detail}, but rk4 falls short too, so the model may be stiff or not smooth")
    return False, detail


def _reaches(orders: list[float], wanted: int) -> bool:
    slack = _SETTLED if len(orders) > 4 else _UNSETTLED if len(orders) > 2 else _SHARE_UNSETTLED * wanted
    return orders[-1] > wanted - slack


def _noise(trial: Trial, steps: int) -> float:
    round_off = _ROUND_OFF * math.sqrt(max(1, steps / _BUILT_IN_STEPS))
    return max(round_off, _REFERENCE_MARGIN * trial.problem.doubt)


def _observed(trial: Trial) -> tuple[list[float], bool]:
    """The order at each halving of the step, and whether the error came down to the noise."""
    problem, steps = trial.problem, _FEWEST_STEPS
    run, exact = trial.run(problem.model.duration / steps), False
    errors: list[float] = []
    while not exact and steps <= (trial.most_steps(run) if problem.truth else _BUILT_IN_STEPS):
        try:
            error = trial.error(run.with_step(problem.model.duration / steps))
        except Stopped:
            if not problem.truth:
                raise
            error = math.inf
        if problem.truth and not error < _RESOLVED:
            errors.clear()
        elif error > _noise(trial, steps):
            errors.append(error)
        exact, steps = error < _NEAR_NOISE * _noise(trial, steps), 2 * steps
    return (-np.diff(np.log2(errors))).tolist(), exact


def tolerance(trial: Trial) -> Verdict:
    first, second = (trial.points(trial.run(None, tol)) for tol in (_LOOSE, _TIGHT))
    loose, tight = (trial.problem.error(*each) for each in (first, second))
    detail = f"errors {loose:.1e} and {tight:.1e} at tolerances {_LOOSE:.0e} and {_TIGHT:.0e}"
    noise = _noise(trial, len(second[0]))
    if all(map(np.array_equal, first, second)):
        if trial.problem.truth and tight <= noise:  # a method that is exact here has no use for tol
            other = problems.autonomous()
            passed, detail = tolerance(Trial(trial.solver, trial.options, other))
            return passed, f"exact here; on {other.name}, {detail}"
        return False, f"it ignores tol: the same steps, and {detail}"
    if not trial.problem.truth:
        return loose < _ACCUMULATED * _LOOSE and tight < _ACCUMULATED * _TIGHT, detail
    # A model may magnify errors by any factor, so only their ratio is the solver's.
    if tight < max(loose / _LEAST_GAIN, _ACCUMULATED * _TIGHT):
        return True, detail
    if tight <= noise or loose >= _RESOLVED:
        raise Skip(f"cannot tell: {detail}, where only those from {noise:.1e} to {_RESOLVED} can be compared")
    return False, detail
