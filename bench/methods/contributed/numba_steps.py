"""A contributor's step as Numba compiles it, once for all models. The loop's kernel calls it directly."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from bench.algebra.expr import where
from bench.base.clock import off_the_clock
from bench.codegen import jit
from bench.codegen.bridge import address_of, at_address, call_kernel
from bench.codegen.code import CALLBACK, CONTEXT
from bench.codegen.native import Session
from bench.methods.contributed.audit import (
    ALL_BEFORE,
    ARGUMENTS,
    CALLS,
    FORGIVING,
    LOGGED,
    SAMPLED,
    STRIDE,
    Audit,
)
from bench.methods.contributed.exchange import Exchange, Offsets
from bench.methods.contributed.numba_guards import IntegerMismatch
from bench.methods.contributed.numba_ode import CompiledOde, compiled_ode, flatten_into
from bench.methods.contributed.numba_source import positional, read, with_helpers
from bench.methods.contributed.python_step import Call
from bench.methods.solver import Solver
from bench.problem.ode import Ode

# `CompiledStep` binds these for each solver.
step: Any = None
start: Any = None
context_type: Any = None

_VECTOR, _NO_LOG, _NO_TALLY = np.zeros(1), np.zeros((0, 0)), np.zeros(0, np.int64)
_callable_from_python: dict[object, Callable[..., object]] = {}


@overload(where, strict=False)
def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return lambda condition, if_true, if_false: if_true if condition else if_false


def _without_memory(ode: CompiledOde, options: Any, arguments: Any, results: Any, at: Offsets) -> int:
    """Takes a step, and returns where its results end."""
    t, y, h = arguments[at.t], arguments[at.y : at.memory].copy(), arguments[at.h]
    return flatten_into(results, 0, step(ode, t, y, h, *options[0]))


def _with_memory(ode: CompiledOde, options: Any, arguments: Any, results: Any, at: Offsets) -> int:
    """Takes a step or starts the memory, and returns where the results end."""
    t, y, h = arguments[at.t], arguments[at.y : at.memory].copy(), arguments[at.h]
    if arguments[at.starting]:
        return flatten_into(results, at.new_memory, start(ode, t, y, h, *options[1]))
    memory = arguments[at.memory : at.inputs].copy().reshape((at.inputs - at.memory) // ode.size, ode.size)
    return flatten_into(results, 0, step(ode, t, y, h, memory, *options[0]))


def _callback(work: Any, context: int, index: int) -> None:
    """Serves the kernel's call. After a failure it gives NaN, and tries again only if `forgiving`."""
    ode, options, arguments, results, at, forgiving, log, tally = at_address(context, context_type)
    for i in range(len(ode.inputs)):
        ode.inputs[i] = arguments[at.inputs + i]
    is_called = forgiving or not arguments[at.failed]
    if is_called:
        try:
            arguments[at.failed] = step(ode, options, arguments, results, at) != len(results)
        except Exception:
            arguments[at.failed] = 1
    if arguments[at.failed]:
        for i in range(len(results)):
            results[i] = np.nan
    if is_called and len(log):
        _record(log, tally, arguments, results, at, forgiving)


@numba.njit(**jit.OPTIONS)
def _record(log: Any, tally: Any, arguments: Any, results: Any, at: Offsets, forgiving: bool) -> None:
    """Writes a call into the log's next row, and moves on to another row if Python is to repeat the call."""
    row, first = log[tally[LOGGED]], at.new_memory if arguments[at.starting] else 0
    states = at.memory - at.y
    is_sampled = tally[CALLS] % STRIDE == 0 or arguments[at.failed] != 0
    for i in range(len(arguments)):
        row[ARGUMENTS + i] = arguments[i]
    for i in range(len(results)):
        row[ARGUMENTS + len(arguments) + i] = results[i]
        # Only the states have to be finite: the length to try next may well be infinite.
        if i >= first and (np.isnan(results[i]) or (i < first + states and np.isinf(results[i]))):
            is_sampled = True
    row[SAMPLED], row[FORGIVING] = is_sampled, forgiving
    if (is_sampled or tally[CALLS] < tally[ALL_BEFORE]) and tally[LOGGED] + 1 < len(log):
        tally[LOGGED] += 1
        log[tally[LOGGED], SAMPLED] = np.nan
    tally[CALLS] += 1


