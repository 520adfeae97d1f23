"""Sums that keep one sign though their parts have both, such as P - log(1 + P) or 1 - P/(K + P)."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from bench.algebra.expr import ZERO, Expr, dependents, evaluate, substitute, where
from bench.algebra.rounding import ROUND_OFF, magnitudes
from bench.algebra.terms import Monomial, expand, sums_of_functions
from bench.model.flows.sampling import Probe

_STRETCHES = (1.0, 1e4, 1e8)  # of the sampled states, so that a sum which turns only far out is seen to turn


def with_whole_sums(
    probe: Probe, rates: tuple[Expr, ...], whole: frozenset[Expr]
) -> Iterator[tuple[tuple[Expr, ...], frozenset[Expr]]]:
    """Yield the rates with such sums to leave whole: first only the innermost, and then all of them."""
    sums = _one_signed(probe, rates, whole)
    holding = dependents(rates, sums)
    innermost = {node: noisy for node, noisy in sums.items() if holding.isdisjoint(node.args)}
    if innermost:
        yield _in_one_form(rates, innermost, whole)
    if len(sums) > len(innermost):
        yield _in_one_form(rates, sums, whole)


def _one_signed(probe: Probe, rates: tuple[Expr, ...], whole: frozenset[Expr]) -> dict[Expr, bool]:
    """Find the sums, and for each whether round-off gives it the other sign somewhere."""
    # A polynomial's own terms already show where it vanishes.
    sums = tuple(sums_of_functions(rates, probe.model.y, whole))
    seen: dict[Expr, set[str]] = {node: set() for node in sums}
    for stretch in _STRETCHES:
        points = probe.points | {state: stretch * np.asarray(probe.points[state]) for state in probe.model.y}
        columns = (sums, magnitudes(sums), [node.args[0] for node in sums], [node.args[1] for node in sums])
        for node, value, size, left, right in zip(sums, *(evaluate(each, points) for each in columns)):
            facts = {
                "opposed": np.sign(left) * np.sign(right) == (-1 if node.op == "add" else 1),
                "positive": value > ROUND_OFF * size,
                "negative": value < -ROUND_OFF * size,
                "noisy": np.abs(value) < ROUND_OFF * size,
            }
            seen[node].update(name for name, holds in facts.items() if np.any(holds))
    return {
        node: "noisy" in facts
        for node, facts in seen.items()
        if "opposed" in facts and ("positive" in facts) != ("negative" in facts)
    }


def _in_one_form(
    rates: tuple[Expr, ...], sums: dict[Expr, bool], whole: frozenset[Expr]
) -> tuple[tuple[Expr, ...], frozenset[Expr]]:
    """Write sums that are multiples of each other by one node, so that a gain still pairs with its loss."""
    forms: dict[frozenset[tuple[Monomial, Fraction]], tuple[Expr, Fraction]] = {}
    replacements: dict[Expr, Expr] = {}
    for node, terms in zip(sums, expand(tuple(sums), whole)):
        lead = terms[min(terms, key=lambda monomial: [(factor.rank, power) for factor, power in monomial])]
        key = frozenset((monomial, weight / lead) for monomial, weight in terms.items())
        if key not in forms:
            # What round-off leaves of a cancellation has no sign, and would be a flow the other way.
            cleaned = where(abs(node) < ROUND_OFF * magnitudes((node,))[0], ZERO, node)
            forms[key] = (cleaned if sums[node] else node), lead
        form, its_lead = forms[key]
        replacements[node] = float(lead / its_lead) * form
    return tuple(substitute(rates, replacements)), frozenset(form for form, _ in forms.values())
