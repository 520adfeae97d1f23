"""Expression graphs, and the basic passes over them: traversal, substitution and evaluation.

Equal subexpressions are one object (hash consing), so the size of a graph is linear in the size of its text,
however definitions nest. Nothing is rearranged: what a user types is what is computed, in the same order.
Every pass is a loop, not a recursion, so a graph may be of any depth.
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
    """Returns a function of `scipy.special`, which is slow to import and so is imported at the first call."""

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
"""The operations that read a long table. Their second argument is an `array`.

`search` counts the sorted knots that are not above x, and `take` returns the entry at an index.
"""

COMPARISONS = ("lt", "le", "eq")
_OPCODES = {name: code for code, name in enumerate(OPERATIONS)}

# Every node that is in use, by what it is made of.
_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()


def _operator(build: Callable[[Expr, Expr], Expr], swap: bool = False) -> Callable[[Expr, Any], Expr]:
    """Returns the method for a binary operator, whose other operand may be a number."""

    def method(self: Expr, other: Any) -> Expr:
        if not isinstance(other, Expr):
            if not isinstance(other, (int, float, np.number)):
                return NotImplemented
            other = number(other)  # type: ignore[arg-type]
        return build(other, self) if swap else build(self, other)

    return method


class Expr:
    """A node of an expression graph, which stands for the expression below it.

    Expressions are built from `symbol`s and numbers with Python's operators and NumPy's elementary functions,
    or from text by `Model.parse`. They are immutable and hashable, and equal ones are the same object.

    A comparison builds an expression too, whose value is 1 or 0. So test for sameness with `is`, and choose
    with `where`: an expression has no truth value, and `if` raises `TypeError`.

    Attributes:
        op: "symbol", "number", "array", or the name of an operation, such as "add", "lt" or "exp".
        args: The operands, which a symbol, number or array does not have.
        name: The name of a symbol.
        value: The value of a number.
        array: The entries of an array.
        rank: A key that sorts nodes in the same way in every process.

    Examples:
        >>> import bench
        >>> import numpy as np
        >>> k, t = bench.symbol("k"), bench.symbol("t")
        >>> decay = 2 * np.exp(-(k * t))
        >>> decay
        2*exp(-k*t)
        >>> decay.op, decay.args
        ('mul', (2, exp(-k*t)))
        >>> k * t is k * t
        True
    """

    __slots__ = ("__weakref__", "args", "array", "name", "op", "rank", "value")
    op: str
    args: tuple[Expr, ...]
    name: str
    value: float
    array: np.ndarray
    rank: int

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
        # NumPy evaluates np.exp(x) as x.exp() for an object, and np.arcsin(x) as x.arcsin().
        function = name.replace("arc", "a")
        if function not in FUNCTIONS:
            raise AttributeError(name)
        return lambda: apply(function, self)

    def __repr__(self) -> str:
        return _describe(self)


def _node(key: tuple[Any, ...], op: str, args: tuple[Expr, ...], rank: int) -> Expr:
    """Makes a node that does not exist yet, and records it under its key."""
    if len(_nodes) > limits.OPERATIONS:
        raise Skip(f"this needs more than {limits.OPERATIONS:,} operations a step, which is the limit")
    node = _nodes[key] = Expr()
    node.op, node.args, node.rank = op, args, rank
    return node


def symbol(name: str) -> Expr:
    """Returns the symbol with a name, from which expressions can be built.

    Args:
        name: Any text. The same name always gives the same symbol.

    Returns:
        An expression whose `op` is "symbol".

    Examples:
        >>> import bench
        >>> x = bench.symbol("x")
        >>> x * (1 - x)
        x*(1 - x)
    """
    node = _nodes.get(("symbol", name))
    if node is None:
        node = _node(("symbol", name), "symbol", (), zlib.crc32(name.encode()))
        node.name = name
    return node


def number(value: float | Expr) -> Expr:
    """Returns a number as an expression, and an expression as it is."""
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
    """Returns a column of numbers as one node, for the `LOOKUPS`."""
    content = np.array(values, dtype=float).tobytes()
    node = _nodes.get(("array", content))
    if node is None:
        node = _node(("array", content), "array", (), zlib.crc32(content))
        node.array = np.frombuffer(content)
    return node


ZERO, ONE, _MINUS_ONE, NAN = number(0), number(1), number(-1), number(math.nan)
TIME = symbol("#t")


def apply(op: str, *args: Expr) -> Expr:
    """Returns the expression for one of the `OPERATIONS` on these operands."""
    node = _simplified(op, *args)
    if node is None:
        key = (op, *map(id, args))
        node = _nodes.get(key)
        if node is None:
            node = _node(key, op, args, hash((_OPCODES[op], *[arg.rank for arg in args])))
    return node


def _simplified(op: str, a: Expr, b: Expr = NAN, c: Expr = NAN) -> Expr | None:
    """Returns a simpler equivalent of an operation, or None if there is none.

    It folds constants, drops zeros and ones, which keeps derivatives and series sparse, and turns an integer
    power into products. Absent operands default to a number, so that one test finds a constant operation.
    """
    if a.op == b.op == c.op == "number":
        with np.errstate(all="ignore"):
            arity = 3 if op == "where" else 1 if op in FUNCTIONS or op == "neg" else 2
            return number(OPERATIONS[op](*(a.value, b.value, c.value)[:arity]))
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
    """Returns a power as products, by repeated squaring."""
    if exponent <= 0:
        return ONE / _integer_power(base, -exponent) if exponent else ONE
    half = _integer_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Returns one of two values, by a condition that may be an expression.

    Use it in place of `if` in code that has to work on expressions as well as on numbers.

    Args:
        condition: An expression, which holds where it is not 0, or anything with a truth value.
        if_true: The value where the condition holds. If that is an expression, this is one too, or a number.
        if_false: The value elsewhere.

    Returns:
        An expression if the condition is one, and otherwise `if_true` or `if_false` itself.

    Examples:
        >>> import bench
        >>> x = bench.symbol("x")
        >>> bench.where(x < 0, 0, x)
        where(x < 0, 0, x)
        >>> bench.where(2 < 0, 0, 2)
        2
    """
    if isinstance(condition, Expr):
        return apply("where", condition, number(if_true), number(if_false))
    return if_true if condition else if_false


