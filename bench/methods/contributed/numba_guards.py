"""A Numba compiler whose code raises an exception where its integers would part from Python's.

Numba's integers have 64 bits and never become floats. So `2**-s` is 0, `10**20` wraps round, and `int(nan)`
is some number, all silently. These guards run at every step, where Python can repeat only a sample.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba.core import compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass

from bench.base.errors import source_line

_INTEGER_LIMIT = 2.0**63

# A guard takes the operands as floats, and returns whether the operation would go wrong.
Guard = tuple[Callable[..., bool], str]

_OVERFLOW = "an integer passes 2**63, where Numba's wrap round; use a float"
_ZERO_DIVISOR: Guard = (lambda a, b: b == 0, "it divides by an integer that is 0")
_NO_INTEGER: Guard = (
    lambda x: not abs(x) < _INTEGER_LIMIT,
    "it makes an integer of a number that is not finite or passes 2**63",
)
_POWER: list[Guard] = [
    (lambda a, b: b < 0 and abs(a) != 1, "Numba makes an integer to a negative power 0; write 2.0**-s"),
    (lambda a, b: abs(a) ** b >= _INTEGER_LIMIT, _OVERFLOW),
]
_INTEGER_GUARDS: dict[object, list[Guard]] = {
    operator.add: [(lambda a, b: abs(a + b) >= _INTEGER_LIMIT, _OVERFLOW)],
    operator.sub: [(lambda a, b: abs(a - b) >= _INTEGER_LIMIT, _OVERFLOW)],
    operator.mul: [(lambda a, b: abs(a * b) >= _INTEGER_LIMIT, _OVERFLOW)],
    operator.lshift: [(lambda a, b: b < 0 or abs(a) * 2.0**b >= _INTEGER_LIMIT, _OVERFLOW)],
    operator.pow: _POWER,
    pow: _POWER,
    np.power: _POWER,
}
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod, divmod)


def _guards(function: object, operands: Sequence[types.Type], result: types.Type) -> list[Guard]:
    """Returns the guards for an operator or a call with these types."""
    if not all(isinstance(each, (types.Integer, types.Float, types.Boolean)) for each in operands):
        return []
    if len(operands) == 1:
        rounds = getattr(function, "__name__", "") in ("int", "round", "floor", "ceil", "trunc")
        return [_NO_INTEGER] if rounds and result == types.int64 else []
    if len(operands) != 2:
        return []
    if function in _DIVISIONS:
        return [_ZERO_DIVISOR] if isinstance(operands[1], types.Integer) else []
    return _INTEGER_GUARDS.get(function, []) if result == types.int64 else []


class _GuardedLower(lowering.Lower):
    def lower_expr(self, resty: types.Type, expr: ir.Expr) -> Any:
        """Emits the guards of an expression, and then the expression."""
        if expr.op in ("binop", "inplace_binop"):
            self._guard(expr.fn if expr.op == "binop" else expr.immutable_fn, [expr.lhs, expr.rhs], expr)
        elif expr.op == "call" and isinstance(function := self.typeof(expr.func.name), types.Function):
            self._guard(function.typing_key, expr.args, expr)
        return super().lower_expr(resty, expr)

    def _guard(self, function: object, operands: Sequence[ir.Var], expr: ir.Expr) -> None:
        kinds = [self.typeof(each.name) for each in operands]
        for goes_wrong, cause in _guards(function, kinds, self.fndesc.calltypes[expr].return_type):
            values = [
                self.context.cast(self.builder, self.loadvar(each.name), kind, numba.float64)
                for each, kind in zip(operands, kinds)
            ]
            signature = numba.boolean(*[numba.float64] * len(values))
            wrong = self.context.compile_internal(self.builder, goes_wrong, signature, values)
            with self.builder.if_then(wrong, likely=False):
                where = source_line(expr.loc.filename, expr.loc.line)
                self.return_exception(Unfaithful, (f"{where}: {cause}",), expr.loc)


class Unfaithful(ArithmeticError):
    """Compiled code has met an operation that it would not do as Python does. The message names the line."""


@register_pass(mutates_CFG=True, analysis_only=False)
class _GuardedLowering(typed_passes.NativeLowering):
    _name = "stepbench_guarded_lowering"

    @property
    def lowering_class(self) -> type[lowering.Lower]:
        return _GuardedLower


class GuardedCompiler(compiler.CompilerBase):
    """Numba's usual passes, with the guards. Give it to `numba.njit` as `pipeline_class`."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_GuardedLowering if each is typed_passes.NativeLowering else each, description)
            for each, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
