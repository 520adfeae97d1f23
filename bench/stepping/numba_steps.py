"""A step compiled by Numba, once for all models. It calls the model's generated code by address."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload, overload_method

from bench.algebra.expr import where
from bench.kernels import jit
from bench.kernels.bridge import address_of, at_address, call_kernel
from bench.kernels.code import CONTEXT, HOST
from bench.kernels.native import Session
from bench.stepping.hosted import FAILED, LENGTH, STARTING, STATE, TIME
from bench.stepping.ode import Ode
from bench.stepping.routines import FIRST_INPUT
from bench.stepping.solver import Solver

# `compiled_step` binds these for each solver.
step: Any = None
start: Any = None
context_type: Any = None

_ROUTINES = ("slope", "jacobian", "time_derivative", "linear_solve", "implicit_stage")


class CompiledOde(NamedTuple):
    """An `Ode` for Numba, with the address and the memory of each routine. Its type suits every model."""

    addresses: tuple[int, ...]
    works: tuple[np.ndarray, ...]
    positions: np.ndarray
    inputs: np.ndarray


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
def _joined(c: float, first: Any, second: Any) -> Any:
    given = np.empty(1 + 2 * len(first))
    given[0] = c
    for i in range(len(first)):
        given[1 + i], given[1 + len(first) + i] = first[i], second[i]
    return given


def _slope(ode: Any, t: Any, y: Any) -> Any:
    return _routine(ode, 0, t, np.ascontiguousarray(y), len(y))


def _jacobian(ode: Any, t: Any, y: Any) -> Any:
    n, entries = len(y), _routine(ode, 1, t, np.ascontiguousarray(y), len(ode.positions))
    matrix = np.zeros((n, n))
    for k in range(len(entries)):
        matrix[ode.positions[k] // n, ode.positions[k] % n] = entries[k]
    return matrix


def _time_derivative(ode: Any, t: Any, y: Any) -> Any:
    return _routine(ode, 2, t, np.ascontiguousarray(y), len(y))


def _linear_solve(ode: Any, t: Any, y: Any, c: Any, b: Any) -> Any:
    return _routine(ode, 3, t, _joined(c, y, b), len(y))


def _implicit_stage(ode: Any, t: Any, known: Any, c: Any, start: Any) -> Any:
    x = _routine(ode, 4, t, _joined(c, known, start), len(known))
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
    ode, arguments, given, results, rows, forgiving = at_address(context, context_type)
    n = (len(given) - STATE - len(ode.inputs)) // (1 + rows)
    for i in range(len(ode.inputs)):
        ode.inputs[i] = given[len(given) - len(ode.inputs) + i]
    if forgiving or not given[FAILED]:
        try:
            given[FAILED] = step(ode, arguments, given, results, n, rows) != len(results)
        except Exception:
            given[FAILED] = 1
    if given[FAILED]:
        for i in range(len(results)):
            results[i] = np.nan


def _enter(kernel: int, x: float, first: Any, second: Any, work: Any, one: Any, other: Any) -> None:
    """Runs a procedure while the contexts of two sessions are on the stack, where the step can find them."""
    one[0][CONTEXT], other[0][CONTEXT] = address_of(one[1]), address_of(other[1])
    call_kernel(kernel, x, first, second, work)


def compiled_step(solver: Solver, ode: Ode, arguments: Mapping[str, Any]) -> Callable[..., None]:
    """A function that runs a procedure in which one or two sessions of the driver take this step."""
    functions = [each for each in (solver.step, solver.memory) if each]
    values = []
    for function, given in zip(functions, (4 + bool(solver.memory), 4)):
        bound = inspect.signature(function).bind(*[None] * given, **arguments)
        bound.apply_defaults()
        values.append(bound.args[given:])
    reading = jit.read(functions)
    routines = [ode.routine(name) if name in reading.names else None for name in _ROUTINES]
    compiled_ode = CompiledOde(
        tuple(each.address if each else 0 for each in routines),
        tuple(each.work if each else np.zeros(1) for each in routines),
        ode.jacobian_entries[0] if "jacobian" in reading.names else np.zeros(0, np.int64),
        ode.inputs,
    )
    vector = np.zeros(1)
    example = (compiled_ode, tuple(values), vector, vector, 0, False)

    def names() -> dict[str, Any]:
        adapter = jit.rebound(
            _with_memory if solver.memory else _without_memory,
            dict(zip(("step", "start"), map(jit.with_helpers, functions))),
        )
        return {"step": numba.njit(**jit.OPTIONS)(adapter), "context_type": numba.typeof(example)}

    host = jit.callback(_host, (reading.key, str(numba.typeof(example))), names, reading.lasting)
    enter = jit.compiled(_enter, (0, 0.0, vector, vector, vector, *[(np.zeros(1, np.int64), example)] * 2))

    def run(
        outer: Session,
        x: float,
        first: np.ndarray,
        second: Any,
        own: Sequence[Session],
        places: Any,
        rows: int,
    ) -> None:
        bound = []
        for session in own:
            addresses, parts = session.work.view(np.int64), (session.work[place] for place in places)
            addresses[HOST] = host.address
            bound.append((addresses, (compiled_ode, tuple(values), *parts, rows, bool(session.forgiven))))
        second = vector if second is None else second.ravel()
        enter(outer.address, float(x), first.ravel(), second, outer.work, bound[0], bound[-1])

    return run
