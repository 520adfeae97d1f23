"""The split of each equation into production and loss, y' = P - y*D, by the signs of its terms.

A nonstandard finite difference scheme takes the y of the loss at the new time, which keeps it positive.
"""

from collections import defaultdict
from fractions import Fraction

import numpy as np

from bench.algebra.expr import ZERO, Expr, apply, dependents, maximum, nodes, total
from bench.algebra.terms import Monomial, Terms, merged, product, wide_sums
from bench.base.errors import Skip
from bench.model.flows.sampling import Samples
from bench.model.flows.vanishing import flow_terms
from bench.model.model import Model
from bench.model.structure.shapes import shape_and_coefficient, state_dependent_factors, summed


def require_nonnegative_start(model: Model) -> None:
    """Raises `Skip` if any initial value is negative."""
    for name, value in zip(model.states, model.initial):
        if value < 0:
            raise Skip(f"a positive scheme needs nonnegative initial values, and {name} starts at {value:g}")


def production_and_loss(model: Model) -> tuple[list[Expr], list[Expr]]:
    """Returns P and D for each state, both nonnegative, such that y' = P - y*D.

    Raises:
        Skip: If a state starts below zero, or can lose something while it is zero.
    """
    require_nonnegative_start(model)
    samples = Samples(model)
    rates = _with_signs_outside(model.rates)
    expanded = flow_terms(samples, rates, _coefficient_nodes(rates, model.y) | wide_sums(rates, model.y))
    state_dependent = state_dependent_factors(expanded, model.y)

    productions, loss_rates = [], []
    for state, terms in zip(model.y, expanded):
        terms = _with_one_forcing(terms, state_dependent)
        terms = _with_net_coefficients(terms, state, state_dependent, samples)
        production, loss_rate = _split_equation(terms, state, samples)
        productions.append(production)
        loss_rates.append(loss_rate)
    return productions, loss_rates


def _split_equation(terms: Terms, state: Expr, samples: Samples) -> tuple[Expr, Expr]:
    """Returns P and D for one state, from the terms of its equation."""
    gains, loss_rates = [], []
    signed_parts = samples.signed_parts([product(monomial, weight) for monomial, weight in terms.items()])
    for (monomial, weight), (gain, loss) in zip(terms.items(), signed_parts):
        gains.append(gain)
        if loss is ZERO:
            continue
        if not samples.vanishes(loss, state):
            raise Skip(
                f"the equation of {state!r} has no split P - {state!r}*D into production and destruction "
                f"with P, D >= 0: the term {product(monomial, weight)!r} can be negative where {state!r} is 0"
            )
        rate = -_divided_by(monomial, state) * float(weight)
        loss_rates.append(rate if gain is ZERO else maximum(rate, ZERO))
    return total(gains), total(loss_rates)


def _with_signs_outside(rates: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Returns the rates with (-a)*b as -(a*b), so that a term is the same whether or not it leads its sum."""
    rebuilt: dict[Expr, Expr] = {}
    for node in nodes(rates):
        args = [rebuilt[arg] for arg in node.args]
        if node.op in ("mul", "div") and _has_minus_sign(args[0]):
            rebuilt[node] = -apply(node.op, -args[0], args[1])
        else:
            rebuilt[node] = apply(node.op, *args) if args else node
    return tuple(rebuilt[rate] for rate in rates)


def _has_minus_sign(node: Expr) -> bool:
    return node.op == "neg" or (node.op == "number" and node.value < 0)


def _coefficient_nodes(rates: tuple[Expr, ...], states: tuple[Expr, ...]) -> frozenset[Expr]:
    """Returns the operations that contain no state. They stay in one piece, so (1 - p)*I is a single gain."""
    state_dependent = dependents(rates, states)
    return frozenset(
        node for node in nodes(rates) if node.args and node.op != "neg" and node not in state_dependent
    )


def _with_one_forcing(terms: Terms, state_dependent: set[Expr]) -> Terms:
    """Joins the terms that contain no state into one, as they would be if they were typed side by side."""
    forcing = {
        monomial: weight for monomial, weight in terms.items() if state_dependent.isdisjoint(dict(monomial))
    }
    if len(forcing) < 2:
        return terms
    others = {monomial: weight for monomial, weight in terms.items() if monomial not in forcing}
    return {((summed(forcing), 1),): Fraction(1)} | others


def _with_net_coefficients(terms: Terms, state: Expr, state_dependent: set[Expr], samples: Samples) -> Terms:
    """Joins the terms of one shape if one of them alone would drain the state, as in b*Z - p*b*Z."""
    coefficients: dict[Monomial, Terms] = defaultdict(dict)
    for monomial, weight in terms.items():
        shape, factors = shape_and_coefficient(monomial, state_dependent)
        coefficients[shape][factors] = weight
    for shape, coefficient in coefficients.items():
        like_terms = {merged(shape, factors): weight for factors, weight in coefficient.items()}
        if len(like_terms) < 2:
            continue
        if any(samples.drains_state(state, {monomial: weight}) for monomial, weight in like_terms.items()):
            terms = {monomial: weight for monomial, weight in terms.items() if monomial not in like_terms}
            terms[merged(shape, ((summed(coefficient), 1),))] = Fraction(1)
    return terms


def _divided_by(monomial: Monomial, state: Expr) -> Expr:
    """Returns the monomial over the state, in a form that is finite where both are 0."""
    if dict(monomial).get(state, 0) > 0:
        return product((factor, power - 1 if factor is state else power) for factor, power in monomial)
    return product(monomial) / (state + np.finfo(float).tiny)
