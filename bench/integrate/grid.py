"""The time grid of a fixed-step method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.base import limits
from bench.base.errors import InputError

_DIVISION_ULPS = 8  # by which a multiple of h may miss a length that h is meant to divide
_MIN_STEP_ULPS = 16  # of the time; a smaller step size would be mostly rounding error
_LIMIT_SLACK = 1e-12  # so that a step count exactly at the limit is not rounded above it


def exact_step_count(length: float, h: float, slack: float = 0.0) -> int | None:
    """Returns length / h if that is a positive integer, up to rounding and `slack`, and otherwise None."""
    count = round(length / h)
    divides = abs(count * h - length) <= _DIVISION_ULPS * math.ulp(length) + slack
    return count if count and divides else None


@dataclass(frozen=True)
class Grid:
    """The points t0 + i·h, with a last step that is shortened if necessary and ends exactly at `t_end`.

    Attributes:
        t0: The first point.
        t_end: The last point.
        h: The step size.
        steps: The number of steps, including the last.
        last_h: The size of the last step.
    """

    t0: float
    t_end: float
    h: float
    steps: int
    last_h: float

    @staticmethod
    def of(t0: float, t_end: float, h: float) -> "Grid":
        """Returns the grid with step size h on an interval.

        Raises:
            InputError: If h is not positive and finite, or is too small for the interval.
        """
        if not 0 < h < math.inf:
            raise InputError(f"a step size must be positive and finite, not {h:g}")
        limits.at_most(limits.STEPS, (t_end - t0) / h * (1 - _LIMIT_SLACK), f"steps of {h:g} in one case")
        spacing = math.ulp(max(abs(t0), abs(t_end)))
        if h < _MIN_STEP_ULPS * spacing:
            raise InputError(
                f"a step size of {h:g} is lost in the rounding of times near {t_end:g}. "
                "Use a larger one, or count time from an origin nearer to the interval"
            )
        if count := exact_step_count(t_end - t0, h, 2 * spacing):
            return Grid(t0, t_end, h, count, h)
        full_steps = math.floor((t_end - t0) / h)
        return Grid(t0, t_end, h, full_steps + 1, t_end - (t0 + full_steps * h))

    def times(self, first: int = 0, last: int | None = None) -> np.ndarray:
        """Returns the points with indices from `first` to `last` inclusive, by default all of them."""
        last = self.steps if last is None else last
        times = np.arange(first, last + 1, dtype=float)
        times *= self.h
        if self.t0:
            times += self.t0
        if last == self.steps:
            times[-1] = self.t_end
        return times

    def stretches(self, max_steps: int) -> Iterator[tuple[int, int, float]]:
        """Cuts the grid into runs of equal steps, and yields the first index, last index and h of each."""
        full_steps = self.steps if self.last_h == self.h else self.steps - 1
        for first in range(0, full_steps, max_steps):
            yield first, min(first + max_steps, full_steps), self.h
        if full_steps < self.steps:
            yield full_steps, self.steps, self.last_h
