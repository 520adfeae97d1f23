"""The linear solve that the modified Patankar schemes share."""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

import bench

OUTSIDE = -1
_TINY = float(np.finfo(float).tiny)
_SWIFTEST = 1e200  # empties its source whatever the step, and cannot overflow what follows


def weighted_step(
    ode: bench.Ode, y: np.ndarray, h: float, exchanges: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The x with x = y + h*(inflows - outflows), each flow scaled by x/weight at its source.

    The elimination never subtracts, so x is nonnegative and the total is kept to round-off
    however long the step is. It touches only the flows that exist. Each is held as a pair: what its
    source loses, which makes up the diagonal, and what its target gains.
    """
    supply = list(y)
    leak: list[Any] = [1.0] * len(y)  # the part of each diagonal entry that no other state receives
    out_of: list[dict[int, Any]] = [{} for _ in y]
    into: list[dict[int, Any]] = [{} for _ in y]
    for (source, target), (lost, gained) in zip(ode.routes, exchanges):
        if source == OUTSIDE:
            supply[target] = supply[target] + h * gained
        elif target == OUTSIDE:
            leak[source] = leak[source] + _per_unit(h * lost, h * lost, weights[source])[0]
        else:
            out_of[source][target] = into[target][source] = _per_unit(h * lost, h * gained, weights[source])

    # Taking the least connected state first adds the fewest new flows.
    queue = sorted((len(into[k]) * len(out_of[k]), k) for k in range(len(y)))
    diagonal: dict[int, Any] = {}
    while queue:
        links, k = heapq.heappop(queue)
        if len(into[k]) * len(out_of[k]) > links:
            heapq.heappush(queue, (len(into[k]) * len(out_of[k]), k))
            continue
        diagonal[k] = sum((lost for lost, _ in out_of[k].values()), leak[k])
        for source, (lost, _) in into[k].items():
            del out_of[source][k]
            leak[source] = leak[source] + lost * (leak[k] / diagonal[k])
        for target, rates in out_of[k].items():
            del into[target][k]
            shares = rates / diagonal[k]
            supply[target] = supply[target] + shares[1] * supply[k]
            for source in (source for source in into[k] if source != target):
                through = out_of[source].get(target, 0.0) + shares * into[k][source]
                out_of[source][target] = into[target][source] = through

    x = y.copy()
    for k in reversed(diagonal):
        x[k] = sum((gained * x[source] for source, (_, gained) in into[k].items()), supply[k]) / diagonal[k]
    return x


def _per_unit(lost: Any, gained: Any, weight: Any) -> np.ndarray:
    """Both amounts over the weight, held below `_SWIFTEST` without changing their ratio."""
    weight = weight + _TINY
    if lost is gained:
        rate = lost / weight
        return np.array([bench.where(rate > _SWIFTEST, _SWIFTEST, rate)] * 2)
    least = (lost + gained) * (1 / _SWIFTEST)
    weight = bench.where(weight < least, least, weight)
    return np.array([lost / weight, gained / weight])
