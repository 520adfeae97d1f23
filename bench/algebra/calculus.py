"""Derivatives of expression graphs."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from bench.algebra.digamma import digamma
from bench.algebra.expr import COMPARISONS, LOOKUPS, ONE, ZERO, Expr, apply, array, nodes, number, where

_ERF = 2 / math.sqrt(math.pi)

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
    "erf": lambda x, f: _ERF * apply("exp", -(x * x)),
    "erfc": lambda x, f: -_ERF * apply("exp", -(x * x)),
    "tgamma": lambda x, f: f * digamma(x),
    "lgamma": lambda x, f: digamma(x),
}
"""f'(x) from x and f(x). The series recurrences are built from the same rules."""

STEPWISE = (*COMPARISONS, "floor", *LOOKUPS)
"""Constant between jumps."""


_FAR = 1e150  # stands for the edge of a table's first or last row: out of reach, yet safe to square


def edges(node: Expr, value: Expr) -> tuple[Expr, Expr]:
    """The arguments between which a `floor` or a `search` has this value."""
    if node.op == "floor":
        return value, value + 1
    knots = array([-_FAR, *node.args[1].array, _FAR])
    return apply("take", value, knots), apply("take", value + 1, knots)


def smooth_dependents(roots: Iterable[Expr], symbols: Iterable[Expr]) -> set[Expr]:
    """As `dependents`, but not through a comparison or a rounding, whose value only ever jumps."""
    found = set(symbols)
    for node in nodes(roots):
        if node.op not in STEPWISE and not found.isdisjoint(node.args):
            found.add(node)
    return found


def partial_derivative(node: Expr, position: int) -> Expr:
    """Of one operation, by its argument at that position."""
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
    """Nodes whose one user may take over their working data, which keeps long sums linear."""
    uses = Counter(arg for node in order for arg in node.args)
    uses.update(roots)
    return {node for node, count in uses.items() if count == 1}


@functools.lru_cache(maxsize=8)
def gradients(roots: tuple[Expr, ...], symbols: tuple[Expr, ...]) -> list[dict[int, Expr]]:
    """For each root, its nonzero derivatives by the position of the symbol."""
    order = nodes(roots)
    private = used_once(order, roots)
    found: dict[Expr, dict[int, Expr]] = {each: {index: ONE} for index, each in enumerate(symbols)}
    for node in order:
        if node.op in STEPWISE or not any(arg in found for arg in node.args):
            continue
        if node.op == "where":
            # Choosing, not multiplying by 0, keeps a NaN in the other branch out.
            condition, yes, no = node.args[0], *(found.get(arg, {}) for arg in node.args[1:])
            gradient = {i: where(condition, yes.get(i, ZERO), no.get(i, ZERO)) for i in yes | no}
        else:
            reuse = node.op in ("add", "sub") and node.args[0] in private
            gradient = found.pop(node.args[0], {}) if reuse else {}
            for position, arg in enumerate(node.args):
                if arg in found:
                    partial = partial_derivative(node, position)
                    for index, inner in found[arg].items():
                        gradient[index] = gradient.get(index, ZERO) + partial * inner
        if gradient:
            found[node] = gradient
    return [{i: d for i, d in found.get(root, {}).items() if d is not ZERO} for root in roots]


def derivatives(expression: Expr, symbols: Sequence[Expr]) -> list[Expr]:
    """The derivative of an expression by each symbol."""
    (gradient,) = gradients((expression,), tuple(symbols))
    return [gradient.get(index, ZERO) for index in range(len(symbols))]
