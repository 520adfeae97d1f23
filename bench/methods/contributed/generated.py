"""Runs a contributor's step once on symbols, which writes it into the loop's own kernel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, number, substitute
from bench.codegen.code import Code, Scalar, Vector, unrolled
from bench.methods.attempt import Attempt, Method
from bench.methods.contributed.results import as_attempt
from bench.methods.solver import Solver
from bench.model.flows.network import Flow
from bench.problem import quadrature
from bench.problem.calls import MATRIX, NUMBER, Call
from bench.problem.generated import GeneratedOde
from bench.problem.ode import Ode


class SymbolicOde(Ode):
    """The `ode` of a step that is run on symbols. It takes arrays of expressions, and returns such arrays."""

    def __init__(self, ode: Ode, generated: GeneratedOde) -> None:
        super().__init__(ode.model, ode.piece)
        self._on_numbers, self._generated, self.inputs = ode, generated, generated.inputs

    def bind(self, entry: Call) -> Callable[..., np.ndarray]:
        """Returns the function that writes a call of the table into the kernel."""
        shapes = entry.arguments.values()

        def write(*arguments: object, **keywords: object) -> Any:
            t, *values = entry.in_order(arguments, keywords)
            values = [each if shape is NUMBER else self.as_state(each) for each, shape in zip(values, shapes)]
            value = entry.write(self._generated, t, *values)
            if entry.result is NUMBER:
                return value
            result = self._as_array(value)
            return self._generated.problem.as_matrix(result) if entry.result is MATRIX else result

        return write

    def evaluate(self, expressions: Sequence[Expr], t: Scalar, y: np.ndarray, h: Scalar) -> np.ndarray:
        self.slope_calls += 1  # which `GeneratedStep` hands on to the kernel's counter
        point = {TIME: t, self.model.h: h, **dict(zip(self.model.y, self.as_state(y)))}
        changed = {name: value for name, value in point.items() if value is not name}
        return np.array(substitute(expressions, changed) if changed else expressions, dtype=object)

    def integrals(
        self, equations: Sequence[quadrature.Integral], t: Scalar, y: np.ndarray, h: Scalar
    ) -> np.ndarray:
        return np.array(
            quadrature.integrals(self._generated, equations, t, self.as_state(y), h), dtype=object
        )

    def as_state(self, y: Any) -> np.ndarray:
        """Returns an array with an expression for each state."""
        return np.array([number(each) for each in np.reshape(y, (self.problem.size,))], dtype=object)

    def _as_array(self, vector: Vector) -> np.ndarray:
        code = self._generated.code
        if isinstance(vector, np.ndarray):
            return vector.copy()
        if code.length(vector):
            return code.elements(code.stored(vector))
        return np.array(code.size * [ZERO]) + vector  # a single number stands for every element

    @property
    def _flows(self) -> dict[tuple[int, int], Flow]:
        return self._on_numbers._flows


@dataclass(frozen=True, eq=False)
class GeneratedStep:
    """A solver's `step` and `memory`, as a method.

    Attributes:
        solver: The solver.
        ode: Its problem on numbers, which has what has been derived for it so far.
        arguments: The step's options, or what `prepare` has made of them.
        wrapped: The method that the step receives as `of`, if the solver is a wrapper.
    """

    solver: Solver
    ode: Ode
    arguments: Mapping[str, Any]
    wrapped: Method | None = None

    def start(self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar) -> Sequence[Vector]:
        if not self.solver.memory:
            return []
        symbolic = SymbolicOde(self.ode, ode)
        rows = self._call(self.solver.memory, symbolic, ode, t, y, h, None)
        return [self._as_vector(symbolic, row) for row in rows]

    def attempt(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, memory: Sequence[Vector]
    ) -> Attempt:
        assert self.solver.step
        symbolic = SymbolicOde(self.ode, ode)
        result = self._call(self.solver.step, symbolic, ode, t, y, h, memory if self.solver.memory else None)
        attempt = as_attempt(self.solver, result, lambda row: self._as_vector(symbolic, row), number)
        if len(attempt.memory) != len(memory):
            raise ValueError("the step must return as many rows of memory as it is given")
        return attempt

    def _call(
        self,
        function: Callable[..., Any],
        symbolic: SymbolicOde,
        ode: GeneratedOde,
        t: Scalar,
        y: Vector,
        h: Scalar,
        memory: Sequence[Vector] | None,
    ) -> Any:
        # A state that is not an array is the loop's own, whose elements have the names of the model's states.
        arguments: list[Any] = [
            symbolic,
            t,
            np.array(y if isinstance(y, np.ndarray) else ode.model.y, object),
            h,
        ]
        if memory is not None:
            rows = _as_arrays(ode.code, memory)
            arguments.append(rows if self.wrapped else np.array(rows, object))
        if self.wrapped:
            result = function(*arguments, of=WrappedMethod(self.wrapped, ode), **self.arguments)
        else:
            result = function(*arguments, **self.arguments)
        for _ in range(symbolic.slope_calls):
            ode.code.count(ode.counters["slope_calls"])
        return result

    def _as_vector(self, symbolic: SymbolicOde, row: Any) -> Vector:
        """Returns a row of a step's result as a vector. A wrapped method's memory may hold single numbers."""
        return row if self.wrapped and isinstance(row, Expr) else symbolic.as_state(row)


@dataclass(frozen=True)
class WrappedMethod:
    """The argument `of` of a wrapper's step. The wrapper must hand its memory on without looking into it."""

    method: Method
    ode: GeneratedOde

    def start(self, t: Scalar, y: np.ndarray, h: Scalar) -> list[Vector]:
        """Returns the memory for a first step."""
        return self._copied(self.method.start(self.ode, t, self._as_vector(y), h))

    def __call__(self, t: Scalar, y: np.ndarray, h: Scalar, memory: Sequence[Vector] | None = None) -> Any:
        """Returns the state after one step; and with it the new memory, if one is given."""
        parts = [self._as_vector(part) for part in memory or ()]
        attempt = self.method.attempt(self.ode, t, self._as_vector(y), h, parts)
        if memory is None:
            return unrolled(attempt.new).copy() if self.ode.code.inline else self._copied([attempt.new])[0]
        new, *new_memory = self._copied([attempt.new, *attempt.memory])
        return new, new_memory

    def _as_vector(self, part: Vector) -> Vector:
        """Returns a state or a part of the memory in the form that the method computes with."""
        takes_arrays = self.ode.code.inline or isinstance(self.method, GeneratedStep)
        return part if takes_arrays or not isinstance(part, np.ndarray) else self.ode.code.stored(part)

    def _copied(self, parts: Sequence[Vector]) -> list[Vector]:
        """Returns the parts in variables of their own, since the next call may overwrite the method's."""
        return _as_arrays(self.ode.code, self.ode.code.let(*parts))


def _as_arrays(code: Code, parts: Sequence[Vector]) -> list[Vector]:
    """Returns each vector as an array of its elements. A single number stays as it is."""
    return [code.elements(part) if isinstance(part, Expr) and code.length(part) else part for part in parts]
