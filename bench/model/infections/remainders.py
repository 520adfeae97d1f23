"""Recognises an incidence whose remainder, such as 1 - E - I - R, was multiplied out.

b*I*(1 - E - I) then reads b*I - b*I*E - b*I^2: a gain, and a loss of that gain times each state in the
remainder. The names of parameters show which terms belong together. Bare numbers do not, so there the shapes
of the terms and the ratios of their coefficients must.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bench.algebra.expr import Expr
from bench.model.infections.typed_terms import Term

_SAME_RATIO = 1e-9  # coefficients that were multiplied out by hand are typed to fewer digits than a float has


@dataclass(frozen=True, eq=False)
class Remainder:
    """The terms of a gain times a remainder, multiplied out.

    Attributes:
        gain: The positive term, such as b*I.
        losses: Each negative term, such as -b*I*E, with the state that it takes off the total, here E.
    """

    gain: Term
    losses: Mapping[Term, Expr]

    @property
    def contains_infectious_state(self) -> bool:
        """Whether a state of the gain is in the remainder too, which gives one of the losses a square."""
        return any(state in self.gain.shape for state in self.losses.values())

    def could_be_crowding_of(self, state: Expr) -> bool:
        """Returns whether each loss contains `state`, and the total is a constant rather than a state."""
        shape = self.gain.shape
        return all(
            state in loss.shape and loss.shape == {**shape, other: shape.get(other, 0) + 1}
            for loss, other in self.losses.items()
        )

    def ratios(self, state: Expr) -> list[float]:
        """Returns the ratio to the gain of each loss that takes `state` off the total."""
        return [loss.value / self.gain.value for loss, other in self.losses.items() if other is state]

    def with_shares(self, terms: Sequence[Term]) -> list[Term]:
        """Returns its own terms, and those of `terms` that take one share off them all.

        Those are the terms with p in (1 - p)*b*I*(1 - I).
        """
        own_terms = [self.gain, *self.losses]
        # A share of a loss is a positive term of the same shape, and so shows the ratio of all the shares.
        ratios = [
            term.value / loss.value
            for loss in self.losses
            for term in terms
            if term.value > 0 and term.shape == loss.shape
        ]

        def is_share(term: Term, of: Term) -> bool:
            if not (term.shape == of.shape and term.value * of.value < 0):
                return False
            return is_named_share(term, of) or any(
                same_ratio(term.value / of.value, ratio) for ratio in ratios
            )

        return own_terms + [term for term in terms if any(is_share(term, own) for own in own_terms)]


def find_remainders(
    terms: Sequence[Term], gains: Sequence[Term], state: Expr, infected: Collection[Expr]
) -> list[Remainder]:
    """Returns a remainder for each of the `gains` that has one among the terms of the equation of `state`."""
    negative_terms = [term for term in terms if term.value < 0]
    candidates = []
    for gain in gains:
        extra_states = {loss: _extra_state(loss, gain, infected) for loss in negative_terms}
        losses = {loss: extra for loss, extra in extra_states.items() if extra is not None}
        if any(extra in infected for extra in losses.values()):
            candidates.append(Remainder(gain, losses))
    certain = [remainder for remainder in candidates if remainder.contains_infectious_state]

    def agrees_with_rivals(remainder: Remainder) -> bool:
        # The loss I*E may belong to the gain I, and not to the progression E. Two gains that really share a
        # remainder have the same ratio to their losses.
        rivals = [other for other in certain if other.losses.keys() & remainder.losses.keys()]
        rival_ratios = [ratio for other in rivals for ratio in other.ratios(state)]
        return not rivals or any(same_ratio(a, b) for a in remainder.ratios(state) for b in rival_ratios)

    return [remainder for remainder in candidates if remainder in certain or agrees_with_rivals(remainder)]


def is_named_share(term: Term, gain: Term) -> bool:
    """Returns whether its parameters show a term to be a share of the gain, as in b*S*I - p*b*S*I."""
    return term.shape == gain.shape and bool(gain.constants) and term.constants > gain.constants


def same_ratio(a: float, b: float) -> bool:
    """Returns whether two ratios of typed coefficients are the same."""
    return math.isclose(a, b, rel_tol=_SAME_RATIO)


def _extra_state(loss: Term, gain: Term, infected: Collection[Expr]) -> Expr | None:
    """Returns the state X, if any, for which the loss is the gain times X or times X over a total."""
    # The remainder's total, the N of b*I*(N - I), is the one constant of the gain that the loss may lack.
    max_missing = 1 if len(gain.constants) > 1 else 0
    if len(gain.constants - loss.constants) > max_missing:
        return None
    quotient = Counter(loss.shape)
    quotient.subtract(gain.shape)
    numerator, denominator = list((+quotient).elements()), list((-quotient).elements())
    if len(numerator) != 1 or len(denominator) > 1 or any(factor in infected for factor in denominator):
        return None
    (factor,) = numerator
    return factor if factor.op == "symbol" and loss.shape.get(factor, 0) > 0 else None
