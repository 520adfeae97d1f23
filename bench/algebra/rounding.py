"""The size of the terms of an expression, which says how much of its value can be round-off error."""

import functools
import sys

from bench.algebra.calculus import STEPWISE, partial_derivative
from bench.algebra.expr import ZERO, Expr, nodes, total, where

EPSILON = sys.float_info.epsilon
"""The machine epsilon, 2.2e-16."""

ROUND_OFF = 1e-13
"""A value below this fraction of its magnitude counts as zero: a few hundred roundings can leave as much."""


@functools.lru_cache(maxsize=8)
def magnitudes(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Returns each root's magnitude: how far it can move per relative change of every number in it.

    This is a first-order bound on the propagated error, such as |a| + |b| for a - b. It has the root's own
    unit, so a value can be compared with it whatever the scale of the model.
    """
    magnitude: dict[Expr, Expr] = {}
    for node in nodes(roots):
        inner = [magnitude[arg] for arg in node.args]
        if not inner or node.op in STEPWISE:
            magnitude[node] = abs(node)
        elif node.op in ("add", "sub", "neg"):
            magnitude[node] = total(inner)
        elif node.op == "where":
            magnitude[node] = where(node.args[0], *inner[1:])
        elif node.op == "mul":
            magnitude[node] = inner[0] * abs(node.args[1]) + abs(node.args[0]) * inner[1]
        else:
            # An argument that is exactly zero adds nothing, even where the derivative is infinite.
            from_argument = where(inner[0] == 0, ZERO, abs(partial_derivative(node, 0)) * inner[0])
            # A quotient also takes on its divisor's error, and a function has its own rounding.
            from_rest = abs(node / node.args[1]) * inner[1] if node.op == "div" else abs(node)
            magnitude[node] = from_argument + from_rest
    return tuple(magnitude[root] for root in roots)
