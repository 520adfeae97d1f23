"""Accepts an optimum unless perturbing it lowers the cost by more than the discretisation explains."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

import bench
from bench_studies.control.discrete import DiscreteProblem
from bench_studies.control.perturb import DirectSearch
from bench_studies.control.sweep import Optimum, find_optimum

NOISE = 1e-9  # relative to the cost's scale: what the sweep's tolerance and a long sum leave open
MARGIN = 4  # halving the step size shows half of a first-order error, and both the costs compared have one
MIN_ACCURATE_STEPS = 1024  # so that a coarse grid is judged by a fine one
MAX_RESTARTS = 3  # from cheaper controls, which is how a sweep leaves a saddle or a poor local minimum


class Refuted(bench.GaveUp):
    """The controls at which the sweep converged are not optimal."""


def verify(
    discrete: DiscreteProblem,
    optimum: Optimum,
    accurate_solver: bench.Solver,
    max_iterations: int,
    candidates: Sequence[np.ndarray] = (),
    max_restarts: int = MAX_RESTARTS,
) -> Optimum:
    """Returns this optimum or a better one. Its `gap` covers any decrease in the cost that was seen.

    Args:
        discrete: The problem on which the optimum was found.
        optimum: The optimum to test.
        accurate_solver: The solver that decides whether a decrease is real.
        max_iterations: The limit for each further sweep.
        candidates: Controls to try beside the perturbations.
        max_restarts: How often the sweep may start again from cheaper controls.

    Raises:
        Refuted: If there are cheaper controls that the sweep cannot reach.
    """
    while True:
        search = DirectSearch(discrete, optimum)
        search.run(candidates)
        decrease = optimum.cost - search.best_cost
        allowance = NOISE * optimum.cost_scale + MARGIN * optimum.gap
        if decrease <= allowance:
            break
        restarted = _try_sweep(discrete, max_iterations, search.best_u) if max_restarts else None
        if restarted and restarted.cost < optimum.cost - decrease / 2:
            optimum = dataclasses.replace(restarted, iterations=optimum.iterations + restarted.iterations)
            max_restarts -= 1
            continue

        # Three kinds of discretisation error may explain the decrease. The first is that of the cost itself.
        finer = discrete.halved()
        allowance += MARGIN * _integration_error(discrete, finer, optimum.u)
        if decrease <= allowance:
            break
        # A perturbation may only have exploited the solver's error. Then an accurate solver sees no decrease.
        steps = max(len(finer.t) - 1, MIN_ACCURATE_STEPS)
        accurate = DiscreteProblem.uniform(discrete.law, accurate_solver, steps)
        own_cost, *other_costs = (
            accurate.cost(accurate.interpolated(optimum.t, u))
            for u in (optimum.u, search.best_u, *candidates)
        )
        if own_cost - min(other_costs) <= allowance:
            break
        # The adjoints and the piecewise linear controls have errors that only another sweep shows.
        on_finer = _try_sweep(finer, max_iterations, finer.interpolated(optimum.t, optimum.u))
        if on_finer and decrease <= allowance + MARGIN * abs(on_finer.cost - optimum.cost):
            break
        raise Refuted(
            "the control that the sweep found is not optimal: perturbing it lowers the cost by more than the "
            "step can explain. The cost may have a kink or jump in a state, which the adjoint cannot follow"
        )
    return dataclasses.replace(optimum, gap=max(optimum.gap, decrease))


def _try_sweep(discrete: DiscreteProblem, max_iterations: int, start: np.ndarray) -> Optimum | None:
    try:
        return find_optimum(discrete, max_iterations, start)
    except bench.GaveUp:
        return None


def _integration_error(discrete: DiscreteProblem, finer: DiscreteProblem, u: np.ndarray) -> float:
    """Returns how much the cost of `u` changes on the finer grid, with no cancelling between steps.

    It is 0 if that cannot be computed, so that a failure excuses nothing.
    """
    problem, fine_u = discrete.problem, finer.interpolated(discrete.t, u)
    with np.errstate(all="ignore"):
        try:
            fine_terms = problem.cost_terms(finer.t, finer.states(fine_u), fine_u)
        except bench.GaveUp:
            return 0.0
        by_coarse_step = np.diff(np.interp(discrete.t, finer.t, np.r_[0, fine_terms[:-1].cumsum()]))
        coarse_terms = problem.cost_terms(discrete.t, discrete.states(u), u)
        error = np.abs(coarse_terms - np.r_[by_coarse_step, fine_terms[-1]]).sum()
    return float(error) if np.isfinite(error) else 0.0
