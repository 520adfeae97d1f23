"""Power series of expressions, one coefficient at a time, by the recurrences of automatic differentiation.

They are those of the Taylor series method: see Hairer, Nørsett and Wanner, Solving Ordinary Differential
Equations I, section I.8.
"""

from collections.abc import Mapping, Sequence

from bench.algebra.calculus import DERIVATIVES, STEPWISE
from bench.algebra.expr import ZERO, Expr, apply, dependents, nodes, total, where


class Series:
    """The power series of some expressions, given the series of some of their symbols.

    The coefficients are themselves expressions. A comparison, `floor` or lookup keeps its value at the point
    of expansion, so the series holds up to the next discontinuity.

    Args:
        roots: The expressions to expand.
        arguments: The coefficients of each symbol that varies, from the power 0 up. Missing ones are zero.
            The caller may lengthen these lists between calls of `next`, as solving an ODE needs.

    Examples:
        >>> from bench.algebra.expr import ONE, symbol
        >>> x = symbol("x")
        >>> series = Series([1 / (1 - 2 * x)], {x: [ZERO, ONE]})
        >>> [series.next()[0] for _ in range(4)]
        [1, 2, 4, 8]
    """

    def __init__(self, roots: Sequence[Expr], arguments: Mapping[Expr, list[Expr]]) -> None:
        self._roots = roots
        self._coefficients = dict(arguments)
        self._degree = 0
        self._order: list[Expr] = []  # the nodes that vary, each after its arguments
        self._partials: dict[Expr, list[Expr]] = {}
        pending = list(roots)
        while pending:  # a function needs the series of its derivative too, as sin needs that of cos
            varying = dependents(pending, self._coefficients)
            new = [
                node
                for node in nodes(pending, self._coefficients)
                if node in varying and node not in self._coefficients
            ]
            self._order += new
            pending = []
            for node in new:
                self._coefficients[node] = []
                if partials := _partial_derivatives(node, varying):
                    self._partials[node] = partials
                    pending += partials

    def next(self) -> list[Expr]:
        """Returns the next coefficient of each root."""
        k = self._degree
        for node in self._order:
            self._coefficients[node].append(self._recurrence(node, k))
        self._degree += 1
        return [self._coefficient(root, k) for root in self._roots]

    def _coefficient(self, node: Expr, k: int) -> Expr:
        """Returns a coefficient that is already known. A constant is its own coefficient of degree 0."""
        series = self._coefficients.get(node, (node,))
        return series[k] if k < len(series) else ZERO

    def _recurrence(self, node: Expr, k: int) -> Expr:
        """Returns a node's coefficient of degree k, from its lower ones and those of its arguments."""
        c, op = self._coefficient, node.op
        if k == 0 or op in ("add", "sub", "neg"):
            return apply(op, *[c(arg, k) for arg in node.args])
        if op in STEPWISE:
            return ZERO
        a, b = node.args[0], node.args[-1]
        if op == "where":
            return where(c(a, 0), c(node.args[1], k), c(b, k))
        # In each sum the newest coefficients come last, so the processor can start on the rest.
        middle_out = sorted(range(k + 1), key=lambda j: abs(2 * j - k))
        if op == "mul" and a is b:  # the Cauchy product of a square has each term twice
            twice = 2 * total(c(a, j) * c(a, k - j) for j in middle_out if 2 * j < k)
            return twice if k % 2 else c(a, k // 2) * c(a, k // 2) + twice
        if op == "mul":
            return total(c(a, j) * c(b, k - j) for j in middle_out)
        if op == "div":  # from b·f = a
            return (c(a, k) - total(c(b, j) * c(node, k - j) for j in middle_out if j)) * (1 / c(b, 0))
        if node in self._partials:  # from the chain rule, f' = Σ (∂f/∂x)·x'
            pairs = zip(node.args, self._partials[node])
            return total(j / k * c(x, j) * c(partial, k - j) for x, partial in pairs for j in middle_out if j)
        # What is left is f = a^p with a constant exponent, for which a·f' = p·f·a'.
        power = c(b, 0)
        terms = (((power + 1) * (j / k) - 1) * c(a, j) * c(node, k - j) for j in middle_out if j)
        return total(terms) * (1 / c(a, 0))


def _partial_derivatives(node: Expr, varying: set[Expr]) -> list[Expr]:
    """Returns a node's derivative by each argument, or none if it has a recurrence of its own."""
    if node.op in DERIVATIVES:
        return [DERIVATIVES[node.op](node.args[0], node)]
    if node.op == "pow" and node.args[1] in varying:
        base, exponent = node.args
        return [exponent * node / base if base in varying else ZERO, node * apply("log", base)]
    return []
