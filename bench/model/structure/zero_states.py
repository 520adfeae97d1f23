"""States that stay at exactly zero, as an epidemic does that nobody has brought in."""

import dataclasses
from collections import defaultdict

from bench.algebra.expr import ZERO, Expr, nodes, substitute
from bench.algebra.terms import sums_of_functions
from bench.model.model import Model

_KEEP_ZERO = ("neg", "div", "sqrt", "sin", "tanh", "expm1", "log1p")  # of their first argument


def without_empty_states(model: Model) -> Model:
    """With 0 in their place, so that round-off in an integrator cannot seed one that would then grow."""
    reset = {state for event in model.events for state, _ in event.changes}
    empty = {y for y, start in zip(model.y, model.initial) if start == 0 and y not in reset}
    if model.opaque or not empty:
        return model
    zero = empty | {ZERO} | {name for name, value in model.values.items() if value == 0}
    users = defaultdict(list)
    cancelling = _cancelling(model, sums_of_functions(model.rates, empty), empty)
    for node in cancelling:
        for state in empty.intersection(nodes([node])):
            users[state].append(node)

    def vanishes(node: Expr) -> bool:
        if node in cancelling and _cancelling(model, [node], empty.intersection(nodes([node]), zero)):
            return True
        known = [arg in zero for arg in node.args]
        if node.op == "pow":
            return known[0] and model.values.get(node.args[1], getattr(node.args[1], "value", 0)) > 0
        if node.op in ("add", "sub", "where"):
            return all(known[-2:])
        return any(known) if node.op == "mul" else node.op in _KEEP_ZERO and known[0]

    for node in nodes(model.rates):
        for arg in node.args:
            users[arg].append(node)
        if node.args and vanishes(node):
            zero.add(node)
    for y, rate in zip(model.y, model.rates):
        users[rate].append(y)
    doubted = [y for y, rate in zip(model.y, model.rates) if rate not in zero]
    while doubted:  # a state that moves takes with it whatever was zero only through it
        if (node := doubted.pop()) in zero and not (node.args and vanishes(node)):
            zero.remove(node)
            doubted += users[node]
    if not (empty := empty & zero):
        return model
    rates = substitute(model.rates, dict.fromkeys(empty, ZERO))
    return dataclasses.replace(
        model, equations=tuple(ZERO if y in empty else f for y, f in zip(model.y, rates))
    )


def _cancelling(model: Model, sums: list[Expr], empty: set[Expr]) -> set[Expr]:
    """Return those whose two parts cancel where these states are 0, as in 1 - exp(-I) or S - S*exp(-I)."""
    if not sums:
        return set()
    parts = [part for node in sums for part in (node.args[0], node.args[1] * (1 if node.op == "sub" else -1))]
    levels = substitute(parts, {**model.values, **dict.fromkeys(empty, ZERO)})
    return {node for node, left, right in zip(sums, levels[::2], levels[1::2]) if left is right is not ZERO}
