"""What a unit of each state is worth, such that no cycle of flows gives back more than it takes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.rounding import ROUND_OFF

_ROOM = 1.01  # spare worth, where it can be had, for a ratio that peaks between its samples
_HALVINGS = 60  # of the logarithm of a share, which settle it to round-off
_LEAST_SHARE = 1e-30  # as good as none


class Demand(NamedTuple):
    """The source must be worth at least what one unit of it yields of the targets, in every sample."""

    source: int
    targets: list[int]
    yields: np.ndarray  # by sample and target


def cycles(count: int, demands: Sequence[Demand]) -> np.ndarray:
    """A label for each state, shared by those that can each reach the other."""
    from scipy.sparse import coo_array, csgraph

    ends = np.array([(each.source, j) for each in demands for j in each.targets], np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, connection="strong")[1])


def worth(demands: Sequence[Demand]) -> tuple[dict[int, float], float]:
    """For states that all reach each other: their worth, and the largest share of the yields it covers."""
    if all(each.yields.sum(axis=1).max() <= 1 + ROUND_OFF for each in demands):
        return {each.source: 1.0 for each in demands}, 1.0
    if found := _least(demands, _ROOM, spare=1) or _least(demands, 1.0) or _least(demands, 1.0, spare=1):
        return found, 1.0
    best, low, high = ({each.source: 1.0 for each in demands}, 0.0), _LEAST_SHARE, 1.0
    for _ in range(_HALVINGS):
        share = (low * high) ** 0.5
        if found := _least(demands, share):
            best, low = (found, share), share
        else:
            high = share
    return best


def closed(demands: Sequence[Demand]) -> bool:
    """Whether some worth meets every demand with nothing to spare."""
    found = _least(demands, 1.0)
    return bool(found) and all(
        _asked(each, found).min() >= found[each.source] * (1 - ROUND_OFF) for each in demands
    )


def _asked(demand: Demand, found: dict[int, float]) -> np.ndarray:
    return demand.yields @ np.array([found[target] for target in demand.targets])


def _least(demands: Sequence[Demand], share: float, spare: int = 0) -> dict[int, float]:
    """The least worth that covers this share of each demand, with this much to spare; empty if none.

    With none to spare, one state's is fixed at 1. With some, it cannot underflow along a chain that leaks.
    Each state meets one demand exactly, and changes to another that asks for more, until none does.
    """
    from scipy.sparse import csc_array, linalg

    root, asking = demands[0].source, defaultdict(list)
    for demand in demands:
        for column, target in enumerate(demand.targets):
            asking[target].append((demand, int(demand.yields[:, column].argmax())))
    order, chosen = [root], {}
    for state in order:  # demands that lead to the root, so that every worth is positive
        for demand, sample in asking[state]:
            if demand.source != root and demand.source not in chosen:
                chosen[demand.source] = demand, sample
                order.append(demand.source)
    if spare:
        chosen[root] = demands[0], 0
    place = {state: index for index, state in enumerate(order)}

    tried = set()
    while (choice := tuple((id(demand), sample) for demand, sample in chosen.values())) not in tried:
        tried.add(choice)
        entries = [(1.0, index, index) for index in place.values()] + [
            (-share * amount, place[state], place[target])
            for state, (demand, sample) in chosen.items()
            for target, amount in zip(demand.targets, demand.yields[sample])
        ]
        values, rows, columns = zip(*entries)
        try:  # pivots on the diagonal do not depend on the units
            factors = linalg.splu(csc_array((values, (rows, columns))), "MMD_AT_PLUS_A", 0.0)
        except RuntimeError:
            return {}
        solved = factors.solve(np.array([spare if state in chosen else 1 for state in order], float))
        if not np.all((solved > 0) & (solved < np.inf)):
            return {}
        found = dict(zip(order, solved.tolist()))
        most = {state: value * (1 + ROUND_OFF) for state, value in found.items()}
        for demand in demands:
            asked = spare + share * _asked(demand, found)
            if asked.max() > most[demand.source]:
                if demand.source not in chosen:
                    return {}
                most[demand.source], chosen[demand.source] = asked.max(), (demand, int(asked.argmax()))
    return found
