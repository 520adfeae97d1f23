"""What a contributor's step must return, whichever route it runs by."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bench.methods.attempt import Attempt
from bench.methods.solver import Solver


def what_a_step_returns(solver: Solver) -> str:
    """Returns the rule for this kind of step, as the beginning of a message."""
    parts = _parts(solver)
    if len(parts) == 1:
        return f"'{solver.name}' has a fixed step size, so its step must return only the new state"
    return f"the step of '{solver.name}' must return {', '.join(parts[:-1])} and {parts[-1]}"


def as_attempt(
    solver: Solver, result: Any, as_vector: Callable[[Any], Any], as_number: Callable[[Any], Any]
) -> Attempt:
    """Returns the result of a step as an `Attempt`. Raises `ValueError` if it has the wrong parts."""
    count = len(_parts(solver))
    parts = list(result) if count > 1 and np.iterable(result) else [result]
    if len(parts) != count or (solver.memory and not np.iterable(parts[-1])):
        raise ValueError(what_a_step_returns(solver))
    new, *rest = parts
    memory = list(map(as_vector, rest.pop())) if solver.memory else []
    if solver.controlled:
        return Attempt(as_vector(new), [as_vector(rest[0])], memory)
    return Attempt(as_vector(new), (), memory, list(map(as_number, rest)))


def _parts(solver: Solver) -> list[str]:
    parts = ["the new state"]
    if solver.controlled:
        parts.append("its error")
    elif solver.adaptive:
        parts += ["the length taken", "the length to try next"]
    if solver.memory:
        parts.append("its rows of memory")
    return parts
