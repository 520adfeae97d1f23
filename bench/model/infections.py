"""Which terms of the infected states' equations are new infections.

A loss from an infected state never is. A gain is if it draws on the uninfected, be they a state or a
remainder such as 1 - I, unless it only comes from another infected state.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, dependents, evaluate, nodes, total, where
from bench.algebra.terms import Monomial, expand, product
from bench.model.model import Model

_ADDITIVE = ("add", "sub", "neg")
_LONGEST_PRODUCT = 20_000  # terms; a longer product stays whole


@dataclass(frozen=True, eq=False)
class _Term:
    weight: float
    factors: Mapping[Expr, int]

    def __mul__(self, other: "_Term") -> "_Term":
        powers = Counter(self.factors)
        powers.update(other.factors)
        return _Term(self.weight * other.weight, {factor: power for factor, power in powers.items() if power})

    @property
    def expression(self) -> Expr:
        return product(self.factors.items(), self.weight)


def new_infections(
    model: Model, rates: Sequence[Expr], infected: Sequence[int], y: np.ndarray, times: np.ndarray
) -> list[Expr]:
    """For each infected state. Signs are taken at `y`, which has a trace of infection, over the `times`."""
    reader = _Reader(model, rates, infected, {**model.values, TIME: times, **dict(zip(model.y, y))})
    return [total(term.expression for term in reader.new_terms(index)) for index in infected]


class _Reader:
    def __init__(
        self, model: Model, rates: Sequence[Expr], infected: Sequence[int], point: dict[Expr, Any]
    ) -> None:
        self.model, self.point = model, point
        self.states = set(model.y)
        self.infected = {model.y[index] for index in infected}
        self.with_state = dependents(rates, model.y)
        self.remainders: set[Expr] = set()
        self._terms: dict[Expr, list[_Term]] = {}
        self._split([rates[index] for index in infected])
        self.terms = {index: self._terms[rates[index]] for index in infected}
        self.uninfected = (self.states - self.infected) | self.remainders
        self.drawing = {index: list(filter(self._draws, terms)) for index, terms in self.terms.items()}
        self.lost = {index: self._losses(index) for index in infected}
        # Who loses what, with everything multiplied out.
        self.losers: dict[Monomial, set[Expr]] = defaultdict(set)
        for index, terms in enumerate(expand(tuple(rates))):
            if index in self.terms:  # without what only takes a share off a gain
                kept = (
                    term
                    for term in self.terms[index]
                    if term in self.lost[index] or term not in self.drawing[index]
                )
                terms = expand((total(term.expression for term in kept),))[0]
            for monomial, weight in terms.items():
                if weight < 0:
                    self.losers[monomial].add(model.y[index])

    def new_terms(self, index: int) -> list[_Term]:
        state, drawing, lost = self.model.y[index], self.drawing[index], self.lost[index]
        new = [term for term in drawing if term not in lost and not self._is_transfer(term, state)]
        rest = [part for term in self.terms[index] if term not in drawing for part in _opened(term)]
        return new or self._multiplied_out(rest + lost)

    def _losses(self, index: int) -> list[_Term]:
        """Among the terms that draw on the uninfected, such as deaths from crowding."""
        state, drawing = self.model.y[index], self.drawing[index]
        negative = [term for term in drawing if self._value(term) < 0 and self._value(term, {state}) == 0]
        gains = [term for term in drawing if term not in negative]
        return [term for term in negative if not any(self._is_share(term, gain) for gain in gains)]

    def _split(self, roots: Sequence[Expr]) -> None:
        """Into terms. Like terms stay apart, and a remainder or a sum of constants stays one factor."""
        order = nodes(roots)
        sums = {*roots, *(arg for node in order if node.op not in _ADDITIVE for arg in node.args)}
        for node in order:
            terms = None
            if node.op == "number":
                terms = [_Term(node.value, {})]
            elif node.op in ("mul", "div") or (node.op == "neg" and node not in self.with_state):
                terms = self._product(node)
            elif node.op == "where" and node in self.with_state:  # on a condition in time alone
                sides = (where(node.args[0], 1, 0), where(node.args[0], 0, 1))
                terms = [
                    _Term(1, {on: 1}) * t for on, arg in zip(sides, node.args[1:]) for t in self._of(arg)
                ]
            elif node.op in _ADDITIVE and node in self.with_state:
                if node not in sums:
                    continue  # it is read as a part of the longer sum
                parts = [
                    [_Term(sign, {}) * term for term in self._of(each)] for sign, each in _summands(node)
                ]
                if node not in set(roots) and self._is_remainder(parts):
                    self.remainders.add(node)
                else:
                    terms = [term for part in parts for term in part]
            self._terms[node] = [_Term(1, {node: 1})] if terms is None else terms

    def _of(self, node: Expr) -> list[_Term]:
        return self._terms.get(node) or [_Term(1, {node: 1})]

    def _product(self, node: Expr) -> list[_Term] | None:
        left, right = self._of(node.args[0]), self._of(node.args[-1])
        if node.op == "neg":
            right = [_Term(-1, {})]
        elif node.op == "div" and len(right) == 1 and right[0].weight:
            right = [
                _Term(1 / right[0].weight, {factor: -power for factor, power in right[0].factors.items()})
            ]
        elif node.op == "div":
            right = [_Term(1, {node.args[1]: -1})]
        return [a * b for a in left for b in right] if len(left) * len(right) <= _LONGEST_PRODUCT else None

    def _is_remainder(self, summands: list[list[_Term]]) -> bool:
        """A constant less some states, one of them infected: N - I - R, but not b*(1 - I) - g."""
        terms = [term for summand in summands for term in summand]
        stocks = [term for term in terms if self._states(term)]
        constants = [term for term in terms if term not in stocks]
        linear = all(
            list(self._states(term).values()) == [1] and next(iter(self._states(term))).op == "symbol"
            for term in stocks
        )
        taken = [term for term in stocks if self.infected & set(term.factors) and self._value(term) < 0]
        if not (linear and taken and constants):
            return False
        # In b - g - b*I, the b that both hold shows this to be a rate, with g a loss.
        shared = any(set(term.factors) & set(constant.factors) for term in taken for constant in constants)
        return not (shared and min(map(self._value, constants)) < 0) and max(map(self._value, constants)) > 0

    def _states(self, term: _Term) -> Counter[Expr]:
        holding = dependents(term.factors, self.states.intersection(nodes(term.factors)))
        return Counter({factor: power for factor, power in term.factors.items() if factor in holding})

    def _constants(self, term: _Term) -> set[Expr]:
        return set(term.factors) - set(self._states(term))

    def _value(self, term: _Term, zero: set[Expr] | None = None) -> float:
        expression = term.expression
        needed = {node: self.point[node] for node in nodes([expression]) if node in self.point}
        return float(np.mean(evaluate([expression], needed | dict.fromkeys(zero or (), 0.0))[0]))

    def _draws(self, term: _Term) -> bool:
        """Whether it holds the uninfected, and infection adds nothing to it once they are gone."""
        held = set(nodes(term.factors))
        gone = self.uninfected & held
        return (
            bool(gone)
            and not abs(self._value(term, gone) - self._value(term, gone | self.infected & held)) > 0
        )

    def _is_transfer(self, term: _Term, state: Expr) -> bool:
        """Only other infected states lose it. A virion that enters a cell is lost by the cells too."""
        gains = [monomial for monomial, weight in expand((term.expression,))[0].items() if weight > 0]
        losers = self.losers[gains[0]] - {state} if gains else set()
        return bool(losers) and losers <= self.infected

    def _is_share(self, term: _Term, gain: _Term) -> bool:
        """Whether it only takes a share off the gain, as in b*S*I - p*b*S*I."""
        alike = self._states(term) == self._states(gain)
        return alike and bool(self._constants(gain)) and self._constants(term) > self._constants(gain)

    def _multiplied_out(self, terms: list[_Term]) -> list[_Term]:
        """The terms of any gain whose remainder was multiplied out, as in b*I - b*I^2 - b*I*R."""
        new: list[_Term] = []
        for gain in (term for term in terms if self._states(term) and self._value(term) > 0):
            constants, states = self._constants(gain), self._states(gain)
            taken = {
                term: set(self._states(term) - states)
                for term in terms
                if self._value(term) < 0
                and self._states(term) >= states
                and (self._states(term) - states).total() == 1
                # The remainder's total is the one constant that they need not share.
                and len(constants - self._constants(term)) <= (len(constants) > 1)
            }
            if any(extra <= self.infected for extra in taken.values()):
                family = [gain, *taken]
                new += family + [term for term in terms if any(self._is_share(term, each) for each in family)]
        return list(dict.fromkeys(new))


def _summands(root: Expr) -> Iterator[tuple[int, Expr]]:
    stack = [(1, root)]
    while stack:
        sign, node = stack.pop()
        if node.op in _ADDITIVE:
            signs = {"add": (sign, sign), "sub": (sign, -sign), "neg": (-sign,)}[node.op]
            stack += reversed(list(zip(signs, node.args)))
        elif node is not ZERO:
            yield sign, node


def _opened(term: _Term) -> list[_Term]:
    """With its sums of constants multiplied out, as (b - g)*I must be."""
    return [
        _Term(float(weight), dict(monomial)) for monomial, weight in expand((term.expression,))[0].items()
    ]
