"""Sums that keep one sign though their parts have opposite signs, such as P - log(1 + P) or 1 - P/(K + P).

Such a sum is one flow, and must not be multiplied out. This is the fallback for what `vanishing` cannot mend.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from bench.algebra.expr import ZERO, Expr, dependents, evaluate, substitute, where
from bench.algebra.rounding import ROUND_OFF, magnitudes
from bench.algebra.terms import Monomial, expand, sums_of_functions
from bench.model.flows.sampling import Samples

_SCALES = (1.0, 1e4, 1e8)  # of the sampled states, to catch a sum that changes sign only far out

_Rewriting = tuple[tuple[Expr, ...], frozenset[Expr]]
"""The rates, and the sums in them that are not to be multiplied out."""


def one_signed_rewritings(
    samples: Samples, rates: tuple[Expr, ...], unexpanded: frozenset[Expr]
) -> Iterator[_Rewriting]:
    """Yields ways to keep such sums in one piece: first only the innermost, and then all of them."""
    sums = _one_signed_sums(samples, rates, unexpanded)
    containing = dependents(rates, sums)
    innermost = {node: cancels for node, cancels in sums.items() if containing.isdisjoint(node.args)}
    if innermost:
        yield _with_shared_nodes(rates, innermost, unexpanded)
    if len(sums) > len(innermost):
        yield _with_shared_nodes(rates, sums, unexpanded)


def _one_signed_sums(
    samples: Samples, rates: tuple[Expr, ...], unexpanded: frozenset[Expr]
) -> dict[Expr, bool]:
    """Returns the sums, and for each whether it cancels to round-off at some sample."""
    states = samples.model.y
    # Polynomials are left out, since their own terms show where they vanish.
    sums = tuple(sums_of_functions(rates, states, unexpanded))
    columns = (sums, magnitudes(sums), [node.args[0] for node in sums], [node.args[1] for node in sums])
    opposed, positive, negative, cancelling = set(), set(), set(), set()
    for scale in _SCALES:
        points = samples.points | {state: scale * np.asarray(samples.points[state]) for state in states}
        for node, value, size, left, right in zip(sums, *(evaluate(column, points) for column in columns)):
            if np.any(np.sign(left) * np.sign(right) == (-1 if node.op == "add" else 1)):
                opposed.add(node)
            if np.any(value > ROUND_OFF * size):
                positive.add(node)
            if np.any(value < -ROUND_OFF * size):
                negative.add(node)
            if np.any(np.abs(value) < ROUND_OFF * size):
                cancelling.add(node)
    one_signed = opposed & (positive ^ negative)
    return {node: node in cancelling for node in sums if node in one_signed}


def _with_shared_nodes(
    rates: tuple[Expr, ...], sums: dict[Expr, bool], unexpanded: frozenset[Expr]
) -> _Rewriting:
    """Writes sums that are multiples of each other by one node, so that a gain still pairs with its loss."""
    representatives: dict[frozenset[tuple[Monomial, Fraction]], tuple[Expr, Fraction]] = {}
    replacements: dict[Expr, Expr] = {}
    for (node, cancels), terms in zip(sums.items(), expand(tuple(sums), unexpanded)):
        lead = terms[min(terms, key=lambda monomial: [(factor.rank, power) for factor, power in monomial])]
        normalised = frozenset((monomial, weight / lead) for monomial, weight in terms.items())
        if normalised not in representatives:
            representatives[normalised] = (_without_round_off(node) if cancels else node), lead
        representative, representative_lead = representatives[normalised]
        replacements[node] = float(lead / representative_lead) * representative
    return tuple(substitute(rates, replacements)), frozenset(node for node, _ in representatives.values())


def _without_round_off(node: Expr) -> Expr:
    """Returns the sum with an exact 0 where it cancels, since round-off could give a reverse flow."""
    return where(abs(node) < ROUND_OFF * magnitudes((node,))[0], ZERO, node)
