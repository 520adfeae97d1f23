"""Where functions of one variable change, in many brackets at once and in any units."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

BITS = 64  # halvings that leave two neighbouring floats, from any bracket
FLAT = 1e-13  # a slope, as a share of the gentler one at its bracket's ends, that is zero to round-off
_SIGN = np.int64(-(2**63))


def between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The float that has as many floats on its way to `a` as to `b`."""
    i, j = (_mirrored(np.ascontiguousarray(x).view(np.int64)) for x in (a, b))
    return _mirrored((i >> 1) + (j >> 1) + (i & j & 1)).view(float)


def _mirrored(bits: np.ndarray) -> np.ndarray:
    return np.where(bits < 0, _SIGN - bits, bits)


def edge(f: Function, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The first float from `a` towards `b` at which a stepwise `f` has another value."""
    start = f(a)
    for turn in range(BITS + 2):
        # Beside the ends first: a kink is often at one, such as zero.
        middle = between(a, b) if turn > 1 else np.nextafter(b, a) if turn else np.nextafter(a, b)
        same = f(middle) == start
        a, b = np.where(same, middle, a), np.where(same, b, middle)
        if turn == 1 and np.array_equal(np.nextafter(a, b), b):
            break
    return b


def valley(slope: Function, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Where a slope that is negative at `a` turns positive before `b`: secants and halvings in turn."""
    at_a, at_b = slope(a), slope(b)
    flat = FLAT * np.nan_to_num(np.fmin(-at_a, at_b), posinf=0)
    found, done = a, np.zeros(len(a), bool)
    for turn in range(2 * BITS):
        middle, secant = between(a, b), a - at_a * (b - a) / (at_b - at_a)
        x = middle if turn % 2 else np.where((a < secant) & (secant < b), secant, middle)
        here = slope(x)
        found = np.where(done, found, x)
        done |= (np.abs(here) <= flat) | (b - a <= FLAT * np.abs(x)) | (middle == a)
        if done.all():
            break
        falls = (here < 0) | (np.isnan(here) & np.isnan(at_a))
        # Weakening the end that stays put keeps the secants from creeping up on one side.
        keep = 1.0 if turn % 2 else np.where(falls, 1 - here / at_a, 1 - here / at_b)
        keep = np.where(np.greater(keep, 0), keep, 0.5)
        a, at_a = np.where(falls, x, a), np.where(falls, here, at_a * keep)
        b, at_b = np.where(falls, b, x), np.where(falls, at_b * keep, here)
    return found
