"""A model's solution as a series: Taylor coefficients and Adomian polynomials.

A series belongs to one smooth piece of the equations, so each comparison and rounding in them is
held at the value that it has as the step begins.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bench.algebra.calculus import edges
from bench.algebra.expr import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    dependents,
    evaluate,
    nodes,
    number,
    substitute,
    symbol,
)
from bench.algebra.series import Series
from bench.model.model import Model

INSIDE = symbol("#inside")

NUDGE = 1e-9
"""How far into a step, as a share of it, the piece is chosen. A jump on a grid point is then exact."""


def branches(model: Model) -> list[Expr]:
    """The comparisons and roundings in the equations that can change along a solution."""
    varying = dependents(model.rates, (TIME, *model.y))
    switching = (*COMPARISONS, "floor", "search")
    return [node for node in nodes(model.rates) if node.op in switching and node in varying]


def has_roots(model: Model) -> bool:
    varying = dependents(model.equations, (TIME, *model.y))
    return any(node.op in ("sqrt", "pow") and node.args[0] in varying for node in varying)


def branches_ahead(model: Model, h: Expr) -> list[Expr]:
    """The value that each branch takes just after (t, y), on a step of length h."""
    found = branches(model)
    point = {each: each for each in (TIME, *model.y)}
    for _ in range(2 if found else 0):  # twice, to move a state whose slope starts at zero too
        slopes = [number(1), *substitute(model.rates, point)]
        point = {each: value + NUDGE * h * slope for (each, value), slope in zip(point.items(), slopes)}
    return substitute(found, point)


def _smooth(model: Model, roots: Sequence[Expr], h: Expr) -> tuple[list[Expr], dict[Expr, Expr]]:
    """The roots with a symbol in place of each branch, and what those symbols stand for."""
    held = {branch: symbol(f"#branch{index}") for index, branch in enumerate(branches(model))}
    # x^n becomes a product when the parameter n is a whole number, so that x may be 0.
    varying = dependents(roots, (TIME, *model.y, *model.inputs, *model.ranges))
    powers = [node.args[1] for node in nodes(roots) if node.op == "pow" and node.args[1] not in varying]
    whole = {node: value for node, value in zip(powers, evaluate(powers, model.values)) if value % 1 == 0}
    return substitute(roots, held | whole), dict(zip(held.values(), branches_ahead(model, h)))


def polynomial(coefficients: Sequence[Any], x: Any) -> Any:
    return functools.reduce(lambda inner, coefficient: inner * x + coefficient, reversed(coefficients))


@dataclass(frozen=True, eq=False)
class TaylorSeries:
    """The solution through (t, y), as expressions in t and y."""

    coefficients: list[list[Expr]]  # for each state, from degree 0 up
    kinks: list[tuple[list[Expr], Expr]]  # series that change sign where the piece ends, with their scale
    _rates: list[Expr]
    _held: dict[Expr, Expr]
    _states: tuple[Expr, ...]

    def at(self, h: Expr) -> list[Expr]:
        """The states a time h later."""
        return [polynomial(series, h) for series in self.coefficients]

    def defect(self, h: Expr) -> list[Expr]:
        """By how much the series' slope misses that of the equations, a time h later."""
        slopes = substitute(
            self._rates, {TIME: TIME + h, **dict(zip(self._states, self.at(h))), **self._held}
        )
        own = [polynomial([k * c for k, c in enumerate(series)][1:], h) for series in self.coefficients]
        return list(map(operator.sub, own, slopes))


def taylor_series(model: Model, order: int, h: Expr = ZERO) -> TaylorSeries:
    pairs: dict[frozenset[Expr], tuple[Expr, Expr]] = {}
    for node in branches(model):
        for other in node.args[1:] if node.op in COMPARISONS else edges(node, node):
            pairs.setdefault(frozenset((node.args[0], other)), (node.args[0], other))
    count = len(model.y)
    roots, held = _smooth(model, [*model.rates, *(a - b for a, b in pairs.values())], h)

    coefficients = [[state] for state in model.y]
    series = Series(roots, {TIME: [TIME, number(1)], **dict(zip(model.y, coefficients))})
    gaps: list[list[Expr]] = [[] for _ in pairs]
    for k in range(1, order + 1):
        found = series.next()
        for own, slope in zip(coefficients, found):
            own.append(slope * (1 / k))
        for gap, coefficient in zip(gaps, found[count:]):
            gap.append(coefficient)

    flat = iter(substitute([c for each in (*coefficients, *gaps) for c in each], held))
    coefficients, gaps = ([[next(flat) for _ in each] for each in group] for group in (coefficients, gaps))
    kinks = [(gap, abs(a) + abs(b)) for gap, (a, b) in zip(gaps, pairs.values())]
    return TaylorSeries(coefficients, kinks, roots[:count], held, model.y)


class AdomianSeries(NamedTuple):
    """With f = g + R. Each has a list for every k, of an expression for every state.

    They are in the time `INSIDE` a step, and in the step's own t, y and h where a branch is held.
    """

    terms: list[list[Expr]]  # the symbols u_0 … u_order
    forcing: list[Expr]  # g
    polynomials: list[list[Expr]]  # A_0 … A_(order-1) of R


def adomian_series(model: Model, order: int) -> AdomianSeries:
    rates, held = _smooth(model, model.rates, model.h)
    forcing = substitute(_state_free_terms(rates, model.y), {TIME: INSIDE})
    terms = [[symbol(f"#u{k}_{i}") for i in range(len(model.y))] for k in range(order + 1)]
    series = Series(rates, {TIME: [INSIDE], **dict(zip(model.y, map(list, zip(*terms))))})
    polynomials = [series.next() for _ in range(order)]
    polynomials[0] = list(map(operator.sub, polynomials[0], forcing))
    return AdomianSeries(terms, substitute(forcing, held), [substitute(each, held) for each in polynomials])


def _state_free_terms(rates: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """The sum of the terms that would hold no state if the equations were multiplied out."""
    with_state = dependents(rates, states)
    free: dict[Expr, Expr] = {}
    for node in nodes(rates):
        if node not in with_state:
            free[node] = node
        elif node.op in ("add", "sub", "mul", "neg"):
            free[node] = getattr(operator, node.op)(*(free[arg] for arg in node.args))
        elif node.op == "div" and node.args[1] not in with_state:
            free[node] = free[node.args[0]] / node.args[1]
        else:
            free[node] = ZERO
    return [free[rate] for rate in rates]
