"""Expression graphs. Equal subexpressions are one object, and nothing is rearranged.

What a user types is what is computed, in the same order. Sharing makes the size of a graph
linear in the size of its text, however definitions nest, and every pass here is a loop.
"""

from __future__ import annotations

import math
import operator
import weakref
import zlib
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bench.base import limits
from bench.base.errors import Skip


def _special(name: str) -> Callable[[Any], Any]:
    def call(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return call


FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in (
        *("exp", "expm1", "log", "log1p", "log10", "sqrt", "floor"),
        *("sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
} | {
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "tgamma": _special("gamma"),
    "lgamma": lambda x: _special("gammaln")(np.where(x == -np.inf, np.inf, x)),  # C gives +inf at both ends
}
"""The functions of one argument, under their names in C."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": np.divide,
    "neg": operator.neg,
    "pow": np.power,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "where": lambda condition, a, b: np.asarray(np.where(condition != 0, a, b))[()],
    **FUNCTIONS,
    "search": lambda x, knots: np.searchsorted(knots, x, "right") * 1.0,
    "take": lambda index, values: np.take(values, np.asarray(index).astype(int), mode="clip"),
}
"""Every operation in a graph, with its meaning in NumPy. True is 1 and false is 0."""

LOOKUPS = ("search", "take")
"""These read a long table, and their second argument is an `array`.

`search` counts the sorted knots that are not above x, and `take` gives the value at such a count.
"""

COMPARISONS = ("lt", "le", "eq")
_CODES = {name: code for code, name in enumerate(OPERATIONS)}
_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()


def _operator(build: Callable[[Expr, Expr], Expr], swap: bool = False) -> Callable[[Expr, Any], Expr]:
    def method(self: Expr, other: Any) -> Expr:
        if not isinstance(other, Expr):
            if not isinstance(other, (int, float, np.number)):
                return NotImplemented
            other = number(other)  # type: ignore[arg-type]
        return build(other, self) if swap else build(self, other)

    return method


class Expr:
    """A node of an expression graph. It takes Python's operators and NumPy's functions.

    Comparisons build expressions too, so test for sameness with `is`.
    """

    __slots__ = ("__weakref__", "args", "array", "name", "op", "rank", "value")
    op: str
    args: tuple[Expr, ...]
    name: str
    value: float
    array: np.ndarray
    rank: int  # sorts nodes the same way in every process

    __add__ = _operator(lambda a, b: apply("add", a, b))
    __radd__ = _operator(lambda a, b: apply("add", a, b), swap=True)
    __sub__ = _operator(lambda a, b: apply("sub", a, b))
    __rsub__ = _operator(lambda a, b: apply("sub", a, b), swap=True)
    __mul__ = _operator(lambda a, b: apply("mul", a, b))
    __rmul__ = _operator(lambda a, b: apply("mul", a, b), swap=True)
    __truediv__ = _operator(lambda a, b: apply("div", a, b))
    __rtruediv__ = _operator(lambda a, b: apply("div", a, b), swap=True)
    __pow__ = _operator(lambda a, b: apply("pow", a, b))
    __rpow__ = _operator(lambda a, b: apply("pow", a, b), swap=True)
    __lt__ = _operator(lambda a, b: apply("lt", a, b))
    __le__ = _operator(lambda a, b: apply("le", a, b))
    __gt__ = _operator(lambda a, b: apply("lt", a, b), swap=True)
    __ge__ = _operator(lambda a, b: apply("le", a, b), swap=True)
    __eq__ = _operator(lambda a, b: apply("eq", a, b))  # type: ignore[assignment]
    __ne__ = _operator(lambda a, b: 1 - apply("eq", a, b))  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return where(self < 0, -self, self)

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value until it is evaluated; use bench.where")

    def __getattr__(self, name: str) -> Callable[[], Expr]:
        # np.exp(x) calls x.exp() on objects.
        function = name.replace("arc", "a")
        if function not in FUNCTIONS:
            raise AttributeError(name)
        return lambda: apply(function, self)

    def __repr__(self) -> str:
        return describe(self)


def _node(key: tuple[Any, ...], op: str, args: tuple[Expr, ...], rank: int) -> Expr:
    if len(_nodes) > limits.OPERATIONS:
        raise Skip(f"this needs more than {limits.OPERATIONS:,} operations a step, which is the limit")
    node = _nodes[key] = Expr()
    node.op, node.args, node.rank = op, args, rank
    return node


def symbol(name: str) -> Expr:
    """A named unknown. The same name gives the same symbol."""
    node = _nodes.get(("symbol", name))
    if node is None:
        node = _node(("symbol", name), "symbol", (), zlib.crc32(name.encode()))
        node.name = name
    return node


def number(value: float | Expr) -> Expr:
    if isinstance(value, Expr):
        return value
    value = float(value) + 0.0  # -0.0 becomes 0.0
    key = ("number", value if value == value else "nan")
    node = _nodes.get(key)
    if node is None:
        node = _node(key, "number", (), hash(value) if value == value else 0)
        node.value = value
    return node


def array(values: Sequence[float] | np.ndarray) -> Expr:
    """A column of numbers as one node, for the `LOOKUPS`. The same numbers give the same node."""
    content = np.array(values, dtype=float).tobytes()
    node = _nodes.get(("array", content))
    if node is None:
        node = _node(("array", content), "array", (), zlib.crc32(content))
        node.array = np.frombuffer(content)
    return node


ZERO, ONE, _MINUS_ONE, NAN = number(0), number(1), number(-1), number(math.nan)
TIME = symbol("#t")


def apply(op: str, *args: Expr) -> Expr:
    node = _simplified(op, *args)
    if node is None:
        key = (op, *map(id, args))
        node = _nodes.get(key)
        if node is None:
            node = _node(key, op, args, hash((_CODES[op], *[arg.rank for arg in args])))
    return node


def _simplified(op: str, a: Expr, b: Expr = NAN, c: Expr = NAN) -> Expr | None:
    """Fold numbers and drop zeros and ones, which keeps derivatives and series sparse."""
    if a.op == b.op == c.op == "number":
        with np.errstate(all="ignore"):
            count = 3 if op == "where" else 1 if op in FUNCTIONS or op == "neg" else 2
            return number(OPERATIONS[op](*(a.value, b.value, c.value)[:count]))
    if op in LOOKUPS and a.op == "number":
        return number(OPERATIONS[op](a.value, b.array))
    if op == "mul":
        for factor, other in ((a, b), (b, a)):
            if factor is ZERO or other is ONE:
                return factor
            if factor is _MINUS_ONE:
                return -other
    elif op in ("add", "sub"):
        if b is ZERO:
            return a
        if a is ZERO:
            return b if op == "add" else -b
    elif op == "div" and (b is ONE or a is ZERO):
        return a
    elif op == "neg" and a.op == "neg":
        return a.args[0]
    elif op == "where" and (a.op == "number" or b is c):
        return c if a is ZERO else b
    elif op == "pow" and b.op == "number" and b.value.is_integer() and abs(b.value) <= limits.EXPONENT:
        return _integer_power(a, int(b.value))
    return None


def _integer_power(base: Expr, exponent: int) -> Expr:
    if exponent <= 0:
        return ONE / _integer_power(base, -exponent) if exponent else ONE
    half = _integer_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice that works on expressions as well as on numbers."""
    if isinstance(condition, Expr):
        return apply("where", condition, number(if_true), number(if_false))
    return if_true if condition else if_false


def maximum(a: Expr, b: Expr) -> Expr:
    """The larger of two, or NaN if either is: a bad value must not vanish."""
    return where(a < b, b, where(b <= a, a, NAN))


def minimum(a: Expr, b: Expr) -> Expr:
    return where(a < b, a, where(b <= a, b, NAN))


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def nodes(roots: Iterable[Expr], leaves: Container[Expr] = ()) -> list[Expr]:
    """Each node under the roots once, arguments first, not looking inside `leaves`."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node not in leaves:
                stack.extend([(arg, False) for arg in reversed(node.args)])
    return order


def dependents(roots: Iterable[Expr], symbols: Iterable[Expr]) -> set[Expr]:
    """The symbols, and the nodes under the roots that depend on any of them."""
    found = set(symbols)
    for node in nodes(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Any]) -> list[Expr]:
    new = {old: number(value) for old, value in replacements.items()}
    for node in nodes(roots, replacements):
        if node not in new and any(arg in new for arg in node.args):
            new[node] = apply(node.op, *[new.get(arg, arg) for arg in node.args])
    return [new.get(root, root) for root in roots]


def evaluate(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> list[Any]:
    """The roots' values, given numbers or arrays for their symbols."""
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes(roots, values):
            if node.op == "number":
                known[node] = node.value
            elif node.op == "array":
                known[node] = node.array
            elif node.op == "symbol" or node in values:
                known[node] = values[node]
            else:
                known[node] = OPERATIONS[node.op](*[known[arg] for arg in node.args])
    return [known[root] for root in roots]


_INFIX = {"add": (" + ", 2), "sub": (" - ", 2), "mul": ("*", 3), "div": ("/", 3), "pow": ("^", 4)}
_INFIX |= {"lt": (" < ", 1), "le": (" <= ", 1), "eq": (" == ", 1)}


def describe(node: Expr, outer: int = 0, depth: int = 8) -> str:
    """Text for a message, cut short where the graph is deep."""
    if node.op == "symbol":
        return node.name.lstrip("#")
    if node.op == "number":
        return f"{node.value:.6g}"
    if not depth or node.op == "array":
        return "…"
    if node.op == "search":
        return f"the row of a table at {describe(node.args[0], 0, depth - 1)}"
    if node.op == "take":
        return f"table({describe((node.args[0].args or node.args)[0], 0, depth - 1)})"
    if node.op == "neg":
        text, level = f"-{describe(node.args[0], 3, depth - 1)}", 2
    elif node.op in _INFIX:
        sign, level = _INFIX[node.op]
        right = level if node.op in ("add", "mul") else level + 1
        text = describe(node.args[0], level, depth - 1) + sign + describe(node.args[1], right, depth - 1)
    else:
        return f"{node.op}({', '.join(describe(arg, 0, depth - 1) for arg in node.args)})"
    return f"({text})" if level < outer else text
