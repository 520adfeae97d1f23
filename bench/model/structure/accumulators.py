"""Counters: states that only sum something up, such as cumulative cases, and feed nothing back."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from bench.algebra.expr import nodes, number, substitute
from bench.model.language.events import Event
from bench.model.model import Model

_TRIALS = 8  # points at which a Python function is tried


def feeding_back(model: Model, scale: np.ndarray) -> list[int]:
    """The states that are no counters, at the model's parameter values."""
    kept = list(range(len(model.y)))
    felt = _felt(model, scale) if model.opaque else None
    rates = substitute(model.equations, model.values)
    while True:
        if felt is None:
            used = set(nodes(rates[i] for i in kept))
        else:
            used = {model.y[j] for j in kept if felt[kept, j].any()}
        for event in _changing(model, kept):
            used.update(nodes([*event.formulas(), *(value for _, value in event.changes)]))
        remaining = [j for j in kept if model.y[j] in used]
        if remaining == kept:
            return kept
        kept = remaining


def _changing(model: Model, kept: Sequence[int]) -> tuple[Event, ...]:
    """The events that end the run or set any of these states, with only those changes."""
    states = {model.y[i] for i in kept}
    cut = (e._replace(changes=tuple(each for each in e.changes if each[0] in states)) for e in model.events)
    return tuple(event for event in cut if event.changes or event.terminal)


def _felt(model: Model, scale: np.ndarray) -> np.ndarray:
    """For a Python function, whether the slope of each state (row) was seen to change with each state."""
    assert model.opaque
    random, felt = np.random.default_rng(0), np.zeros((len(scale), len(scale)), bool)
    for _ in range(_TRIALS):
        t = model.t_start + model.duration * random.random()
        y, other = scale * 10 ** random.uniform(-2, 1, (2, len(scale)))
        points = [y, *np.where(np.eye(len(y)), other, y)]
        try:
            with np.errstate(all="ignore"):
                slopes = np.array([np.ravel(model.opaque(t, point.copy())) for point in points])
        except (ArithmeticError, ValueError):  # outside the function's domain, nothing can be ruled out
            return np.ones_like(felt)
        felt |= (slopes[1:] != slopes[0]).T
    return felt


def restricted(model: Model, kept: Sequence[int], held: np.ndarray) -> Model:
    """The model of some states alone. They start from `held`, where the others stay."""
    function, kept = model.opaque, list(kept)

    def part(t: float, y: np.ndarray) -> np.ndarray:
        assert function
        whole = held.copy()
        whole[kept] = y
        return np.ravel(function(t, whole))[kept]

    fixed = {model.y[i]: held[i] for i in set(range(len(held))) - set(kept)}
    return dataclasses.replace(
        model,
        states=tuple(model.states[i] for i in kept),
        equations=() if function else tuple(substitute([model.equations[i] for i in kept], fixed)),
        opaque=function and part,
        source=None,
        start=tuple(number(held[i]) for i in kept),
        new_infections=dict(zip(model.new_infections, substitute([*model.new_infections.values()], fixed))),
        events=_changing(model, kept),
        conserved={},
        exact=(),
        schemes={},
    )
