"""Net transfers for R0, found by pairing equal terms of opposite sign in the units as typed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from bench.algebra.expr import ZERO, Expr, dependents, evaluate
from bench.algebra.terms import Monomial, expand, product, wide_sums
from bench.model.model import Model
from bench.model.signs import Probe

OUTSIDE = -1

Routes = dict[tuple[int, int], Expr]
"""Rates by (source, target)."""


@dataclass(frozen=True, eq=False)
class Transfer:
    """A net rate from one state to another. Either may be `OUTSIDE`, and the rate may be negative."""

    source: int
    target: int
    rate: Expr
    factors: Monomial  # the part of the rate that holds states


def transfers(model: Model) -> list[Transfer]:
    """The equations as a sum of transfers."""
    with_state = dependents(model.rates, model.y)
    by_term: dict[Monomial, dict[int, Fraction]] = defaultdict(dict)
    for index, terms in enumerate(expand(model.rates, wide_sums(model.rates, model.y).union(model.ranges))):
        for monomial, weight in terms.items():
            by_term[monomial][index] = weight
    with_state |= dependents({factor for monomial in by_term for factor, _ in monomial}, model.y)

    # Terms that differ only in their coefficient join again, so b0 + b0*b1*cos(t) has one sign.
    joined: dict[Monomial, Routes] = defaultdict(dict)
    for monomial, weights in by_term.items():
        factors = tuple(item for item in monomial if item[0] in with_state)
        constant = [item for item in monomial if item[0] not in with_state]
        for source, target, weight in _pairs(weights):
            route, sign = ((source, target), 1) if source < target else ((target, source), -1)
            joined[factors][route] = joined[factors].get(route, ZERO) + product(constant, sign * weight)

    probe = Probe(model)
    return [
        Transfer(source, target, coefficient * product(factors), factors)
        for factors, routes in joined.items()
        for source, target, coefficient in _balanced(_direct(routes, factors, probe), probe)
    ]


def _pairs(weights: dict[int, Fraction]) -> Iterator[tuple[int, int, Fraction]]:
    """Match one term's losses with its gains, equal amounts first."""
    losses = {index: -weight for index, weight in weights.items() if weight < 0}
    for target, gain in weights.items():
        while gain > 0 and losses:
            source = next((index for index, loss in losses.items() if loss == gain), next(iter(losses)))
            moved = min(gain, losses[source])
            yield source, target, moved
            gain -= moved
            losses[source] -= moved
            if not losses[source]:
                del losses[source]
        if gain > 0:
            yield OUTSIDE, target, gain
    yield from ((source, OUTSIDE, loss) for source, loss in losses.items())


def _direct(routes: Routes, factors: Monomial, probe: Probe) -> Routes:
    """Cuts out a state that only passes a term on.

    Pairing turns the shares 1 - p and p of one flow into all of it, and then p of it onward.
    """
    if len(routes) < 2:
        return routes
    into: dict[int, dict[int, Expr]] = defaultdict(dict)
    for (source, target), rate in routes.items():
        into[target][source], into[source][target] = rate, -rate
    own = {factor for factor, _ in factors}
    for state in [state for state in into if state != OUTSIDE and len(into[state]) > 1]:
        values = dict(zip(into[state], evaluate(list(into[state].values()), probe.points)))
        feeders = [other for other, value in values.items() if np.all(value >= 0) and np.any(value > 0)]
        feeders = [other for other in feeders if other != OUTSIDE or probe.model.y[state] not in own]
        size = sum(map(np.abs, values.values()))
        if not feeders or np.any(sum(values.values()) < -1e-14 * size):
            continue
        feeder = max(feeders, key=lambda other: np.mean(values[other]))
        for drain in [other for other, value in values.items() if other != feeder and np.all(value <= 0)]:
            passed = into[drain].pop(state)
            del into[state][drain]
            for target, change in ((drain, passed), (state, -passed)):
                into[target][feeder] = into[target].get(feeder, ZERO) + change
                into[feeder][target] = -into[target][feeder]
    return {
        (source, target): rate for target in into for source, rate in into[target].items() if source < target
    }


def _balanced(routes: Routes, probe: Probe) -> list[tuple[int, int, Expr]]:
    """Pair what is equal only in value, as when shares p and q happen to add up to 1."""
    unpaired = {target: rate for (source, target), rate in routes.items() if source == OUTSIDE}
    if len(unpaired) > 1:
        values = np.array(np.broadcast_arrays(*evaluate(list(unpaired.values()), probe.points)))
        losing = [index for index, value in zip(unpaired, values) if np.any(value < 0)]
        if len(losing) == 1 and np.all(np.abs(values.sum(axis=0)) <= 1e-14 * np.abs(values).sum(axis=0)):
            paired = [(*route, rate) for route, rate in routes.items() if route[0] != OUTSIDE]
            return paired + [(losing[0], to, rate) for to, rate in unpaired.items() if to != losing[0]]
    return [(*route, rate) for route, rate in routes.items()]
