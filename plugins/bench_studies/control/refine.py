"""Finds the optimum on ever finer grids, as the reference against which each case's cost is measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import bench
from bench_studies.control.check import Refuted, verify
from bench_studies.control.discrete import DiscreteProblem
from bench_studies.control.law import ControlLaw
from bench_studies.control.perturb import DirectSearch
from bench_studies.control.sweep import NotConverged, Optimum, find_optimum

GRIDS = [2**power for power in range(8, 15)]  # numbers of steps
RTOL = 1e-9  # refining stops when the cost changes by less than this
MIN_ERROR = (
    1e-11  # relative to the cost: two grids may agree by chance, but a sweep is no more exact than this
)
MULTISTART_ITERATIONS = 60  # enough to reach the basin of another local minimum, if not its bottom
MAX_FAILED_GRIDS = 3  # on which the sweep does not converge, after which finer ones are not tried


@dataclass(frozen=True, eq=False)
class Reference:
    """The optimum on the finest grid, with an estimate of its cost's error and the minimum of its states."""

    t: np.ndarray
    u: np.ndarray
    cost: float
    error: float
    min_state: float


def find_reference(law: ControlLaw, solver: bench.Solver, max_iterations: int) -> Reference | str | None:
    """Returns the verified optimum on a fine grid, or None if the sweep converges on fewer than two grids.

    If the optimum is refuted, the reason is returned rather than raised, so that the cases can share it.
    """
    try:
        return _refine(law, solver, max_iterations)
    except Refuted as reason:
        return f"on a refined grid, {reason}"


def _refine(law: ControlLaw, solver: bench.Solver, max_iterations: int) -> Reference | None:
    latest: Optimum | None = None
    change, error, failures = 0.0, None, 0
    for steps in GRIDS:
        discrete = DiscreteProblem.uniform(law, solver, steps)
        start = discrete.interpolated(latest.t, latest.u) if latest else None
        try:
            optimum = find_optimum(discrete, max_iterations, start)
        except NotConverged:
            failures += 1
            if failures == MAX_FAILED_GRIDS:
                break
            continue
        except bench.GaveUp:  # the solver may be unstable on a coarse grid
            continue
        finest = discrete
        if (
            latest is None
        ):  # the search for other local minima is done on the coarsest grid, where it is cheap
            candidates = _multistart(discrete, optimum, max_iterations)
            latest = verify(discrete, optimum, solver, max_iterations, candidates)
            continue
        previous_change, change = change, abs(optimum.cost - latest.cost)
        # A switch moves from one grid point to another, so its error falls unevenly.
        estimate = change if optimum.is_continuous else max(2 * change, previous_change)
        latest, error = optimum, max(estimate, MIN_ERROR * abs(optimum.cost))
        if error <= RTOL * abs(optimum.cost):
            break
    if latest is None or error is None:
        return None
    optimum = verify(finest, latest, solver, max_iterations, max_restarts=0)
    return Reference(optimum.t, optimum.u, optimum.cost, max(error, optimum.gap), float(optimum.y.min()))


def _multistart(discrete: DiscreteProblem, optimum: Optimum, max_iterations: int) -> list[np.ndarray]:
    """Returns the controls that short sweeps reach from far away from an optimum."""
    candidates = []
    for start in DirectSearch(discrete, optimum).distant_starts():
        try:
            candidates.append(find_optimum(discrete, min(max_iterations, MULTISTART_ITERATIONS), start).u)
        except NotConverged as failure:
            candidates.append(failure.u)
        except bench.GaveUp:
            continue
    return candidates
