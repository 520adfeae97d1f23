"""What a parsed expression means: its functions and operators, as a graph."""

import functools
import inspect
import math
import operator
from collections.abc import Callable
from itertools import pairwise

from bench.algebra.expr import FUNCTIONS, NAN, TIME, Expr, apply, maximum, minimum, number, where
from bench.algebra.syntax import Tree
from bench.base import limits
from bench.base.errors import InputError, unknown


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.op == "number" and base.op != "number" and abs(exponent.value) > limits.EXPONENT:
        raise InputError(f"the exponent {exponent.value:g} is too large: the limit is {limits.EXPONENT:,}")
    result = base**exponent
    if base.op == result.op == "number" and math.isinf(result.value) and math.isfinite(base.value):
        raise InputError(f"{base!r}^{exponent!r} is too large: the limit for a number is 1.8e308")
    return result


def _where(condition: Expr, then: Expr, otherwise: Expr, *more: Expr) -> Expr:
    pieces = [condition, then, otherwise, *more]
    result = pieces.pop()
    if len(pieces) % 2:
        raise InputError("where() takes a condition and a value for each piece, then one last value")
    for index in reversed(range(0, len(pieces), 2)):
        result = where(_truth(pieces[index]), pieces[index + 1], result)
    return result


def _truth(x: Expr) -> Expr:
    return x if x.op in ("lt", "le", "eq") else 1 - (x == 0)


def _atan2(y: Expr, x: Expr) -> Expr:
    turn = where(y < 0, -math.pi, math.pi)
    steep = turn / 2 - apply("atan", x / y)
    flat = where(x == 0, 0, apply("atan", y / x) + where(x < 0, turn, 0))
    return where(abs(x) < abs(y), steep, flat)


def _unary(name: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(name, x)


def _over(name: str) -> Callable[[Expr], Expr]:
    return lambda x: 1 / apply(name, x)


def _of_reciprocal(name: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(name, 1 / x)


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}

CALLS: dict[str, Callable[..., Expr]] = {
    **{name: _unary(name) for name in FUNCTIONS},
    **{name: _over(other) for name, other in _RECIPROCALS.items()},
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
CALLS |= {f"arc{name}": CALLS[f"a{name}"] for name in (*_RECIPROCALS, *_RECIPROCALS.values())}

_ARITHMETIC: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "and": lambda a, b: _truth(a) * _truth(b),
    "or": lambda a, b: _truth(_truth(a) + _truth(b)),
}
_COMPARE = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}


def build(tree: Tree, resolve: Callable[[Tree], Expr | None]) -> Expr:
    """The graph of a tree. `resolve` gives names their meaning, and may take over any call."""
    if tree.kind == "number":
        return number(float(tree.text))
    if tree.kind in ("name", "index", "call") and (found := resolve(tree)) is not None:
        return found
    args = [build(child, resolve) for child in tree.children]
    if tree.kind == "call":
        return _call(tree.text, args)
    if tree.kind == "power":
        return _power(*args)
    if tree.kind != "chain":
        return -args[0] if tree.kind == "negative" else args[0]
    if tree.signs[0] in _COMPARE:
        links = (getattr(operator, _COMPARE[sign])(*pair) for sign, pair in zip(tree.signs, pairwise(args)))
        return functools.reduce(operator.mul, links)
    result = args[0]
    for sign, arg in zip(tree.signs, args[1:]):
        if sign == "/" and arg.op == "number" and arg.value == 0 and result.op != "number":
            raise InputError("this divides by zero")
        result = _ARITHMETIC[sign](result, arg)
    return result


def _call(name: str, args: list[Expr]) -> Expr:
    if name not in CALLS:
        raise unknown("function", name, CALLS)
    try:
        _signature(name).bind(*args)
    except TypeError:
        wanted = ", ".join(_signature(name).parameters).replace("more", "…")
        raise InputError(f"{name}({wanted}) cannot take {len(args)} argument(s)") from None
    return CALLS[name](*args)


@functools.cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(CALLS[name])
