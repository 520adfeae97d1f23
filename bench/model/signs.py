"""The terms of a model's equations, and their signs over nonnegative states."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, apply, dependents, evaluate, maximum, nodes, total
from bench.algebra.terms import Monomial, Terms, expand, product, wide_sums
from bench.base.errors import Skip
from bench.model.model import Model
from bench.model.shapes import summed
from bench.model.sizes import reachable_sizes

_SAMPLES = 400


@dataclass(frozen=True, eq=False)
class Probe:
    """Seeded samples of time, of what is known only by its range, and of each state around its size."""

    model: Model

    @functools.cached_property
    def points(self) -> dict[Expr, object]:
        model, random = self.model, np.random.default_rng(0)
        t_end = model.t_start + model.duration
        points: dict[Expr, object] = {**model.values, **dict.fromkeys(model.inputs, 1.0)}
        points[TIME] = np.r_[model.t_start, t_end, random.uniform(model.t_start, t_end, _SAMPLES - 2)]
        for node, bounds in model.ranges.items():
            low, high = np.clip(bounds, -1e12, 1e12)
            points[node] = np.clip(low + (high - low) * random.uniform(-0.2, 1.2, _SAMPLES), low, high)
        for state, size in zip(model.y, reachable_sizes(model, points)):
            own = np.random.default_rng(state.rank)  # by name, so that other states do not move its samples
            points[state] = size * 10 ** own.uniform(-8, 2, _SAMPLES)
        return points

    def parts(self, terms: Sequence[Expr]) -> list[tuple[Expr, Expr]]:
        """Each term as a gain less a loss, neither ever negative."""
        found = []
        for term, values in zip(terms, evaluate(terms, self.points)):
            rises, falls = np.any(values > 0), np.any(values < 0)
            if rises and falls:
                found.append((maximum(term, ZERO), maximum(-term, ZERO)))
            elif rises or falls:
                found.append((term, ZERO) if rises else (ZERO, -term))
            else:  # zero wherever it was tried, which a narrow pulse also is
                constant = np.ndim(values) == 0
                found.append((ZERO, ZERO) if constant else (maximum(term, ZERO), maximum(-term, ZERO)))
        return found

    def vanishes(self, term: Expr, state: Expr) -> bool:
        """Whether the term is zero whenever the state is."""
        factors = [term]
        for factor in factors:  # the usual case, a product that holds the state, needs no sampling
            if factor is state:
                return True
            factors += factor.args[: {"mul": 2, "div": 1, "neg": 1}.get(factor.op, 0) * (len(factors) < 100)]
        symbols = {node: self.points[node] for node in nodes([term], self.points) if node in self.points}
        return not np.any(np.abs(evaluate([term], symbols | {state: 0.0})[0]) > 0)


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
    expanded = expand(rates, whole | wide_sums(rates, model.y))
    holding = dependents({f for terms in expanded for monomial in terms for f, _ in monomial}, model.y)
    for state, terms in zip(model.y, expanded):
        gains, losses = [], []
        terms = _with_one_forcing(terms, holding)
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


def _per_unit(monomial: Monomial, state: Expr) -> Expr:
    if dict(monomial).get(state, 0) > 0:
        return product((factor, power - (factor is state)) for factor, power in monomial)
    return product(monomial) / (state + np.finfo(float).tiny)
