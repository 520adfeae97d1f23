"""Accumulators: states that only integrate something, such as cumulative cases, and feed nothing back.

An accumulator may grow for ever while the other states settle, so equilibria and their stability are those of
the model without its accumulators.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from bench.algebra.expr import Expr, nodes, number, substitute
from bench.model.language.events import Event
from bench.model.model import Model
from bench.model.python.calling import Function

_SAMPLES = 8  # points at which a Python function is evaluated
_DECADES = (-2, 1)  # around the scale of each state, between which those points lie

_Dependencies = Callable[[list[int]], set[Expr]]
"""Returns what the right-hand sides of the states at these indices depend on."""


def non_accumulators(model: Model, scale: np.ndarray) -> list[int]:
    """Returns the indices of the states that are not accumulators, at the model's parameter values.

    States on which no remaining equation or event depends are removed until there is none. `scale` is the
    typical size of each state, around which a Python function is sampled.
    """
    function = model.opaque
    dependencies = _sampled_dependencies(model, function, scale) if function else _exact_dependencies(model)
    indices = list(range(len(model.y)))
    while True:
        needed = dependencies(indices)
        for event in _events_affecting(model, indices):
            needed.update(nodes([*event.formulas(), *(value for _, value in event.changes)]))
        remaining = [index for index in indices if model.y[index] in needed]
        if remaining == indices:
            return indices
        indices = remaining


def _exact_dependencies(model: Model) -> _Dependencies:
    rates = substitute(model.equations, model.values)  # so that a term with a coefficient of 0 drops out
    return lambda indices: set(nodes(rates[index] for index in indices))


def _sampled_dependencies(model: Model, function: Function, scale: np.ndarray) -> _Dependencies:
    pattern = _sampled_sparsity(model, function, scale)
    return lambda indices: {model.y[column] for column in indices if pattern[indices, column].any()}


def _sampled_sparsity(model: Model, function: Function, scale: np.ndarray) -> np.ndarray:
    """Returns the sparsity pattern of a function's Jacobian, found by changing one state at a time."""
    random = np.random.default_rng(0)
    pattern = np.zeros((len(scale), len(scale)), bool)
    for _ in range(_SAMPLES):
        t = model.t_start + model.duration * random.random()
        y, changed_y = scale * 10 ** random.uniform(*_DECADES, (2, len(scale)))
        points = [y, *np.where(np.eye(len(y)), changed_y, y)]
        try:
            with np.errstate(all="ignore"):
                rates = np.array([np.ravel(function(t, point.copy())) for point in points])
        except (ArithmeticError, ValueError):  # outside the function's domain, nothing can be ruled out
            return np.ones_like(pattern)
        pattern |= (rates[1:] != rates[0]).T
    return pattern


def _events_affecting(model: Model, indices: Sequence[int]) -> tuple[Event, ...]:
    """Returns the events that end the run or set any of these states, without their other changes."""
    states = {model.y[index] for index in indices}
    events = []
    for event in model.events:
        changes = tuple((state, value) for state, value in event.changes if state in states)
        if changes or event.terminal:
            events.append(event._replace(changes=changes))
    return tuple(events)


def restricted_to_states(model: Model, indices: Sequence[int], y: np.ndarray) -> Model:
    """Returns the model of the states at `indices` alone. They start from `y`, and the others stay there."""
    indices = list(indices)
    frozen = {model.y[index]: y[index] for index in set(range(len(y))) - set(indices)}
    new_infections = substitute(list(model.new_infections.values()), frozen)
    submodel = dataclasses.replace(
        model,
        states=tuple(model.states[index] for index in indices),
        source=None,
        start=tuple(number(y[index]) for index in indices),
        new_infections=dict(zip(model.new_infections, new_infections)),
        events=_events_affecting(model, indices),
        conserved={},
        exact=(),
        schemes={},
    )
    if function := model.opaque:
        return dataclasses.replace(submodel, opaque=_restricted_function(function, indices, y))
    equations = substitute([model.equations[index] for index in indices], frozen)
    return dataclasses.replace(submodel, equations=tuple(equations))


def _restricted_function(function: Function, indices: list[int], frozen_y: np.ndarray) -> Function:
    def right_hand_side(t: float, y: np.ndarray) -> np.ndarray:
        full_y = frozen_y.copy()
        full_y[indices] = y
        return np.ravel(function(t, full_y))[indices]

    return right_hand_side
