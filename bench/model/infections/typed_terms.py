"""Splits the equations of the infected states into terms, as their author typed them.

This differs from `bench.algebra.terms.expand` in keeping what shows the author's intent. Like terms are not
merged, and a sum of constants stays one factor. So does a *remainder*, which is a constant less some states,
such as the susceptible fraction 1 - I - R.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bench.algebra.expr import ZERO, Expr, dependents, evaluate, nodes, substitute, where
from bench.algebra.terms import expand, product

_ADDITIVE = ("add", "sub", "neg")
_MAX_TERMS = 20_000  # of a product that is multiplied out; a longer one stays a single factor

Point = dict[Expr, float | np.ndarray]
"""A value for each symbol. Time has an array of them."""


@dataclass(frozen=True, eq=False)
class Term:
    """One term of an equation. Two terms that look alike are still different terms.

    Attributes:
        expression: The term itself.
        shape: Its factors that contain states, with their powers.
        constants: Its other factors, apart from numbers.
        value: Its value with a trace of infection.
    """

    expression: Expr
    shape: Mapping[Expr, int]
    constants: frozenset[Expr]
    value: float


@dataclass(frozen=True, eq=False)
class _Product:
    """A number times powers of factors."""

    weight: float
    factors: Mapping[Expr, int]

    def __mul__(self, other: "_Product") -> "_Product":
        powers = Counter(self.factors)
        powers.update(other.factors)
        factors = {factor: power for factor, power in powers.items() if power}
        return _Product(self.weight * other.weight, factors)

    def reciprocal(self) -> "_Product":
        return _Product(1 / self.weight, {factor: -power for factor, power in self.factors.items()})

    @property
    def expression(self) -> Expr:
        return product(self.factors.items(), self.weight)


class TermSplitter:
    """Splits some right-hand sides into terms, and evaluates them at a point that has a trace of infection.

    Attributes:
        remainders: The sums in the right-hand sides that are remainders.
    """

    def __init__(
        self, rates: Sequence[Expr], states: Sequence[Expr], infected: set[Expr], point: Point
    ) -> None:
        self.remainders: set[Expr] = set()
        self._states, self._infected, self._point = set(states), infected, point
        self._rates = set(rates)
        self._state_dependent = dependents(rates, states)
        self._products: dict[Expr, list[_Product]] = {}

        order = nodes(rates)
        outermost = {*rates, *(arg for node in order if node.op not in _ADDITIVE for arg in node.args)}
        for node in order:
            is_part_of_longer_sum = self._is_sum_of_states(node) and node not in outermost
            if not is_part_of_longer_sum:
                self._products[node] = self._split(node)

    def terms_of(self, rate: Expr) -> list[Term]:
        """Returns the terms of one of the right-hand sides, each less its disease-free value.

        Those values add up to 0. Without them, 1 - exp(-I) is one gain, and not a gain and a loss.
        """
        disease_free = dict.fromkeys(self._infected, ZERO) | {node: node for node in self.remainders}
        products = (self._less_disease_free_value(term, disease_free) for term in self._products[rate])
        return [self._as_term(term) for term in products if term is not None]

    def expanded(self, terms: Iterable[Term]) -> list[Term]:
        """Returns the terms with their remainders, and their sums of constants, multiplied out."""
        parts = []
        for term in terms:
            functions_of_states = frozenset(factor for factor in term.shape if factor.args) - self.remainders
            (monomials,) = expand((term.expression,), functions_of_states)
            for monomial, weight in monomials.items():
                parts.append(self._as_term(_Product(float(weight), dict(monomial))))
        return parts

    def value(self, expression: Expr, zero: Collection[Expr] = ()) -> float:
        """Returns the mean of an expression over the point's times, with the nodes in `zero` set to 0."""
        values = {node: self._point[node] for node in nodes([expression]) if node in self._point}
        return float(np.mean(evaluate([expression], values | dict.fromkeys(zero, 0.0))[0]))

    def _less_disease_free_value(self, term: _Product, disease_free: dict[Expr, Expr]) -> _Product | None:
        """Returns the part of a term that is due to infection, or None if infection does not change it."""
        if any(factor in self._infected and power > 0 for factor, power in term.factors.items()):
            return term
        factors = list(term.factors)
        baselines = dict(zip(factors, substitute(factors, disease_free)))
        affected = {
            factor: power for factor, power in term.factors.items() if baselines[factor] is not factor
        }
        if not affected:
            return None
        baseline = product((baselines[factor], power) for factor, power in affected.items())
        if not abs(self.value(baseline)) > 0:
            return term
        unaffected = {factor: power for factor, power in term.factors.items() if factor not in affected}
        return _Product(term.weight, unaffected | {product(affected.items()) - baseline: 1})

    def _as_term(self, term: _Product) -> Term:
        shape, expression = self._shape(term), term.expression
        return Term(expression, shape, frozenset(term.factors).difference(shape), self.value(expression))

    def _shape(self, term: _Product) -> dict[Expr, int]:
        state_dependent = dependents(term.factors, self._states.intersection(nodes(term.factors)))
        return {factor: power for factor, power in term.factors.items() if factor in state_dependent}

    def _is_sum_of_states(self, node: Expr) -> bool:
        return node.op in _ADDITIVE and node in self._state_dependent

    def _split(self, node: Expr) -> list[_Product]:
        """Returns the terms of a node, once those of the nodes below it are known."""
        if node.op == "number":
            return [_Product(node.value, {})]
        if self._is_sum_of_states(node):
            return self._split_sum(node)
        if node.op in ("mul", "div", "neg"):
            return self._split_product(node)
        if node.op == "where" and node in self._state_dependent:
            # Each side becomes terms that have a factor of 1 on that side, and of 0 on the other.
            indicators = (where(node.args[0], 1, 0), where(node.args[0], 0, 1))
            return [
                _Product(1, {indicator: 1}) * term
                for indicator, side in zip(indicators, node.args[1:])
                for term in self._products_of(side)
            ]
        return _single_factor(node)

    def _products_of(self, node: Expr) -> list[_Product]:
        return self._products.get(node) or _single_factor(node)

    def _split_sum(self, node: Expr) -> list[_Product]:
        terms = [
            _Product(sign, {}) * term
            for sign, summand in _summands(node)
            for term in self._products_of(summand)
        ]
        if node not in self._rates and self._is_remainder(terms):
            self.remainders.add(node)
            return _single_factor(node)
        return terms

    def _split_product(self, node: Expr) -> list[_Product]:
        left = self._products_of(node.args[0])
        right = [_Product(-1, {})] if node.op == "neg" else self._products_of(node.args[1])
        if node.op == "div":
            is_invertible = len(right) == 1 and right[0].weight
            right = [right[0].reciprocal() if is_invertible else _Product(1, {node.args[1]: -1})]
        if len(left) * len(right) > _MAX_TERMS:
            return _single_factor(node)
        return [a * b for a in left for b in right]

    def _is_remainder(self, terms: list[_Product]) -> bool:
        """Returns whether a sum is a constant less some states, one of them infected.

        N - I - R is a remainder, but b*(1 - I) - g is not.
        """
        state_terms = [term for term in terms if self._shape(term)]
        constant_terms = [term for term in terms if term not in state_terms]
        infected_losses = [
            term
            for term in state_terms
            if not self._infected.isdisjoint(term.factors) and self.value(term.expression) < 0
        ]
        if not (infected_losses and constant_terms and all(map(self._is_linear, state_terms))):
            return False
        # In b - g - b*I, the b that two terms share shows the sum to be a net rate, in which g is a loss.
        shares_a_factor = any(
            loss.factors.keys() & constant.factors.keys()
            for loss in infected_losses
            for constant in constant_terms
        )
        constants = [self.value(term.expression) for term in constant_terms]
        is_net_rate = shares_a_factor and min(constants) < 0
        return not is_net_rate and max(constants) > 0

    def _is_linear(self, term: _Product) -> bool:
        """Returns whether the term is a constant times one state."""
        shape = self._shape(term)
        return len(shape) == 1 and all(
            factor.op == "symbol" and power == 1 for factor, power in shape.items()
        )


def _single_factor(node: Expr) -> list[_Product]:
    return [_Product(1, {node: 1})]


def _summands(root: Expr) -> Iterator[tuple[int, Expr]]:
    """Yields the sign and the node of each summand of a nested sum, from left to right."""
    stack = [(1, root)]
    while stack:
        sign, node = stack.pop()
        if node.op in _ADDITIVE:
            signs = {"add": (sign, sign), "sub": (sign, -sign), "neg": (-sign,)}[node.op]
            stack += reversed(list(zip(signs, node.args)))
        elif node is not ZERO:
            yield sign, node
