"""States that start at zero and stay there, as the infected do in a disease-free population."""

import dataclasses
from collections import defaultdict

from bench.algebra.expr import ZERO, Expr, nodes, substitute
from bench.algebra.terms import sums_of_functions
from bench.model.model import Model

_ZERO_AT_ZERO = ("neg", "div", "sqrt", "sin", "tanh", "expm1", "log1p")  # where their first argument is 0


def with_zero_states_fixed(model: Model) -> Model:
    """Returns the model with 0 in place of each state that provably stays at zero, and as its equation.

    Round-off in an integrator then cannot seed such a state, from which it might grow. The model itself is
    returned if there is none, or if it is a Python function, of which nothing can be proved.
    """
    if model.opaque:
        return model
    set_by_events = {state for event in model.events for state, _ in event.changes}
    candidates = {y for y, value in zip(model.y, model.initial) if value == 0} - set_by_events
    zero_states = _ZeroPropagation(model, candidates).zero_states() if candidates else set()
    if not zero_states:
        return model
    rates = substitute(model.rates, dict.fromkeys(zero_states, ZERO))
    equations = tuple(ZERO if y in zero_states else rate for y, rate in zip(model.y, rates))
    return dataclasses.replace(model, equations=equations)


class _ZeroPropagation:
    """Finds the largest set of candidate states whose right-hand sides all vanish while those states do.

    It first assumes that all candidates stay at zero, and marks every node that is then zero. A state whose
    right-hand side is not marked loses its mark, and so in turn does whatever was zero only through it.
    """

    def __init__(self, model: Model, candidates: set[Expr]) -> None:
        self._model, self._candidates = model, candidates
        self._zero = candidates | {ZERO} | {name for name, value in model.values.items() if value == 0}
        self._cancelling_sums = _cancelling(model, sums_of_functions(model.rates, candidates), candidates)

    def zero_states(self) -> set[Expr]:
        model, zero = self._model, self._zero
        for node in nodes(model.rates):
            if self._follows_as_zero(node):
                zero.add(node)
        users = self._users()
        to_check = [y for y, rate in zip(model.y, model.rates) if rate not in zero]
        while to_check:
            node = to_check.pop()
            if node in zero and not self._follows_as_zero(node):
                zero.remove(node)
                to_check += users[node]
        return self._candidates & zero

    def _users(self) -> dict[Expr, list[Expr]]:
        """Returns for each node those that may be zero because it is."""
        users = defaultdict(list)
        for node in self._cancelling_sums:
            for state in self._candidates.intersection(nodes([node])):
                users[state].append(node)
        for node in nodes(self._model.rates):
            for arg in node.args:
                users[arg].append(node)
        for y, rate in zip(self._model.y, self._model.rates):
            users[rate].append(y)
        return users

    def _follows_as_zero(self, node: Expr) -> bool:
        """Returns whether the node is an operation that is zero, given the nodes that are marked as zero."""
        if not node.args:
            return False
        if node in self._cancelling_sums:
            zero_states = self._candidates.intersection(nodes([node]), self._zero)
            if _cancelling(self._model, [node], zero_states):
                return True
        is_zero = [arg in self._zero for arg in node.args]
        if node.op == "mul":
            return any(is_zero)
        if node.op in ("add", "sub", "where"):
            return all(is_zero[-2:])
        if node.op == "pow":
            return is_zero[0] and self._is_positive_constant(node.args[1])
        return node.op in _ZERO_AT_ZERO and is_zero[0]

    def _is_positive_constant(self, node: Expr) -> bool:
        return (node.value if node.op == "number" else self._model.values.get(node, 0)) > 0


def _cancelling(model: Model, sums: list[Expr], zero_states: set[Expr]) -> set[Expr]:
    """Returns the sums whose two parts cancel where these states are 0, such as 1 - exp(-I)."""
    if not sums:
        return set()
    sides = []  # each sum is its left side less its right side
    for node in sums:
        sides += [node.args[0], node.args[1] if node.op == "sub" else -node.args[1]]
    sides = substitute(sides, {**model.values, **dict.fromkeys(zero_states, ZERO)})
    return {node for node, left, right in zip(sums, sides[::2], sides[1::2]) if left is right is not ZERO}
