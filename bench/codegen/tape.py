"""A program as a table of operations, which one compiled loop runs.

A tape is ready in time proportional to its length and needs no compiling of its own. It serves
large systems, and every evaluation that is not part of a timed, generated kernel.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload_method

from bench.algebra.expr import LOOKUPS, OPERATIONS, Expr, symbol
from bench.codegen.jit import OPTIONS, compiled
from bench.codegen.program import Program, flatten

_NAMES = (*OPERATIONS, "copy", "stop")
_ADD, _SUB, _MUL, _DIV, _COPY, _STOP = map(_NAMES.index, ("add", "sub", "mul", "div", "copy", "stop"))
_NEG, _POW, _LT, _LE, _EQ, _WHERE = map(_NAMES.index, ("neg", "pow", "lt", "le", "eq", "where"))
_EXP, _SEARCH, _TAKE = map(_NAMES.index, ("exp", "search", "take"))


@functools.lru_cache(maxsize=32)
def encode(program: Program) -> np.ndarray:
    """Each stage's offset; the arrays; then runs of one operation: its code, a count, and four slots each.

    Independent operations of a kind are gathered into one run, which spares the loop most branches.
    In place of an array's slot, a lookup has the offsets at which that array starts and ends.
    """
    code = [0] * (len(program.stages) + len(program.stages) % 2)  # an even count aligns the arrays
    extents = {}
    for slot, array in enumerate(program.arrays, program.first_array):
        extents[slot] = len(code), len(code) + 2 * len(array)
        code += array.view(np.uint32).tolist()
    depth = [0] * program.first_result
    start, spare = 0, program.first_result + len(program.operations)
    for stage, (end, writes) in enumerate(program.stages):
        code[stage] = len(code)
        rows = []
        for slot, (op, args) in enumerate(program.operations[start:end], program.first_result + start):
            depth.append(1 + max(depth[arg] for arg in args))
            operands = (args[0], *extents[args[1]]) if op in LOOKUPS else args
            rows.append((depth[slot], _NAMES.index(op), (slot, *operands, 0, 0)[:4]))
        rows.sort()
        for register, source in writes:  # a register that is read is saved before any is written
            if source < program.registers:
                rows.append((-1, _COPY, (spare + register, source, 0, 0)))
        for register, source in writes:
            rows.append(
                (-2, _COPY, (register, spare + register if source < program.registers else source, 0, 0))
            )
        for op_code, run in groupby(rows, key=lambda row: row[1]):
            slots = [slot for row in run for slot in row[2]]
            code += [op_code, len(slots) // 4, *slots]
        code.append(_STOP)
        start = end
    return np.array(code, dtype=np.uint32)


def slot_count(program: Program) -> int:
    return program.first_result + len(program.operations) + program.registers


@numba.njit(**OPTIONS)
def _apply(op: int, a: float, b: float, c: float) -> float:
    if op == _COPY:
        return a
    if op < _EXP:
        if op == _WHERE:
            return b if a != 0 else c
        if op == _NEG:
            return -a
        if op == _POW:
            return a**b
        return 1.0 if (a < b if op == _LT else a <= b if op == _LE else a == b) else 0.0
    return _function(op - _EXP, a)


@numba.njit(**OPTIONS)
def _function(index: int, x: float) -> float:
    """The functions in the order of `FUNCTIONS`."""
    # fmt: off
    if index == 0: return math.exp(x)
    if index == 1: return math.expm1(x)
    if index == 2: return math.log(x)
    if index == 3: return math.log1p(x)
    if index == 4: return math.log10(x)
    if index == 5: return math.sqrt(x)
    if index == 6: return np.floor(x)
    if index == 7: return math.sin(x)
    if index == 8: return math.cos(x)
    if index == 9: return math.tan(x)
    if index == 10: return math.asin(x)
    if index == 11: return math.acos(x)
    if index == 12: return math.atan(x)
    if index == 13: return math.sinh(x)
    if index == 14: return math.cosh(x)
    if index == 15: return math.tanh(x)
    if index == 16: return math.asinh(x)
    if index == 17: return math.acosh(x)
    if index == 18: return math.atanh(x)
    if index == 19: return math.erf(x)
    if index == 20: return math.erfc(x)
    if index == 21: return math.gamma(x)
    return math.lgamma(x)
    # fmt: on


@numba.njit(**OPTIONS)
def _look_up(op: int, x: float, stored: np.ndarray) -> float:
    array = stored.view(np.float64)
    if op == _TAKE:
        return array[int(min(x, len(array) - 1))] if x > 0 else array[0]
    low, high = 0, len(array)
    while low < high:
        middle = (low + high) // 2
        if x < array[middle]:
            high = middle
        else:
            low = middle + 1
    return float(low)


def _run(code: np.ndarray, w: np.ndarray, stage: int) -> None:
    at = np.int64(code[stage])
    while code[at] != _STOP:
        op, first = np.int64(code[at]), at + 2
        at = first + 4 * np.int64(code[at + 1])
        if op == _MUL:
            for i in range(first, at, 4):
                w[code[i]] = w[code[i + 1]] * w[code[i + 2]]
        elif op == _ADD:
            for i in range(first, at, 4):
                w[code[i]] = w[code[i + 1]] + w[code[i + 2]]
        elif op == _SUB:
            for i in range(first, at, 4):
                w[code[i]] = w[code[i + 1]] - w[code[i + 2]]
        elif op == _DIV:
            for i in range(first, at, 4):
                w[code[i]] = w[code[i + 1]] / w[code[i + 2]]
        elif op in (_SEARCH, _TAKE):
            for i in range(first, at, 4):
                w[code[i]] = _look_up(op, w[code[i + 1]], code[code[i + 2] : code[i + 3]])
        else:
            for i in range(first, at, 4):
                w[code[i]] = _apply(op, w[code[i + 1]], w[code[i + 2]], w[code[i + 3]])


def _run_lanes(code: np.ndarray, w: np.ndarray, stage: int) -> None:
    at, lanes = np.int64(code[stage]), w.shape[1]
    while code[at] != _STOP:
        op, first = np.int64(code[at]), at + 2
        at = first + 4 * np.int64(code[at + 1])
        for i in range(first, at, 4):
            to, a, b, c = code[i], code[i + 1], code[i + 2], code[i + 3]
            if op == _MUL:
                for j in range(lanes):
                    w[to, j] = w[a, j] * w[b, j]
            elif op in (_ADD, _SUB):
                sign = 1.0 if op == _ADD else -1.0
                for j in range(lanes):
                    w[to, j] = w[a, j] + sign * w[b, j]
            elif op == _DIV:
                for j in range(lanes):
                    w[to, j] = w[a, j] / w[b, j]
            elif op == _COPY:
                for j in range(lanes):
                    w[to, j] = w[a, j]
            elif op in (_SEARCH, _TAKE):
                for j in range(lanes):
                    w[to, j] = _look_up(op, w[a, j], code[b:c])
            else:
                for j in range(lanes):
                    w[to, j] = _apply(op, w[a, j], w[b, j], w[c, j])


_CODE = np.zeros(1, np.uint32)


@functools.cache
def runner(lanes: bool) -> Callable[[np.ndarray, np.ndarray, int], None]:
    """The compiled loop, for one value a slot or for a row of them."""
    return compiled(_run_lanes if lanes else _run, (_CODE, np.zeros((1, 1) if lanes else 1), 0))


class Tape(NamedTuple):
    """Expressions ready to evaluate at many points at once, from Python or inside a compiled step.

    Row i of a workspace is input i. After `run(work, stage)`, that stage's outputs are in the rows
    from `first_output` on. A stage may rely on those before it having run.
    """

    code: np.ndarray
    seed: np.ndarray
    rows: int
    first_output: int

    def workspace(self, points: int) -> np.ndarray:
        return _workspace(self, points)

    def run(self, work: np.ndarray, stage: int) -> None:
        runner(True)(self.code, work, stage)


def _workspace(tape: Tape, points: int) -> np.ndarray:
    work = np.empty((tape.rows, points))
    for row in range(len(tape.seed)):
        for point in range(points):
            work[row, point] = tape.seed[row]
    return work


# Numba compares these signatures with those of the functions returned, annotations included.
@overload_method(numba.types.NamedTuple, "workspace")
def _compiled_workspace(tape: Tape, points: int) -> Any:
    return _workspace if tape.instance_class is Tape else None  # type: ignore[attr-defined]


@overload_method(numba.types.NamedTuple, "run")
def _compiled_run(tape: Any, work: Any, stage: Any) -> Any:
    def method(tape: Any, work: Any, stage: Any) -> None:
        run(tape.code, work, stage)

    run = runner(True)
    return method if tape.instance_class is Tape else None


def record(inputs: Sequence[Expr], stages: Sequence[Sequence[Expr]], values: Mapping[Expr, Any]) -> Tape:
    outputs = [symbol(f"#out{index}") for index in range(max(map(len, stages)))]
    program = flatten((*inputs, *outputs), tuple(tuple(zip(outputs, stage)) for stage in stages))
    return Tape(encode(program), program.seed(values), slot_count(program), len(inputs))
