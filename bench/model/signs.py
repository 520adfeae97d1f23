"""The terms of a model's equations, and their signs over nonnegative states."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, dependents, evaluate, maximum, nodes, total
from bench.algebra.terms import Monomial, expand, product, wide_sums
from bench.base.errors import Skip
from bench.model.model import Model

_SAMPLES = 400


@dataclass(frozen=True, eq=False)
class Probe:
    """Seeded samples of time, of what is known only by its range, and of states of every size."""

    model: Model

    @functools.cached_property
    def points(self) -> dict[Expr, object]:
        model, random = self.model, np.random.default_rng(0)
        size = max(np.abs(model.initial).max(), 1e-300) if model.initial.any() else 1.0
        t_end = model.t_start + model.duration
        points: dict[Expr, object] = {**model.values, **dict.fromkeys(model.inputs, 1.0)}
        points[TIME] = np.r_[model.t_start, t_end, random.uniform(model.t_start, t_end, _SAMPLES - 2)]
        points |= {state: size * 10 ** random.uniform(-8, 2, _SAMPLES) for state in model.y}
        for node, bounds in model.ranges.items():
            low, high = np.clip(bounds, -1e12, 1e12)
            points[node] = np.clip(low + (high - low) * random.uniform(-0.2, 1.2, _SAMPLES), low, high)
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
    with_state = dependents(model.rates, model.y)
    whole = frozenset(node for node in nodes(model.rates) if node.args and node not in with_state)
    probe = Probe(model)
    production, loss = [], []
    for state, terms in zip(model.y, expand(model.rates, whole | wide_sums(model.rates, model.y))):
        gains, losses = [], []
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


def _per_unit(monomial: Monomial, state: Expr) -> Expr:
    if dict(monomial).get(state, 0) > 0:
        return product((factor, power - (factor is state)) for factor, power in monomial)
    return product(monomial) / (state + np.finfo(float).tiny)
