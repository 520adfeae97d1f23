"""A rough size for each state, in its own unit, found without solving the model.

The initial value is the obvious scale, but many states start at zero. These functions give those a size too.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from bench.algebra.expr import Expr, evaluate, nodes
from bench.algebra.terms import Monomial, product
from bench.base.arrays import finite_or_zero
from bench.model.language.events import remembered_symbol
from bench.model.model import Model
from bench.model.structure.shapes import shapes, summed

_MAX_INCREASES = 8  # of one state's size, since a cycle that multiplies would raise it for ever


def reachable_sizes(model: Model, points: Mapping[Expr, float | np.ndarray]) -> np.ndarray:
    """Returns for each state the larger of its initial value and what another could give it by emptying.

    A state that gets no size in this way takes that of its inflow over the interval or, failing that, 1.
    `points` has a value, or samples, for every symbol but the states.
    """
    network = _Network(model, points)
    sizes = np.abs(model.initial)
    increases = np.zeros(len(sizes), int)
    grown = set(np.flatnonzero(sizes).tolist())
    untried_shapes = set(network.shapes)
    while grown or untried_shapes:
        if grown:
            candidates = [
                (i, sizes[source] * ratio) for source in grown for i, ratio in network.yields[source]
            ]
        else:
            candidates = [
                (i, network.inflow(shape, i, sizes))
                for shape in untried_shapes
                for i in network.shapes[shape]
                if not sizes[i]
            ]
            untried_shapes = set()
        larger = [
            (i, size) for i, size in candidates if sizes[i] < size < np.inf and increases[i] < _MAX_INCREASES
        ]
        grown = {i for i, _ in larger}
        # A state that gets its first size may switch on inflows that were zero so far.
        untried_shapes.update(shape for i in grown if not sizes[i] for shape in network.shapes_containing[i])
        increases[list(grown)] += 1
        for i, size in larger:
            sizes[i] = max(sizes[i], size)
    return np.where(sizes > 0, sizes, 1.0)


class _Network:
    """Which states turn into which, judged by the mean coefficients of the shapes that they share.

    Attributes:
        shapes: The equations by shape.
        yields: By the index of a state, each state that it turns into, with the amount that one unit gives.
        shapes_containing: By the index of a state, the shapes that contain it.
    """

    def __init__(self, model: Model, points: Mapping[Expr, float | np.ndarray]) -> None:
        self.shapes = shapes(model)
        self.yields: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.shapes_containing: dict[int, list[Monomial]] = defaultdict(list)
        self._points, self._duration = points, model.duration
        self._index = {state: index for index, state in enumerate(model.y)}
        self._coefficients = {
            (shape, i): summed(terms) for shape, column in self.shapes.items() for i, terms in column.items()
        }
        values = evaluate(list(self._coefficients.values()), points)
        means = {key: np.mean(value) for key, value in zip(self._coefficients, values)}
        for shape, column in self.shapes.items():
            targets = [i for i in column if means[shape, i] > 0]
            states = [node for node in nodes(factor for factor, _ in shape) if node in self._index]
            for source in (self._index[state] for state in states):
                self.shapes_containing[source].append(shape)
                if source in column and means[shape, source] < 0:
                    self.yields[source] += [(i, means[shape, i] / -means[shape, source]) for i in targets]

    def inflow(self, shape: Monomial, index: int, sizes: np.ndarray) -> float:
        """Returns the most that one term could add to a state over the interval, at these `sizes`."""
        term = self._coefficients[shape, index] * product(shape)
        point: dict[Expr, float | np.ndarray] = {}
        for node in nodes([term], self._points):
            if node in self._index:
                point[node] = sizes[self._index[node]]
            elif node in self._points:
                point[node] = self._points[node]
        values = np.abs(evaluate([term], point)[0])
        return float(np.max(values, initial=0, where=np.isfinite(values))) * self._duration


def with_zeros_set_by_events(model: Model, y: np.ndarray) -> np.ndarray:
    """Returns a copy of y with each zero replaced by the first nonzero value that an event would set."""
    y = y.copy()
    for event in model.events:
        values = model.evaluate(event.remembered, model.t_start, y)
        remembered = {remembered_symbol(position): value for position, value in enumerate(values)}
        for state, new_value in event.changes:
            index = model.states.index(state.name)
            if y[index] == 0:
                y[index] = finite_or_zero(model.evaluate([new_value], model.t_start, y, remembered)[0])
    return y


def starting_sizes(model: Model, rhs: Callable[[float, np.ndarray], np.ndarray]) -> np.ndarray:
    """Returns the size of each state early in the solution, given the right-hand side `rhs(t, y)`.

    That is its initial value if it is not zero. Otherwise it is what an event sets, or what flows into the
    state in the time that the fastest other state takes to change by its own size. It is 0 if nothing does.
    """
    y = with_zeros_set_by_events(model, model.initial)
    sizes, time_scale = np.abs(y), model.duration
    while not sizes.all():
        rates = finite_or_zero(rhs(model.t_start, y))
        moving = (sizes > 0) & (rates != 0)
        filling = (sizes == 0) & (rates != 0)
        time_scale = np.min(sizes[moving] / np.abs(rates[moving]), initial=time_scale)
        y[filling] = rates[filling] * time_scale
        if not y[filling].any():
            break
        sizes = np.abs(y)
    return sizes
