"""The optimisers, and a search from several starts."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

import bench
from bench_studies.fit.problem import FAR, Problem

EXACT = 1e-8  # residuals of this size, relative to the data, are the solver's and the optimiser's own
_ROUGH = 1e-5  # the same, while exploring
_SCREENED = 16  # points that are solved once, for each that the optimiser starts from
_NEAR, _WIDE = 3, 30  # factors about the start, over which half of those points each are spread
_FAR_BELOW = 0.01
_TIED = 1e-6  # relative difference of two costs that are one
_SETTLED, _RESTARTS, _SIMPLEX = 1e-9, 4, 0.05


def descend(problem: Problem, x: np.ndarray) -> np.ndarray:
    """To the nearest optimum."""
    if np.abs(problem.residuals(x)).max() >= FAR:
        raise bench.GaveUp("the solver does not reach the data from the starting parameters")
    if problem.settings.optimiser == "nelder-mead":
        return _nelder_mead(problem, x)
    found = _least_squares(problem, x, xtol=1e-11, ftol=1e-14, max_nfev=200 * len(x))
    if not found.success:
        raise bench.GaveUp(f"the optimiser did not converge: {found.message}")
    return np.asarray(found.x)


def _least_squares(problem: Problem, x: np.ndarray, **limits: float) -> Any:
    from scipy.optimize import least_squares

    def slopes(x: np.ndarray) -> np.ndarray:
        return problem.slopes(problem.residuals, x)

    return least_squares(problem.residuals, x, slopes, (problem.low, problem.high), gtol=1e-15, **limits)


def _nelder_mead(problem: Problem, x: np.ndarray) -> np.ndarray:
    """A point past a bound is mirrored, since clipping would flatten the simplex onto that bound."""
    from scipy.optimize import minimize

    low, high = problem.low, problem.high

    def mirrored(z: np.ndarray) -> np.ndarray:
        width = high - low
        between = high - np.abs((z - low) % (2 * width) - width)
        outside = np.where(np.isfinite(width), between, np.where(z < low, 2 * low - z, 2 * high - z))
        return np.where((z < low) | (z > high), outside, z)

    for _ in range(_RESTARTS):  # a simplex can stall short of the optimum, and a fresh one shows that
        sides = np.minimum(_SIMPLEX * np.maximum(np.abs(x), _SIMPLEX), (high - low) / 4)
        simplex = np.vstack([x, x + np.diag(np.where(x + sides > high, -sides, sides))])
        options = {"xatol": _SETTLED, "fatol": np.inf, "maxfev": 1000 * len(x), "initial_simplex": simplex}
        before = problem.cost(x)
        found = minimize(lambda z: problem.cost(mirrored(z)), x, method="Nelder-Mead", options=options)
        if not found.success:
            raise bench.GaveUp(f"the optimiser did not converge: {found.message}")
        x = mirrored(found.x)
        if not _is_better(problem, found.fun, before):
            break
    return x


def _is_better(problem: Problem, cost: float, other: float, noise: float = EXACT) -> bool:
    return bool(cost < other * (1 - _TIED) - problem.known.sum() * noise**2)


def optima(problem: Problem, scout: Problem) -> list[np.ndarray]:
    """The best first, to full precision. `scout` is the same problem by a quicker solver, which explores.

    Of several that fit alike, the best is the start's own, or else the nearest to it.
    """
    found: dict[int, Any] = {}
    if problem.settings.starts > 1:
        with suppress(bench.Skip):
            for k, x in enumerate([problem.start, *_other_starts(scout)]):
                if scout.cost(x) < FAR**2:
                    patience = 20 + 5 * len(x) if k else 200 * len(x)
                    found[k] = _least_squares(scout, x, xtol=1e-7, ftol=1e-9, max_nfev=patience)
    if not found:
        return [descend(problem, problem.start)]
    least = min(2 * each.cost for each in found.values())
    tied = [k for k, each in found.items() if not _is_better(problem, least, 2 * each.cost, _ROUGH)]
    best = min(tied, key=lambda k: (k > 0, np.abs(found[k].x - problem.start).sum()))
    return [descend(problem, found.pop(best).x), *(each.x for each in found.values())]


def own_scales(problem: Problem, x: np.ndarray) -> np.ndarray:
    """An estimate that is far below its start takes its place, unless zero fits as well."""
    scales, cost = problem.scales.copy(), problem.cost(x)
    for k in np.flatnonzero((np.abs(x) < _FAR_BELOW) & (x != 0)):
        if _is_better(problem, cost, problem.cost(np.where(np.arange(len(x)) == k, 0, x)), _ROUGH):
            scales[k] *= abs(x[k])
    return scales


def _other_starts(problem: Problem) -> list[np.ndarray]:
    """The most promising of many points, about the start and between any bounds."""
    from scipy.stats.qmc import Halton

    wanted, start = problem.settings.starts - 1, problem.start
    shares = Halton(len(start), seed=0).random(_SCREENED * wanted)
    turn = np.arange(len(shares))[:, None] < len(shares) // 2
    spread = np.where(turn, _NEAR, _WIDE) ** (2 * shares - 1)
    points = np.where(start == 0, np.log(spread), start * spread)
    bounded = np.isfinite(problem.high - problem.low)
    across = problem.low + shares * (problem.high - problem.low)
    points = np.where(bounded & (~turn | (points < problem.low) | (points > problem.high)), across, points)
    points = np.where(
        points < problem.low,
        2 * problem.low - points,
        np.where(points > problem.high, 2 * problem.high - points, points),
    )
    costs = np.array([problem.cost(x) for x in points])
    return [points[k] for k in np.argsort(costs)[:wanted] if costs[k] < FAR**2]
