"""The error allowed in each state, which an adaptive method's controller and Newton's method share."""

from bench.algebra.expr import Expr, symbol
from bench.codegen.code import Code, Vector, larger

RTOL = symbol("#rtol")
_MIN_ALLOWANCE = 1e-300  # so that a state at zero with no atol causes no division by zero


def allowed_error(code: Code, y: Vector, new: Vector) -> Vector:
    """Returns atol + rtol·max(|y|, |new|) for each state."""
    return code.constant("atol") + RTOL * larger(abs(y), abs(new)) + _MIN_ALLOWANCE


def mean_square(code: Code, vector: Vector) -> Expr:
    """Returns the mean of the squares of a vector's elements."""
    return code.total(vector * vector) / code.size
