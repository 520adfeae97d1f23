"""A common unit for some states, from a conserved total that counts them all."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from bench.algebra.calculus import gradients
from bench.algebra.expr import TIME, dependents, evaluate
from bench.model.model import Model
from bench.model.structure.invariants import linear_invariants

_SAME = 1e-10  # weights that agree this well differ only by the rounding of an elimination


class Totals:
    def __init__(self, model: Model) -> None:
        self._model = dataclasses.replace(model, values={**model.values, **dict.fromkeys(model.inputs, 1.0)})

    @functools.cached_property
    def _declared(self) -> list[dict[int, float]]:
        model, found = self._model, []
        for row in gradients(tuple(model.conserved.values()), model.y):
            if dependents(row.values(), (TIME, *model.y)).isdisjoint(row.values()):
                found.append(dict(zip(row, evaluate(list(row.values()), model.values))))
        return found

    @functools.cached_property
    def _basis(self) -> np.ndarray:
        return linear_invariants(self._model)

    @functools.cached_property
    def _plain(self) -> bool:
        # Each row of the basis has weight 1 on a state that the other rows leave out.
        return np.allclose(self._basis.sum(axis=0), 1, rtol=_SAME, atol=0)

    def weights(self, states: Sequence[int]) -> list[float]:
        """By a declared total, else as all invariants agree, else by the plain sum; empty if none holds."""
        for row in self._declared:
            if found := _positive(np.array([row.get(state, 0.0) for state in states])):
                return found
        rows = [_positive(row) for row in self._basis[:, states] if row.any()]
        if rows and all(rows) and np.allclose(rows, rows[0], rtol=_SAME, atol=0):
            return rows[0]
        return [1.0] * len(states) if self._plain else []


def _positive(weights: np.ndarray) -> list[float]:
    return list(weights / weights[0]) if np.all(weights > 0) or np.all(weights < 0) else []
