"""A contributor's step, run once on symbols, which writes it into the driver."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, Expr, number, substitute
from bench.codegen.code import Code, Vector
from bench.methods.attempt import Attempt, Method
from bench.methods.solver import Solver
from bench.problem import quadrature
from bench.problem.generated import GeneratedOde, finite
from bench.problem.ode import Ode


class SymbolicOde(Ode):
    """Given expressions, it returns expressions."""

    def __init__(self, ode: Ode, traced: GeneratedOde) -> None:
        super().__init__(ode.model, ode.piece)
        self._plain, self._traced, self.inputs = ode, traced, traced.inputs

    @property
    def _flows(self) -> Any:
        return self._plain._flows

    def _vector(self, y: Any) -> np.ndarray:
        return np.array([number(each) for each in np.reshape(y, self._shape)], dtype=object)

    def array(self, vector: Vector) -> np.ndarray:
        code = self._traced.code
        return vector.copy() if isinstance(vector, np.ndarray) else code.elements(code.stored(vector))

    def _function(self, expressions: tuple[Expr, ...], h: Any = 0.0) -> Callable[[Any, Any], np.ndarray]:
        def call(t: Any, y: Any) -> np.ndarray:
            point = {TIME: t, self.model.h: h, **dict(zip(self.model.y, y))}
            changed = {name: value for name, value in point.items() if value is not name}
            return np.array(substitute(expressions, changed) if changed else expressions, dtype=object)

        return call

    def slope(self, t: Any, y: Any) -> np.ndarray:
        return self.array(self._traced.slope(t, self._vector(y)))

    def time_derivative(self, t: Any, y: Any) -> np.ndarray:
        return self._function(tuple(finite(self._plain.time_slopes)))(t, self._vector(y))

    def linear_solve(self, t: Any, y: Any, c: Any, b: Any) -> np.ndarray:
        return self.array(self._traced.linear_solve(t, self._vector(y), c, self._vector(b)))

    def integrals(self, equations: Sequence[quadrature.Integral], t: Any, y: Any, h: Any) -> np.ndarray:
        return np.array(quadrature.integrals(self._traced, equations, t, self._vector(y), h), dtype=object)

    def implicit_stage(self, t: Any, known: Any, c: Any, start: Any) -> np.ndarray:
        return self.array(self._traced.implicit_stage(t, self._vector(known), c, self._vector(start)))


def what_a_step_returns(solver: Solver) -> str:
    """Returns the rule for this kind of step, as the beginning of a message."""
    parts = ["the new state"]
    if solver.controlled:
        parts.append("its error")
    elif solver.adaptive:
        parts += ["the length taken", "the length to try next"]
    if solver.memory:
        parts.append("its rows of memory")
    if len(parts) == 1:
        return f"'{solver.name}' has a fixed step size, so its step must return only the new state"
    return f"the step of '{solver.name}' must return {', '.join(parts[:-1])} and {parts[-1]}"


def as_attempt(
    solver: Solver, result: Any, vector: Callable[[Any], Any], scalar: Callable[[Any], Any]
) -> Attempt:
    """What a step returns: the new state, then its error or its two lengths, then its memory."""
    count = 1 + (1 if solver.controlled else 2 if solver.adaptive else 0) + bool(solver.memory)
    parts = list(result) if count > 1 and np.iterable(result) else [result]
    if len(parts) != count or (solver.memory and not np.iterable(parts[-1])):
        raise ValueError(what_a_step_returns(solver))
    new, *rest = parts
    memory = list(map(vector, rest.pop())) if solver.memory else []
    if solver.controlled:
        return Attempt(vector(new), [vector(rest[0])], memory)
    return Attempt(vector(new), (), memory, list(map(scalar, rest)))


@dataclass(frozen=True)
class Inner:
    """The method inside a wrapper, as the wrapper's step calls it. Its memory is not to be looked into."""

    method: Method
    traced: GeneratedOde

    def _given(self, part: Any) -> Any:
        """A state or a part of the memory, in the form that the method computes with."""
        code = self.traced.code
        as_it_is = code.inline or isinstance(self.method, GeneratedStep) or not isinstance(part, np.ndarray)
        return part if as_it_is else code.stored(part)

    def _kept(self, parts: Sequence[Any]) -> list[Any]:
        """In variables of their own, since the next call may overwrite the method's."""
        return _as_arrays(self.traced.code, self.traced.code.let(*parts))

    def start(self, t: Any, y: np.ndarray, h: Any) -> list[Any]:
        """The memory for a first step."""
        return self._kept(self.method.start(self.traced, t, self._given(y), h))

    def __call__(self, t: Any, y: np.ndarray, h: Any, memory: Sequence[Any] | None = None) -> Any:
        """The state after one step; and the new memory, if one is given."""
        attempt = self.method.attempt(self.traced, t, self._given(y), h, list(map(self._given, memory or ())))
        if memory is None:
            return attempt.new.copy() if self.traced.code.inline else self._kept([attempt.new])[0]
        new, *following = self._kept([attempt.new, *attempt.memory])
        return new, following


def _as_arrays(code: Code, parts: Sequence[Any]) -> list[Any]:
    """Each vector as an array of its elements. A single number stays as it is."""
    return [code.elements(part) if isinstance(part, Expr) and code.length(part) else part for part in parts]


@dataclass(frozen=True, eq=False)
class GeneratedStep:
    solver: Solver
    plain: Ode
    arguments: Mapping[str, Any]
    inner: Method | None = None

    def _run(
        self, function: Any, ode: GeneratedOde, t: Any, y: Vector, h: Any, *memory: Any
    ) -> tuple[Any, Callable[[Any], Any]]:
        """With what turns a row of its result into a vector."""
        symbolic = SymbolicOde(self.plain, ode)
        y = np.array(y if isinstance(y, np.ndarray) else ode.model.y, dtype=object)
        parts = [_as_arrays(ode.code, each) for each in memory]
        if self.inner:
            result = function(symbolic, t, y, h, *parts, of=Inner(self.inner, ode), **self.arguments)
        else:
            result = function(
                symbolic, t, y, h, *(np.array(rows, object) for rows in parts), **self.arguments
            )
        for name in ("slope_calls", "jacobian_calls"):  # those that needed no statement of their own
            for _ in range(getattr(symbolic, name)):
                ode.code.count(ode.counters[name])
        return result, lambda row: row if self.inner and isinstance(row, Expr) else symbolic._vector(row)

    def start(self, ode: GeneratedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        if not self.solver.memory:
            return []
        rows, vector = self._run(self.solver.memory, ode, t, y, h)
        return list(map(vector, rows))

    def attempt(self, ode: GeneratedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt:
        result, vector = self._run(self.solver.step, ode, t, y, h, *[memory] * bool(self.solver.memory))
        attempt = as_attempt(self.solver, result, vector, number)
        if len(attempt.memory) != len(memory):
            raise ValueError("the step must return as many rows of memory as it is given")
        return attempt
