"""Stops a fixed-step series method where its series no longer belongs to the equations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.algebra.expr import TIME, Expr, evaluate
from bench.base.errors import GaveUp
from bench.model.model import Model
from bench.model.structure.expansions import NUDGE, branches, branches_ahead

# Unevenly spaced, so that a periodic switch cannot hide between them.
_SHARES = np.r_[np.sort(np.arange(1, 24) * (5**0.5 - 1) / 2 % 1), 1 - 2 * NUDGE]


@dataclass(frozen=True, eq=False)
class KinkWatch:
    model: Model
    branches: list[Expr]
    chosen: list[Expr]

    @staticmethod
    def of(model: Model) -> "KinkWatch | None":
        found = [] if model.opaque or model.inputs else branches(model)
        return KinkWatch(model, found, branches_ahead(model, model.h)) if found else None

    def guard(
        self, chunks: Iterator[tuple[np.ndarray, np.ndarray]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        model = self.model
        for t, y in chunks:
            h, rise = np.diff(t), np.diff(y, axis=0)
            start = {**model.values, TIME: t[:-1], model.h: h, **dict(zip(model.y, y[:-1].T))}
            chosen = np.transpose([np.broadcast_to(each, h.shape) for each in evaluate(self.chosen, start)])
            changed = np.zeros(chosen.shape, bool)
            for share in _SHARES:
                changed |= model.evaluate(self.branches, t[:-1] + share * h, y[:-1] + share * rise) != chosen
            changed[h == 0] = False  # an event
            if changed.any():
                step, branch = np.argwhere(changed)[0]
                yield t[: step + 1], y[: step + 1]
                raise GaveUp(
                    f"a series cannot cross the kink or jump where {self.branches[branch]!r} changes, inside "
                    "the next step. Use a step that lands on it, or an adaptive or Runge-Kutta solver"
                )
            yield t, y
