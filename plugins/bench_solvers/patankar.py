"""The linear solve that the modified Patankar schemes share.

A stage is the x that solves x = y + h·(inflows - outflows), where each flow is multiplied by x/weight at its
source. For state k, that is

    (leak_k + Σ_j lost_kj)·x_k = supply_k + Σ_j gained_jk·x_j,

where `lost_kj` is what k loses to j for each unit of x_k, and `gained_kj` is what j gains by it. They differ
if the states have different units. At first, `leak_k` is 1 plus the losses to the outside, and `supply_k` is
y_k plus the gains from the outside.

Gaussian elimination keeps the system in this form: removing a state reroutes the flows through it. It never
subtracts, so x is nonnegative and the total is kept to round-off at any step size. It touches only the flows
that exist, and it runs on numbers or on expressions.
"""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

import bench

Scalar = Any  # a number, or an expression while the step is being compiled

OUTSIDE = -1  # in `ode.routes`
TINY = float(np.finfo(float).tiny)  # added to a weight, so that an empty state gives 0 and not 0/0
MAX_RATE = 1e200  # empties its source at any step size, and cannot overflow what follows


def weighted_step(
    ode: bench.Ode, y: np.ndarray, h: float, exchanges: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Returns the x of one stage.

    Args:
        ode: The problem, whose `routes` give the source and the target of each flow.
        y: The states at the start of the step.
        h: The step size.
        exchanges: For each route, the rates at which its source loses and its target gains.
        weights: The Patankar denominator of each state.
    """
    system = FlowSystem(y)
    for (source, target), (lost, gained) in zip(ode.routes, exchanges):
        if source == OUTSIDE:
            system.supply[target] += h * gained
        elif target == OUTSIDE:
            system.leak[source] += per_unit(h * lost, h * lost, weights[source])[0]
        else:
            system.set_flow(source, target, per_unit(h * lost, h * gained, weights[source]))
    x = y.copy()
    system.solve_into(x)
    return x


def per_unit(lost: Scalar, gained: Scalar, weight: Scalar) -> np.ndarray:
    """Returns both amounts over the weight, capped at `MAX_RATE` without changing their ratio."""
    weight = weight + TINY
    if lost is gained:  # the usual case, which needs only one division
        rate = lost / weight
        rate = bench.where(rate > MAX_RATE, MAX_RATE, rate)
        return np.array([rate, rate])
    min_weight = (lost + gained) * (1 / MAX_RATE)
    weight = bench.where(weight < min_weight, min_weight, weight)
    return np.array([lost / weight, gained / weight])


class FlowSystem:
    """The linear system of the module's docstring, as a graph whose edges carry pairs (lost, gained)."""

    def __init__(self, y: np.ndarray) -> None:
        self.supply: list[Scalar] = list(y)
        self.leak: list[Scalar] = [1.0] * len(y)
        self.outflows: list[dict[int, np.ndarray]] = [{} for _ in y]  # by source, and then by target
        self.inflows: list[dict[int, np.ndarray]] = [{} for _ in y]  # the same pairs, by target and source

    def set_flow(self, source: int, target: int, rates: np.ndarray) -> None:
        self.outflows[source][target] = self.inflows[target][source] = rates

    def solve_into(self, x: np.ndarray) -> None:
        """Eliminates the least connected state first, which adds the fewest flows, and substitutes back."""
        heap = sorted((self._fill_in(k), k) for k in range(len(x)))
        pivots: dict[int, Scalar] = {}  # in the order of elimination
        while heap:
            old_fill_in, k = heapq.heappop(heap)
            if self._fill_in(k) > old_fill_in:
                heapq.heappush(heap, (self._fill_in(k), k))
            else:
                pivots[k] = self._eliminate(k)
        for k in reversed(pivots):
            gains = (gained * x[source] for source, (_, gained) in self.inflows[k].items())
            x[k] = sum(gains, self.supply[k]) / pivots[k]

    def _fill_in(self, k: int) -> int:
        return len(self.inflows[k]) * len(self.outflows[k])

    def _eliminate(self, k: int) -> Scalar:
        """Reroutes the flows through state k, and returns its pivot. Its inflows are kept for later."""
        inflows, outflows = self.inflows[k], self.outflows[k]
        pivot = sum((lost for lost, _ in outflows.values()), self.leak[k])
        for source, (lost, _) in inflows.items():
            del self.outflows[source][k]
            self.leak[source] += lost * (self.leak[k] / pivot)
        for target, rates in outflows.items():
            del self.inflows[target][k]
            fractions = rates / pivot
            self.supply[target] += fractions[1] * self.supply[k]
            for source, inflow in inflows.items():
                if source != target:  # what returns to its source is neither lost nor gained
                    self.set_flow(source, target, self.outflows[source].get(target, 0.0) + fractions * inflow)
        return pivot
