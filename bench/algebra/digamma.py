"""The digamma function, written in the graph's own operations.

Every back end can then evaluate it, and its derivatives and series of any order follow from theirs.
"""

import math

from bench.algebra.expr import ZERO, Expr, apply, total, where

_SHIFT = 10  # from this argument on, the first term that the series leaves out is under 1e-17

# The coefficients B_2k/2k of the asymptotic series, in which B_2k are the Bernoulli numbers.
_ASYMPTOTIC = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12, -3617 / 8160)


def digamma(x: Expr) -> Expr:
    """Returns ψ(x) = Γ'(x)/Γ(x).

    A negative argument is reflected by ψ(x) = ψ(1 - x) - π·cot(πx). The recurrence ψ(z) = ψ(z + 1) - 1/z then
    shifts it up to where the asymptotic series ψ(z) ~ log(z) - 1/(2z) - Σ B_2k/(2k·z^2k) is accurate.
    """
    z = where(x < 0, 1 - x, x)
    shifted = z + _SHIFT
    inverse, tail = 1 / shifted, ZERO
    for coefficient in reversed(_ASYMPTOTIC):
        tail = (tail + coefficient) * (inverse * inverse)
    at_shifted = apply("log", shifted) - 0.5 * inverse - tail
    at_z = at_shifted - total(1 / (z + k) for k in reversed(range(_SHIFT)))
    angle = math.pi * (x - apply("floor", x + 0.5))  # reduced first, to keep its digits beside a pole
    return at_z - where(x < 0, math.pi * apply("cos", angle) / apply("sin", angle), 0)
