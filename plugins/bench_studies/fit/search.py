"""The optimisers, and a multistart search for the global optimum."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

import bench
from bench_studies.fit.problem import PENALTY, Problem

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

NOISE = 1e-8  # residuals of this size are the solver's and the optimiser's own
MULTISTART_NOISE = 1e-5  # the same, at the looser tolerances of the multistart search
TIE = 1e-6  # costs with a smaller relative difference are equal
EVALUATIONS_PER_PARAMETER = 200  # the limit of a least-squares descent

CANDIDATES_PER_START = 16  # points that are solved once, for each from which the optimiser starts
NEAR_FACTOR = 3  # half of them are within this factor of the first guess,
WIDE_FACTOR = 30  # and the other half within this one, or anywhere between a parameter's bounds
RESCALE_BELOW = 0.01  # an estimate below this fraction of its scale becomes the scale

SIMPLEX_SIZE = 0.05  # relative to the parameter
SIMPLEX_TOLERANCE = 1e-9
SIMPLEX_EVALUATIONS_PER_PARAMETER = 1000
MAX_SIMPLEXES = 4  # one can stall short of the optimum, and a fresh one shows that


def descend(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Returns the local optimum that the study's optimiser reaches from x, or raises `GaveUp`."""
    if np.abs(problem.residuals(x)).max() >= PENALTY:
        raise bench.GaveUp(
            "the solver does not reach the data from the starting parameters: the solve fails, or its "
            "values are far too large. Try other starting values, a smaller step size or another solver"
        )
    if problem.settings.optimiser == "nelder-mead":
        return _nelder_mead(problem, x)
    result = _least_squares(problem, x, xtol=1e-11, ftol=1e-14, max_nfev=EVALUATIONS_PER_PARAMETER * len(x))
    return _converged(result)


def find_optima(problem: Problem, quick_problem: Problem) -> list[np.ndarray]:
    """Returns the best optimum to full precision, followed by rough ones from the other starting points.

    `quick_problem` is the same problem with the solver that explores. Of several optima that fit equally
    well, the best is the one reached from the first guess, or else the nearest to that guess.
    """
    results = _multistart(quick_problem) if problem.settings.starts > 1 else {}
    if not results:
        return [descend(problem, problem.start)]
    costs = {
        index: 2 * result.cost for index, result in results.items()
    }  # SciPy's is half the sum of squares
    min_cost = min(costs.values())
    tied = [
        index for index, cost in costs.items() if not _is_better(problem, min_cost, cost, MULTISTART_NOISE)
    ]
    best = min(tied, key=lambda index: (index > 0, np.abs(results[index].x - problem.start).sum()))
    return [descend(problem, results.pop(best).x), *(result.x for result in results.values())]


def fitted_scales(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Returns new scales. An estimate far below its scale replaces it, unless zero fits as well."""
    scales, cost = problem.scales.copy(), problem.cost(x)
    for k in np.flatnonzero((np.abs(x) < RESCALE_BELOW) & (x != 0)):
        at_zero = x.copy()
        at_zero[k] = 0
        if _is_better(problem, cost, problem.cost(at_zero), MULTISTART_NOISE):
            scales[k] *= abs(x[k])
    return scales


def _multistart(problem: Problem) -> dict[int, OptimizeResult]:
    """Returns a rough descent from each starting point that can be solved. Number 0 is the first guess."""
    results = {}
    with suppress(bench.Skip):
        for index, x in enumerate([problem.start, *_other_starts(problem)]):
            if problem.cost(x) < PENALTY**2:
                # The other starting points get only enough evaluations to show whether they lead anywhere.
                limit = 20 + 5 * len(x) if index else EVALUATIONS_PER_PARAMETER * len(x)
                results[index] = _least_squares(problem, x, xtol=1e-7, ftol=1e-9, max_nfev=limit)
    return results


def _other_starts(problem: Problem) -> list[np.ndarray]:
    """Returns the best points of a Halton sequence around the first guess and between the bounds."""
    from scipy.stats.qmc import Halton

    count, start, lower, upper = problem.settings.starts - 1, problem.start, problem.lower, problem.upper
    fractions = Halton(len(start), seed=0).random(CANDIDATES_PER_START * count)
    is_near = np.arange(len(fractions))[:, None] < len(fractions) // 2
    factors = np.where(is_near, NEAR_FACTOR, WIDE_FACTOR) ** (2 * fractions - 1)
    points = np.where(start == 0, np.log(factors), start * factors)
    has_both_bounds = np.isfinite(upper - lower)
    is_outside = (points < lower) | (points > upper)
    points = np.where(has_both_bounds & (~is_near | is_outside), lower + fractions * (upper - lower), points)
    points = _reflected_once(points, lower, upper)
    costs = np.array([problem.cost(x) for x in points])
    return [points[index] for index in np.argsort(costs)[:count] if costs[index] < PENALTY**2]


def _least_squares(
    problem: Problem, x: np.ndarray, *, xtol: float, ftol: float, max_nfev: int
) -> OptimizeResult:
    """Runs SciPy's trust-region reflective method."""
    from scipy.optimize import least_squares

    def jacobian(x: np.ndarray) -> np.ndarray:
        return problem.jacobian(problem.residuals, x)

    bounds = (problem.lower, problem.upper)
    return least_squares(
        problem.residuals, x, jacobian, bounds, gtol=1e-15, xtol=xtol, ftol=ftol, max_nfev=max_nfev
    )


def _nelder_mead(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Runs Nelder-Mead. A point past a bound is reflected, since clipping would flatten the simplex."""
    from scipy.optimize import minimize

    lower, upper = problem.lower, problem.upper
    width = upper - lower

    def feasible(z: np.ndarray) -> np.ndarray:
        folded = upper - np.abs(
            (z - lower) % (2 * width) - width
        )  # reflected at both bounds, again and again
        reflected = np.where(np.isfinite(width), folded, _reflected_once(z, lower, upper))
        return np.where((z < lower) | (z > upper), reflected, z)

    for _ in range(MAX_SIMPLEXES):
        sides = np.minimum(SIMPLEX_SIZE * np.maximum(np.abs(x), SIMPLEX_SIZE), width / 4)
        options = {
            "initial_simplex": np.vstack([x, x + np.diag(np.where(x + sides > upper, -sides, sides))]),
            "xatol": SIMPLEX_TOLERANCE,
            "fatol": np.inf,
            "maxfev": SIMPLEX_EVALUATIONS_PER_PARAMETER * len(x),
        }
        cost_before = problem.cost(x)
        result = minimize(lambda z: problem.cost(feasible(z)), x, method="Nelder-Mead", options=options)
        x = feasible(_converged(result))
        if not _is_better(problem, result.fun, cost_before, NOISE):
            break
    return x


def _reflected_once(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.where(x < lower, 2 * lower - x, np.where(x > upper, 2 * upper - x, x))


def _converged(result: OptimizeResult) -> np.ndarray:
    if not result.success:
        raise bench.GaveUp(f"the optimiser did not converge: {result.message}")
    return np.asarray(result.x)


def _is_better(problem: Problem, cost: float, other: float, noise: float) -> bool:
    """Returns whether a cost is lower than another by more than residuals of the size `noise` explain."""
    return bool(cost < other * (1 - TIE) - problem.has_value.sum() * noise**2)
