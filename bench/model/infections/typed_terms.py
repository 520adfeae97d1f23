"""The terms of an infected state's equation as they were typed, with each remainder kept as one factor."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.algebra.expr import ZERO, Expr, dependents, evaluate, nodes, substitute, where
from bench.algebra.terms import expand, product
from bench.model.infections.remainders import Term

_ADDITIVE = ("add", "sub", "neg")
_LONGEST_PRODUCT = 20_000  # terms; a longer product stays whole


@dataclass(frozen=True, eq=False)
class _Product:
    weight: float
    factors: Mapping[Expr, int]

    def __mul__(self, other: "_Product") -> "_Product":
        powers = Counter(self.factors)
        powers.update(other.factors)
        return _Product(
            self.weight * other.weight, {factor: power for factor, power in powers.items() if power}
        )

    @property
    def expression(self) -> Expr:
        return product(self.factors.items(), self.weight)


class TypedTerms:
    """Splits some rates into terms, and values them at a `point` that has a trace of infection."""

    def __init__(
        self, rates: Sequence[Expr], states: Sequence[Expr], infected: set[Expr], point: dict[Expr, Any]
    ) -> None:
        self.states, self.infected, self.point = set(states), infected, point
        self.with_state = dependents(rates, states)
        self.remainders: set[Expr] = set()
        self._terms: dict[Expr, list[_Product]] = {}
        self._split(rates)

    def of(self, rate: Expr) -> list[Term]:
        """Return the terms of one of the rates, each less its value without infection.

        Those values add up to 0. Without them, 1 - exp(-I) is one gain and not a gain and a loss.
        """
        healthy = dict.fromkeys(self.infected, ZERO) | {node: node for node in self.remainders}
        found = []
        for term in self._terms[rate]:
            factors = list(term.factors)
            if any(factor in self.infected and power > 0 for factor, power in term.factors.items()):
                found.append(term)
                continue
            levels = dict(zip(factors, substitute(factors, healthy)))
            sick = {factor: power for factor, power in term.factors.items() if levels[factor] is not factor}
            level = product((levels[factor], power) for factor, power in sick.items())
            if sick and not abs(self.value(level)) > 0:
                found.append(term)
            elif sick:
                others = {factor: power for factor, power in term.factors.items() if factor not in sick}
                found.append(_Product(term.weight, others | {product(sick.items()) - level: 1}))
        return [self._described(term) for term in found]

    def opened(self, term: Term) -> list[Term]:
        """Multiply out its remainders, and its sums of constants, as in (b - g)*I."""
        whole = frozenset(factor for factor in term.shape if factor.args) - self.remainders
        (terms,) = expand((term.expression,), whole)
        return [self._described(_Product(float(weight), dict(each))) for each, weight in terms.items()]

    def value(self, expression: Expr, zero: Collection[Expr] = ()) -> float:
        """Return its mean over the point's times, with some nodes set to 0."""
        needed = {node: self.point[node] for node in nodes([expression]) if node in self.point}
        return float(np.mean(evaluate([expression], needed | dict.fromkeys(zero, 0.0))[0]))

    def _described(self, term: _Product) -> Term:
        shape, expression = dict(self._states(term)), term.expression
        return Term(expression, shape, frozenset(term.factors).difference(shape), self.value(expression))

    def _split(self, roots: Sequence[Expr]) -> None:
        """Into terms. Like terms stay apart, and a remainder or a sum of constants stays one factor."""
        order = nodes(roots)
        sums = {*roots, *(arg for node in order if node.op not in _ADDITIVE for arg in node.args)}
        for node in order:
            terms = None
            if node.op == "number":
                terms = [_Product(node.value, {})]
            elif node.op in ("mul", "div") or (node.op == "neg" and node not in self.with_state):
                terms = self._product(node)
            elif node.op == "where" and node in self.with_state:  # on a condition in time alone
                sides = (where(node.args[0], 1, 0), where(node.args[0], 0, 1))
                terms = [
                    _Product(1, {on: 1}) * t for on, arg in zip(sides, node.args[1:]) for t in self._of(arg)
                ]
            elif node.op in _ADDITIVE and node in self.with_state:
                if node not in sums:
                    continue  # it is read as a part of the longer sum
                parts = [
                    [_Product(sign, {}) * term for term in self._of(each)] for sign, each in _summands(node)
                ]
                if node not in set(roots) and self._is_remainder(parts):
                    self.remainders.add(node)
                else:
                    terms = [term for part in parts for term in part]
            self._terms[node] = [_Product(1, {node: 1})] if terms is None else terms

    def _of(self, node: Expr) -> list[_Product]:
        return self._terms.get(node) or [_Product(1, {node: 1})]

    def _product(self, node: Expr) -> list[_Product] | None:
        left, right = self._of(node.args[0]), self._of(node.args[-1])
        if node.op == "neg":
            right = [_Product(-1, {})]
        elif node.op == "div" and len(right) == 1 and right[0].weight:
            right = [
                _Product(1 / right[0].weight, {factor: -power for factor, power in right[0].factors.items()})
            ]
        elif node.op == "div":
            right = [_Product(1, {node.args[1]: -1})]
        return [a * b for a in left for b in right] if len(left) * len(right) <= _LONGEST_PRODUCT else None

    def _is_remainder(self, summands: list[list[_Product]]) -> bool:
        """A constant less some states, one of them infected: N - I - R, but not b*(1 - I) - g."""
        terms = [term for summand in summands for term in summand]
        stocks = [term for term in terms if self._states(term)]
        constants = [term for term in terms if term not in stocks]
        linear = all(
            list(self._states(term).values()) == [1] and next(iter(self._states(term))).op == "symbol"
            for term in stocks
        )
        taken = [
            term for term in stocks if self.infected & set(term.factors) and self.value(term.expression) < 0
        ]
        if not (linear and taken and constants):
            return False
        # In b - g - b*I, the b that both hold shows this to be a rate, with g a loss.
        shared = any(set(term.factors) & set(constant.factors) for term in taken for constant in constants)
        values = [self.value(term.expression) for term in constants]
        return not (shared and min(values) < 0) and max(values) > 0

    def _states(self, term: _Product) -> Counter[Expr]:
        holding = dependents(term.factors, self.states.intersection(nodes(term.factors)))
        return Counter({factor: power for factor, power in term.factors.items() if factor in holding})


def _summands(root: Expr) -> Iterator[tuple[int, Expr]]:
    stack = [(1, root)]
    while stack:
        sign, node = stack.pop()
        if node.op in _ADDITIVE:
            signs = {"add": (sign, sign), "sub": (sign, -sign), "neg": (-sign,)}[node.op]
            stack += reversed(list(zip(signs, node.args)))
        elif node is not ZERO:
            yield sign, node