def _enter(kernel: int, x: float, first: Any, second: Any, work: Any, one: Any, other: Any) -> None:
    """Runs a procedure while the contexts of two sessions are on the stack, where the step can find them."""
    one[0][CONTEXT], other[0][CONTEXT] = address_of(one[1]), address_of(other[1])
    call_kernel(kernel, x, first, second, work)


class CompiledStep:
    """A solver's `step` and `memory` as machine code. Making one raises whatever Numba refuses them with.

    Attributes:
        written: The arrays that a run changes, apart from the memory of its sessions.
    """

    def __init__(self, solver: Solver, ode: Ode, arguments: Mapping[str, Any], exchange: Exchange) -> None:
        functions = [each for each in (solver.step, solver.memory) if each]
        counts = (4 + bool(solver.memory), 4)  # of the arguments before the options
        self._functions, self._options = zip(
            *(positional(*pair, arguments) for pair in zip(functions, counts))
        )
        reading = read(functions)
        self._ode, routines = compiled_ode(ode, reading.names)
        self._offsets = exchange.offsets
        workspaces = [each for each in arguments.values() if isinstance(each, np.ndarray)]
        self.written = [routine.counters for routine in routines]
        self.written += [each for each in workspaces if each.flags.writeable]
        example = (self._ode, self._options, _VECTOR, _VECTOR, self._offsets, False, _NO_LOG, _NO_TALLY)

        def names() -> dict[str, Any]:
            adapter = jit.rebound(
                _with_memory if solver.memory else _without_memory,
                dict(zip(("step", "start"), map(with_helpers, self._functions))),
            )
            return {"step": numba.njit(**jit.OPTIONS)(adapter), "context_type": numba.typeof(example)}

        self._key = reading.key, str(numba.typeof(example))
        self._callback = jit.callback(_callback, self._key, names, reading.lasting)
        session = (np.zeros(1, np.int64), example)
        self._enter = jit.compiled(_enter, (0, 0.0, _VECTOR, _VECTOR, _VECTOR, session, session))

    def run(
        self,
        outer: Session,
        x: float,
        first: np.ndarray,
        second: np.ndarray | None,
        own: Sequence[Session],
        places: Sequence[slice],
        audit: Audit | None,
    ) -> None:
        """Runs a procedure in which one or two sessions of the loop take this step, logging to `audit`."""
        log = (audit.log, audit.tally) if audit else (_NO_LOG, _NO_TALLY)
        bound, python_callbacks = [], []
        for session in own:
            addresses, parts = session.work.view(np.int64), (session.work[place] for place in places)
            python_callbacks.append((addresses, addresses[CALLBACK], addresses[CONTEXT]))
            addresses[CALLBACK] = self._callback.address
            bound.append(
                (
                    addresses,
                    (self._ode, self._options, *parts, self._offsets, bool(session.ignored_errors), *log),
                )
            )
        second = _VECTOR if second is None else second.ravel()
        self._enter(outer.address, float(x), first.ravel(), second, outer.work, bound[0], bound[-1])
        for addresses, callback, context in python_callbacks:
            addresses[CALLBACK], addresses[CONTEXT] = callback, context

    def failure(self, call: Call) -> str:
        """Returns why the compiled code raised an exception in this call, or nothing if it does not again.

        The kernel's calls cannot hand an exception on, so the function is compiled once more, for Python.
        """
        index = int(call.starting)
        if (self._key, index) not in _callable_from_python:
            _callable_from_python[self._key, index] = with_helpers(self._functions[index])
        has_rows = len(self._functions) > 1 and not call.starting
        rows = [call.memory.reshape(-1, len(call.y)).copy()] if has_rows else []
        self._ode.inputs[:] = call.inputs
        try:
            with off_the_clock(), warnings.catch_warnings(action="ignore"):
                function = _callable_from_python[self._key, index]
                function(self._ode, call.t, call.y.copy(), call.h, *rows, *self._options[index])
        except IntegerMismatch as error:
            return f"At {error}"
        except Exception as error:
            return f"It raises {error!r}"
        return ""
