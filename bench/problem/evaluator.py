"""Expressions in t, h, the states and the inputs, as a function that Python calls on numbers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, Expr
from bench.codegen import tape
from bench.codegen.jit import compiled
from bench.model.model import Model

_TIME, _STEP, _STATES = range(3)  # places on the tape. The inputs follow the states, and then the outputs.
run_tape: Any = None  # bound when `_call` is compiled


class Evaluator:
    """It reads `inputs` at each call, so they can be changed in place."""

    def __init__(self, model: Model, expressions: Sequence[Expr], inputs: np.ndarray) -> None:
        recorded = tape.record((TIME, model.h, *model.y, *model.inputs), [expressions], model.values)
        self._work = recorded.workspace(1).ravel()
        self._function = functools.partial(_caller(), recorded.code, self._work, len(expressions), inputs)

    def at_step(self, h: Any) -> Callable[[Any, Any], np.ndarray]:
        """A function of t and y."""
        self._work[_STEP] = h
        return self._function


def _call(code: Any, work: Any, outputs: int, inputs: Any, t: float, y: Any) -> Any:
    work[_TIME] = t
    for i in range(len(y)):
        work[_STATES + i] = y[i]
    for i in range(len(inputs)):
        work[_STATES + len(y) + i] = inputs[i]
    run_tape(code, work, 0)
    first = _STATES + len(y) + len(inputs)
    return work[first : first + outputs].copy()


@functools.cache
def _caller() -> Any:
    vector = np.zeros(1)
    example = (np.zeros(1, np.uint32), vector, 0, vector, 0.0, vector)
    return compiled(_call, example, {"run_tape": tape.runner(False)})
