"""Sample points in the positive orthant, at which the signs of a model's terms are read."""

import functools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, evaluate, maximum, nodes
from bench.algebra.terms import Monomial, Terms
from bench.model.model import Model
from bench.model.structure.invariants import linear_invariants
from bench.model.structure.shapes import by_shape, summed
from bench.model.structure.sizes import reachable_sizes

_SAMPLE_COUNT = 400
_DECADES = (-8, 2)  # around the size of each state, between which it is sampled
_MAX_BOUND = 1e12  # stands in for an infinite end of a range
_PAST_THE_ENDS = (-0.2, 1.2)  # a range is sampled beyond its ends and clipped, so that the ends occur often
_MAX_FACTORS = 100  # that are searched for a state, since shared nodes can make a product exponentially long
_INVARIANT_TOLERANCE = 1e-10  # relative to its terms, a weighted sum this small is 0 but for round-off

_Points = dict[Expr, float | np.ndarray]


class Samples:
    """Seeded samples of time, of what is known only by its range, and of each state around its size.

    A term *drains* a state if it can be negative in that state's equation where the state is 0. Then no
    positive scheme can treat it as a loss in proportion to the state.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._all_states = frozenset(model.y)
        self._states_by_factor: dict[Expr, frozenset[Expr]] = {}

    @functools.cached_property
    def points(self) -> _Points:
        """The samples of each symbol, or its one value if it is a parameter or an input."""
        model, random = self.model, np.random.default_rng(0)
        t_end = model.t_start + model.duration
        points: _Points = {**model.values, **dict.fromkeys(model.inputs, 1.0)}
        points[TIME] = np.r_[model.t_start, t_end, random.uniform(model.t_start, t_end, _SAMPLE_COUNT - 2)]
        for node, bounds in model.ranges.items():
            low, high = np.clip(bounds, -_MAX_BOUND, _MAX_BOUND)
            fractions = random.uniform(*_PAST_THE_ENDS, _SAMPLE_COUNT)
            points[node] = np.clip(low + (high - low) * fractions, low, high)
        for state, size in zip(model.y, reachable_sizes(model, points)):
            # The seed comes from the state's name, so that other states do not move its samples.
            points[state] = size * 10 ** np.random.default_rng(state.rank).uniform(*_DECADES, _SAMPLE_COUNT)
        return points

    def values(self, expression: Expr) -> np.ndarray:
        """Returns the value of an expression at each sample."""
        return np.broadcast_to(evaluate([expression], self._points_in(expression))[0], _SAMPLE_COUNT)

    def _points_in(self, expression: Expr) -> _Points:
        points = self.points
        return {node: points[node] for node in nodes([expression], points) if node in points}

    def signed_parts(self, terms: Sequence[Expr]) -> list[tuple[Expr, Expr]]:
        """Returns the positive and the negative part of each term. Neither is ever negative."""
        parts = []
        for term, values in zip(terms, evaluate(terms, self.points)):
            is_positive, is_negative = np.any(values > 0), np.any(values < 0)
            if is_positive != is_negative:
                parts.append((term, ZERO) if is_positive else (ZERO, -term))
            elif not is_positive and np.ndim(values) == 0:  # the constant 0
                parts.append((ZERO, ZERO))
            else:  # it has both signs, or it is zero at every sample and so may be a narrow pulse
                parts.append((maximum(term, ZERO), maximum(-term, ZERO)))
        return parts

    def vanishes(self, term: Expr, state: Expr) -> bool:
        """Returns whether the term is zero whenever the state is."""
        if _has_factor(term, state):  # the usual case needs no sampling
            return True
        (values,) = evaluate([term], self._points_in(term) | {state: 0.0})
        return not np.any(np.abs(values) > 0)

    def states_in(self, factor: Expr) -> frozenset[Expr]:
        """Returns the states that a factor depends on."""
        if factor not in self._states_by_factor:
            self._states_by_factor[factor] = self._all_states.intersection(nodes([factor]))
        return self._states_by_factor[factor]

    def shape(self, monomial: Monomial) -> Monomial:
        """Returns the factors of a monomial that depend on the states."""
        return tuple((factor, power) for factor, power in monomial if self.states_in(factor))

    def drains_state(self, state: Expr, terms: Terms) -> bool:
        """Returns whether these terms of a state's equation drain it, when those of each shape are summed."""
        terms_by_shape: dict[Monomial, Terms] = defaultdict(dict)
        for monomial, weight in terms.items():
            if dict(monomial).get(state, 0) <= 0:
                terms_by_shape[self.shape(monomial)][monomial] = weight
        return any(
            np.any(self.values(term) < 0) and not self.vanishes(maximum(-term, ZERO), state)
            for term in map(summed, terms_by_shape.values())
        )

    def drains(self, expanded: Sequence[Terms]) -> bool:
        """Returns whether any of these equations, taken shape by shape, drains its state."""
        return any(map(self.drains_state, self.model.y, expanded))

    def keeps_invariants(self, expanded: Sequence[Terms]) -> bool:
        """Returns whether each shape in these equations keeps the model's linear invariants by itself."""
        invariants = linear_invariants(self.model, across_events=False)
        for column in by_shape(expanded, self.model.y).values():
            weights = invariants[:, list(column)]
            values = np.array([self.values(summed(terms)) for terms in column.values()])
            if np.any(np.abs(weights @ values) > _INVARIANT_TOLERANCE * np.abs(weights) @ np.abs(values)):
                return False
        return True


def _has_factor(term: Expr, state: Expr) -> bool:
    """Returns whether the term is plainly a product with the state in its numerator."""
    factors = [term]
    for factor in factors:  # the list grows as it is read
        if factor is state:
            return True
        if len(factors) < _MAX_FACTORS:
            if factor.op == "mul":
                factors += factor.args
            elif factor.op in ("div", "neg"):
                factors.append(factor.args[0])
    return False
