"""Root finding in many brackets at once.

Bisection halves the number of floats in a bracket rather than its length. So it needs no absolute tolerance,
and takes at most 64 iterations in any units.
"""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

MAX_BISECTIONS = 64
RTOL = 1e-13  # of a bracket's length, and of a derivative beside the smaller of those at the first ends
_SIGN_BIT = np.int64(-(2**63))


def find_jump(f: Function, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Returns the first float from `a` towards `b` at which a piecewise constant f differs from f(a)."""
    f_a = f(a)

    def narrowed(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_before = f(x) == f_a
        return np.where(is_before, x, a), np.where(is_before, b, x)

    # The jump is often at an end of the bracket, such as zero, so the floats beside the ends come first.
    a, b = narrowed(np.nextafter(a, b))
    a, b = narrowed(np.nextafter(b, a))
    if not np.array_equal(np.nextafter(a, b), b):
        for _ in range(MAX_BISECTIONS):
            a, b = narrowed(_midpoint(a, b))
    return b


def find_minimum(derivative: Function, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Returns where a derivative that is negative at `a` and positive at `b` changes its sign.

    Steps of regula falsi, with the scaling of Anderson and Björck, alternate with bisections. The derivative
    may be undefined at one end.
    """
    at_a, at_b = derivative(a), derivative(b)
    negligible = RTOL * np.nan_to_num(np.fmin(-at_a, at_b), posinf=0)
    root, done = a, np.zeros(len(a), bool)
    for iteration in range(2 * MAX_BISECTIONS):
        bisects = iteration % 2 == 1
        middle, secant = _midpoint(a, b), a - at_a * (b - a) / (at_b - at_a)
        x = middle if bisects else np.where((a < secant) & (secant < b), secant, middle)
        at_x = derivative(x)
        root = np.where(done, root, x)
        done |= (np.abs(at_x) <= negligible) | (b - a <= RTOL * np.abs(x)) | (middle == a)
        if done.all():
            break
        replaces_a = (at_x < 0) | (np.isnan(at_x) & np.isnan(at_a))
        # Scaling down the value at the end that stays keeps the secants from creeping up on one side.
        factor = 1.0 if bisects else np.where(replaces_a, 1 - at_x / at_a, 1 - at_x / at_b)
        factor = np.where(np.greater(factor, 0), factor, 0.5)
        a, at_a = np.where(replaces_a, x, a), np.where(replaces_a, at_x, at_a * factor)
        b, at_b = np.where(replaces_a, b, x), np.where(replaces_a, at_b * factor, at_x)
    return root


def _midpoint(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Returns the float that has as many floats between itself and `a` as between itself and `b`."""
    i, j = (_in_order(np.ascontiguousarray(x).view(np.int64)) for x in (a, b))
    mean = (i >> 1) + (j >> 1) + (i & j & 1)  # without overflow
    return _in_order(mean).view(float)


def _in_order(bits: np.ndarray) -> np.ndarray:
    """Maps the bit patterns of floats to integers in the same order as the floats. It is its own inverse."""
    return np.where(bits < 0, _SIGN_BIT - bits, bits)
