"""Finds the coarsest setting at which a solver is accurate, and then the coarsest at which it is trusted.

The first search keeps a bracket: the finest setting that fails and the coarsest that passes. It chooses the
next trial by extrapolating error = C·size^order, and by bisection if that is slow to close in. Where the
error does not fall steadily with the setting, the answer is still one that passes next to one that fails.
"""

from __future__ import annotations

import bisect
import math

from bench_studies.targets.trials import Trials

FIRST_STEP_COUNT = 100  # in the first solve with a fixed step size
MAX_ASYMPTOTIC_ERROR = 0.1  # relative to the true solution's size: a larger error follows no order
DIVERGED_ERROR = 1e6  # likewise: a larger error is reported as divergence
BLIND_FACTOR = 30  # by which the setting changes while the errors say nothing
MAX_FACTOR = 300  # by which it changes at most when they do
MAX_LOG_FACTOR = 50  # keeps an extrapolation from overflowing
TRIALS_BEFORE_BISECTION = 4  # after these, every second trial bisects the bracket
LIMIT_MARGIN = 3  # times a limit: an extrapolation from two errors is not wrong by as much
MAX_STOPPED_TRIALS = 2  # solves that may run into a limit, since each costs all of it


class OutOfReach(Exception):
    """No setting meets the target. `limit` is a word or two for the column of that name."""

    def __init__(self, limit: str, message: str) -> None:
        super().__init__(message)
        self.limit = limit


def coarsest_accurate(trials: Trials, target: float) -> int:
    """Returns the index of the coarsest setting whose error meets the target, or raises `OutOfReach`."""
    for trial_count in range(len(trials.sizes) + 1):
        errors = {index: trials.error(index, target) for index in trials.tried}
        stopped = [index for index, trial in trials.tried.items() if trial.exceeded]
        passing = min((index for index, error in errors.items() if error <= target), default=None)
        # The answer is above `coarse`, and at most `fine`. Either may lie just outside the list.
        fine = min(stopped, default=len(trials.sizes)) if passing is None else passing
        coarse = max((index for index in errors if index < fine), default=-1)
        if fine - coarse == 1 or (passing is None and len(stopped) >= MAX_STOPPED_TRIALS):
            break
        is_bracketed = coarse >= 0 and passing is not None
        if is_bracketed and trial_count >= TRIALS_BEFORE_BISECTION and trial_count % 2:
            guess = (coarse + fine) // 2
        else:
            guess = _index_of(trials, _next_size(trials, target, coarse, fine, passing is not None))
        trials.solve(min(max(guess, coarse + 1), fine - 1))
    if passing is None:
        raise _explain_failure(trials, coarse, stopped)
    return passing


def refine_until_trusted(trials: Trials, first: int, target: float) -> None:
    """Tries settings from `first` on, until one is trusted next to one that is not, or none is left."""
    coarse, fine, stride = first - 1, first, 1
    while not trials.is_trusted(fine, target):
        finer = min(fine + stride, len(trials.sizes) - 1)
        if finer == fine or trials.solve(finer).exceeded:
            return
        coarse, fine, stride = fine, finer, 3 * stride
    while fine - coarse > 1:
        middle = (coarse + fine) // 2
        coarse, fine = (coarse, middle) if trials.is_trusted(middle, target) else (middle, fine)


def _index_of(trials: Trials, size: float) -> int:
    """Returns the index of the coarsest setting that is no larger than `size`, but for round-off."""
    return bisect.bisect_left(trials.sizes, -size * (1 + 1e-9), key=lambda setting: -setting)


