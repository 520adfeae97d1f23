"""One operation of a graph as LLVM instructions, on a number or on `LANES` of them."""

import ctypes
import functools
import platform
import struct
from collections.abc import Sequence
from typing import NamedTuple

import llvmlite.binding as llvm

from bench.kernels.code import LANES

DOUBLE, WIDE = "double", f"<{LANES} x double>"
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_INTRINSICS = ("sqrt", "floor", "fabs")


class Value(NamedTuple):
    kind: str
    name: str
    flag: str = ""  # for a comparison, its result as a bit

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


def literal(value: float) -> Value:
    return Value(DOUBLE, "0x" + struct.pack(">d", value).hex())


@functools.cache
def vector_library() -> tuple[ctypes.CDLL, str, int] | None:
    """The C library's vector functions, if it has them: with their prefix and their number of lanes."""
    if platform.machine() != "x86_64":
        return None
    try:
        library, features = ctypes.CDLL("libmvec.so.1"), llvm.get_host_cpu_features()
    except OSError:
        return None
    llvm.load_library_permanently("libmvec.so.1")
    if features.get("avx512f"):
        return library, "_ZGVeN8", 8
    return (library, "_ZGVdN4", 4) if features.get("avx2") else None


class Writer:
    """The lines of one function."""

    def __init__(self, declarations: set[str]) -> None:
        self.lines: list[str] = []
        self._declarations = declarations

    def result(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def spread(self, value: Value) -> Value:
        if value.kind == WIDE:
            return value
        first = self.result(f"insertelement {WIDE} undef, {value}, i32 0")
        return Value(
            WIDE, self.result(f"shufflevector {WIDE} {first}, {WIDE} undef, <{LANES} x i32> zeroinitializer")
        )

    def truth(self, value: Value) -> str:
        bits = "i1" if value.kind == DOUBLE else f"<{LANES} x i1>"
        return f"{bits} {value.flag or self.result(f'fcmp une {value}, zeroinitializer')}"

    def operation(self, op: str, args: Sequence[Value]) -> Value:
        kind = DOUBLE
        for arg in args:
            if arg.kind == WIDE:
                kind, args = WIDE, [self.spread(each) for each in args]
                break
        if op in _ARITHMETIC:  # fused multiply-add is the only liberty: NaN and infinity keep their meaning
            return Value(
                kind, self.result(f"{_ARITHMETIC[op]} contract {kind} {args[0].name}, {args[1].name}")
            )
        if op == "neg":
            return Value(kind, self.result(f"fneg {args[0]}"))
        if op in _COMPARISONS:
            flag = self.result(f"fcmp {_COMPARISONS[op]} {args[0]}, {args[1].name}")
            return Value(kind, self.result(f"uitofp {self.truth(Value(kind, '', flag))} to {kind}"), flag)
        if op == "where":
            return Value(kind, self.result(f"select {self.truth(args[0])}, {args[1]}, {args[2]}"))
        if op in _INTRINSICS:
            return self._call(f"llvm.{op}.{f'v{LANES}' * (kind == WIDE)}f64", args)
        return self._call(op, args) if kind == DOUBLE else self._wide_call(op, args)

    def _call(self, name: str, args: Sequence[Value]) -> Value:
        kind = args[0].kind
        self._declarations.add(
            f"declare {kind} @{name}({', '.join([kind] * len(args))}) nounwind readnone willreturn"
        )
        return Value(kind, self.result(f"call {kind} @{name}({', '.join(map(str, args))})"))

    def _wide_call(self, op: str, args: Sequence[Value]) -> Value:
        library, prefix, width = vector_library() or (None, "", 1)
        name = f"{prefix}{'v' * len(args)}_{op}"
        if not hasattr(library, name):
            result = "undef"
            for lane in range(LANES):
                value = self._call(
                    op, [Value(DOUBLE, self.result(f"extractelement {arg}, i32 {lane}")) for arg in args]
                )
                result = self.result(f"insertelement {WIDE} {result}, {value}, i32 {lane}")
            return Value(WIDE, result)
        parts = [
            self._call(name, [self._shuffle(arg, arg, range(first, first + width)) for arg in args])
            for first in range(0, LANES, width)
        ]
        while (width := 2 * width) <= LANES:
            parts = [self._shuffle(a, b, range(width)) for a, b in zip(parts[::2], parts[1::2])]
        return parts[0]

    def _shuffle(self, a: Value, b: Value, lanes: range) -> Value:
        mask = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        return Value(f"<{len(lanes)} x double>", self.result(f"shufflevector {a}, {b}, {mask}"))
