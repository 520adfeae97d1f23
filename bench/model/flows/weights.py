"""Weights for states that feed each other, such that no cycle of flows gives back more than it takes.

A modified Patankar scheme stays positive if its matrix is an M-matrix. That is so if there are positive
weights w whose total w·y no flow between the states increases. Each flow then asks that

    w[source] >= sum(yields[target] * w[target] for target in targets),

where the yields are what the targets gain for each unit that the source loses. The smallest such weights are
found by policy iteration (Howard's algorithm).
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.rounding import ROUND_OFF

_SAFETY_FACTOR = 1.01  # on the yields, where it can be had, for one that peaks between its samples
_BISECTIONS = 60  # of the logarithm of the coverage, which settle it to round-off
_MIN_COVERAGE = 1e-30  # as good as none


class Constraint(NamedTuple):
    """The source must weigh at least what one unit of it yields of the targets, in every sample."""

    source: int
    targets: list[int]
    yields: np.ndarray  # a row for each sample, and a column for each target

    def restricted_to(self, mask: np.ndarray) -> "Constraint":
        """Returns the constraint with only the targets for which `mask` is true."""
        targets = [target for target, is_selected in zip(self.targets, mask) if is_selected]
        return Constraint(self.source, targets, self.yields[:, mask])

    def weighted_yield(self, weights: dict[int, float]) -> np.ndarray:
        """Returns the weight of what one unit of the source yields, in each sample."""
        return self.yields @ np.array([weights[target] for target in self.targets])


class Weights(NamedTuple):
    """The weights of the states of one strongly connected component.

    Attributes:
        by_state: The weight of each state, by its index.
        coverage: The share of every gain that its source can pay for. It is below 1 only if some cycle
            multiplies, and the rest of each gain must then come from the outside.
    """

    by_state: dict[int, float]
    coverage: float


_Policy = dict[int, tuple[Constraint, int]]
"""For each state, the constraint and the sample of it that are to hold with equality."""


def strong_components(state_count: int, constraints: Sequence[Constraint]) -> np.ndarray:
    """Returns for each state the label of its strongly connected component in the graph of the flows."""
    from scipy.sparse import coo_array, csgraph

    pairs = [(constraint.source, target) for constraint in constraints for target in constraint.targets]
    edges = np.array(pairs, np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(state_count, state_count))
    return np.asarray(csgraph.connected_components(graph, connection="strong")[1])


def find_weights(constraints: Sequence[Constraint]) -> Weights:
    """Returns weights with the largest coverage, for the constraints of one strongly connected component."""
    equal_weights = {constraint.source: 1.0 for constraint in constraints}
    if all(constraint.yields.sum(axis=1).max() <= 1 + ROUND_OFF for constraint in constraints):
        return Weights(equal_weights, 1.0)
    for factor, slack in ((_SAFETY_FACTOR, 1), (1.0, 0), (1.0, 1)):
        if weights := _smallest_weights(constraints, factor, slack):
            return Weights(weights, 1.0)

    best, low, high = Weights(equal_weights, 0.0), _MIN_COVERAGE, 1.0
    for _ in range(_BISECTIONS):
        coverage = (low * high) ** 0.5
        if weights := _smallest_weights(constraints, coverage):
            best, low = Weights(weights, coverage), coverage
        else:
            high = coverage
    return best


def is_conservative(constraints: Sequence[Constraint]) -> bool:
    """Returns whether some weights meet every constraint with equality, and so are conserved."""
    weights = _smallest_weights(constraints, 1.0)
    return bool(weights) and all(
        constraint.weighted_yield(weights).min() >= weights[constraint.source] * (1 - ROUND_OFF)
        for constraint in constraints
    )


def _smallest_weights(constraints: Sequence[Constraint], factor: float, slack: int = 0) -> dict[int, float]:
    """Returns the smallest weights with w[source] >= slack + factor*(weighted yield), or else {}.

    Without slack the problem is homogeneous, so one state's weight is fixed at 1. With slack, the weights
    cannot underflow along a chain that leaks. Each state meets one constraint with equality, and changes to
    another that asks for more, until none does.
    """
    states, policy = _initial_policy(constraints)
    if slack:
        policy[states[0]] = constraints[0], 0

    weights: dict[int, float] = {}
    policies_tried = set()
    while (
        key := tuple((id(constraint), sample) for constraint, sample in policy.values())
    ) not in policies_tried:
        policies_tried.add(key)
        weights = _solve_policy(states, policy, factor, slack)
        if not weights:
            return {}
        to_beat = {state: weight * (1 + ROUND_OFF) for state, weight in weights.items()}
        for constraint in constraints:
            required = slack + factor * constraint.weighted_yield(weights)
            if required.max() > to_beat[constraint.source]:
                if constraint.source not in policy:  # the weight that is fixed at 1 is too small
                    return {}
                to_beat[constraint.source] = required.max()
                policy[constraint.source] = constraint, int(required.argmax())
    return weights


def _initial_policy(constraints: Sequence[Constraint]) -> tuple[list[int], _Policy]:
    """Returns the states, with a root first, and a policy for the others by which each leads to the root.

    It is a breadth-first tree against the direction of the flows, which makes every weight positive.
    """
    root = constraints[0].source
    inflows = defaultdict(list)
    for constraint in constraints:
        for column, target in enumerate(constraint.targets):
            inflows[target].append((constraint, int(constraint.yields[:, column].argmax())))
    states = [root]
    policy: _Policy = {}
    for state in states:  # the list grows as it is read
        for constraint, sample in inflows[state]:
            if constraint.source != root and constraint.source not in policy:
                policy[constraint.source] = constraint, sample
                states.append(constraint.source)
    return states, policy


def _solve_policy(states: list[int], policy: _Policy, factor: float, slack: int) -> dict[int, float]:
    """Returns the weights that meet the policy's constraints with equality, or {} unless all are positive.

    A state that is not in the policy has weight 1.
    """
    from scipy.sparse import csc_array, linalg

    position = {state: index for index, state in enumerate(states)}
    diagonal = [(1.0, index, index) for index in range(len(states))]
    couplings = [
        (-factor * amount, position[state], position[target])
        for state, (constraint, sample) in policy.items()
        for target, amount in zip(constraint.targets, constraint.yields[sample])
    ]
    values, rows, columns = zip(*diagonal, *couplings)
    matrix = csc_array((values, (rows, columns)))
    try:
        # Pivots on the diagonal do not depend on the units of the states.
        lu = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    except RuntimeError:  # the matrix is singular
        return {}
    weights = lu.solve(np.array([slack if state in policy else 1 for state in states], float))
    if not np.all((weights > 0) & (weights < np.inf)):
        return {}
    return dict(zip(states, weights.tolist()))
