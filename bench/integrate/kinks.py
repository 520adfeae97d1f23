"""Stops a fixed-step series method before a step in which the right-hand side is not smooth.

A series is expanded on one smooth piece of the equations. Past a kink or a jump it would go on solving that
piece, and give a wrong answer with no sign of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.algebra.expr import TIME, Expr, evaluate
from bench.base.errors import GaveUp
from bench.integrate.stepper import Chunk
from bench.model.model import Model
from bench.model.structure.expansions import NUDGE, branches, branches_ahead

# The fractions of a step at which the branches are tested. Multiples of the golden ratio are unevenly spaced,
# so a periodic switch cannot hide between them. The last is just before the end of the step.
_FRACTIONS = np.r_[np.sort(np.arange(1, 24) * (5**0.5 - 1) / 2 % 1), 1 - 2 * NUDGE]


@dataclass(frozen=True, eq=False)
class SmoothnessCheck:
    """Tests that each comparison and rounding in the equations keeps its value along the chord of a step.

    Attributes:
        model: The model.
        branches: Its comparisons and roundings that can change along a solution.
        assumed: The value that the series assumes for each, in terms of the step's t, y and h.
    """

    model: Model
    branches: list[Expr]
    assumed: list[Expr]

    @staticmethod
    def of(model: Model) -> "SmoothnessCheck | None":
        """Returns the check for a model, or None if it has no branch that can be tested."""
        if model.opaque or model.inputs:
            return None
        model_branches = branches(model)
        return (
            SmoothnessCheck(model, model_branches, branches_ahead(model, model.h)) if model_branches else None
        )

    def guard(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """Yields the points of a run, up to the start of the first step in which a branch changes.

        Raises:
            GaveUp: At that step.
        """
        for t, y in chunks:
            changes = self._changes(t, y)
            if changes.any():
                step, branch = np.argwhere(changes)[0]
                yield t[: step + 1], y[: step + 1]
                raise GaveUp(
                    f"a series cannot cross the kink or jump where {self.branches[branch]!r} changes, inside "
                    "the next step. Use a step size that lands on it, or an adaptive or Runge-Kutta solver"
                )
            yield t, y

    def _changes(self, t: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Returns whether each branch changes in each step, with a row for each step."""
        model, h, increments = self.model, np.diff(t), np.diff(y, axis=0)
        step_starts = {**model.values, TIME: t[:-1], model.h: h, **dict(zip(model.y, y[:-1].T))}
        assumed = np.transpose([np.broadcast_to(row, h.shape) for row in evaluate(self.assumed, step_starts)])
        changes = np.zeros(assumed.shape, bool)
        for fraction in _FRACTIONS:
            actual = model.evaluate(self.branches, t[:-1] + fraction * h, y[:-1] + fraction * increments)
            changes |= actual != assumed
        changes[h == 0] = False  # the two points of an event are not a step
        return changes
