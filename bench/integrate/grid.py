"""Where fixed steps fall."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.base import limits
from bench.base.errors import InputError


def whole_steps(length: float, h: float, slack: float = 0.0) -> int | None:
    """How many times h fits into the length, if it does so up to rounding."""
    count = round(length / h)
    return count if count and abs(count * h - length) <= 8 * math.ulp(length) + slack else None


@dataclass(frozen=True)
class Grid:
    """Steps start at t0 + i*h. The last is shortened if need be, and ends exactly at `t_end`."""

    t0: float
    t_end: float
    h: float
    steps: int
    last_h: float

    @staticmethod
    def of(t0: float, t_end: float, h: float) -> "Grid":
        if not 0 < h < math.inf:
            raise InputError(f"a step must be positive and finite, not {h:g}")
        limits.at_most(limits.STEPS, (t_end - t0) / h * (1 - 1e-12), f"steps of {h:g} in one case")
        rounding = math.ulp(max(abs(t0), abs(t_end)))
        if h < 16 * rounding:
            raise InputError(f"a step of {h:g} is lost in the rounding of times near {t_end:g}")
        if count := whole_steps(t_end - t0, h, 2 * rounding):
            return Grid(t0, t_end, h, count, h)
        count = math.floor((t_end - t0) / h)
        return Grid(t0, t_end, h, count + 1, t_end - (t0 + count * h))

    def times(self, first: int = 0, last: int | None = None) -> np.ndarray:
        last = self.steps if last is None else last
        times = np.arange(first, last + 1, dtype=float)
        times *= self.h
        if self.t0:
            times += self.t0
        if last == self.steps:
            times[-1] = self.t_end
        return times

    def stretches(self, longest: int) -> Iterator[tuple[int, int, float]]:
        """The first point, the last point and the step of each run of equal steps."""
        full = self.steps - (self.last_h != self.h)
        for first in range(0, full, longest):
            yield first, min(first + longest, full), self.h
        if full < self.steps:
            yield full, self.steps, self.last_h