def maximum(a: Expr, b: Expr) -> Expr:
    """Returns the larger of two expressions, or NaN if either is, so that a bad value does not vanish."""
    return where(a < b, b, where(b <= a, a, NAN))


def minimum(a: Expr, b: Expr) -> Expr:
    """Returns the smaller of two expressions, or NaN if either is."""
    return where(a < b, a, where(b <= a, b, NAN))


def total(terms: Iterable[Expr]) -> Expr:
    """Returns the sum of some expressions, added from left to right."""
    return sum(terms, ZERO)


def nodes(roots: Iterable[Expr], leaves: Container[Expr] = ()) -> list[Expr]:
    """Returns every node of some expressions once, in topological order.

    Args:
        roots: The expressions.
        leaves: Nodes that are listed but not looked into. Give a set or a dictionary, since `in` on a list
            compares with `==`.

    Returns:
        The nodes, the roots included, each after its operands.

    Examples:
        >>> import bench
        >>> x = bench.symbol("x")
        >>> bench.nodes([x * (1 - x)])
        [x, 1, 1 - x, x*(1 - x)]
    """
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, operands_done = stack.pop()
        if operands_done:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node not in leaves:
                stack.extend([(arg, False) for arg in reversed(node.args)])
    return order


def dependents(roots: Iterable[Expr], symbols: Iterable[Expr]) -> set[Expr]:
    """Returns the symbols, and the nodes under the roots that depend on any of them."""
    varying = set(symbols)
    for node in nodes(roots):
        if not varying.isdisjoint(node.args):
            varying.add(node)
    return varying


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Any]) -> list[Expr]:
    """Returns expressions with some of their symbols or subexpressions replaced.

    The replacements are simultaneous, so none is applied to the result of another.

    Args:
        roots: The expressions.
        replacements: The expression or number to put in place of each node.

    Returns:
        A new expression for each root. One in which only numbers are left is a number, with a `value`.

    Examples:
        >>> import bench
        >>> x, y = bench.symbol("x"), bench.symbol("y")
        >>> bench.substitute([x - y], {x: y, y: x})
        [y - x]
        >>> bench.substitute([x - y], {x: 5, y: 2})[0].value
        3.0
    """
    new = {old: number(value) for old, value in replacements.items()}
    for node in nodes(roots, replacements):
        if node not in new and any(arg in new for arg in node.args):
            new[node] = apply(node.op, *[new.get(arg, arg) for arg in node.args])
    return [new.get(root, root) for root in roots]


def evaluate(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> list[Any]:
    """Returns the roots' values by NumPy, given numbers or arrays for their symbols."""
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


_COMPARISON, _SUM, _PRODUCT, _POWER = 1, 2, 3, 4  # precedences
_INFIX = {
    "lt": (" < ", _COMPARISON),
    "le": (" <= ", _COMPARISON),
    "eq": (" == ", _COMPARISON),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "pow": ("^", _POWER),
}


def _describe(node: Expr, min_precedence: int = 0, depth: int = 8) -> str:
    """Returns short text for a message, with numbers rounded and anything below `depth` left out."""

    def operand(arg: Expr, min_precedence: int = 0) -> str:
        return _describe(arg, min_precedence, depth - 1)

    if node.op == "symbol":
        return node.name.lstrip("#")
    if node.op == "number":
        return f"{node.value:.6g}"
    if not depth or node.op == "array":
        return "…"
    first = node.args[0]
    if node.op == "search":
        return f"the row of a table at {operand(first)}"
    if node.op == "take":  # its index is usually a `search`, whose argument is what the user typed
        return f"table({operand(first.args[0] if first.args else first)})"
    if node.op == "neg":
        text, precedence = f"-{operand(first, _PRODUCT)}", _SUM
    elif node.op in _INFIX:
        sign, precedence = _INFIX[node.op]
        right = precedence if node.op in ("add", "mul") else precedence + 1
        text = operand(first, precedence) + sign + operand(node.args[1], right)
    else:
        return f"{node.op}({', '.join(map(operand, node.args))})"
    return f"({text})" if precedence < min_precedence else text
