"""Decides which terms in the equations of the infected states are new infections.

A loss from an infected state never is one. A gain is one if it is a *contact term*, unless it only comes from
another infected state. A contact term needs the uninfected, who may be a state or a *remainder* such as 1 -
I.

The hard case is a negative term such as -c*S*I. It may be a death rate that grows with the population
(crowding), or a *share* taken off an incidence, as in b*S*I - p*b*S*I. A share belongs to the new infections,
and a death does not.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from bench.algebra.expr import TIME, Expr, nodes, total
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, expand
from bench.model.infections.remainders import Remainder, find_remainders, is_named_share, same_ratio
from bench.model.infections.typed_terms import Point, Term, TermSplitter
from bench.model.model import Model
from bench.model.structure.shapes import by_shape, summed


def new_infections(
    model: Model, rates: Sequence[Expr], infected: Sequence[int], y: np.ndarray, times: np.ndarray
) -> tuple[list[Expr], list[str]]:
    """Returns the new infections of each infected state, and a note on each term that has another reading.

    Args:
        model: The model, for its states and the values of its parameters.
        rates: The right-hand side of each state.
        infected: The indices of the infected states.
        y: A state close to the disease-free one, with a trace of infection. Signs are read there.
        times: The times over which each term is averaged for its sign.
    """
    point: Point = {**model.values, TIME: times, **dict(zip(model.y, y))}
    classifier = _Classifier(model, rates, infected, point)
    incidences = [total(term.expression for term in classifier.new_terms(index)) for index in infected]
    return incidences, classifier.notes


class _Classifier:
    """Sorts the terms of the infected states' equations. An `index` is always that of a state."""

    def __init__(self, model: Model, rates: Sequence[Expr], infected: Sequence[int], point: Point) -> None:
        self.notes: list[str] = []
        self._model = model
        self._infected = {model.y[index] for index in infected}
        self._splitter = TermSplitter([rates[index] for index in infected], model.y, self._infected, point)
        self._uninfected = (set(model.y) - self._infected) | self._splitter.remainders

        # The terms as they were typed, for the infected states alone.
        self._terms = {index: self._splitter.terms_of(rates[index]) for index in infected}
        self._contact_terms = {
            index: [term for term in terms if self._is_contact_term(term)]
            for index, terms in self._terms.items()
        }

        # The terms multiplied out, for all states.
        self._expanded = list(expand(tuple(rates)))
        self._columns = {
            frozenset(shape): column for shape, column in by_shape(self._expanded, model.y).items()
        }
        self._self_limiting = {  # the uninfected states that have a logistic term
            state
            for index, state in enumerate(model.y)
            if state not in self._infected and self._coefficients({state: 2}).get(index, 0) < 0
        }

        self._contact_losses = {index: self._find_contact_losses(index) for index in infected}
        self._drop_contact_gains()
        self._losers: dict[Monomial, set[int]] = defaultdict(set)  # the states that lose each monomial
        for index, terms in enumerate(self._expanded):
            for monomial, weight in terms.items():
                if weight < 0:
                    self._losers[monomial].add(index)

    def new_terms(self, index: int) -> list[Term]:
        """Returns the terms of one infected state's equation that are new infections."""
        terms = [
            term
            for term in self._contact_terms[index]
            if term not in self._contact_losses[index] and not self._is_transfer(term, index)
        ]
        terms += self._terms_of_expanded_remainders(terms, index)
        terms += self._losses_completing_remainders(terms, index)
        return list(dict.fromkeys(terms))

    def _coefficients(self, shape: Mapping[Expr, int]) -> dict[int, float]:
        """Returns the coefficient of a shape in each equation that has it."""
        column = self._columns.get(frozenset(shape.items()), {})
        return {index: self._splitter.value(summed(terms)) for index, terms in column.items()}

    # Contact terms

    def _is_contact_term(self, term: Term) -> bool:
        """Returns whether the term contains the uninfected, and without them is not raised by infection."""
        contents = set(nodes(term.shape))
        uninfected, infected = self._uninfected & contents, self._infected & contents
        if not uninfected:
            return False
        without_uninfected = self._splitter.value(term.expression, zero=uninfected)
        without_either = self._splitter.value(term.expression, zero=uninfected | infected)
        return not abs(without_uninfected - without_either) > 0  # which is also true of 0/0

    def _find_contact_losses(self, index: int) -> list[Term]:
        """Returns the contact terms that are true losses of the state, such as deaths from crowding."""
        state, contact_terms = self._model.y[index], self._contact_terms[index]
        negative = [
            term
            for term in contact_terms
            if term.value < 0 and self._splitter.value(term.expression, zero={state}) == 0
        ]
        gains = [term for term in contact_terms if term not in negative]
        return [term for term in negative if not any(self._is_share(term, gain, index) for gain in gains)]

    def _is_share(self, term: Term, gain: Term, index: int) -> bool:
        """Returns whether a negative term only takes a share off the gain. A doubtful case gets a note."""
        if term.shape != gain.shape or not term.constants >= gain.constants:
            return False
        if is_named_share(term, gain):
            return True
        coefficients = list(self._coefficients(term.shape).values())
        nobody_dies = abs(sum(coefficients)) <= ROUND_OFF * sum(map(abs, coefficients))
        if self._suffers_crowding(index) and not nobody_dies:
            return False
        if not gain.constants:
            self.notes.append(
                f"In the equation of {self._model.states[index]}, {term.expression!r} is read as a share "
                f"taken off the new infections {gain.expression!r}. If it is a loss of the infected, "
                "list the new infections under [new_infections]."
            )
        return True

    def _suffers_crowding(self, index: int) -> bool:
        """Returns whether an infected state dies faster in a larger population."""
        state, terms = self._model.y[index], self._terms[index]
        loss_shapes = [term.shape for term in terms if term.value < 0]
        if any({state: 1, other: 1} in loss_shapes for other in self._self_limiting):
            return True
        # Beside a gain b*I, the loss b*I^2 is more likely a part of b*I*(1 - I).
        linear_terms = [term for term in terms if term.shape == {state: 1}]
        has_linear_gain = any(part.value > 0 for part in self._splitter.expanded(linear_terms))
        return {state: 2} in loss_shapes and not has_linear_gain

    def _drop_contact_gains(self) -> None:
        """Removes contact gains and their shares from `_expanded`, so that no share passes for a loss."""
        for index, terms in self._terms.items():
            losses, contact_terms = self._contact_losses[index], self._contact_terms[index]
            remaining = (term.expression for term in terms if term in losses or term not in contact_terms)
            (self._expanded[index],) = expand((total(remaining),))

    def _is_transfer(self, term: Term, index: int) -> bool:
        """Returns whether another infected state loses all of this term, and no uninfected state loses it.

        A virion that enters a cell is lost by the healthy cells too, so that is a new infection.
        """
        (parts,) = expand((term.expression,))
        gains = [monomial for monomial, weight in parts.items() if weight > 0]
        losers = self._losers[gains[0]] - {index} if gains else set()
        only_infected_lose = losers <= self._terms.keys()
        return only_infected_lose and any(
            all(weight * self._expanded[loser].get(monomial, 0) < 0 for monomial, weight in parts.items())
            for loser in losers
        )

    # Remainders that were multiplied out

    def _terms_of_expanded_remainders(self, new_terms: Sequence[Term], index: int) -> list[Term]:
        """Returns terms that together are an incidence, as b*I - b*I^2 is, beside the `new_terms` so far."""
        state, contact_terms = self._model.y[index], self._contact_terms[index]
        other_terms = self._splitter.expanded(
            term for term in self._terms[index] if term not in contact_terms
        )
        all_terms = other_terms + contact_terms
        gains = [term for term in other_terms if term.value > 0]
        gains += [term for term in new_terms if term.value > 0 and not self._depletes_uninfected(term)]
        has_incidence = any(term.value > 0 for term in new_terms)
        suffers_crowding = self._suffers_crowding(index)

        terms = []
        for remainder in find_remainders(all_terms, gains, state, self._infected):
            # Deaths from crowding look like a remainder, unless the names of the parameters say otherwise.
            looks_like_crowding = suffers_crowding and remainder.could_be_crowding_of(state)
            if looks_like_crowding and (has_incidence or not remainder.gain.constants):
                continue
            # Any other source of infection is among the hosts, so a remainder of the hosts leaves it out.
            if has_incidence and not any(loss in contact_terms for loss in remainder.losses):
                continue
            hosts = {loss: host for loss, host in remainder.losses.items() if self._is_host(loss, remainder)}
            terms += Remainder(remainder.gain, hosts).with_shares(all_terms)
        return terms

    def _losses_completing_remainders(self, new_terms: Sequence[Term], index: int) -> list[Term]:
        """Returns the losses that complete a remainder, as b*I*R does in b*I*(1 - I) - b*I*R."""
        with_remainder = (term for term in new_terms if not self._splitter.remainders.isdisjoint(term.shape))
        parts, losses = self._splitter.expanded(with_remainder), self._contact_losses[index]
        gains = [term for term in parts if term.value > 0]
        completing = []
        for remainder in find_remainders(parts + losses, gains, self._model.y[index], self._infected):
            occurrences = Counter(remainder.losses.values())
            completing += [
                loss
                for loss, state in remainder.losses.items()
                if loss in losses and occurrences[state] == 1 and self._weighs_like_infected(loss, remainder)
            ]
        return completing

    def _depletes_uninfected(self, term: Term) -> bool:
        """Returns whether an uninfected state loses the term. The total N in b*(N - I)*I does not."""
        coefficients = self._coefficients(term.shape)
        return any(value < 0 and index not in self._terms for index, value in coefficients.items())

    def _weighs_like_infected(self, loss: Term, remainder: Remainder) -> bool:
        """Returns whether the state of this loss weighs the same in the remainder as an infected one."""
        weights = {term: term.value / self._splitter.value(state) for term, state in remainder.losses.items()}
        return any(
            same_ratio(weights[loss], weights[term])
            for term, state in remainder.losses.items()
            if state in self._infected
        )

    def _is_host(self, loss: Term, remainder: Remainder) -> bool:
        """Returns whether the state of this loss is a host, and not a predator of the infected."""
        state = remainder.losses[loss]
        if self._weighs_like_infected(loss, remainder) or state in self._infected:
            return True
        index = self._model.states.index(state.name)
        if self._coefficients(loss.shape).get(index, 0) > 0:  # it gains what the infected lose
            return False
        dependencies = nodes(factor for monomial in self._expanded[index] for factor, _ in monomial)
        return bool(remainder.gain.constants) or not self._infected.isdisjoint(dependencies)
