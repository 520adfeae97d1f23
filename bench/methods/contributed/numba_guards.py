"""A Numba compiler whose code raises an exception where its integers would differ from Python's.

Numba's integers have 64 bits and never become floats. So `2**-s` is 0, `10**20` wraps round, and `int(nan)`
is some number, all silently. Python can repeat only a sample of a run's steps, but these guards run in all.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass

from bench.base.errors import source_line

_INTEGER_LIMIT = 2.0**63


class IntegerMismatch(ArithmeticError):
    """Compiled code has met an operation that it would not do as Python does. The message names the line."""


class _Guard(NamedTuple):
    goes_wrong: Callable[..., bool]  # takes the operands as floats, and is compiled into the step
    message: str


def _overflow(goes_wrong: Callable[..., bool]) -> _Guard:
    return _Guard(goes_wrong, "an integer passes 2**63, where Numba's wrap round; use a float")


_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod, divmod)
_DIVISION_GUARD = _Guard(lambda a, b: b == 0, "it divides by an integer that is 0")

_ROUNDINGS = ("int", "round", "floor", "ceil", "trunc")
_ROUNDING_GUARD = _Guard(
    lambda x: not abs(x) < _INTEGER_LIMIT,
    "it makes an integer of a number that is not finite or passes 2**63",
)

_POWER_GUARDS = [
    _Guard(lambda a, b: b < 0 and abs(a) != 1, "Numba makes an integer to a negative power 0; write 2.0**-s"),
    _overflow(lambda a, b: abs(a) ** b >= _INTEGER_LIMIT),
]
_INTEGER_RESULT_GUARDS: dict[object, list[_Guard]] = {
    operator.add: [_overflow(lambda a, b: abs(a + b) >= _INTEGER_LIMIT)],
    operator.sub: [_overflow(lambda a, b: abs(a - b) >= _INTEGER_LIMIT)],
    operator.mul: [_overflow(lambda a, b: abs(a * b) >= _INTEGER_LIMIT)],
    operator.lshift: [_overflow(lambda a, b: b < 0 or abs(a) * 2.0**b >= _INTEGER_LIMIT)],
    operator.pow: _POWER_GUARDS,
    pow: _POWER_GUARDS,
    np.power: _POWER_GUARDS,
}


def _guards(function: object, operands: Sequence[types.Type], result: types.Type) -> list[_Guard]:
    """Returns the guards for an operator or a call with operands and a result of these types."""
    if not all(isinstance(operand, (types.Integer, types.Float, types.Boolean)) for operand in operands):
        return []
    gives_integer = result == types.int64
    if len(operands) == 1 and gives_integer and getattr(function, "__name__", "") in _ROUNDINGS:
        return [_ROUNDING_GUARD]
    if len(operands) != 2:
        return []
    if function in _DIVISIONS:
        return [_DIVISION_GUARD] if isinstance(operands[1], types.Integer) else []
    return _INTEGER_RESULT_GUARDS.get(function, []) if gives_integer else []


class _GuardedLower(lowering.Lower):
    """Numba's translation from its own IR to LLVM's, with a test before each operation that has a guard."""

    def lower_expr(self, resty: types.Type, expr: ir.Expr) -> Any:
        """Emits the guards of an expression, and then the expression."""
        if expr.op in ("binop", "inplace_binop"):
            function = expr.fn if expr.op == "binop" else expr.immutable_fn
            self._emit_guards(function, [expr.lhs, expr.rhs], expr)
        elif expr.op == "call" and isinstance(callee := self.typeof(expr.func.name), types.Function):
            self._emit_guards(callee.typing_key, expr.args, expr)
        return super().lower_expr(resty, expr)

    def _emit_guards(self, function: object, operands: Sequence[ir.Var], expr: ir.Expr) -> None:
        operand_types = [self.typeof(operand.name) for operand in operands]
        for guard in _guards(function, operand_types, self.fndesc.calltypes[expr].return_type):
            floats = [
                self.context.cast(self.builder, self.loadvar(operand.name), operand_type, numba.float64)
                for operand, operand_type in zip(operands, operand_types)
            ]
            signature = numba.boolean(*[numba.float64] * len(floats))
            goes_wrong = self.context.compile_internal(self.builder, guard.goes_wrong, signature, floats)
            with self.builder.if_then(goes_wrong, likely=False):
                line = source_line(expr.loc.filename, expr.loc.line)
                self.return_exception(IntegerMismatch, (f"{line}: {guard.message}",), expr.loc)


@register_pass(mutates_CFG=True, analysis_only=False)
class _GuardedLowering(typed_passes.NativeLowering):
    """The compiler pass that runs `_GuardedLower`."""

    _name = "stepbench_guarded_lowering"

    @property
    def lowering_class(self) -> type[lowering.Lower]:
        return _GuardedLower


class GuardedCompiler(compiler.CompilerBase):
    """Numba's usual compiler, with the guards. Give it to `numba.njit` as `pipeline_class`."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_GuardedLowering if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
