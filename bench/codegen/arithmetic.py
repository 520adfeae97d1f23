"""Translates one operation of a graph to LLVM instructions, on a float or on `LANES` of them."""

import ctypes
import functools
import hashlib
import platform
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from bench.algebra.expr import LOOKUPS
from bench.codegen.code import LANES

DOUBLE, WIDE = "double", f"<{LANES} x double>"  # LLVM's types of a float and of a wide value

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_INTRINSICS = ("sqrt", "floor", "fabs")  # the other functions are the C library's

# `search` counts by bisection the knots that are not above x. `take` clamps its index to the array.
_LOOKUP_FUNCTIONS = {
    "search": """define private double @search(double %x, double* %array, i64 %length) nounwind {
start:
  br label %test
test:
  %low = phi i64 [0, %start], [%new_low, %halve]
  %high = phi i64 [%length, %start], [%new_high, %halve]
  %open = icmp ult i64 %low, %high
  br i1 %open, label %halve, label %done
halve:
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %above = add i64 %middle, 1
  %place = getelementptr inbounds double, double* %array, i64 %middle
  %knot = load double, double* %place, align 8
  %before = fcmp olt double %x, %knot
  %new_low = select i1 %before, i64 %low, i64 %above
  %new_high = select i1 %before, i64 %middle, i64 %high
  br label %test
done:
  %count = sitofp i64 %low to double
  ret double %count
}""",
    "take": """define private double @take(double %x, double* %array, i64 %length) nounwind {
  %last = sub i64 %length, 1
  %limit = sitofp i64 %last to double
  %positive = fcmp ogt double %x, 0.0
  %raised = select i1 %positive, double %x, double 0.0
  %inside = fcmp olt double %raised, %limit
  %clamped = select i1 %inside, double %raised, double %limit
  %index = fptosi double %clamped to i64
  %place = getelementptr inbounds double, double* %array, i64 %index
  %value = load double, double* %place, align 8
  ret double %value
}""",
}


class Value(NamedTuple):
    """An operand in the IR. As text it is its type followed by its name.

    Attributes:
        kind: Its LLVM type.
        name: Its register, or a literal.
        flag: For the result of a comparison, the register that holds it as a bit.
    """

    kind: str
    name: str
    flag: str = ""

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


def literal(value: float) -> Value:
    """Returns a float as LLVM's hexadecimal literal, which is exact."""
    return Value(DOUBLE, "0x" + struct.pack(">d", value).hex())


class _VectorLibrary(NamedTuple):
    """The SIMD versions of the C library's functions, which take `width` floats at once."""

    library: ctypes.CDLL
    prefix: str
    width: int


@functools.cache
def _vector_library() -> _VectorLibrary | None:
    """Loads glibc's libmvec. Returns None if the system lacks it, or the processor lacks AVX2."""
    if platform.machine() != "x86_64":
        return None
    try:
        library, features = ctypes.CDLL("libmvec.so.1"), llvm.get_host_cpu_features()
    except OSError:
        return None
    llvm.load_library_permanently("libmvec.so.1")
    if features.get("avx512f"):
        return _VectorLibrary(library, "_ZGVeN8", 8)
    return _VectorLibrary(library, "_ZGVdN4", 4) if features.get("avx2") else None


