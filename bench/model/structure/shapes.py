"""The equations by shape: the part of a term that holds states.

How a coefficient is divided among parameters and numbers depends on units and typing. A shape does not.
"""

from collections import defaultdict
from collections.abc import Sequence

from bench.algebra.expr import Expr, dependents, total
from bench.algebra.terms import Monomial, Terms, expand, product, wide_sums
from bench.model.model import Model

Shapes = dict[Monomial, dict[int, Terms]]
"""For each shape, its coefficient in the equation of each state."""


def kept_whole(model: Model) -> frozenset[Expr]:
    """Return the nodes that are not multiplied out: long sums, and what is known only by its range."""
    return wide_sums(model.rates, model.y).union(model.ranges)


def shapes(model: Model) -> Shapes:
    return by_shape(expand(model.rates, kept_whole(model)), model.y)


def by_shape(expanded: Sequence[Terms], states: Sequence[Expr]) -> Shapes:
    """Sort the terms of these sums by their shapes."""
    with_state = dependents({f for terms in expanded for monomial in terms for f, _ in monomial}, states)
    found: Shapes = defaultdict(lambda: defaultdict(dict))
    for index, terms in enumerate(expanded):
        for monomial, weight in terms.items():
            shape = tuple(item for item in monomial if item[0] in with_state)
            found[shape][index][tuple(item for item in monomial if item[0] not in with_state)] = weight
    return {shape: dict(coefficients) for shape, coefficients in found.items()}


def summed(terms: Terms) -> Expr:
    return total(product(*term) for term in terms.items())
