"""Samples of a model's nonnegative states, at which the signs of its terms are read."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, evaluate, maximum, nodes
from bench.algebra.terms import Monomial, Terms
from bench.model.model import Model
from bench.model.structure.invariants import linear_invariants
from bench.model.structure.shapes import by_shape, summed
from bench.model.structure.sizes import reachable_sizes

_SAMPLES = 400
_BALANCED = 1e-10  # of its terms: a weighted sum this small is 0 but for the rounding of the weights


@dataclass(frozen=True, eq=False)
class Probe:
    """Seeded samples of time, of what is known only by its range, and of each state around its size."""

    model: Model
    _states: dict[Expr, frozenset[Expr]] = field(default_factory=dict, init=False)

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

    def values(self, expression: Expr) -> np.ndarray:
        """Return its value at each sample."""
        points = self.points
        needed = {node: points[node] for node in nodes([expression], points) if node in points}
        return np.broadcast_to(evaluate([expression], needed)[0], _SAMPLES)

    def states_in(self, factor: Expr) -> frozenset[Expr]:
        """Return the states that it depends on."""
        if factor not in self._states:
            self._states[factor] = self._all_states.intersection(nodes([factor]))
        return self._states[factor]

    @functools.cached_property
    def _all_states(self) -> frozenset[Expr]:
        return frozenset(self.model.y)

    def drains_state(self, state: Expr, terms: Terms) -> bool:
        """Tell whether a state loses any shape among these terms even where it is 0."""
        columns: dict[Monomial, Terms] = defaultdict(dict)
        for monomial, weight in terms.items():
            if dict(monomial).get(state, 0) <= 0:
                columns[tuple(item for item in monomial if self.states_in(item[0]))][monomial] = weight
        return any(
            np.any(self.values(term) < 0) and not self.vanishes(maximum(-term, ZERO), state)
            for term in map(summed, columns.values())
        )

    def drains(self, expanded: Sequence[Terms]) -> bool:
        """Tell whether any of the equations, taken term by term, drains its state below 0."""
        return any(map(self.drains_state, self.model.y, expanded))

    def keeps_invariants(self, expanded: Sequence[Terms]) -> bool:
        """Tell whether each shape in the equations keeps the model's linear invariants by itself."""
        invariants = linear_invariants(self.model, across_events=False)
        for column in by_shape(expanded, self.model.y).values():
            weights = invariants[:, list(column)]
            values = np.array([self.values(summed(terms)) for terms in column.values()])
            if np.any(np.abs(weights @ values) > _BALANCED * np.abs(weights) @ np.abs(values)):
                return False
        return True
