"""The time loops. Each is written once, and compiled around a native body or the tape's runner.

A step's registers are t, the next t, h, the states, and then whatever else the loop carries.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from bench.base.cache import digest
from bench.kernels import native, tape
from bench.kernels.jit import compiled
from bench.kernels.program import Program

FIRST_STATE = 3
LANES = 16

# `build` binds these three for each kernel.
step: Any = None  # (code, w, stage): one step, in place
slots: Any = None  # (seed): the slots to work in
sizes: Any = None  # (shape): the numbers of states, carried values, inputs and slots to copy


def fixed(code: Any, shape: Any, seed: Any, times: Any, h: float, inputs: Any, out: Any) -> int:
    """Fills `out` from its first row. Returns the number of steps that gave finite values."""
    n, carried, fed, kept = sizes(shape)
    w = slots(seed)
    for j in range(kept):
        w[j] = seed[j]
    for j in range(n):
        w[FIRST_STATE + j] = out[0, j]
    w[2] = h
    for i in range(len(times) - 1):
        w[0], w[1] = times[i], times[i + 1]
        for j in range(fed):
            w[FIRST_STATE + n + carried + j] = inputs[i, j]
        step(code, w, 0)
        finite = True
        for j in range(n):
            out[i + 1, j] = w[FIRST_STATE + j]
            finite &= abs(w[FIRST_STATE + j]) < np.inf
        if not finite:
            return i
    for j in range(FIRST_STATE + n, FIRST_STATE + n + carried):
        seed[j] = w[j]
    return len(times) - 1


def adaptive(code: Any, shape: Any, seed: Any, times: Any, t_end: float, out: Any) -> tuple[int, int]:
    """Steps until `t_end`, or until `out` is full or no step succeeds. Returns the steps and the tries.

    The step leaves the length that it took, or 0, in register 1, and the next one to try in register 2.
    """
    n, _, _, kept = sizes(shape)
    w = slots(seed)
    for j in range(kept):
        w[j] = seed[j]
    for j in range(n):
        w[FIRST_STATE + j] = out[0, j]
    t, done, tries = times[0], 0, 0
    while t < t_end and done < len(times) - 1:
        w[0], w[2] = t, min(w[2], t_end - t)
        step(code, w, 0)
        tries += 1
        if w[1] > 0:
            following = t_end if w[1] >= t_end - t else t + w[1]
            finite = following > t
            for j in range(n):
                out[done + 1, j] = w[FIRST_STATE + j]
                finite &= abs(w[FIRST_STATE + j]) < np.inf
            if not finite:
                break
            done += 1
            t = times[done] = following
        elif t + w[2] > t and tries < 200 * len(times):
            for j in range(n):
                w[FIRST_STATE + j] = out[done, j]
        else:
            break
    seed[2] = w[2]
    return done, tries


def lanes(code: Any, shape: Any, seed: Any, t0: float, h: float, first: int, last: int, blocks: Any) -> None:
    """Takes steps `first` to `last` for every block of members, a member in each SIMD lane."""
    kept = sizes(shape)[3]
    w = slots(seed)
    for block in range(len(blocks)):
        for j in range(kept):
            for lane in range(LANES):
                w[j, lane] = blocks[block, j, lane]
        for lane in range(LANES):
            w[2, lane] = h
        for i in range(first, last):
            for lane in range(LANES):
                w[0, lane], w[1, lane] = t0 + i * h, t0 + (i + 1) * h
            step(code, w, 0)
        for j in range(kept):
            for lane in range(LANES):
                blocks[block, j, lane] = w[j, lane]


def _size(program: Program) -> int:
    return len(program.operations) + 2 * program.first_result  # a value kept across steps costs the most


def is_native(program: Program, wide: bool = False) -> bool:
    return _size(program) * (1 + wide) <= native.LONGEST


def build(
    loop: Callable[..., Any],
    program: Program,
    counts: tuple[int, int, int],
    example: tuple[Any, ...],
    uniform: frozenset[int] = frozenset(),
) -> Callable[..., Any]:
    """The compiled loop, as a function of its arguments from `seed` on."""
    wide = loop is lanes
    shape = (*counts, program.registers + len(program.arguments))
    names: dict[str, Any]
    if is_native(program, wide):
        code, key = np.zeros(1, np.uint32), digest(program.key, shape, sorted(uniform))
        size = (shape[3], LANES) if wide else (shape[3],)
        pointer = native.stack_slots(int(np.prod(size)))
        inline = numba.njit(inline="always")
        names = {
            "step": native.body(program, LANES if wide else 1, uniform),
            "slots": inline(lambda seed: numba.carray(pointer(), size)),
            "sizes": inline(lambda ignored: shape),
        }
    else:
        code, key = tape.encode(program), "tape"
        same = numba.njit(inline="always")(lambda given: given)
        names = {"step": tape.runner(wide), "slots": same, "sizes": same}
    packed = not wide and _size(program) <= native.PACKED
    return functools.partial(compiled(loop, (code, shape, *example), key, names, packed), code, shape)


def workspace(program: Program, seed: np.ndarray, wide: bool = False) -> np.ndarray:
    """What a loop takes as its `seed`: for a tape, with room for every result."""
    if is_native(program, wide):
        return seed
    return np.concatenate([seed, np.zeros((tape.slot_count(program) - len(seed), *seed.shape[1:]))])
