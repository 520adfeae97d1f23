"""The `ode` of a step that Numba compiles. Each call of the table goes to its routine, by address."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload, overload_method

from bench.codegen import jit
from bench.codegen.bridge import call_kernel
from bench.problem.calls import CALLS, MATRIX, NUMBER, STATE, Call
from bench.problem.ode import Ode
from bench.problem.routines import Routine

_WRONG_SIZE = "`ode` was given an array that is not as long as y"


class CompiledRoutine(NamedTuple):
    """A `Routine` as Numba can call it. The last two are places in its memory."""

    address: int = 0  # 0 for a call that the step's source never mentions
    work: np.ndarray = np.zeros(1)
    arguments: int = 0  # the length of the array that it takes
    results: int = 0
    inputs_at: int = 0
    failure_at: int = 0


class CompiledOde(NamedTuple):
    """An `Ode` for Numba. Its type is the same for every model, so a step is compiled only once."""

    routines: tuple[CompiledRoutine, ...]  # in the order of `CALLS`
    jacobian_positions: np.ndarray
    inputs: np.ndarray
    size: int


def compiled_ode(ode: Ode, names: Collection[str]) -> tuple[CompiledOde, list[Routine]]:
    """Returns an `ode` for a step whose source mentions these names, and the routines that it can call."""
    routines = {name: ode.routine(call) for name, call in CALLS.items() if name in names}
    has_matrix = any(CALLS[name].result is MATRIX for name in routines)
    positions = ode.problem.jacobian_positions if has_matrix else np.zeros(0, np.int64)
    table = tuple(_described(routines[name]) if name in routines else CompiledRoutine() for name in CALLS)
    return CompiledOde(table, positions, ode.inputs, ode.problem.size), list(routines.values())


def _described(routine: Routine) -> CompiledRoutine:
    session, places = routine.session, routine.places
    return CompiledRoutine(
        session.address,
        session.work,
        routine.layout.size,
        routine.length,
        places.inputs.start,
        places.failure,
    )


def flatten_into(out: Any, at: int, value: Any) -> int:
    """Writes a number, or whatever holds numbers, from `at` on, and returns where it ends. For Numba only."""
    raise NotImplementedError


@overload(flatten_into, jit_options=jit.OPTIONS, strict=False)
def _flatten_into(out: Any, at: Any, value: Any) -> Any:
    def number(out: Any, at: Any, value: Any) -> Any:
        if at < len(out):
            out[at] = value
        return at + 1

    def several(out: Any, at: Any, value: Any) -> Any:
        for each in value:
            at = flatten_into(out, at, each)
        return at

    def mixed(out: Any, at: Any, value: Any) -> Any:
        return flatten_into(out, flatten_into(out, at, value[0]), value[1:])

    if isinstance(value, numba.types.Number):
        return number
    return mixed if isinstance(value, numba.types.Tuple) else several


@numba.njit(**jit.OPTIONS)
def _state(ode: CompiledOde, y: np.ndarray) -> np.ndarray:
    if y.ndim != 1 or len(y) != ode.size:  # generated code would read past the end of a shorter one
        raise ValueError(_WRONG_SIZE)
    return np.ascontiguousarray(y)


@numba.njit(**jit.OPTIONS)
def _packed(routine: CompiledRoutine, arguments: tuple[Any, ...]) -> np.ndarray:
    packed = np.empty(routine.arguments)
    flatten_into(packed, 0, arguments)
    return packed


@numba.njit(**jit.OPTIONS)
def _run(ode: CompiledOde, routine: CompiledRoutine, t: float, arguments: np.ndarray) -> np.ndarray:
    work, result = routine.work, np.empty(routine.results)
    if not routine.address:
        raise NotImplementedError
    for i in range(len(ode.inputs)):
        work[routine.inputs_at + i] = ode.inputs[i]
    work[routine.failure_at] = 0
    call_kernel(routine.address, float(t), arguments, result, work)
    if work[routine.failure_at]:  # Python repeats the step, and gives the reason
        raise ArithmeticError
    return result


@numba.njit(**jit.OPTIONS)
def _matrix(ode: CompiledOde, entries: np.ndarray) -> np.ndarray:
    n, positions = ode.size, ode.jacobian_positions
    matrix = np.zeros((n, n))
    for k in range(len(entries)):
        matrix[positions[k] // n, positions[k] % n] = entries[k]
    return matrix


def _method(index: int, call: Call) -> Callable[..., Any]:
    """Returns the function that makes a call. Numba needs its arguments by name, so it is made from text."""
    routine = f"ode.routines[{index}]"
    values = [
        f"float({name})" if shape is NUMBER else f"_state(ode, {name})"
        for name, shape in call.arguments.items()
    ]
    # A lone state is handed over as it is, which spares the right-hand side a copy.
    is_lone_state = list(call.arguments.values()) == [STATE]
    arguments = values[0] if is_lone_state else f"_packed({routine}, ({', '.join(values)},))"
    result = f"_run(ode, {routine}, t, {arguments})"
    if call.result is MATRIX:
        result = f"_matrix(ode, {result})"
    elif call.result is NUMBER:
        result += "[0]"
    helpers = {each.__name__: each for each in (_state, _packed, _run, _matrix)}
    return eval(f"lambda ode, t, {', '.join(call.arguments)}: {result}", {"__name__": __name__, **helpers})


def _offer(name: str, method: Callable[..., Any]) -> None:
    def choose(ode: Any, *_: Any, **__: Any) -> Any:
        return method if ode.instance_class is CompiledOde else None

    choose.__wrapped__ = method  # type: ignore[attr-defined]  # Numba reads the signature
    overload_method(numba.types.NamedTuple, name, jit_options=jit.OPTIONS, strict=False)(choose)


for _index, _call in enumerate(CALLS.values()):
    _offer(_call.name, _method(_index, _call))
