"""Differentiates expression graphs symbolically, in sparse forward mode."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from bench.algebra.digamma import digamma
from bench.algebra.expr import COMPARISONS, LOOKUPS, ONE, ZERO, Expr, apply, array, nodes, number, where

_ERF_FACTOR = 2 / math.sqrt(math.pi)

DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda x, f: f,
    "expm1": lambda x, f: apply("exp", x),
    "log": lambda x, f: 1 / x,
    "log1p": lambda x, f: 1 / (1 + x),
    "log10": lambda x, f: 1 / math.log(10) / x,
    "sqrt": lambda x, f: 0.5 / f,
    "sin": lambda x, f: apply("cos", x),
    "cos": lambda x, f: -apply("sin", x),
    "tan": lambda x, f: 1 + f * f,
    "asin": lambda x, f: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, f: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, f: 1 / (1 + x * x),
    "sinh": lambda x, f: apply("cosh", x),
    "cosh": lambda x, f: apply("sinh", x),
    "tanh": lambda x, f: 1 - f * f,
    "asinh": lambda x, f: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda x, f: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda x, f: 1 / (1 - x * x),
    "erf": lambda x, f: _ERF_FACTOR * apply("exp", -(x * x)),
    "erfc": lambda x, f: -_ERF_FACTOR * apply("exp", -(x * x)),
    "tgamma": lambda x, f: f * digamma(x),
    "lgamma": lambda x, f: digamma(x),
}
"""The derivative f'(x) of each function, from x and f(x). `Series` builds its recurrences from these too."""

STEPWISE = (*COMPARISONS, "floor", *LOOKUPS)
"""The piecewise constant operations, whose derivative is taken to be zero."""

_FAR = 1e150  # stands for the outer edge of a table's first or last row: out of reach, yet safe to square


def edges(node: Expr, value: Expr) -> tuple[Expr, Expr]:
    """Returns the lower and the upper argument between which a `floor` or a `search` has this value."""
    if node.op == "floor":
        return value, value + 1
    knots = array([-_FAR, *node.args[1].array, _FAR])
    return apply("take", value, knots), apply("take", value + 1, knots)


def smooth_dependents(roots: Iterable[Expr], symbols: Iterable[Expr]) -> set[Expr]:
    """Returns what `dependents` does, but follows no dependence through a piecewise constant operation."""
    varying = set(symbols)
    for node in nodes(roots):
        if node.op not in STEPWISE and not varying.isdisjoint(node.args):
            varying.add(node)
    return varying


def partial_derivative(node: Expr, position: int) -> Expr:
    """Returns the derivative of a smooth operation with respect to its argument at this position."""
    x, other = node.args[position], node.args[-1 - position]
    match node.op, position:
        case ("add", _) | ("sub", 0):
            return ONE
        case ("sub", 1) | ("neg", _):
            return number(-1)
        case "mul", _:
            return other
        case "div", 0:
            return 1 / other
        case "div", 1:
            return -node / x
        case "pow", 0:
            return other * x ** (other - 1)
        case "pow", 1:
            return where(node == 0, ZERO, node * apply("log", other))
    return DERIVATIVES[node.op](x, node)


def used_once(order: Sequence[Expr], roots: Sequence[Expr]) -> set[Expr]:
    """Returns the nodes that have only one use.

    A pass may update such a node's result in place, which keeps its cost linear in the length of a sum.
    """
    uses = Counter(arg for node in order for arg in node.args)
    uses.update(roots)
    return {node for node, count in uses.items() if count == 1}


@functools.lru_cache(maxsize=8)
def gradients(roots: tuple[Expr, ...], symbols: tuple[Expr, ...]) -> list[dict[int, Expr]]:
    """Returns the Jacobian as sparse rows: each root's nonzero derivatives, by the index of the symbol.

    The result is cached, so a caller must not change it.
    """
    order = nodes(roots)
    unshared = used_once(order, roots)
    rows: dict[Expr, dict[int, Expr]] = {symbol: {index: ONE} for index, symbol in enumerate(symbols)}
    for node in order:
        if node.op in STEPWISE or not any(arg in rows for arg in node.args):
            continue
        if node.op == "where":
            # Choosing, and not multiplying by 0, keeps out a NaN in the branch that is not taken.
            condition = node.args[0]
            then, otherwise = (rows.get(arg, {}) for arg in node.args[1:])
            row = {i: where(condition, then.get(i, ZERO), otherwise.get(i, ZERO)) for i in then | otherwise}
        else:
            in_place = node.op in ("add", "sub") and node.args[0] in unshared
            row = rows.pop(node.args[0], {}) if in_place else {}
            for position, arg in enumerate(node.args):
                if arg in rows:
                    partial = partial_derivative(node, position)
                    for index, inner in rows[arg].items():
                        row[index] = row.get(index, ZERO) + partial * inner
        if row:
            rows[node] = row
    return [{i: entry for i, entry in rows.get(root, {}).items() if entry is not ZERO} for root in roots]


def derivatives(expression: Expr, symbols: Sequence[Expr]) -> list[Expr]:
    """Returns the partial derivatives of an expression.

    A comparison, `floor` or table lookup counts as constant, so the derivatives hold between discontinuities.

    Args:
        expression: The expression to differentiate.
        symbols: The symbols to differentiate by, such as `model.y`.

    Returns:
        An expression for each symbol, in the same order.

    Examples:
        >>> import bench
        >>> x, y = bench.symbol("x"), bench.symbol("y")
        >>> bench.derivatives(x * y + 3 * x, [x, y])
        [y + 3, x]
    """
    (gradient,) = gradients((expression,), tuple(symbols))
    return [gradient.get(index, ZERO) for index in range(len(symbols))]
