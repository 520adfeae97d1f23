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
run_tape: Any = None  # bound when `_evaluate` is compiled


class Evaluator:
    """Evaluates expressions on a tape, which needs no compiling.

    Attributes:
        function: Takes t and y, and returns the expressions' values. It reads `inputs` at each call, so
            they can be changed in place.
    """

    def __init__(self, model: Model, expressions: Sequence[Expr], inputs: np.ndarray) -> None:
        recorded = tape.record((TIME, model.h, *model.y, *model.inputs), [expressions], model.values)
        self._work = recorded.workspace(1).ravel()
        self.function: Callable[[float, np.ndarray], np.ndarray] = functools.partial(
            _compiled_evaluate(), recorded.code, self._work, len(expressions), inputs
        )

    def __call__(self, t: float, y: np.ndarray, h: float) -> np.ndarray:
        """Returns the values of expressions that may use the step size."""
        self._work[_STEP] = h
        return self.function(t, y)


def _evaluate(
    code: np.ndarray, work: np.ndarray, outputs: int, inputs: np.ndarray, t: float, y: np.ndarray
) -> np.ndarray:
    work[_TIME] = t
    for i in range(len(y)):
        work[_STATES + i] = y[i]
    for i in range(len(inputs)):
        work[_STATES + len(y) + i] = inputs[i]
    run_tape(code, work, 0)
    first = _STATES + len(y) + len(inputs)
    return work[first : first + outputs].copy()


@functools.cache
def _compiled_evaluate() -> Callable[..., np.ndarray]:
    vector = np.zeros(1)
    example = (np.zeros(1, np.uint32), vector, 0, vector, 0.0, vector)
    return compiled(_evaluate, example, {"run_tape": tape.runner(False)})
