"""Finds the coarsest rung at which a solver is accurate, and then the coarsest at which it is trusted.

An error is taken to fall as the setting does. Where it does not, the answer is still a rung that passes
next to one that fails.
"""

from __future__ import annotations

import bisect
import math

from bench_studies.targets.trials import Trials

FIRST_STEPS = 100  # in the first solve with a fixed step
ROUGH = 0.1  # of the true solution's size: a larger error follows no order
BLIND = 30  # by this factor a setting shrinks, while its error says nothing
LONGEST_LEAP = 300  # and by at most this when it does
HOPELESS = 3  # times a limit: a forecast from two errors is not off by as much
MOST_STOPPED = 2  # solves that may run into a limit, since each costs all of it


class Hopeless(Exception):
    """With a word or two for the cause, and then a sentence."""


def accurate(trials: Trials, target: float) -> int:
    """The coarsest rung whose error meets the target. Raises `Hopeless`."""
    for turn in range(len(trials.sizes) + 1):
        errors = {rung: trials.error(rung, target) for rung in trials.done}
        stopped = [rung for rung, trial in trials.done.items() if trial.limit]
        passed = min((rung for rung, error in errors.items() if error <= target), default=None)
        above = min(stopped, default=len(trials.sizes)) if passed is None else passed
        below = max((rung for rung in errors if rung < above), default=-1)
        if above - below == 1 or (passed is None and len(stopped) >= MOST_STOPPED):
            break
        guess = _rung(trials, _forecast(trials, target, below, above, passed is not None))
        if turn >= 4 and turn % 2 and below >= 0 and passed is not None:  # the forecasts are not closing in
            guess = (below + above) // 2
        trials.solved(min(max(guess, below + 1), above - 1))
    if passed is None:
        raise _defeat(trials, below, stopped)
    return passed


def refine(trials: Trials, first: int, target: float) -> None:
    """Tries finer rungs from `first` on, until one is trusted next to one that is not, or none is left."""
    below, above, leap = first - 1, first, 1
    while not trials.trusted(above, target):
        finer = min(above + leap, len(trials.sizes) - 1)
        if finer == above or trials.solved(finer).limit:
            return
        below, above, leap = above, finer, 3 * leap
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if trials.trusted(middle, target) else (middle, above)


def _rung(trials: Trials, size: float) -> int:
    """The coarsest that is no larger."""
    return bisect.bisect_left(trials.sizes, -size * (1 + 1e-9), key=lambda each: -each)


def _forecast(trials: Trials, target: float, below: int, above: int, passed: bool) -> float:
    """The setting at which the error should just meet the target, from the rungs on either side."""
    sizes, done, largest = trials.sizes, trials.done, float((trials.reference.size / trials.unit).max())
    if not done:
        return target / (largest or 1) if trials.adaptive else trials.interval.duration / FIRST_STEPS
    if below < 0 and not passed:  # all that is known is a limit, so see whether anything is within it
        return sizes[above] * BLIND**2
    telling = [rung for rung in sorted(done) if rung <= above and 0 < done[rung].error < ROUGH * largest]
    if not telling or (below >= 0 and below not in telling):
        if passed:
            return sizes[above] * BLIND if below < 0 else math.sqrt(sizes[below] * sizes[above])
        return sizes[below] / BLIND
    order, (*coarser, near) = trials.order or 1, telling
    if coarser:
        far = coarser[-1]
        seen = math.log(done[far].error / done[near].error) / math.log(sizes[far] / sizes[near])
        order = seen if passed and seen > 0 else max(seen, order)
    wanted = sizes[near] * math.exp(max(-50, min(50, math.log(target / done[near].error) / order)))
    if coarser and not (passed or trials.adaptive):
        _give_up_early(trials, near, wanted)
    return min(max(wanted, sizes[near] / LONGEST_LEAP), sizes[near] * LONGEST_LEAP)


def _give_up_early(trials: Trials, rung: int, wanted: float) -> None:
    settings, trial = trials.settings, trials.done[rung]
    steps, seconds = trials.interval.duration / wanted, trial.seconds * trials.sizes[rung] / wanted
    if steps > HOPELESS * settings.max_steps:
        cost = f"{steps:.0e} steps, and max_steps is {settings.max_steps:,}"
    elif seconds > HOPELESS * settings.max_seconds:
        cost = f"{seconds:.0f} s a solve, and max_seconds is {settings.max_seconds:g}"
    else:
        return
    raise Hopeless("too slow", f"dropped early: {_found(trials, rung)}, so it would need about {cost}")


def _defeat(trials: Trials, finest: int, stopped: list[int]) -> Hopeless:
    seen = [_found(trials, finest)] if finest >= 0 else []
    if stopped:
        limit = f"at {words(trials, min(stopped))} it takes {trials.done[min(stopped)].limit}"
        return Hopeless("too slow", f"dropped early: {', and '.join([*seen, limit])}")
    run, most = trials.done[finest].run, trials.settings.max_steps
    if trials.adaptive:
        return Hopeless("inaccurate" if run.status == "ok" else "gives up", f"even {seen[0]}")
    return Hopeless("too slow", f"dropped: {seen[0]}, and a shorter step would pass max_steps, {most:,}")


def words(trials: Trials, rung: int) -> str:
    ((name, size),) = trials.setting(rung).items()
    return f"{name} = {size:g}"


def _found(trials: Trials, rung: int) -> str:
    trial = trials.done[rung]
    if trial.run.status != "ok":
        return f"at {words(trials, rung)} it {trial.run.status} ({trial.run.message})"
    where = " between its points" * (trial.error == trial.between)
    large = trial.error > 1e6 * (trials.reference.size / trials.unit).max()
    return f"at {words(trials, rung)} " + (
        "it diverged" if large else f"its error{where} is {trial.error:.1e}"
    )
