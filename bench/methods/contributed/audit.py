"""Repeats in Python the calls that a step compiled by Numba has logged, and compares the results.

Python is some thirty times as slow, so it repeats every call only at the beginning of a run. After that it
repeats a sample, each call that fails or is not finite, and the last call of each chunk of points.
"""

from typing import NamedTuple

import numpy as np

from bench.base.errors import GaveUp, is_float_overflow
from bench.methods.contributed.agreement import NEGLIGIBLE, describe_difference, first_difference
from bench.methods.contributed.exchange import Exchange
from bench.methods.contributed.many_runs import allowance
from bench.methods.contributed.python_step import Call, PythonStep

SAMPLED, FORGIVING, ARGUMENTS = range(3)  # in a row of the log; the results follow the arguments
CALLS, LOGGED, ALL_BEFORE = range(3)  # in the tally; all calls with an index below the last are logged

STRIDE = 61  # a prime, so that the sample does not keep to one of a wrapper's calls or of a cycle's steps
_LOG_VALUES, _MIN_ROWS = 2**21, 64  # enough for the sample of any chunk, with thirty calls to a step


class Difference(NamedTuple):
    """A call that Numba and Python make differently."""

    call: Call
    description: str
    raised: bool  # whether the compiled step raised an exception


class Audit:
    """The log that a compiled step writes, and its review.

    Args:
        python: The step as Python. It has an `Ode` of its own, so that its evaluations are in no count.
        exchange: The layout of a call's arguments and results.
    """

    def __init__(self, python: PythonStep, exchange: Exchange) -> None:
        self._python, self._exchange = python, exchange
        width = ARGUMENTS + exchange.arguments.size + exchange.results.size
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
        """Repeats one logged call, and returns how Python differs, if it does."""
        exchange, solver, n = self._exchange, self._python.solver, self._exchange.states
        arguments, compiled = np.split(row[ARGUMENTS:].copy(), [exchange.arguments.size])
        call, raised = exchange.read_call(arguments), bool(arguments[exchange.offsets.failed])
        first = exchange.first_result(call)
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
        names, sizes = self._names_and_sizes()
        place = first_difference(self._python, call, python, compiled, NEGLIGIBLE * sizes[first:])
        if place is None:
            return None
        values = compiled[place], python[place]
        return Difference(call, describe_difference(call, names[first + place], *values), False)

    def _names_and_sizes(self) -> tuple[list[str], np.ndarray]:
        """Returns a name and a typical size for each of the results. The unit of the memory is not known."""
        solver, ode = self._python.solver, self._python.ode
        names, sizes = list(ode.model.states), ode.sizes.tolist()
        if solver.controlled:
            names, sizes = [*names, *(f"the error of {name}" for name in names)], 2 * sizes
        elif solver.adaptive:
            names += ["the length taken", "the next length"]
        names += ["a value of its memory"] * (self._exchange.rows * self._exchange.states)
        return names, np.pad(sizes, (0, len(names) - len(sizes)))
