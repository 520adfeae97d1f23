"""A contributor's step, run once on symbols, which writes it into the driver."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, Expr, number, substitute
from bench.kernels.code import Vector
from bench.stepping import quadrature
from bench.stepping.methods import Attempt
from bench.stepping.ode import Ode
from bench.stepping.solver import Solver
from bench.stepping.traced import TracedOde, finite


class SymbolicOde(Ode):
    """Given expressions, it returns expressions."""

    def __init__(self, ode: Ode, traced: TracedOde) -> None:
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


def as_attempt(
    solver: Solver, result: Any, vector: Callable[[Any], Any], scalar: Callable[[Any], Any]
) -> Attempt:
    """What a step returns: the new state, then its error or its two lengths, then its memory."""
    new, *rest = result if solver.adaptive or solver.memory else [result]
    memory = list(map(vector, rest.pop())) if solver.memory else []
    if len(rest) != (0 if not solver.adaptive else 1 if solver.controlled else 2):
        wanted = [
            "the new state",
            *(["its error"] if solver.controlled else ["the length taken", "the next"] * solver.adaptive),
        ]
        raise ValueError(
            f"the step must return {', '.join([*wanted, *['its memory'] * bool(solver.memory)])}"
        )
    if solver.controlled:
        return Attempt(vector(new), [vector(rest[0])], memory)
    return Attempt(vector(new), (), memory, list(map(scalar, rest)))


@dataclass(frozen=True, eq=False)
class TracedStep:
    solver: Solver
    plain: Ode
    arguments: Mapping[str, Any]

    def _run(self, function: Any, ode: TracedOde, t: Any, h: Any, *memory: Any) -> tuple[Any, SymbolicOde]:
        symbolic = SymbolicOde(self.plain, ode)
        rows = [np.array([symbolic.array(row) for row in each], dtype=object) for each in memory]
        result = function(symbolic, t, np.array(ode.model.y, dtype=object), h, *rows, **self.arguments)
        for name in ("slope_calls", "jacobian_calls"):  # those that needed no statement of their own
            for _ in range(getattr(symbolic, name)):
                ode.code.count(ode.counters[name])
        return result, symbolic

    def start(self, ode: TracedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        if not self.solver.memory:
            return []
        rows, symbolic = self._run(self.solver.memory, ode, t, h)
        return list(map(symbolic._vector, rows))

    def attempt(self, ode: TracedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt:
        result, symbolic = self._run(self.solver.step, ode, t, h, *[memory] * bool(self.solver.memory))
        attempt = as_attempt(self.solver, result, symbolic._vector, number)
        if len(attempt.memory) != len(memory):
            raise ValueError("the step must return as many rows of memory as it is given")
        return attempt