def _next_size(trials: Trials, target: float, coarse: int, fine: int, fine_passes: bool) -> float:
    """Returns the step size or tolerance at which the error should just meet the target."""
    sizes, tried = trials.sizes, trials.tried
    if not tried:
        return target / (trials.solution_size or 1) if trials.adaptive else trials.duration / FIRST_STEP_COUNT
    if coarse < 0 and not fine_passes:  # every trial ran into a limit, so see whether any setting does not
        return sizes[fine] * BLIND_FACTOR**2
    max_error = MAX_ASYMPTOTIC_ERROR * trials.solution_size
    asymptotic = [index for index in sorted(tried) if index <= fine and 0 < tried[index].error < max_error]
    if asymptotic and (coarse < 0 or coarse in asymptotic):
        return _extrapolate(trials, target, asymptotic, fine_passes)
    if not fine_passes:
        return sizes[coarse] / BLIND_FACTOR
    return sizes[fine] * BLIND_FACTOR if coarse < 0 else math.sqrt(sizes[coarse] * sizes[fine])


def _extrapolate(trials: Trials, target: float, indices: list[int], any_passes: bool) -> float:
    """Returns the size at which error = C·size^order meets the target, from the last two of these trials."""
    sizes, tried = trials.sizes, trials.tried
    last, order = indices[-1], trials.order or 1
    has_two_errors = len(indices) > 1
    if has_two_errors:
        previous = indices[-2]
        observed = math.log(tried[previous].error / tried[last].error) / math.log(
            sizes[previous] / sizes[last]
        )
        # Until a setting passes, the higher order is assumed, so that no solver is dropped too soon.
        order = observed if any_passes and observed > 0 else max(observed, order)
    log_factor = math.log(target / tried[last].error) / order
    size = sizes[last] * math.exp(max(-MAX_LOG_FACTOR, min(MAX_LOG_FACTOR, log_factor)))
    if has_two_errors and not (any_passes or trials.adaptive):
        _check_affordable(trials, last, size)
    return min(max(size, sizes[last] / MAX_FACTOR), sizes[last] * MAX_FACTOR)


def _check_affordable(trials: Trials, index: int, h: float) -> None:
    """Raises `OutOfReach` if, going by the trial at `index`, the step size h is far beyond a limit."""
    settings = trials.settings
    steps = trials.duration / h
    seconds = trials.tried[index].seconds * trials.sizes[index] / h
    if steps > LIMIT_MARGIN * settings.max_steps:
        cost = f"{steps:.0e} steps, and max_steps is {settings.max_steps:,}"
    elif seconds > LIMIT_MARGIN * settings.max_seconds:
        cost = f"{seconds:.0f} s a solve, and max_seconds is {settings.max_seconds:g}"
    else:
        return
    raise OutOfReach("too slow", f"dropped early: {_result_of(trials, index)}, so it would need about {cost}")


def _explain_failure(trials: Trials, finest: int, stopped: list[int]) -> OutOfReach:
    """Returns why no setting passes. `finest` is the finest that ran to its end, or -1 if none did."""
    if stopped:
        clauses = [_result_of(trials, finest)] if finest >= 0 else []
        clauses.append(f"at {trials.describe(min(stopped))} it takes {trials.tried[min(stopped)].exceeded}")
        return OutOfReach("too slow", f"dropped early: {', and '.join(clauses)}")
    result = _result_of(trials, finest)
    if trials.adaptive:
        limit = "inaccurate" if trials.tried[finest].run.status == "ok" else "gives up"
        return OutOfReach(limit, f"even {result}")
    max_steps = trials.settings.max_steps
    return OutOfReach(
        "too slow", f"dropped: {result}, and a shorter step would exceed max_steps, {max_steps:,}"
    )


def _result_of(trials: Trials, index: int) -> str:
    """Returns a clause that says how a trial went."""
    trial, setting = trials.tried[index], trials.describe(index)
    if trial.run.status != "ok":
        return f"at {setting} it {trial.run.status} ({trial.run.message})"
    if trial.error > DIVERGED_ERROR * trials.solution_size:
        return f"at {setting} it diverged"
    where = " between its points" if trial.error == trial.error_between else ""
    return f"at {setting} its error{where} is {trial.error:.1e}"
