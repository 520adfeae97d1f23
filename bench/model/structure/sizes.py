"""A rough size for each state, in its own unit, found without solving the model."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bench.algebra.expr import Expr, evaluate, nodes
from bench.algebra.terms import Monomial, product
from bench.base.arrays import finite_or_zero
from bench.model.language.events import recalled
from bench.model.model import Model
from bench.model.structure.shapes import shapes, summed

_RAISES = 8  # how often a size may grow, since a cycle that multiplies would raise it for ever


def reachable_sizes(model: Model, points: Mapping[Expr, Any]) -> np.ndarray:
    """Each start, or what the state would hold if another were emptied into it. `points` fix all else.

    A state that gets no size this way takes that of its inflow over the interval, or failing that 1.
    """
    found, place = shapes(model), {state: index for index, state in enumerate(model.y)}
    cells = {(shape, i): summed(terms) for shape, column in found.items() for i, terms in column.items()}
    means = {cell: np.mean(value) for cell, value in zip(cells, evaluate(list(cells.values()), points))}
    yields: dict[int, list[tuple[int, float]]] = defaultdict(list)
    feeds: dict[int, list[Monomial]] = defaultdict(list)
    for shape, column in found.items():
        held = [place[node] for node in nodes(factor for factor, _ in shape) if node in place]
        gainers = [i for i in column if means[shape, i] > 0]
        for source in (i for i in held if i in column and means[shape, i] < 0):
            yields[source] += [(i, means[shape, i] / -means[shape, source]) for i in gainers]
        for source in held:
            feeds[source].append(shape)

    def inflow(shape: Monomial, i: int) -> float:
        term = cells[shape, i] * product(shape)
        at = {n: sizes[place[n]] if n in place else points.get(n) for n in nodes([term], points)}
        values = np.abs(evaluate([term], {n: value for n, value in at.items() if value is not None})[0])
        return float(np.max(values, initial=0, where=np.isfinite(values))) * model.duration

    sizes, raises = np.abs(model.initial), np.zeros(len(place), int)
    changed, untried = set(np.flatnonzero(sizes).tolist()), set(found)
    while changed or untried:
        if changed:
            offers = [(i, sizes[source] * ratio) for source in changed for i, ratio in yields[source]]
        else:
            offers = [(i, inflow(shape, i)) for shape in untried for i in found[shape] if not sizes[i]]
            untried = set()
        offers = [(i, size) for i, size in offers if sizes[i] < size < np.inf and raises[i] < _RAISES]
        changed = {i for i, _ in offers}
        untried.update(shape for i in changed if not sizes[i] for shape in feeds[i])
        raises[list(changed)] += 1
        for i, size in offers:
            sizes[i] = max(sizes[i], size)
    return np.where(sizes > 0, sizes, 1.0)


def after_events(model: Model, y: np.ndarray) -> np.ndarray:
    """With each empty state at what some event would set it to."""
    y = y.copy()
    for event in model.events:
        recollections = model.evaluate(event.remembered, model.t_start, y)
        known = {recalled(index): value for index, value in enumerate(recollections)}
        for state, value in event.changes:
            if not y[index := model.states.index(state.name)]:
                y[index] = finite_or_zero(model.evaluate([value], model.t_start, y, known)[0])
    return y


def starting_sizes(model: Model, slope: Callable[[float, np.ndarray], np.ndarray]) -> np.ndarray:
    """Each start, or what flows into an empty state while the others first change; 0 if nothing does."""
    y = after_events(model, model.initial)
    sizes, span = np.abs(y), model.duration
    while not sizes.all():
        rates = finite_or_zero(slope(model.t_start, y))
        moving, filling = (sizes > 0) & (rates != 0), (sizes == 0) & (rates != 0)
        span = np.min(sizes[moving] / np.abs(rates[moving]), initial=span)
        y[filling] = rates[filling] * span
        if not y[filling].any():
            break
        sizes = np.abs(y)
    return sizes
