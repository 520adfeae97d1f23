"""The digamma function, written in the graph's own operations.

Every back end can then evaluate it, and its derivatives and series of any order follow from theirs.
"""

import math

from bench.algebra.expr import ZERO, Expr, apply, total, where

_SHIFT = 10  # from here on, the first term that the series below leaves out is under 1e-17
_ASYMPTOTIC = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12, -3617 / 8160)  # B_2k/2k


def digamma(x: Expr) -> Expr:
    """Reflects a negative argument, shifts it up by recurrence, and sums the asymptotic series."""
    z = where(x < 0, 1 - x, x)
    far = z + _SHIFT
    inverse, tail = 1 / far, ZERO
    for coefficient in reversed(_ASYMPTOTIC):
        tail = (tail + coefficient) * (inverse * inverse)
    shifted = apply("log", far) - 0.5 * inverse - tail - total(1 / (z + k) for k in reversed(range(_SHIFT)))
    angle = math.pi * (x - apply("floor", x + 0.5))  # reduced first, to keep its digits beside a pole
    return shifted - where(x < 0, math.pi * apply("cos", angle) / apply("sin", angle), 0)
