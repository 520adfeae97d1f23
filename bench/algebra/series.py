"""Power series of expressions, one coefficient at a time, by the usual recurrences."""

from collections.abc import Mapping, Sequence

from bench.algebra.calculus import DERIVATIVES, STEPWISE
from bench.algebra.expr import ZERO, Expr, apply, dependents, nodes, total, where


class Series:
    """Expands `roots`, given series for some of their symbols. All else in them is constant.

    `arguments` maps each symbol to a list of coefficients, which the caller may lengthen between
    calls of `next`. Missing coefficients are zero.
    """

    def __init__(self, roots: Sequence[Expr], arguments: Mapping[Expr, list[Expr]]) -> None:
        self._roots = roots
        self._known = dict(arguments)
        self._degree = 0
        self._order: list[Expr] = []
        self._slopes: dict[Expr, list[Expr]] = {}
        pending = list(roots)
        while pending:  # a function brings its derivative along, as sin brings cos
            varying = dependents(pending, self._known)
            new = [
                node for node in nodes(pending, self._known) if node in varying and node not in self._known
            ]
            self._order += new
            self._known |= {node: [] for node in new}
            slopes = {node: found for node in new if (found := _slopes(node, varying))}
            self._slopes |= slopes
            pending = [slope for found in slopes.values() for slope in found]

    def next(self) -> list[Expr]:
        """The next coefficient of each root."""
        k = self._degree
        for node in self._order:
            self._known[node].append(self._coefficient(node, k))
        self._degree += 1
        return [self._at(root, k) for root in self._roots]

    def _at(self, node: Expr, k: int) -> Expr:
        series = self._known.get(node, (node,))
        return series[k] if k < len(series) else ZERO

    def _coefficient(self, node: Expr, k: int) -> Expr:
        at, op = self._at, node.op
        if k == 0 or op in ("add", "sub", "neg"):
            return apply(op, *[at(arg, k) for arg in node.args])
        if op in STEPWISE:
            return ZERO
        a, b = node.args[0], node.args[-1]
        if op == "where":
            return where(at(a, 0), at(node.args[1], k), at(b, k))
        # In each sum the newest coefficients come last, so the processor can start on the rest.
        middle_out = sorted(range(k + 1), key=lambda j: abs(2 * j - k))
        if op == "mul" and a is b:
            twice = 2 * total(at(a, j) * at(a, k - j) for j in middle_out if 2 * j < k)
            return twice if k % 2 else at(a, k // 2) * at(a, k // 2) + twice
        if op == "mul":
            return total(at(a, j) * at(b, k - j) for j in middle_out)
        if op == "div":
            return (at(a, k) - total(at(b, j) * at(node, k - j) for j in middle_out if j)) * (1 / at(b, 0))
        if node in self._slopes:
            pairs = list(zip(node.args, self._slopes[node]))
            return total(j / k * at(x, j) * at(slope, k - j) for x, slope in pairs for j in middle_out if j)
        power = at(b, 0)
        terms = (((power + 1) * (j / k) - 1) * at(a, j) * at(node, k - j) for j in middle_out if j)
        return total(terms) * (1 / at(a, 0))


def _slopes(node: Expr, varying: set[Expr]) -> list[Expr]:
    if node.op in DERIVATIVES:
        return [DERIVATIVES[node.op](node.args[0], node)]
    if node.op == "pow" and node.args[1] in varying:
        base, exponent = node.args
        return [exponent * node / base if base in varying else ZERO, node * apply("log", base)]
    return []
