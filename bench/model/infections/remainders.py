"""New infections whose remainder, such as 1 - E - I - R, was multiplied out.

b*I*(1 - E - I) then reads b*I - b*I*E - b*I^2: a gain, and that gain times each state of the pool. Names
of parameters show which terms belong together. Bare numbers do not, so the terms' shapes and ratios must.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bench.algebra.expr import Expr

_SAME_RATIO = 1e-9  # coefficients that were multiplied out by hand are typed to fewer digits than a float has


@dataclass(frozen=True, eq=False)
class Term:
    """One term of an equation, as typed: like terms are not merged."""

    expression: Expr
    shape: Mapping[Expr, int]  # the factors that hold states, with their powers
    constants: frozenset[Expr]  # the other factors, but for numbers
    value: float  # with a trace of infection


@dataclass(frozen=True, eq=False)
class Pool:
    """A gain, and the terms that take each state of its remainder off it."""

    gain: Term
    taken: Mapping[Term, Expr]

    @property
    def is_plain(self) -> bool:
        """Tell whether the remainder is of a constant, and not of a total that is a state."""
        return all(term.shape == _times(self.gain.shape, state) for term, state in self.taken.items())

    @property
    def holds_its_source(self) -> bool:
        """Tell whether the infectious state is in the remainder too, which gives the gain a square."""
        return any(state in self.gain.shape for state in self.taken.values())

    def ratios(self, state: Expr) -> list[float]:
        return [term.value / self.gain.value for term, each in self.taken.items() if each is state]


def pools(terms: Sequence[Term], gains: Sequence[Term], own: Expr, infected: Collection[Expr]) -> list[Pool]:
    """Find those of the `gains` that have a remainder among the terms of the equation of `own`."""
    losses, found = [term for term in terms if term.value < 0], []
    for gain in gains:
        taken = {loss: state for loss in losses if (state := _taken(loss, gain, infected)) is not None}
        if any(state in infected for state in taken.values()):
            found.append(Pool(gain, taken))
    certain = [pool for pool in found if pool.holds_its_source]

    def is_borne_out(pool: Pool) -> bool:
        # I*E may belong to a gain I and not to the progression E. Two gains from one pool have one ratio.
        rivals = [other for other in certain if other.taken.keys() & pool.taken.keys()]
        theirs = [ratio for other in rivals for ratio in other.ratios(own)]
        return not rivals or any(agree(a, b) for a in pool.ratios(own) for b in theirs)

    return [pool for pool in found if pool in certain or is_borne_out(pool)]


def members(pool: Pool, terms: Sequence[Term]) -> list[Term]:
    """Return the pool's terms, and those that take one share off all of them, as in (1 - p)*b*I*(1 - I)."""
    family = [pool.gain, *pool.taken]
    shares = [
        given_back.value / taken.value
        for taken in pool.taken
        for given_back in terms
        if given_back.value > 0 and given_back.shape == taken.shape
    ]
    return family + [
        term
        for term in terms
        for each in family
        if term.shape == each.shape
        and term.value * each.value < 0
        and (is_named_share(term, each) or any(agree(term.value / each.value, share) for share in shares))
    ]


def is_named_share(term: Term, gain: Term) -> bool:
    """Tell whether its parameters show it to be a share of the gain, as in b*S*I - p*b*S*I."""
    return term.shape == gain.shape and bool(gain.constants) and term.constants > gain.constants


def _taken(loss: Term, gain: Term, infected: Collection[Expr]) -> Expr | None:
    """Return the state by which the loss is the gain times a state, perhaps over a total."""
    # The remainder's total is the one constant that they need not share.
    if len(gain.constants - loss.constants) > (1 if len(gain.constants) > 1 else 0):
        return None
    extra = Counter(loss.shape)
    extra.subtract(gain.shape)
    above, below = list((+extra).elements()), list((-extra).elements())
    if len(above) != 1 or len(below) > 1 or any(factor in infected for factor in below):
        return None
    return above[0] if above[0].op == "symbol" and loss.shape.get(above[0], 0) > 0 else None


def _times(shape: Mapping[Expr, int], state: Expr) -> dict[Expr, int]:
    return {**shape, state: shape.get(state, 0) + 1}


def agree(a: float, b: float) -> bool:
    """Tell whether two ratios of typed coefficients are the same."""
    return math.isclose(a, b, rel_tol=_SAME_RATIO)
