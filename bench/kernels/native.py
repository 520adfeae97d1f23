"""A program as straight-line machine code, inlined into a Numba loop.

The code goes to Numba as LLVM instructions. As Python source it would be the same code, but
Numba's type inference takes far longer over a long body than LLVM does.
"""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bench.kernels.program import Program

LONGEST = 9_000
"""Slots beyond which a program runs from a tape: compiling would take more than a few seconds."""

PACKED = 3_000
"""Slots up to which LLVM also looks for like operations to pack into SIMD instructions, which is slow."""

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_FLAGS = ("contract",)  # fused multiply-add only: NaN and infinity keep their meaning


def body(program: Program, lanes: int = 1, uniform: frozenset[int] = frozenset()) -> Any:
    """A Numba function `(code, w, stage)` that runs a one-stage program on the slots `w`.

    With `lanes`, a slot is a row of values. Those in `uniform` are alike across the row, and
    whatever follows from them alone, such as a seasonal factor, is computed once.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        _Emitter(context, builder, data, lanes).emit(program, uniform)
        return context.get_dummy_value()

    return intrinsic(lambda typing, code, w, stage: (numba.void(code, w, stage), generate))


def stack_slots(count: int) -> Any:
    """A Numba function that points to `count` floats on the stack, which LLVM turns into registers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slots = cgutils.alloca_once(builder, ir.ArrayType(_DOUBLE, count))
        slots.align = 64
        return builder.bitcast(slots, _DOUBLE.as_pointer())

    return intrinsic(lambda typing: (numba.types.CPointer(numba.float64)(), generate))


class _Emitter:
    def __init__(self, context: Any, builder: Any, data: Any, lanes: int) -> None:
        self.context, self.builder, self.data, self.lanes = context, builder, data, lanes
        self.row = _DOUBLE if lanes == 1 else ir.VectorType(_DOUBLE, lanes)

    def emit(self, program: Program, uniform: frozenset[int]) -> None:
        builder = self.builder
        values = [
            builder.load(self.pointer(slot, _DOUBLE if slot in uniform else self.row), align=8)
            for slot in range(program.registers + len(program.arguments))
        ]
        values += map(_DOUBLE, program.numbers)
        for op, slots in program.operations:
            args = [values[slot] for slot in slots]
            if any(arg.type != _DOUBLE for arg in args):
                args = [self.spread(arg) for arg in args]
            values.append(self.operation(op, args))
        for register, slot in program.stages[0][1]:
            builder.store(self.spread(values[slot]), self.pointer(register, self.row), align=8)

    def pointer(self, slot: int, kind: Any) -> Any:
        return self.builder.bitcast(
            self.builder.gep(self.data, [_INDEX(slot * self.lanes)]), kind.as_pointer()
        )

    def spread(self, value: Any) -> Any:
        if value.type == self.row:
            return value
        first = self.builder.insert_element(self.row(None), value, _INDEX(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INDEX, self.lanes)(None))

    def operation(self, op: str, args: list[Any]) -> Any:
        builder, kind = self.builder, args[0].type
        if op in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[op])(*args, flags=_FLAGS)
        if op == "neg":
            return builder.fneg(*args)
        if op in _COMPARISONS:
            return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[op], *args), kind)
        if op == "where":
            return builder.select(builder.fcmp_unordered("!=", args[0], kind(None)), *args[1:])
        if op in ("sqrt", "floor"):
            name = f"llvm.{op}.{'' if kind == _DOUBLE else f'v{self.lanes}'}f64"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args
            )
        signature = numba.float64(*[numba.float64] * len(args))
        function = self.context.get_function(getattr(math, op.replace("tgamma", "gamma")), signature)
        if kind == _DOUBLE:
            return function(builder, args)
        result = kind(None)
        for lane in map(_INDEX, range(self.lanes)):
            value = function(builder, [builder.extract_element(arg, lane) for arg in args])
            result = builder.insert_element(result, value, lane)
        return result
