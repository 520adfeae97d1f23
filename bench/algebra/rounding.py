"""How large the terms of an expression are, which says how much of its value can be round-off."""

import functools
import sys

from bench.algebra.calculus import STEPWISE, partial_derivative
from bench.algebra.expr import ZERO, Expr, nodes, total, where

EPSILON = sys.float_info.epsilon
ROUND_OFF = 1e-13
"""A value below this share of its magnitude is zero: a few hundred roundings can leave that much."""


@functools.lru_cache(maxsize=8)
def magnitudes(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """How far each root can move per relative change of every number in it: |a| + |b| for a - b.

    It has the root's own unit, so a value can be held against it with no scale at all.
    """
    found: dict[Expr, Expr] = {}
    for node in nodes(roots):
        inner = [found[arg] for arg in node.args]
        if not inner or node.op in STEPWISE:
            found[node] = abs(node)
        elif node.op in ("add", "sub", "neg"):
            found[node] = total(inner)
        elif node.op == "where":
            found[node] = where(node.args[0], *inner[1:])
        elif node.op == "mul":
            found[node] = inner[0] * abs(node.args[1]) + abs(node.args[0]) * inner[1]
        else:
            # An argument that is exactly zero adds nothing, even where the slope is infinite.
            passed = where(inner[0] == 0, ZERO, abs(partial_derivative(node, 0)) * inner[0])
            divisor = abs(node / node.args[1]) * inner[1] if node.op == "div" else abs(node)
            found[node] = passed + divisor
    return tuple(found[root] for root in roots)
