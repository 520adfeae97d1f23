"""Encodes a program as an array of integers, and interprets it in a loop that Numba has compiled.

A tape is ready in time proportional to its length, and needs no compilation of its own. It serves large
systems, and every evaluation that is not part of a timed, generated kernel. `record` makes one.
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

_OPCODES = {name: opcode for opcode, name in enumerate((*OPERATIONS, "copy", "stop"))}
_ADD, _SUB, _MUL, _DIV, _NEG, _POW = (_OPCODES[name] for name in ("add", "sub", "mul", "div", "neg", "pow"))
_LT, _LE, _WHERE, _SEARCH, _TAKE = (_OPCODES[name] for name in ("lt", "le", "where", "search", "take"))
_COPY, _STOP = _OPCODES["copy"], _OPCODES["stop"]
_FIRST_FUNCTION = _OPCODES["exp"]

_Instruction = tuple[int, tuple[int, ...]]  # an opcode, and four slots: of the result and of three operands


@functools.lru_cache(maxsize=32)
def _encode(program: Program) -> np.ndarray:
    """Returns a program as 32-bit words: the offset of each stage, the arrays, and then the stages.

    A stage is a series of runs, and ends with `_STOP`. A run is an opcode, a count, and four slots for each
    of that many instructions. Gathering like operations into a run spares the interpreter most branches.
    In place of an array's slot, a lookup has the offsets at which that array starts and ends.
    """
    code = [0] * (len(program.stages) + len(program.stages) % 2)  # an even count aligns the arrays
    extents = {}
    for slot, array in enumerate(program.arrays, program.first_array):
        extents[slot] = len(code), len(code) + 2 * len(array)
        code += array.view(np.uint32).tolist()

    depth = [0] * program.first_result  # operations of equal depth in the graph are independent
    start = 0
    for stage, (end, writes) in enumerate(program.stages):
        code[stage] = len(code)
        by_depth = []
        for slot, (op, args) in enumerate(program.operations[start:end], program.first_result + start):
            depth.append(1 + max(depth[arg] for arg in args))
            operands = (args[0], *extents[args[1]]) if op in LOOKUPS else args
            by_depth.append((depth[slot], _OPCODES[op], (slot, *operands, 0, 0)[:4]))
        instructions = [(opcode, slots) for _, opcode, slots in sorted(by_depth)] + _copies(program, writes)
        for opcode, run in groupby(instructions, key=lambda instruction: instruction[0]):
            words = [slot for _, slots in run for slot in slots]
            code += [opcode, len(words) // 4, *words]
        code.append(_STOP)
        start = end
    return np.array(code, dtype=np.uint32)


def _copies(program: Program, writes: Sequence[tuple[int, int]]) -> list[_Instruction]:
    """Returns a simultaneous assignment as copies. A register that is read is first saved in a spare slot."""
    saves: list[_Instruction] = []
    assignments: list[_Instruction] = []
    for register, source in writes:
        if source < program.registers:
            spare = program.first_spare + register
            saves.append((_COPY, (spare, source, 0, 0)))
            source = spare
        assignments.append((_COPY, (register, source, 0, 0)))
    return saves + assignments


@numba.njit(**OPTIONS)
def _apply(op: int, a: float, b: float, c: float) -> float:
    """Returns the result of an operation that has no loop of its own in the interpreter."""
    if op == _COPY:
        return a
    if op < _FIRST_FUNCTION:
        if op == _WHERE:
            return b if a != 0 else c
        if op == _NEG:
            return -a
        if op == _POW:
            return a**b
        if op == _LT:
            return 1.0 if a < b else 0.0
        if op == _LE:
            return 1.0 if a <= b else 0.0
        return 1.0 if a == b else 0.0
    return _function(op - _FIRST_FUNCTION, a)


@numba.njit(**OPTIONS)
def _function(index: int, x: float) -> float:
    """Returns the value at x of the function with this index in `bench.algebra.expr.FUNCTIONS`."""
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
def _look_up(op: int, x: float, words: np.ndarray) -> float:
    """Returns the result of `take` or `search` in the array that these words of the tape hold."""
    array = words.view(np.float64)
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
    """Interprets one stage at one point. `w` holds a float for each slot."""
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
    """Interprets one stage at many points. `w` has a row for each slot, and a column for each point."""
    at, lanes = np.int64(code[stage]), w.shape[1]
    while code[at] != _STOP:
        op, first = np.int64(code[at]), at + 2
        at = first + 4 * np.int64(code[at + 1])
        for i in range(first, at, 4):
            result, a, b, c = code[i], code[i + 1], code[i + 2], code[i + 3]
            if op == _MUL:
                for j in range(lanes):
                    w[result, j] = w[a, j] * w[b, j]
            elif op in (_ADD, _SUB):
                sign = 1.0 if op == _ADD else -1.0
                for j in range(lanes):
                    w[result, j] = w[a, j] + sign * w[b, j]
            elif op == _DIV:
                for j in range(lanes):
                    w[result, j] = w[a, j] / w[b, j]
            elif op == _COPY:
                for j in range(lanes):
                    w[result, j] = w[a, j]
            elif op in (_SEARCH, _TAKE):
                for j in range(lanes):
                    w[result, j] = _look_up(op, w[a, j], code[b:c])
            else:
                for j in range(lanes):
                    w[result, j] = _apply(op, w[a, j], w[b, j], w[c, j])


@functools.cache
def runner(lanes: bool) -> Callable[[np.ndarray, np.ndarray, int], None]:
    """Returns the compiled interpreter: for many points at once if `lanes` is true, and else for one."""
    code = np.zeros(1, np.uint32)
    if lanes:
        return compiled(_run_lanes, (code, np.zeros((1, 1)), 0))
    return compiled(_run, (code, np.zeros(1), 0))


class Tape(NamedTuple):
    """Expressions that are ready to evaluate at many points at once, from Python or in a compiled step.

    Row i of a workspace is input i. After `run(work, stage)`, that stage's outputs are in the rows from
    `first_output` on. A stage may rely on those before it having run.

    Attributes:
        code: The encoded program.
        seed: The initial values of the first rows, among which are the constants.
        rows: The number of rows in a workspace.
        first_output: The row of the first output.
    """

    code: np.ndarray
    seed: np.ndarray
    rows: int
    first_output: int

    def workspace(self, points: int) -> np.ndarray:
        """Returns a new workspace, with a column for each point and the constants filled in."""
        return _workspace(self, points)

    def run(self, work: np.ndarray, stage: int) -> None:
        """Evaluates one stage in a workspace."""
        runner(True)(self.code, work, stage)


def _workspace(tape: Tape, points: int) -> np.ndarray:
    work = np.empty((tape.rows, points))
    for row in range(len(tape.seed)):
        for point in range(points):
            work[row, point] = tape.seed[row]
    return work


# These give `Tape` its methods inside compiled code.
# Numba compares their signatures with those of the functions returned, annotations included.
@overload_method(numba.types.NamedTuple, "workspace")
def _compiled_workspace(tape: Tape, points: int) -> Any:
    return _workspace if tape.instance_class is Tape else None  # type: ignore[attr-defined]


@overload_method(numba.types.NamedTuple, "run")
def _compiled_run(tape: Any, work: Any, stage: Any) -> Any:
    def method(tape: Any, work: Any, stage: Any) -> None:
        run(tape.code, work, stage)

    run = runner(True)
    return method if tape.instance_class is Tape else None


def record(inputs: Sequence[Expr], stages: Sequence[Sequence[Expr]], values: Mapping[Expr, float]) -> Tape:
    """Returns the tape that evaluates each stage's expressions, given the values of the parameters."""
    outputs = [symbol(f"#out{index}") for index in range(max(map(len, stages)))]
    program = flatten((*inputs, *outputs), tuple(tuple(zip(outputs, stage)) for stage in stages))
    rows = program.first_spare + program.registers
    return Tape(_encode(program), program.initial_slots(values), rows, len(inputs))
