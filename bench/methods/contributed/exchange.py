"""The two arrays through which the loop's kernel and a step in Numba or Python exchange their numbers."""

from typing import NamedTuple

import numpy as np

from bench.codegen.layout import Layout
from bench.methods.contributed.python_step import Call
from bench.methods.solver import Solver


class Offsets(NamedTuple):
    """Where the fields of the two layouts start. Numba reads this, since it cannot read a `Layout`."""

    starting: int
    failed: int
    t: int
    h: int
    y: int
    memory: int
    inputs: int
    new_memory: int  # in the results; all the others are in the arguments


class Exchange:
    """Describes both arrays, for the generated code, for Python and for Numba.

    Attributes:
        arguments: `starting` asks for the solver's first memory and not for a step. Numba's code sets
            `failed` if the step raises an exception.
        results: The new state, its error or its two lengths, and the new memory.
    """

    def __init__(self, solver: Solver, states: int, rows: int, inputs: int) -> None:
        self.states, self.rows = states, rows
        self.arguments = Layout(
            starting=(), failed=(), t=(), h=(), y=states, memory=(rows, states), inputs=inputs
        )
        self.results = Layout(
            new=states,
            error=states if solver.controlled else 0,
            lengths=2 if solver.adaptive and not solver.controlled else 0,
            memory=(rows, states),
        )
        self.offsets = Offsets._make(
            [*map(self.arguments.offset, Offsets._fields[:-1]), self.results.offset("memory")]
        )

    def read_call(self, arguments: np.ndarray) -> Call:
        """Returns the call that the kernel has laid out."""
        at = self.offsets
        y, memory, inputs = (
            arguments[at.y : at.memory],
            arguments[at.memory : at.inputs],
            arguments[at.inputs :],
        )
        return Call(
            bool(arguments[at.starting]), arguments.item(at.t), y, arguments.item(at.h), memory, inputs
        )

    def first_result(self, call: Call) -> int:
        """Returns where the results of a call begin. A start gives only the memory."""
        return self.offsets.new_memory if call.starting else 0
