"""Builds the graph of a parsed expression, and defines the language's functions and operators.

Most of the functions are written in terms of the graph's few operations, so no back end has to know them.
"""

import functools
import inspect
import math
import operator
from collections.abc import Callable
from itertools import pairwise

from bench.algebra.expr import COMPARISONS, FUNCTIONS, NAN, TIME, Expr, apply, maximum, minimum, number, where
from bench.algebra.syntax import Tree
from bench.base import limits
from bench.base.errors import InputError, unknown


def _power(base: Expr, exponent: Expr) -> Expr:
    """Returns a power, and refuses one whose exponent or value is too large."""
    if exponent.op == "number" and base.op != "number" and abs(exponent.value) > limits.EXPONENT:
        raise InputError(f"the exponent {exponent.value:g} is too large: the limit is {limits.EXPONENT:,}")
    result = base**exponent
    if base.op == result.op == "number" and math.isinf(result.value) and math.isfinite(base.value):
        raise InputError(f"{base!r}^{exponent!r} is too large: the limit for a number is 1.8e308")
    return result


def _where(condition: Expr, then: Expr, otherwise: Expr, *more: Expr) -> Expr:
    """Returns a piecewise function, from pairs of a condition and a value, and then a default value."""
    pieces = [condition, then, otherwise, *more]
    result = pieces.pop()
    if len(pieces) % 2:
        raise InputError("where() takes a condition and a value for each piece, then one last value")
    for index in reversed(range(0, len(pieces), 2)):
        result = where(_truth(pieces[index]), pieces[index + 1], result)
    return result


def _truth(x: Expr) -> Expr:
    """Returns 1 where x is not 0, and 0 where it is."""
    return x if x.op in COMPARISONS else 1 - (x == 0)


def _atan2(y: Expr, x: Expr) -> Expr:
    """Returns the angle of the point (x, y), from whichever of x/y and y/x is at most 1 in size."""
    half_turn = where(y < 0, -math.pi, math.pi)
    steep = half_turn / 2 - apply("atan", x / y)
    flat = where(x == 0, 0, apply("atan", y / x) + where(x < 0, half_turn, 0))
    return where(abs(x) < abs(y), steep, flat)


def _unary(name: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(name, x)


def _reciprocal_of(name: str) -> Callable[[Expr], Expr]:
    return lambda x: 1 / apply(name, x)


def _of_reciprocal(name: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(name, 1 / x)


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}

CALLS: dict[str, Callable[..., Expr]] = {
    **{name: _unary(name) for name in FUNCTIONS},
    **{name: _reciprocal_of(other) for name, other in _RECIPROCALS.items()},
    **{f"a{name}": _of_reciprocal(f"a{other}") for name, other in _RECIPROCALS.items()},
    "ln": _unary("log"),
    "log2": lambda x: apply("log", x) / math.log(2),
    "abs": lambda x: abs(x),
    "sign": lambda x: where(x < 0, -1, where(x > 0, 1, where(x == 0, 0, NAN))),
    "ceil": lambda x: -apply("floor", -x),
    "mod": lambda x, y: x - y * apply("floor", x / y),
    "factorial": lambda x: apply("tgamma", x + 1),
    "min": lambda x, y, *more: functools.reduce(minimum, (x, y, *more)),
    "max": lambda x, y, *more: functools.reduce(maximum, (x, y, *more)),
    "pow": _power,
    "atan2": _atan2,
    "where": _where,
    "not": lambda x: x == 0,
    "time": lambda: TIME,
}
"""The functions of the language. A message about a wrong call shows the names of their parameters."""

CALLS |= {f"arc{name}": CALLS[f"a{name}"] for name in (*_RECIPROCALS, *_RECIPROCALS.values())}

_ARITHMETIC: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "and": lambda a, b: _truth(a) * _truth(b),
    "or": lambda a, b: _truth(_truth(a) + _truth(b)),
}
_RELATIONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def build(tree: Tree, resolve: Callable[[Tree], Expr | None]) -> Expr:
    """Returns the graph of a parse tree.

    Args:
        tree: The parsed expression.
        resolve: Returns the graph of a name, or of a name with subscripts. It is offered each call too, and
            returns None to leave that to the built-in functions.

    Raises:
        InputError: If a function is unknown or wrongly called, a power is too large, or a divisor is zero.
    """
    if tree.kind == "number":
        return number(float(tree.text))
    if tree.kind in ("name", "index", "call") and (resolved := resolve(tree)) is not None:
        return resolved
    args = [build(child, resolve) for child in tree.children]
    match tree.kind:
        case "call":
            return _call(tree.text, args)
        case "power":
            return _power(*args)
        case "negative":
            return -args[0]
        case "chain":
            return _chain(tree.signs, args)
    return args[0]  # of a group in brackets


def _chain(signs: tuple[str, ...], operands: list[Expr]) -> Expr:
    """Joins operands from left to right. As in Python, a < b < c means a < b and b < c."""
    if signs[0] in _RELATIONS:
        comparisons = (_RELATIONS[sign](a, b) for sign, (a, b) in zip(signs, pairwise(operands)))
        return functools.reduce(operator.mul, comparisons)
    result = operands[0]
    for sign, operand in zip(signs, operands[1:]):
        is_zero = operand.op == "number" and operand.value == 0
        if sign == "/" and is_zero and result.op != "number":  # 1/0 and 0/0 spell infinity and NaN
            raise InputError("this divides by zero")
        result = _ARITHMETIC[sign](result, operand)
    return result


def _call(name: str, args: list[Expr]) -> Expr:
    if name not in CALLS:
        raise unknown("function", name, CALLS)
    try:
        _signature(name).bind(*args)
    except TypeError:
        parameters = ", ".join(_signature(name).parameters).replace("more", "…")
        noun = "argument" if len(args) == 1 else "arguments"
        raise InputError(f"{name}({parameters}) cannot take {len(args)} {noun}") from None
    return CALLS[name](*args)


@functools.cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(CALLS[name])
