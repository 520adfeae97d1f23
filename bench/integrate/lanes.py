"""One step's graph for many members at once, a member in each SIMD lane."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from bench.algebra.expr import TIME, Expr, dependents, nodes, substitute, where
from bench.codegen.code import LANES, Code
from bench.codegen.native import Kernel, Session
from bench.integrate import assembly
from bench.integrate.loop import NEXT_TIME, share_time_terms
from bench.model.model import STEP, Model

Stretch = tuple[float, float, int, int]  # steps `first` to `last` of the grid t0 + i*h: (t0, h, first, last)


class Lanes:
    """`varied` are the parameters that differ between members. What they do not touch is computed once.

    The least value over all steps is kept for each expression of the states in `watched`.
    """

    def __init__(
        self, model: Model, outputs: Sequence[Expr], varied: Sequence[Expr], watched: Sequence[Expr]
    ) -> None:
        self.model, self._varied, self._watched = model, varied, len(watched)
        kernel = _kernel(model.y, tuple(outputs), tuple(varied), tuple(watched), assembly.INLINE)
        self._session = Session(kernel, kernel.work(model.values))

    def march(
        self, values: Mapping[Expr, np.ndarray], y: np.ndarray, legs: Sequence[Sequence[Stretch]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states after each leg, by leg, member and state; and each member's least watched values."""
        (members, n), table = y.shape, np.ravel([stretch for leg in legs for stretch in leg])
        blocks, count = -(-members // LANES), len(table) // 4
        padded = np.minimum(np.arange(blocks * LANES), members - 1)
        given = np.column_stack([*(values[name] for name in self._varied), y])[padded]
        second = np.empty(2 + len(table) + blocks * LANES * (count * n + self._watched))
        second[: 2 + len(table)] = blocks, count, *table
        self._session(0.0, np.ascontiguousarray(given.reshape(blocks, LANES, -1).swapaxes(1, 2)), second)
        found = (
            second[2 + len(table) :]
            .reshape(blocks, -1, LANES)
            .swapaxes(1, 2)
            .reshape(blocks * LANES, -1)[:members]
        )
        ends = np.cumsum([len(leg) for leg in legs]) - 1
        states = found[:, : count * n].reshape(members, count, n).swapaxes(0, 1)
        return states if count == len(legs) else states[ends], found[:, count * n :]


@functools.lru_cache(maxsize=8)
def _kernel(
    states: tuple[Expr, ...],
    step: tuple[Expr, ...],
    varied: tuple[Expr, ...],
    watched: tuple[Expr, ...],
    most_inline: int,
) -> Kernel:
    outputs, carried = share_time_terms(step, states)
    code = Code(len(states), 2 * (len(nodes(outputs)) + 2 * len(watched)) <= most_inline)
    t, h, next_time = map(code.scalar, (TIME, STEP, NEXT_TIME))
    given = np.array([code.scalar(name, wide=True) for name in (*varied, *states)], dtype=object)
    lowest = np.array([code.scalar(wide=True) for _ in watched], dtype=object)
    y, differing = given[len(varied) :], dependents(carried, varied)
    held = {now: code.scalar(wide=now in differing) for now in carried}
    least = [
        where(new < old, new, old) for new, old in zip(substitute(watched, dict(zip(y, outputs))), lowest)
    ]
    values = substitute([*outputs, *least, *carried.values()], held)

    # The first array has the members. The second has the counts, the stretches and then the results.
    blocks, stretches, t0, first, last = (code.scalar() for _ in range(5))
    code.read(1, 0, blocks)
    code.read(1, 1, stretches)
    block, stretch, at = code.let(0, 0, 2 + 4 * stretches)
    with code.loop():
        code.read(0, block * (len(given) * LANES), given)
        code.assign((lowest, np.array(watched, dtype=object)), (stretch, 0))
        with code.loop():
            for offset, variable in enumerate((t0, h, first, last), 2):
                code.read(1, offset + 4 * stretch, variable)
            code.assign((t, t0 + first * h))
            code.assign(*((variable, now) for now, variable in held.items()))
            with code.loop():
                code.leave(first >= last)
                code.assign((first, first + 1), (next_time, t0 + (first + 1) * h))
                code.assign(*zip([*y, *lowest, *held.values()], values))
                code.assign((t, next_time))
            code.write(1, at, y)
            code.assign((stretch, stretch + 1), (at, at + len(y) * LANES))
            code.leave(stretch >= stretches)
        code.write(1, at, lowest)
        code.assign((block, block + 1), (at, at + len(lowest) * LANES))
        code.leave(block >= blocks)
    return Kernel(code)
