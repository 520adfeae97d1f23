"""Repeats in Python the calls that a step compiled by Numba has logged, and compares the results.

Python is some thirty times as slow, so it repeats every call only at the beginning of a run. After that it
repeats a sample, each call that fails or is not finite, and the last call of each chunk of points.
"""

from typing import NamedTuple

import numpy as np

from bench.base.errors import GaveUp, is_float_overflow
from bench.methods.contributed.agreement import NEGLIGIBLE, describe_difference, first_difference
from bench.methods.contributed.many_runs import allowance
from bench.methods.contributed.python_step import Call, PythonStep

STARTING, FAILED, TIME, LENGTH, STATE = range(5)  # in what the step is given; then its memory and the inputs
SAMPLED, FORGIVING, GIVEN = range(3)  # in a row of the log; the results follow what the step was given
CALLS, LOGGED, ALL_BEFORE = range(3)  # in the tally; all calls with an index below the last are logged

STRIDE = 61  # a prime, so that the sample does not keep to one of a wrapper's calls or of a cycle's steps
_LOG_VALUES, _MIN_ROWS = 2**21, 64  # enough for the sample of any chunk, with thirty calls to a step


def read_call(given: np.ndarray, n: int, rows: int) -> Call:
    """Returns the call that the driver has laid out, for n states and these rows of memory."""
    end = STATE + n * (1 + rows)
    y, memory = given[STATE : STATE + n], given[STATE + n : end]
    return Call(bool(given[STARTING]), given.item(TIME), y, given.item(LENGTH), memory, given[end:])


class Difference(NamedTuple):
    call: Call
    description: str
    raised: bool  # whether the compiled step raised an exception


class Audit:
    """`python` has an `Ode` of its own, so that its evaluations are in no count."""

    def __init__(self, python: PythonStep, rows: int, given: int, results: int) -> None:
        self._python, self._rows, self._given = python, rows, given
        width = GIVEN + given + results
        self.log = np.empty((max(_MIN_ROWS, _LOG_VALUES // width), width))
        self.tally = np.zeros(3, np.int64)
        self.work_left = allowance()
        self.error: Exception | None = None  # what Python raised where the compiled step failed too

    def open(self) -> None:
        """Empties the log, before a kernel is called."""
        self.error, self.tally[LOGGED] = None, 0
        self.tally[ALL_BEFORE] = self.tally[CALLS] + min(self.work_left, len(self.log) // 2)
        self.log[0, SAMPLED] = np.nan

    def review(self) -> Difference | None:
        """Returns the first logged call that Python does otherwise, if any."""
        # The row after the logged ones has the last call, unless that is logged itself.
        count = int(self.tally[LOGGED])
        rows = self.log[: count + 1 if np.isfinite(self.log[count, SAMPLED]) else count]
        ode = self._python.ode
        for index, row in enumerate(rows):
            if self.work_left > 0 or row[SAMPLED] or index == len(rows) - 1:
                before = ode.slope_calls + ode.jacobian_calls
                if difference := self._compare(row):
                    return difference
                self.work_left -= 1 + ode.slope_calls + ode.jacobian_calls - before
                if self.error:
                    break
        return None

    def _compare(self, row: np.ndarray) -> Difference | None:
        given, compiled = row[GIVEN : GIVEN + self._given].copy(), row[GIVEN + self._given :]
        model, solver = self._python.ode.model, self._python.solver
        n = len(model.y)
        call, raised = read_call(given, n, self._rows), bool(given[FAILED])
        first = len(compiled) - n * self._rows if call.starting else 0
        compiled = compiled[first:]
        try:
            python = self._python.repeat(call)
        except Exception as error:
            if not is_float_overflow(error):
                if not raised:
                    return Difference(call, f"{call.where}, only Python raises {type(error).__name__}", False)
                if not (isinstance(error, GaveUp) and row[FORGIVING]):
                    self.error = error
                return None
            if np.isfinite(compiled[:n]).all():  # so the method has not diverged
                raise
            python = np.full(len(compiled), np.inf)
        if raised:
            # An exception ends a compiled run, where an adaptive solver would try a shorter step.
            diverges = not solver.adaptive and not np.isfinite(python[:n]).all()
            return (
                None if diverges else Difference(call, f"{call.where}, only Python can take the step", True)
            )
        if np.array_equal(compiled, python):
            return None
        names, sizes = self._places()
        place = first_difference(self._python, call, python, compiled, NEGLIGIBLE * sizes[first:])
        if place is None:
            return None
        values = compiled[place], python[place]
        return Difference(call, describe_difference(call, names[first + place], *values), False)

    def _places(self) -> tuple[list[str], np.ndarray]:
        """Returns a name and a typical size for each of the results. The unit of the memory is not known."""
        solver, ode = self._python.solver, self._python.ode
        names, sizes = list(ode.model.states), ode.sizes.tolist()
        if solver.controlled:
            names, sizes = [*names, *(f"the error of {name}" for name in names)], 2 * sizes
        elif solver.adaptive:
            names += ["the length taken", "the next length"]
        names += ["a value of its memory"] * (self._rows * len(ode.model.y))
        return names, np.pad(sizes, (0, len(names) - len(sizes)))
