"""Takes fixed steps for many members of an ensemble at once, with one member in each SIMD lane."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import TIME, Expr, dependents, nodes, substitute
from bench.codegen.code import FIRST, LANES, SECOND, Code, smaller
from bench.codegen.layout import Layout, Size
from bench.codegen.native import Kernel, Session
from bench.integrate import assembly
from bench.integrate.loop import NEXT_TIME, share_time_terms
from bench.model.model import STEP, Model

Stretch = tuple[float, float, int, int]
"""(t0, h, first, last): the steps from point `first` to point `last` of the grid t0 + i·h."""

_STRETCH_FIELDS = 4


class _Memory(NamedTuple):
    """The two arrays of the kernel. Members come in blocks of `LANES`, and the lane is the last axis."""

    first: Layout
    second: Layout
    result: Layout  # of one member, along the middle axis of the second array's `results`


@functools.lru_cache(maxsize=64)
def _memory(blocks: Size, stretches: Size, varied: int, states: int, monitored: int) -> _Memory:
    result = Layout(states=(stretches, states), minima=monitored)
    first = Layout(members=(blocks, varied + states, LANES))
    second = Layout(
        block_count=(),
        stretch_count=(),
        stretches=(stretches, _STRETCH_FIELDS),
        results=(blocks, result.size, LANES),
    )
    return _Memory(first, second, result)


class Lanes:
    """A one-step method, compiled to advance `LANES` members with each instruction.

    Args:
        model: The model, with the values of the parameters that all members share.
        step: The new states, as expressions in t, h and the states.
        varied: The parameters that differ between members. What does not depend on them is computed once.
        monitored: Expressions in the states, whose minimum over all steps is recorded for each member.
    """

    def __init__(
        self, model: Model, step: Sequence[Expr], varied: Sequence[Expr], monitored: Sequence[Expr]
    ) -> None:
        self.model, self._varied, self._monitored_count = model, varied, len(monitored)
        kernel = _kernel(model.y, tuple(step), tuple(varied), tuple(monitored), assembly.INLINE)
        self._session = Session(kernel, kernel.work(model.values))

    def march(
        self, values: Mapping[Expr, np.ndarray], y: np.ndarray, legs: Sequence[Sequence[Stretch]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Integrates every member over a sequence of legs.

        Args:
            values: Each varied parameter's value for each member.
            y: The initial conditions, with a row for each member.
            legs: For each leg, the stretches of equal steps that it consists of.

        Returns:
            The states after each leg, indexed by leg, member and state; and the minimum of each monitored
            expression, with a row for each member.
        """
        member_count, state_count = y.shape
        stretches = [stretch for leg in legs for stretch in leg]
        blocks = math.ceil(member_count / LANES)
        memory = _memory(blocks, len(stretches), len(self._varied), state_count, self._monitored_count)
        first, second = np.empty(memory.first.size), np.empty(memory.second.size)
        (members,) = memory.first.views(first)
        block_count, stretch_count, stretch_table, results = memory.second.views(second)

        padded = np.minimum(np.arange(blocks * LANES), member_count - 1)  # spare lanes repeat the last member
        rows = np.column_stack([*(values[name] for name in self._varied), y])[padded]
        members[...] = rows.reshape(blocks, LANES, -1).swapaxes(1, 2)
        block_count[...], stretch_count[...], stretch_table[...] = blocks, len(stretches), stretches
        self._session(0.0, first, second)

        by_member = results.swapaxes(1, 2).reshape(blocks * LANES, -1)[:member_count]
        states, minima = memory.result.columns(by_member)
        states = states.swapaxes(0, 1)
        if len(stretches) != len(legs):
            states = states[np.cumsum([len(leg) for leg in legs]) - 1]
        return states, minima


@functools.lru_cache(maxsize=8)
def _kernel(
    states: tuple[Expr, ...],
    step: tuple[Expr, ...],
    varied: tuple[Expr, ...],
    monitored: tuple[Expr, ...],
    max_inline: int,
) -> Kernel:
    """Returns the kernel, which loops over the blocks of members, the stretches, and the steps."""
    new_states, time_terms = share_time_terms(step, states)
    operations = 2 * (len(nodes(new_states)) + 2 * len(monitored))  # a wide one counts double
    code = Code(len(states), inline=operations <= max_inline)
    t, h, next_time = map(code.scalar, (TIME, STEP, NEXT_TIME))
    member = np.array([code.scalar(name, wide=True) for name in (*varied, *states)], dtype=object)
    y = member[len(varied) :]
    minima = np.array([code.scalar(wide=True) for _ in monitored], dtype=object)

    # A costly function of time that a step needs at both its ends is carried over to the next step.
    differs_by_member = dependents(time_terms, varied)
    carried = {term: code.scalar(wide=term in differs_by_member) for term in time_terms}
    new_minima = map(smaller, minima, substitute(monitored, dict(zip(y, new_states))))
    new_values = substitute([*new_states, *new_minima, *time_terms.values()], carried)

    blocks, stretches, t0, index, last = (code.scalar() for _ in range(5))
    memory = _memory(blocks, stretches, len(varied), len(states), len(monitored))
    code.read(SECOND, memory.second.offset("block_count"), blocks)
    code.read(SECOND, memory.second.offset("stretch_count"), stretches)

    def write_result(block: Expr, offset: Size, variables: np.ndarray) -> None:
        code.write(SECOND, memory.second.offset("results", block, offset), variables)

    with code.each(blocks) as block:
        code.read(FIRST, memory.first.offset("members", block), member)
        code.assign((minima, np.array(monitored, dtype=object)))
        with code.each(stretches) as stretch:
            for field, variable in enumerate((t0, h, index, last)):
                code.read(SECOND, memory.second.offset("stretches", stretch, field), variable)
            code.assign((t, t0 + index * h))
            code.assign(*((variable, term) for term, variable in carried.items()))
            with code.loop():
                code.leave(index >= last)
                code.assign((index, index + 1), (next_time, t0 + (index + 1) * h))
                code.assign(*zip([*y, *minima, *carried.values()], new_values))
                code.assign((t, next_time))
            write_result(block, memory.result.offset("states", stretch), y)
        write_result(block, memory.result.offset("minima"), minima)
    return Kernel(code)
