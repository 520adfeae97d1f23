"""The step size at which a property is first lost, by a geometric scan upwards and then bisection."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bench.analysis.tolerances import NEUTRAL
from bench.base.errors import GaveUp, Skip

_SCAN_RATIO = 1.2
_MAX_REDUCTIONS = 8  # by a factor of 4 each, if the property fails at the first step size already


class Limit(NamedTuple):
    """The result of a search for the largest step size with some property.

    Attributes:
        step: The largest step size up to which the property was seen to hold.
        found: Whether it fails just beyond. If not, the search went no further.
    """

    step: float
    found: bool


def find_limit(
    holds: Callable[[float], bool], h_min: float, h_max: float, rtol: float, period: float | None = None
) -> Limit:
    """Finds the step size at which `holds` first returns False, scanning from h_min to h_max.

    `holds` raises `Skip` where it cannot decide, which ends the search without a limit. With a `period`,
    only step sizes that divide it are tried.
    """

    def admissible(h: float) -> float:
        return period / max(1, round(period / h)) if period else h

    def verdict(h: float) -> bool | None:
        try:
            return holds(h)
        except Skip:
            return None

    # Throughout, the property holds at `low`. It fails at `high` if `fails`, and is otherwise unknown there.
    low, high, fails = admissible(min(h_min, h_max)), math.inf, False
    for _ in range(_MAX_REDUCTIONS):
        if holds(low):
            break
        low, high, fails = admissible(low / 4), low, True
    else:
        raise Skip("the property fails even at the smallest step size that was tried")

    h_max = admissible(h_max)
    while low < h_max:
        h = min(admissible(low * _SCAN_RATIO), h_max)
        if period and h <= low:
            h = period / (round(period / low) - 1)
        if h >= high:
            break
        if not (result := verdict(h)):
            high, fails = h, result is False
            break
        low = h

    while fails and high - low > rtol * low:
        h = admissible((low + high) / 2)
        if not low < h < high:
            break
        if result := verdict(h):
            low = h
        else:
            high, fails = h, result is False
    return Limit(low, fails)


def refine_crossing(limit: Limit, radii: Callable[[float], list[float]], rtol: float) -> Limit:
    """Moves a limit back to the step size at which one of the `radii` crosses 1 exactly.

    A radius counts as having crossed only once it is clearly past 1, which is late if it creeps there.
    """
    if not limit.found:
        return limit
    with suppress(Skip, GaveUp):
        low, high = limit.step / 2, limit.step
        sides = np.array(radii(low)) - 1
        distinct = np.abs(sides) > NEUTRAL

        def on_same_sides(h: float) -> bool:
            return bool(np.all(((np.array(radii(h)) - 1) * sides)[distinct] > 0))

        if distinct.any() and not on_same_sides(high * (1 - 100 * rtol)):
            while high - low > rtol * low:
                middle = (low + high) / 2
                low, high = (middle, high) if on_same_sides(middle) else (low, middle)
            return Limit(low, True)
    return limit
