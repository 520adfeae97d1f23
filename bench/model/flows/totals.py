"""A common unit for some states, from a conserved total that counts them all."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from bench.algebra.calculus import gradients
from bench.algebra.expr import TIME, dependents, evaluate
from bench.model.model import Model
from bench.model.structure.invariants import linear_invariants

_SAME_WEIGHT = 1e-10  # weights that agree this well differ only by the round-off of an elimination


class Totals:
    """The conserved linear totals of a model. They are computed only if they are asked for."""

    def __init__(self, model: Model) -> None:
        self._model = dataclasses.replace(model, values={**model.values, **dict.fromkeys(model.inputs, 1.0)})

    def weights(self, states: Sequence[int]) -> list[float]:
        """Returns a positive weight for each of the states, relative to the first, or [] if none is known.

        The weights are those of a declared total, or else those on which all linear invariants agree, or else
        all 1 if the plain sum of the model's states is conserved.
        """
        for declared in self._declared_weights:
            if weights := _relative_to_first(np.array([declared.get(state, 0.0) for state in states])):
                return weights
        candidates = [_relative_to_first(row) for row in self._invariants[:, states] if row.any()]
        if (
            candidates
            and all(candidates)
            and np.allclose(candidates, candidates[0], rtol=_SAME_WEIGHT, atol=0)
        ):
            return candidates[0]
        return [1.0] * len(states) if self._conserves_plain_sum else []

    @functools.cached_property
    def _declared_weights(self) -> list[dict[int, float]]:
        """The weights, by the index of a state, of each quantity in `[conserved]` that is linear."""
        model, totals = self._model, []
        for gradient in gradients(tuple(model.conserved.values()), model.y):
            entries = list(gradient.values())
            is_constant = dependents(entries, (TIME, *model.y)).isdisjoint(entries)
            if is_constant:
                totals.append(dict(zip(gradient, evaluate(entries, model.values))))
        return totals

    @functools.cached_property
    def _invariants(self) -> np.ndarray:
        return linear_invariants(self._model)

    @functools.cached_property
    def _conserves_plain_sum(self) -> bool:
        # Each invariant has weight 1 on a state that the others leave out, so only their sum can be all ones.
        return np.allclose(self._invariants.sum(axis=0), 1, rtol=_SAME_WEIGHT, atol=0)


def _relative_to_first(weights: np.ndarray) -> list[float]:
    """Returns the weights over the first of them, or [] unless they all have the same sign."""
    return list(weights / weights[0]) if np.all(weights > 0) or np.all(weights < 0) else []
