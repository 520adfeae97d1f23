"""Which terms of the infected states' equations are new infections.

A loss from an infected state never is. A gain is if it draws on the uninfected, be they a state or a
remainder such as 1 - I, unless it only comes from another infected state.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, Expr, nodes, total
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, expand
from bench.model.infections.remainders import Pool, Term, agree, is_named_share, members, pools
from bench.model.infections.typed_terms import TypedTerms
from bench.model.model import Model
from bench.model.structure.shapes import by_shape, summed


def new_infections(
    model: Model, rates: Sequence[Expr], infected: Sequence[int], y: np.ndarray, times: np.ndarray
) -> tuple[list[Expr], list[str]]:
    """Return them for each infected state, with a note on each term that could be read another way.

    Signs are taken at `y`, which has a trace of infection, over the `times`.
    """
    reader = _Reader(model, rates, infected, {**model.values, TIME: times, **dict(zip(model.y, y))})
    return [total(term.expression for term in reader.new_terms(index)) for index in infected], reader.notes


class _Reader:
    def __init__(
        self, model: Model, rates: Sequence[Expr], infected: Sequence[int], point: dict[Expr, Any]
    ) -> None:
        self.model, self.infected = model, {model.y[index] for index in infected}
        self.notes: list[str] = []
        self.typed = TypedTerms([rates[index] for index in infected], model.y, self.infected, point)
        self.terms = {index: self.typed.of(rates[index]) for index in infected}
        self.uninfected = (set(model.y) - self.infected) | self.typed.remainders
        self.drawing = {index: list(filter(self._draws, terms)) for index, terms in self.terms.items()}
        self.expanded = list(expand(tuple(rates)))
        self.columns = {
            frozenset(shape): column for shape, column in by_shape(self.expanded, model.y).items()
        }
        self.crowded = {  # the uninfected states that limit their own growth
            state
            for index, state in enumerate(model.y)
            if state not in self.infected and self._coefficients({state: 2}).get(index, 0) < 0
        }
        self.lost = {index: self._losses(index) for index in infected}
        for index, terms in self.terms.items():  # without what only takes a share off a gain
            kept = (term for term in terms if term in self.lost[index] or term not in self.drawing[index])
            self.expanded[index] = expand((total(term.expression for term in kept),))[0]
        self.losers: dict[Monomial, set[int]] = defaultdict(set)
        for index, sums in enumerate(self.expanded):
            for monomial in (monomial for monomial, weight in sums.items() if weight < 0):
                self.losers[monomial].add(index)

    def new_terms(self, index: int) -> list[Term]:
        state, drawing = self.model.y[index], self.drawing[index]
        new = [
            term for term in drawing if term not in self.lost[index] and not self._is_transfer(term, index)
        ]
        rest = [part for term in self.terms[index] if term not in drawing for part in self.typed.opened(term)]
        gains = [term for term in rest if term.value > 0]
        gains += [term for term in new if term.value > 0 and not self._depletes(term)]
        has_source, is_crowded = any(term.value > 0 for term in new), self._is_crowded(index)
        for pool in pools(rest + drawing, gains, state, self.infected):
            # Deaths from crowding look like a remainder, unless the parameters say otherwise.
            if (
                is_crowded
                and self._could_be_crowding(pool, state)
                and (has_source or not pool.gain.constants)
            ):
                continue
            # Any other source of infection is among the hosts, so a remainder of the hosts leaves it out.
            if not has_source or any(term in drawing for term in pool.taken):
                hosts = {term: each for term, each in pool.taken.items() if self._is_host(term, pool)}
                new = new + members(Pool(pool.gain, hosts), rest + drawing)
        return list(dict.fromkeys(new + self._rest_of_remainders(new, index)))

    def _rest_of_remainders(self, new: Sequence[Term], index: int) -> list[Term]:
        """Find the losses that complete a remainder, as b*I*R does in b*I*(1 - I) - b*I*R."""
        partial = (term for term in new if not self.typed.remainders.isdisjoint(term.shape))
        parts, lost = [part for term in partial for part in self.typed.opened(term)], self.lost[index]
        found = pools(parts + lost, [t for t in parts if t.value > 0], self.model.y[index], self.infected)
        return [
            term
            for pool in found
            for term, state in pool.taken.items()
            if term in lost and Counter(pool.taken.values())[state] == 1 and self._weighs_alike(term, pool)
        ]

    def _weighs_alike(self, term: Term, pool: Pool) -> bool:
        """Tell whether the term's state has the same weight in the remainder as an infected one."""
        weights = {each: each.value / self.typed.value(state) for each, state in pool.taken.items()}
        return any(
            agree(weights[term], weights[each]) for each in weights if pool.taken[each] in self.infected
        )

    def _is_host(self, term: Term, pool: Pool) -> bool:
        """Tell whether the term's state is one of the hosts, and not something that removes the infected."""
        if self._weighs_alike(term, pool) or pool.taken[term] in self.infected:
            return True
        index = self.model.states.index(pool.taken[term].name)
        factors = nodes(factor for monomial in self.expanded[index] for factor, _ in monomial)
        feeds_on_them = self._coefficients(term.shape).get(index, 0) > 0
        return not feeds_on_them and (bool(pool.gain.constants) or not self.infected.isdisjoint(factors))

    def _coefficients(self, shape: Mapping[Expr, int]) -> dict[int, float]:
        """Return the coefficient of a shape in each equation that has it."""
        column = self.columns.get(frozenset(shape.items()), {})
        return {index: self.typed.value(summed(terms)) for index, terms in column.items()}

    def _draws(self, term: Term) -> bool:
        """Whether it holds the uninfected, and infection adds nothing to it once they are gone."""
        held, value = set(nodes(term.shape)), self.typed.value
        gone = self.uninfected & held
        if not gone:
            return False
        return not abs(value(term.expression, gone) - value(term.expression, gone | self.infected & held)) > 0

    def _depletes(self, term: Term) -> bool:
        """Tell whether an uninfected state loses it, which a total such as N in b*(N - I)*I does not."""
        return any(
            value < 0 and index not in self.terms for index, value in self._coefficients(term.shape).items()
        )

    def _losses(self, index: int) -> list[Term]:
        """Among the terms that draw on the uninfected, such as deaths from crowding."""
        state, drawing = self.model.y[index], self.drawing[index]
        negative = [t for t in drawing if t.value < 0 and self.typed.value(t.expression, {state}) == 0]
        gains = [term for term in drawing if term not in negative]
        return [term for term in negative if not any(self._is_share(term, gain, index) for gain in gains)]

    def _is_share(self, term: Term, gain: Term, index: int) -> bool:
        """Tell whether it only takes a share off the gain, as in b*S*I - p*b*S*I, and is no death rate."""
        if term.shape != gain.shape or not term.constants >= gain.constants:
            return False
        if is_named_share(term, gain):
            return True
        values = list(self._coefficients(term.shape).values())
        nobody_dies = abs(sum(values)) <= ROUND_OFF * sum(map(abs, values))
        if self._is_crowded(index) and not nobody_dies:
            return False
        if not gain.constants:
            self.notes.append(
                f"In the equation of {self.model.states[index]}, {term.expression!r} is read as a share "
                f"taken off the new infections {gain.expression!r}. If it is a loss of the infected, "
                "list the new infections under [new_infections]."
            )
        return True

    def _is_crowded(self, index: int) -> bool:
        """Tell whether an infected state dies faster in a larger population."""
        state, terms = self.model.y[index], self.terms[index]
        losses = [term.shape for term in terms if term.value < 0]
        if any({state: 1, other: 1} in losses for other in self.crowded):
            return True
        grows = any(part.value > 0 for t in terms if t.shape == {state: 1} for part in self.typed.opened(t))
        return {state: 2} in losses and not grows

    def _could_be_crowding(self, pool: Pool, state: Expr) -> bool:
        return pool.is_plain and all(state in term.shape for term in pool.taken)

    def _is_transfer(self, term: Term, index: int) -> bool:
        """Only other infected states lose it, whole. A virion that enters a cell is lost by the cells too."""
        (parts,) = expand((term.expression,))
        gains = [monomial for monomial, weight in parts.items() if weight > 0]
        losers = self.losers[gains[0]] - {index} if gains else set()
        return losers <= self.terms.keys() and any(
            all(weight * self.expanded[loser].get(monomial, 0) < 0 for monomial, weight in parts.items())
            for loser in losers
        )
