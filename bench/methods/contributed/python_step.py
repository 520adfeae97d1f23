"""A contributor's step as Python runs it on numbers, which is what any compiled form of it has to equal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import GaveUp
from bench.methods.contributed.results import as_attempt, what_a_step_returns
from bench.methods.solver import Solver
from bench.problem.ode import Ode


class Call(NamedTuple):
    """The arguments of one call of a step or, if `starting`, of its `memory`."""

    starting: bool
    t: float
    y: np.ndarray
    h: float
    memory: np.ndarray
    inputs: np.ndarray

    @property
    def where(self) -> str:
        return f"from t = {self.t:.6g} with h = {self.h:.6g}"


@dataclass(frozen=True, eq=False)
class PythonStep:
    """Calls a solver's `memory` and `step`, and checks what they return."""

    solver: Solver
    ode: Ode
    arguments: Mapping[str, Any]

    def repeat(self, call: Call) -> np.ndarray:
        """Returns the results of a call as one vector; for a start, only the memory."""
        self.ode.inputs[:] = call.inputs
        if call.starting:
            return self.start(call.t, call.y, call.h).ravel()
        return self.step(call.t, call.y, call.h, call.memory)

    def start(self, t: float, y: np.ndarray, h: float) -> np.ndarray:
        """Returns the rows of memory for a first step; there are none if the solver has no `memory`."""
        if not self.solver.memory:
            return np.zeros((0, len(y)))
        returned = self._call(self.solver.memory, t, y.copy(), h)
        rows = _numbers(returned)
        is_transposed = (
            rows is not None and rows.ndim > 1 and 1 not in rows.shape and rows.shape[-1] != len(y)
        )
        if rows is None or rows.size % len(y) or is_transposed:
            raise ValueError(
                f"the `memory` of '{self.solver.name}' must return rows that are each as long as y, which "
                f"has {len(y)} values, but it returned {_described(returned)}. To remember a single "
                "number, fill a row with it."
            )
        return rows.reshape(-1, len(y))

    def step(self, t: float, y: np.ndarray, h: float, memory: np.ndarray) -> np.ndarray:
        """Returns the new state, then its error or its two lengths, then the new memory, as one vector."""
        n, name = len(y), self.solver.name
        rows = [memory.reshape(-1, n).copy()] if self.solver.memory else []
        returned = self._call(self.solver.step, t, y.copy(), h, *rows)

        def sized(value: object, size: int) -> np.ndarray:
            numbers = _numbers(value)
            if numbers is None or numbers.size != size:
                raise ValueError(
                    f"{what_a_step_returns(self.solver)}, with one value for each state ({n} here), "
                    f"but it returned {_described(returned)}"
                )
            return numbers.ravel()

        attempt = as_attempt(self.solver, returned, lambda part: sized(part, n), lambda part: sized(part, 1))
        if len(attempt.memory) != memory.size // n:
            raise ValueError(
                f"the step of '{name}' must return as many rows of memory as it is given, "
                f"{memory.size // n}, but it returned {len(attempt.memory)}"
            )
        return np.concatenate([attempt.new, *attempt.errors, *attempt.lengths, *attempt.memory])

    def _call(self, function: Any, *given: object) -> object:
        try:
            return function(self.ode, *given, **self.arguments)
        except np.linalg.LinAlgError as error:
            raise GaveUp(f"a linear system could not be solved ({error})") from None


def _numbers(value: object) -> np.ndarray | None:
    """Returns it as an array of floats, or None if it is not one."""
    try:
        return None if value is None else np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None


def _described(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_described, value[:4]))}{', …' if len(value) > 4 else ''})"
    if isinstance(value, list):
        return f"a list of length {len(value)}"
    return "a number" if isinstance(value, (int, float, np.number)) else repr(value)