class Writer:
    """Collects the lines of one function, and adds what they refer to to the module's `declarations`."""

    def __init__(self, declarations: set[str]) -> None:
        self.lines: list[str] = []
        self._declarations = declarations

    def result(self, instruction: str) -> str:
        """Appends an instruction, and returns the new register that holds its result."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def broadcast(self, value: Value) -> Value:
        """Returns a value as a wide one. A float is copied to every lane."""
        if value.kind == WIDE:
            return value
        first = self.result(f"insertelement {WIDE} undef, {value}, i32 0")
        mask = f"<{LANES} x i32> zeroinitializer"
        return Value(WIDE, self.result(f"shufflevector {WIDE} {first}, {WIDE} undef, {mask}"))

    def truth(self, value: Value) -> str:
        """Returns the test `value != 0` as a typed bit, or a bit for each lane."""
        bits = "i1" if value.kind == DOUBLE else f"<{LANES} x i1>"
        flag = value.flag or self.result(f"fcmp une {value}, zeroinitializer")
        return f"{bits} {flag}"

    def array(self, values: np.ndarray) -> Value:
        """Stores an array with the machine code. Returns its pointer and length, as a lookup takes them."""
        content, kind = values.tobytes(), f"[{values.nbytes} x i8]"
        name, escaped = f"@array.{hashlib.sha256(content).hexdigest()[:32]}", content.hex("\\")
        self._declarations.add(f'{name} = private constant {kind} c"\\{escaped}", align 8')
        return Value("double*", f"bitcast ({kind}* {name} to double*), i64 {len(values)}")

    def operation(self, op: str, args: Sequence[Value]) -> Value:
        """Appends one of the graph's operations, and returns its result. That is wide if an operand is."""
        if op in LOOKUPS:
            return self._look_up(op, *args)
        kind = DOUBLE
        for arg in args:
            if arg.kind == WIDE:
                kind, args = WIDE, [self.broadcast(operand) for operand in args]
                break
        if op in _ARITHMETIC:
            # Fused multiply-add is the only liberty allowed, so NaN and infinity keep their meaning.
            instruction = f"{_ARITHMETIC[op]} contract {kind} {args[0].name}, {args[1].name}"
            return Value(kind, self.result(instruction))
        if op == "neg":
            return Value(kind, self.result(f"fneg {args[0]}"))
        if op in _COMPARISONS:
            flag = self.result(f"fcmp {_COMPARISONS[op]} {args[0]}, {args[1].name}")
            return Value(kind, self.result(f"uitofp {self.truth(Value(kind, '', flag))} to {kind}"), flag)
        if op == "where":
            return Value(kind, self.result(f"select {self.truth(args[0])}, {args[1]}, {args[2]}"))
        if op in _INTRINSICS:
            suffix = f"v{LANES}f64" if kind == WIDE else "f64"
            return self._call(f"llvm.{op}.{suffix}", args)
        return self._call(op, args) if kind == DOUBLE else self._wide_call(op, args)

    def _look_up(self, op: str, x: Value, array: Value) -> Value:
        def call(scalar: Value) -> Value:
            return Value(DOUBLE, self.result(f"call double @{op}({scalar}, {array})"))

        self._declarations.add(_LOOKUP_FUNCTIONS[op])
        return call(x) if x.kind == DOUBLE else self._lane_by_lane(call, [x])

    def _lane_by_lane(self, function: Callable[..., Value], args: Sequence[Value]) -> Value:
        """Applies a function of floats to each lane of wide operands."""
        result = "undef"
        for lane in range(LANES):
            scalars = [Value(DOUBLE, self.result(f"extractelement {arg}, i32 {lane}")) for arg in args]
            result = self.result(f"insertelement {WIDE} {result}, {function(*scalars)}, i32 {lane}")
        return Value(WIDE, result)

    def _call(self, name: str, args: Sequence[Value]) -> Value:
        """Declares and calls a pure function, whose operands and result have one type."""
        kind = args[0].kind
        parameters = ", ".join([kind] * len(args))
        self._declarations.add(f"declare {kind} @{name}({parameters}) nounwind readnone willreturn")
        return Value(kind, self.result(f"call {kind} @{name}({', '.join(map(str, args))})"))

    def _wide_call(self, op: str, args: Sequence[Value]) -> Value:
        """Calls a function of the C library on wide operands, in its SIMD version if there is one."""
        library, prefix, width = _vector_library() or (None, "", 1)
        name = f"{prefix}{'v' * len(args)}_{op}"  # the vector ABI has a "v" for each argument
        if not hasattr(library, name):
            return self._lane_by_lane(lambda *scalars: self._call(op, scalars), args)
        parts = [
            self._call(name, [self._shuffle(arg, arg, range(first, first + width)) for arg in args])
            for first in range(0, LANES, width)
        ]
        while len(parts) > 1:
            width *= 2
            parts = [self._shuffle(a, b, range(width)) for a, b in zip(parts[::2], parts[1::2])]
        return parts[0]

    def _shuffle(self, a: Value, b: Value, lanes: range) -> Value:
        """Returns these lanes of the concatenation of two vectors."""
        mask = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        return Value(f"<{len(lanes)} x double>", self.result(f"shufflevector {a}, {b}, {mask}"))
