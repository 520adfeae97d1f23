"""The terms of the equations, grouped by how they depend on the states.

The *shape* of a term is the product of its factors that contain a state, and the rest is its *coefficient*.
In (1 - p)*beta*S*I they are S*I and (1 - p)*beta. How a coefficient is divided among parameters and numbers
depends on the units and on how the model was typed, but a shape does not.
"""

from collections import defaultdict
from collections.abc import Container, Sequence

from bench.algebra.expr import Expr, dependents, total
from bench.algebra.terms import Monomial, Terms, expand, product, wide_sums
from bench.model.model import Model

Shapes = dict[Monomial, dict[int, Terms]]
"""For each shape, its coefficient in each equation that has it, by the index of the equation."""


def unexpanded_nodes(model: Model) -> frozenset[Expr]:
    """Returns the nodes that are not multiplied out: long sums, and what is known only by its range."""
    return wide_sums(model.rates, model.y).union(model.ranges)


def shapes(model: Model) -> Shapes:
    """Returns the model's equations, multiplied out and grouped by shape."""
    return by_shape(expand(model.rates, unexpanded_nodes(model)), model.y)


def by_shape(expanded: Sequence[Terms], states: Sequence[Expr]) -> Shapes:
    """Returns the terms of these sums, grouped by shape."""
    state_dependent = state_dependent_factors(expanded, states)
    groups: Shapes = defaultdict(lambda: defaultdict(dict))
    for index, terms in enumerate(expanded):
        for monomial, weight in terms.items():
            shape, coefficient = shape_and_coefficient(monomial, state_dependent)
            groups[shape][index][coefficient] = weight
    return {shape: dict(coefficients) for shape, coefficients in groups.items()}


def state_dependent_factors(expanded: Sequence[Terms], states: Sequence[Expr]) -> set[Expr]:
    """Returns the nodes in the factors of these sums that depend on any of the states."""
    return dependents({factor for terms in expanded for monomial in terms for factor, _ in monomial}, states)


def shape_and_coefficient(monomial: Monomial, state_dependent: Container[Expr]) -> tuple[Monomial, Monomial]:
    """Splits a monomial into its factors that depend on the states, and the others."""
    shape = tuple((factor, power) for factor, power in monomial if factor in state_dependent)
    coefficient = tuple((factor, power) for factor, power in monomial if factor not in state_dependent)
    return shape, coefficient


def summed(terms: Terms) -> Expr:
    """Returns the sum of the terms as one expression."""
    return total(product(monomial, weight) for monomial, weight in terms.items())
