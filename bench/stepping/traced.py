"""A step written down as expressions, then compiled together with its loop."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import (
    FUNCTIONS,
    TIME,
    Expr,
    dependents,
    evaluate,
    nodes,
    number,
    substitute,
    symbol,
)
from bench.base.errors import Skip
from bench.kernels import loops, tape
from bench.kernels.program import flatten
from bench.model.model import STEP
from bench.stepping.ode import Ode, TracedOde

NEXT_TIME = symbol("#t_next")


def trace(
    step: Callable[..., Any], ode: Ode, arguments: Mapping[str, Any], adaptive: bool
) -> "TracedStep | None":
    """Runs the step on symbols. None if it cannot be, as when it branches on a value or draws at random."""

    def once() -> tuple[list[Expr], TracedOde]:
        traced = TracedOde(ode)
        result = step(traced, TIME, np.array(ode.model.y, dtype=object), STEP, **arguments)
        new, *lengths = result if adaptive else [result]
        return [number(value) for value in (*np.reshape(new, len(ode.model.y)), *lengths)], traced

    try:
        (outputs, traced), (again, _) = once(), once()
    except Skip:
        raise
    except Exception:  # a real fault shows again when the step runs on numbers
        return None
    if any(first is not second for first, second in zip(outputs, again)):
        return None
    return TracedStep(ode, outputs, (traced.slope_calls, traced.jacobian_calls))


def share_time_terms(outputs: Sequence[Expr], varying: Sequence[Expr]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """The outputs in terms of the next time, and the costly terms that one step can hand to the next.

    A function of time alone that is needed at both ends of a step maps to its value at the far end.
    """
    outputs = substitute(outputs, {TIME + STEP: NEXT_TIME})
    present = nodes(outputs)
    timed = dependents(outputs, [TIME]) - dependents(outputs, [STEP, NEXT_TIME, *varying])
    costly = [node for node in present if node in timed and (node.op in FUNCTIONS or node.op == "pow")]
    needed = set(present)
    pairs = zip(costly, substitute(costly, {TIME: NEXT_TIME}))
    return outputs, {now: later for now, later in pairs if later in needed}


class TracedStep:
    backend = "compiled"

    def __init__(self, ode: Ode, outputs: list[Expr], calls_per_try: tuple[int, int]) -> None:
        self.model = model = ode.model
        self.outputs = outputs
        self.calls_per_try = calls_per_try
        self.tries = 0
        n = len(model.y)
        self._carried: dict[Expr, Expr] = {}
        if len(outputs) == n:
            outputs, self._carried = share_time_terms(outputs, (*model.y, *model.inputs))
        held = {now: symbol(f"#carried{index}") for index, now in enumerate(self._carried)}
        targets = (*model.y, *(held.values() if len(outputs) == n else (NEXT_TIME, STEP)))
        values = substitute([*outputs, *self._carried.values()], held)
        registers = (TIME, NEXT_TIME, STEP, *model.y, *held.values(), *model.inputs)
        self._program = flatten(registers, (tuple(zip(targets, values)),))
        self._counts = (n, len(held), len(model.inputs))
        self.kernel = "generated" if loops.is_native(self._program) else "tape"

    def calls(self) -> tuple[int, int]:
        return self.tries * self.calls_per_try[0], self.tries * self.calls_per_try[1]

    @functools.cached_property
    def _seed(self) -> np.ndarray:
        seed = self._program.seed(self.model.values)
        first = loops.FIRST_STATE + len(self.model.y)
        at_start = evaluate(list(self._carried), {**self.model.values, TIME: self.model.t_start})
        seed[first : first + len(at_start)] = at_start
        return loops.workspace(self._program, seed)

    @functools.cached_property
    def _loop(self) -> Callable[..., Any]:
        vector, matrix = np.zeros(1), np.zeros((1, 1))
        if len(self.outputs) > len(self.model.y):
            return loops.build(loops.adaptive, self._program, self._counts, (vector, vector, 0.0, matrix))
        return loops.build(loops.fixed, self._program, self._counts, (vector, vector, 0.0, matrix, matrix))

    def start(self) -> np.ndarray:
        """What the loop remembers between chunks, as it is at the start. Compiles if need be."""
        self._loop  # noqa: B018
        return self._seed.copy()

    def march(
        self, memory: np.ndarray, times: np.ndarray, h: float, inputs: np.ndarray, out: np.ndarray
    ) -> int:
        done: int = self._loop(memory, times, h, inputs, out)
        self.tries += done
        return done

    def adapt(self, memory: np.ndarray, times: np.ndarray, t_end: float, out: np.ndarray) -> int:
        done, tries = self._loop(memory, times, t_end, out)
        self.tries += tries
        return int(done)

    @functools.cached_property
    def _tape(self) -> tape.Tape:
        model = self.model
        return tape.record((TIME, STEP, *model.y), [self.outputs[: len(model.y)]], model.values)

    def hop(self, t: np.ndarray, y: np.ndarray, h: np.ndarray) -> np.ndarray:
        """One step from each row of y, each with its own time and length."""
        return tape.evaluate_rows(self._tape, np.column_stack([t, h, y]), y.shape[1])
