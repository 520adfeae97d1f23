"""An optimum is believed only if perturbing it lowers the cost by no more than the grid explains."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

import bench
from bench_studies.control.perturb import Trials
from bench_studies.control.sweep import Optimum, Sweep

ROUNDING = 1e-9  # of the cost: what a settled sweep and a long sum leave open
MARGIN = 4  # halving the step shows half of a first-order error, and both costs compared have one
JUDGED = 1024  # steps at least for the accurate solver, so that a coarse grid is judged by a fine one
RESTARTS = 3  # from a cheaper control, which is how a sweep leaves a saddle or a poor valley


class Refuted(bench.GaveUp):
    pass


def checked(
    sweep: Sweep,
    found: Optimum,
    judge: bench.Solver,
    most: int,
    rivals: Sequence[np.ndarray] = (),
    restarts: int = RESTARTS,
) -> Optimum:
    """This optimum or a better one, with any fall that was seen in its `gain`. Raises `Refuted`.

    `judge` is an accurate solver, and `rivals` are controls to try beside the perturbed ones.
    """
    while True:
        trials = Trials(sweep, found)
        trials.search(rivals)
        fall = found.cost - trials.cost
        passed = dataclasses.replace(found, gain=max(found.gain, fall))
        allowed = ROUNDING * found.size + MARGIN * found.gain
        if fall <= allowed:
            return passed
        other = _attempt(sweep, most, trials.u) if restarts else None
        if other and other.cost < found.cost - fall / 2:
            found = dataclasses.replace(other, iterations=found.iterations + other.iterations)
            restarts -= 1
            continue
        finer = sweep.halved()
        allowed += MARGIN * _integration_error(sweep, finer, found.u)
        if fall <= allowed:
            return passed
        # A trial may only have exploited the solver's error, and then an accurate solver sees no fall.
        exact = Sweep.even(sweep.law, judge, max(len(finer.t) - 1, JUDGED))
        own, *others = (exact.cost(exact.regridded(found.t, u)) for u in (found.u, trials.u, *rivals))
        if own - min(others) <= allowed:
            return passed
        # The adjoint, and the control's straight pieces, have errors that only another sweep shows.
        other = _attempt(finer, most, finer.regridded(found.t, found.u))
        if other and fall <= allowed + MARGIN * abs(other.cost - found.cost):
            return passed
        raise Refuted(
            "the control that the sweep found is not optimal: perturbing it lowers the cost by more than the "
            "step can explain. The cost may have a kink or jump in a state, which the adjoint cannot follow"
        )


def _attempt(sweep: Sweep, most: int, start: np.ndarray) -> Optimum | None:
    try:
        return sweep.optimum(most, start)
    except bench.GaveUp:
        return None


def _integration_error(sweep: Sweep, finer: Sweep, u: np.ndarray) -> float:
    """How a control's cost changes at half the step, with no cancelling between steps."""
    problem, same = sweep.problem, finer.regridded(sweep.t, u)
    with np.errstate(all="ignore"):
        try:
            fine = problem.cost_terms(finer.t, finer.states(same), same)
        except bench.GaveUp:
            return 0.0
        running = np.diff(np.interp(sweep.t, finer.t, np.r_[0, fine[:-1].cumsum()]))
        error = np.abs(problem.cost_terms(sweep.t, sweep.states(u), u) - np.r_[running, fine[-1]]).sum()
    return float(error) if np.isfinite(error) else 0.0
