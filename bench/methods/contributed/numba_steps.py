"""A step compiled by Numba, once for all models. It calls the model's generated code by address."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload, overload_method

from bench.algebra.expr import where
from bench.base.clock import off_the_clock
from bench.codegen import jit
from bench.codegen.bridge import address_of, at_address, call_kernel
from bench.codegen.code import CONTEXT, HOST
from bench.codegen.native import Session
from bench.methods.contributed.audit import (
    ALL_BEFORE,
    CALLS,
    FAILED,
    FORGIVING,
    GIVEN,
    LENGTH,
    LOGGED,
    SAMPLED,
    STARTING,
    STATE,
    STRIDE,
    TIME,
    Audit,
)
from bench.methods.contributed.numba_guards import Unfaithful
from bench.methods.contributed.numba_source import positional, read, with_helpers
from bench.methods.contributed.python_step import Call
from bench.methods.solver import Solver
from bench.problem.ode import Ode
from bench.problem.routines import FIRST_INPUT

# `CompiledStep` binds these for each solver.
step: Any = None
start: Any = None
context_type: Any = None

_ROUTINES = ("slope", "jacobian", "time_derivative", "linear_solve", "implicit_stage")
_VECTOR, _NO_LOG, _NO_TALLY = np.zeros(1), np.zeros((0, 0)), np.zeros(0, np.int64)
_WRONG_SIZE = "`ode` was given an array that is not as long as y"
_callable_from_python: dict[object, Callable[..., object]] = {}


class CompiledOde(NamedTuple):
    """An `Ode` for Numba, with the address and the memory of each routine. Its type suits every model."""

    addresses: tuple[int, ...]
    works: tuple[np.ndarray, ...]
    positions: np.ndarray
    inputs: np.ndarray
    size: int


@numba.njit(**jit.OPTIONS)
def _routine(ode: Any, index: int, t: float, given: Any, length: int) -> Any:
    work, result = ode.works[index], np.empty(length)
    if not ode.addresses[index]:
        raise NotImplementedError
    for i in range(len(ode.inputs)):
        work[FIRST_INPUT + i] = ode.inputs[i]
    call_kernel(ode.addresses[index], float(t), given, result, work)
    return result


@numba.njit(**jit.OPTIONS)
def _state(ode: Any, y: Any) -> Any:
    if y.ndim != 1 or len(y) != ode.size:  # generated code would read past the end of a shorter one
        raise ValueError(_WRONG_SIZE)
    return np.ascontiguousarray(y)


@numba.njit(**jit.OPTIONS)
def _joined(ode: Any, c: float, first: Any, second: Any) -> Any:
    if len(first) != ode.size or len(second) != ode.size:
        raise ValueError(_WRONG_SIZE)
    given = np.empty(1 + 2 * len(first))
    given[0] = c
    for i in range(len(first)):
        given[1 + i], given[1 + len(first) + i] = first[i], second[i]
    return given


def _slope(ode: Any, t: Any, y: Any) -> Any:
    return _routine(ode, 0, t, _state(ode, y), len(y))


def _jacobian(ode: Any, t: Any, y: Any) -> Any:
    n, entries = len(y), _routine(ode, 1, t, _state(ode, y), len(ode.positions))
    matrix = np.zeros((n, n))
    for k in range(len(entries)):
        matrix[ode.positions[k] // n, ode.positions[k] % n] = entries[k]
    return matrix


def _time_derivative(ode: Any, t: Any, y: Any) -> Any:
    return _routine(ode, 2, t, _state(ode, y), len(y))


def _linear_solve(ode: Any, t: Any, y: Any, c: Any, b: Any) -> Any:
    return _routine(ode, 3, t, _joined(ode, c, y, b), len(y))


def _implicit_stage(ode: Any, t: Any, known: Any, c: Any, start: Any) -> Any:
    x = _routine(ode, 4, t, _joined(ode, c, known, start), len(known))
    if np.isnan(x[0]):
        raise ArithmeticError
    return x


def _offer(name: str, method: Any) -> None:
    @functools.wraps(method)  # Numba reads the signature
    def choose(ode: Any, *_: Any, **__: Any) -> Any:
        return method if ode.instance_class is CompiledOde else None

    overload_method(numba.types.NamedTuple, name, jit_options=jit.OPTIONS, strict=False)(choose)


for _name, _method in zip(_ROUTINES, (_slope, _jacobian, _time_derivative, _linear_solve, _implicit_stage)):
    _offer(_name, _method)


@overload(where, strict=False)
def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return lambda condition, if_true, if_false: if_true if condition else if_false


def _put(out: Any, at: int, value: Any) -> int:
    """Writes a number, or whatever holds numbers, from `at` on. Returns where it ends."""
    raise NotImplementedError


@overload(_put, jit_options=jit.OPTIONS, strict=False)
def _compiled_put(out: Any, at: Any, value: Any) -> Any:
    def number(out: Any, at: Any, value: Any) -> Any:
        if at < len(out):
            out[at] = value
        return at + 1

    def several(out: Any, at: Any, value: Any) -> Any:
        for each in value:
            at = _put(out, at, each)
        return at

    def mixed(out: Any, at: Any, value: Any) -> Any:
        return _put(out, _put(out, at, value[0]), value[1:])

    if isinstance(value, numba.types.Number):
        return number
    return mixed if isinstance(value, numba.types.Tuple) else several


def _without_memory(ode: Any, arguments: Any, given: Any, results: Any, n: int, rows: int) -> Any:
    return _put(
        results, 0, step(ode, given[TIME], given[STATE : STATE + n].copy(), given[LENGTH], *arguments[0])
    )


def _with_memory(ode: Any, arguments: Any, given: Any, results: Any, n: int, rows: int) -> Any:
    t, y, h = given[TIME], given[STATE : STATE + n].copy(), given[LENGTH]
    if given[STARTING]:
        return _put(results, len(results) - n * rows, start(ode, t, y, h, *arguments[1]))
    memory = given[STATE + n : STATE + n * (1 + rows)].copy().reshape(rows, n)
    return _put(results, 0, step(ode, t, y, h, memory, *arguments[0]))


def _host(work: Any, context: int, index: int) -> None:
    ode, arguments, given, results, rows, forgiving, log, tally = at_address(context, context_type)
    for i in range(len(ode.inputs)):
        ode.inputs[i] = given[len(given) - len(ode.inputs) + i]
    is_called = forgiving or not given[FAILED]
    if is_called:
        try:
            given[FAILED] = step(ode, arguments, given, results, ode.size, rows) != len(results)
        except Exception:
            given[FAILED] = 1
    if given[FAILED]:
        for i in range(len(results)):
            results[i] = np.nan
    if is_called and len(log):
        _record(log, tally, given, results, ode.size, rows, forgiving)


@numba.njit(**jit.OPTIONS)
def _record(log: Any, tally: Any, given: Any, results: Any, n: int, rows: int, forgiving: bool) -> None:
    """Writes a call into the log's next row, and moves on to another row if Python is to repeat the call."""
    row, first = log[tally[LOGGED]], len(results) - n * rows if given[STARTING] else 0
    is_sampled = tally[CALLS] % STRIDE == 0 or given[FAILED] != 0
    for i in range(len(given)):
        row[GIVEN + i] = given[i]
    for i in range(len(results)):
        row[GIVEN + len(given) + i] = results[i]
        # Only the states have to be finite: the length to try next may well be infinite.
        if i >= first and (np.isnan(results[i]) or (i < first + n and np.isinf(results[i]))):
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
    """A solver's `step` and `memory` as machine code that the driver calls. Raises if Numba refuses them."""

    def __init__(self, solver: Solver, ode: Ode, arguments: Mapping[str, Any]) -> None:
        functions = [each for each in (solver.step, solver.memory) if each]
        counts = (4 + bool(solver.memory), 4)  # of the arguments before the options
        self._functions, self._values = zip(
            *(positional(*pair, arguments) for pair in zip(functions, counts))
        )
        reading = read(functions)
        routines = [ode.routine(name) if name in reading.names else None for name in _ROUTINES]
        self._ode = CompiledOde(
            tuple(each.address if each else 0 for each in routines),
            tuple(each.work if each else np.zeros(1) for each in routines),
            ode.jacobian_entries[0] if "jacobian" in reading.names else np.zeros(0, np.int64),
            ode.inputs,
            len(ode.model.y),
        )
        workspaces = [each for each in arguments.values() if isinstance(each, np.ndarray)]
        self.written = [each.counters for each in routines if each]  # what a run changes, beside its sessions
        self.written += [each for each in workspaces if each.flags.writeable]
        example = (self._ode, self._values, _VECTOR, _VECTOR, 0, False, _NO_LOG, _NO_TALLY)

        def names() -> dict[str, Any]:
            adapter = jit.rebound(
                _with_memory if solver.memory else _without_memory,
                dict(zip(("step", "start"), map(with_helpers, self._functions))),
            )
            return {"step": numba.njit(**jit.OPTIONS)(adapter), "context_type": numba.typeof(example)}

        self._key = reading.key, str(numba.typeof(example))
        self._host = jit.callback(_host, self._key, names, reading.lasting)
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
        rows: int,
        audit: Audit | None,
    ) -> None:
        """Runs a procedure in which one or two sessions of the driver take this step, logging to `audit`."""
        log = (audit.log, audit.tally) if audit else (_NO_LOG, _NO_TALLY)
        bound, python_hosts = [], []
        for session in own:
            addresses, parts = session.work.view(np.int64), (session.work[place] for place in places)
            python_hosts.append((addresses, addresses[HOST], addresses[CONTEXT]))
            addresses[HOST] = self._host.address
            bound.append((addresses, (self._ode, self._values, *parts, rows, bool(session.forgiven), *log)))
        second = _VECTOR if second is None else second.ravel()
        self._enter(outer.address, float(x), first.ravel(), second, outer.work, bound[0], bound[-1])
        for addresses, host, context in python_hosts:
            addresses[HOST], addresses[CONTEXT] = host, context

    def failure(self, call: Call) -> str:
        """Returns why the compiled code raised an exception in this call, or nothing if it does not again.

        The driver's calls cannot hand an exception on, so the function is compiled once more, for Python.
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
                function(self._ode, call.t, call.y.copy(), call.h, *rows, *self._values[index])
        except Unfaithful as error:
            return f"At {error}"
        except Exception as error:
            return f"It raises {error!r}"
        return ""
