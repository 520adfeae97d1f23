"""A call on `ode`, compiled by itself, for a step that runs in Python or Numba."""

from typing import NamedTuple

import numpy as np

from bench.base.errors import GaveUp
from bench.codegen.code import FIRST, SECOND, Code, X
from bench.codegen.layout import Layout
from bench.codegen.native import Kernel, Session
from bench.linalg.reuse import ReuseAcrossCalls
from bench.problem.calls import MATRIX, NUMBER, STATE, Call
from bench.problem.generated import GeneratedOde, constants
from bench.problem.problem import Problem


class _Shared(NamedTuple):
    """The routine's variables that its caller reads and writes."""

    inputs: slice
    counters: slice
    failure: int


class Routine:
    """A kernel that takes t and an array of the call's other arguments, and fills an array with the result.

    Attributes:
        session: The kernel with its memory.
        layout: Where each argument lies in the first array.
        length: The length of the result.
        places: Where the problem's inputs, the counters and the reason for a failure lie in the memory.
    """

    def __init__(self, problem: Problem, call: Call) -> None:
        self._problem, self._call = problem, call
        code = Code(problem.size, inline=False)
        ode, (t,) = GeneratedOde(problem, code), code.let(X)
        ode.reuse = ReuseAcrossCalls(ode, list(ode.inputs))
        self.layout = Layout(
            **{name: () if shape is NUMBER else problem.size for name, shape in call.arguments.items()}
        )
        arguments = code.vector(self.layout.size)
        code.read(FIRST, 0, arguments)
        value = call.write(ode, t, *self.layout.variables(code, arguments))
        shapes = {NUMBER: 1, STATE: problem.size}
        self.length = (
            len(problem.pattern) if call.result is MATRIX else code.length(value) or shapes[call.result]
        )
        result = code.vector(self.length)
        code.assign((result, value))
        code.write(SECOND, 0, result)

        kernel = Kernel(code)
        self.session = Session(kernel, kernel.work(problem.model.values, constants(code, problem)), problem)
        self.places = _Shared(
            code.span(ode.inputs), code.span(ode.counter_vector), code.span(ode.failure).start
        )
        self._reasons = ode.reasons

    @property
    def counters(self) -> np.ndarray:
        """A view of the work that the routine has counted."""
        return self.session.work[self.places.counters]

    def __call__(self, *arguments: object, **keywords: object) -> np.ndarray:
        """Makes the call from Python. Raises `GaveUp` if the generated code gives a reason for failing."""
        problem, work = self._problem, self.session.work
        t, *values = self._call.in_order(arguments, keywords)
        shapes = self._call.arguments.values()
        packed = [
            [value] if shape is NUMBER else problem.as_state(value) for value, shape in zip(values, shapes)
        ]
        work[self.places.inputs], work[self.places.failure] = problem.inputs, 0
        result = np.empty(self.length)
        self.session(t, np.concatenate(packed, dtype=float), result)
        self.session.check()
        if reason := self._reasons[int(work[self.places.failure])]:
            raise GaveUp(reason)
        if self._call.result is NUMBER:
            return result[0]
        return problem.as_matrix(result) if self._call.result is MATRIX else result
