"""One traced step for many members at once, a member in each SIMD lane."""

from collections.abc import Mapping, Sequence

import numpy as np

from bench.algebra.expr import TIME, Expr, dependents, evaluate, substitute, symbol, where
from bench.kernels import loops
from bench.kernels.program import flatten
from bench.model.model import STEP, Model
from bench.stepping.traced import NEXT_TIME, share_time_terms

Stretch = tuple[
    float, float, int, int
]  # steps `first` to `last` of the grid t0 + i*h, as (t0, h, first, last)


class Lanes:
    """`varied` are the parameters that differ between members. What they do not touch is computed once.

    The least value over all steps is kept for each expression of the states in `watched`.
    """

    def __init__(
        self, model: Model, outputs: Sequence[Expr], varied: Sequence[Expr], watched: Sequence[Expr]
    ) -> None:
        self.model, self._watched = model, watched
        outputs, self._carried = share_time_terms(outputs, model.y)
        held = {now: symbol(f"#carried{index}") for index, now in enumerate(self._carried)}
        lowest = [symbol(f"#lowest{index}") for index in range(len(watched))]
        latest = substitute(watched, dict(zip(model.y, outputs)))
        least = [where(new < old, new, old) for new, old in zip(latest, lowest)]
        targets = (*model.y, *lowest, *held.values())
        values = substitute([*outputs, *least, *self._carried.values()], held)
        self._program = program = flatten((TIME, NEXT_TIME, STEP, *targets), (tuple(zip(targets, values)),))

        first = loops.FIRST_STATE + len(model.y) + len(watched)
        fixed = [*self._carried, *program.arguments]
        differing = dependents(fixed, varied)
        uniform = {0, 1, 2, *(slot for slot, node in enumerate(fixed, first) if node not in differing)}
        example = (np.zeros((1, 1)), 0.0, 0.0, 0, 0, np.zeros((1, 1, 1)))
        self._loop = loops.build(loops.lanes, program, (0, 0, 0), example, frozenset(uniform))

    def march(
        self, values: Mapping[Expr, np.ndarray], y: np.ndarray, legs: Sequence[Sequence[Stretch]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states after each leg, by leg, member and state; and each member's least watched values."""
        members, n = y.shape
        padded = np.minimum(np.arange(-(-members // loops.LANES) * loops.LANES), members - 1)
        known = {**self.model.values, **{name: each[padded] for name, each in values.items()}}
        slots = self._program.seed(known, padded.shape)
        carried = evaluate(list(self._carried), {**known, TIME: self.model.t_start})
        watched = evaluate(self._watched, dict(zip(self.model.y, y[padded].T)))
        for slot, value in enumerate([*y[padded].T, *watched, *carried], loops.FIRST_STATE):
            slots[slot] = value
        blocks = np.ascontiguousarray(slots.reshape(len(slots), -1, loops.LANES).swapaxes(0, 1))
        work = loops.workspace(self._program, blocks[0].copy(), wide=True)

        found = np.empty((len(legs), len(blocks), loops.LANES, n))
        for index, leg in enumerate(legs):
            for t0, h, first, last in leg:
                self._loop(work, float(t0), float(h), first, last, blocks)
            found[index] = blocks[:, loops.FIRST_STATE :][:, :n].swapaxes(1, 2)
        least = blocks[:, loops.FIRST_STATE + n :][:, : len(watched)].swapaxes(1, 2)
        return found.reshape(len(legs), len(padded), n)[:, :members], least.reshape(len(padded), -1)[:members]
