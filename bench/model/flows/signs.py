"""The split of each equation into production and loss, by the signs of its terms."""

from collections import defaultdict
from fractions import Fraction

import numpy as np

from bench.algebra.expr import ZERO, Expr, apply, dependents, maximum, nodes, total
from bench.algebra.terms import Monomial, Terms, merged, product, wide_sums
from bench.base.errors import Skip
from bench.model.flows.sampling import Probe
from bench.model.flows.vanishing import flow_terms
from bench.model.model import Model
from bench.model.structure.shapes import summed


def require_nonnegative_start(model: Model) -> None:
    for name, value in zip(model.states, model.initial):
        if value < 0:
            raise Skip(f"a positive scheme needs a nonnegative start, and {name} starts at {value:g}")


def production_and_loss(model: Model) -> tuple[list[Expr], list[Expr]]:
    """P and D, both nonnegative, such that y' = P - y*D."""
    require_nonnegative_start(model)
    rates = _signs_outside(model)
    with_state = dependents(rates, model.y)
    whole = frozenset(n for n in nodes(rates) if n.args and n.op != "neg" and n not in with_state)
    probe = Probe(model)
    production, loss = [], []
    expanded = flow_terms(probe, rates, whole | wide_sums(rates, model.y))
    holding = dependents({f for terms in expanded for monomial in terms for f, _ in monomial}, model.y)
    for state, terms in zip(model.y, expanded):
        gains, losses = [], []
        terms = _netted(_with_one_forcing(terms, holding), state, holding, probe)
        for (monomial, weight), (gain, lost) in zip(
            terms.items(), probe.parts([product(*term) for term in terms.items()])
        ):
            gains.append(gain)
            if lost is ZERO:
                continue
            if not probe.vanishes(lost, state):
                raise Skip(
                    f"the equation of {state!r} has no split P - {state!r}*D with P, D >= 0: "
                    f"the term {product(monomial, weight)!r} can be negative where {state!r} is 0"
                )
            rate = -_per_unit(monomial, state) * float(weight)
            losses.append(rate if gain is ZERO else maximum(rate, ZERO))
        production.append(total(gains))
        loss.append(total(losses))
    return production, loss


def _signs_outside(model: Model) -> tuple[Expr, ...]:
    """The rates with (-a)*b as -(a*b), so that a term is the same whether or not it leads its sum."""
    new: dict[Expr, Expr] = {}
    for node in nodes(model.rates):
        args = [new[arg] for arg in node.args]
        if node.op in ("mul", "div") and (
            args[0].op == "neg" or (args[0].op == "number" and args[0].value < 0)
        ):
            new[node] = -apply(node.op, -args[0], args[1])
        else:
            new[node] = apply(node.op, *args) if args else node
    return tuple(new[rate] for rate in model.rates)


def _with_one_forcing(terms: Terms, holding: set[Expr]) -> Terms:
    """Joins the terms that hold no state, as they are joined when typed side by side."""
    free = {monomial: w for monomial, w in terms.items() if not any(f in holding for f, _ in monomial)}
    if len(free) < 2:
        return terms
    return {((summed(free), 1),): Fraction(1)} | {m: w for m, w in terms.items() if m not in free}


def _netted(terms: Terms, state: Expr, holding: set[Expr], probe: Probe) -> Terms:
    """Join the terms of one shape where one alone would drain the state, as in b*Z - p*b*Z."""
    columns: dict[Monomial, Terms] = defaultdict(dict)
    for monomial, weight in terms.items():
        shape = tuple(item for item in monomial if item[0] in holding)
        columns[shape][tuple(item for item in monomial if item[0] not in holding)] = weight
    for shape, column in columns.items():
        own = {merged(shape, coefficient): weight for coefficient, weight in column.items()}
        if len(own) > 1 and any(probe.drains_state(state, {m: weight}) for m, weight in own.items()):
            terms = {m: weight for m, weight in terms.items() if m not in own}
            terms[merged(shape, ((summed(column), 1),))] = Fraction(1)
    return terms


def _per_unit(monomial: Monomial, state: Expr) -> Expr:
    if dict(monomial).get(state, 0) > 0:
        return product((factor, power - (factor is state)) for factor, power in monomial)
    return product(monomial) / (state + np.finfo(float).tiny)
