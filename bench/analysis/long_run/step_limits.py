"""The step at which a property is first lost, by walking up from a short step and then bisecting."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bench.analysis.tolerances import NEUTRAL
from bench.base.errors import GaveUp, Skip

GROWTH = 1.2
_DESCENTS = 8  # by a factor of 4 each, if the first step is already too long

Holds = Callable[[float], bool]
"""Raises `Skip` where it cannot be told, which ends the search without a limit."""


class Limit(NamedTuple):
    step: float  # the last at which the property holds
    found: bool  # whether it is lost there; if not, the search went no further


def first_loss(
    holds: Holds, first: float, last: float, precision: float, period: float | None = None
) -> Limit:
    """With a `period`, only steps that divide it are tried."""

    def snapped(h: float) -> float:
        return period / max(1, round(period / h)) if period else h

    def tried(h: float) -> bool | None:
        try:
            return holds(h)
        except Skip:
            return None

    low, high, lost = snapped(min(first, last)), math.inf, None
    for _ in range(_DESCENTS):
        if holds(low):
            break
        low, high, lost = snapped(low / 4), low, False
    else:
        raise Skip("it holds at no step that was tried")
    last = snapped(last)
    while low < last:
        step = min(snapped(low * GROWTH), last)
        step = step if step > low or not period else period / (round(period / low) - 1)
        if step >= high:
            break
        if not (answer := tried(step)):
            high, lost = step, answer
            break
        low = step
    while (
        lost is False and high - low > precision * low and low < (middle := snapped((low + high) / 2)) < high
    ):
        if answer := tried(middle):
            low = middle
        else:
            high, lost = middle, answer
    return Limit(low, lost is False)


def sharpened(limit: Limit, radii: Callable[[float], list[float]], precision: float) -> Limit:
    """The search lets a radius pass until it is clearly across 1, which is late if it creeps there."""
    with suppress(Skip, GaveUp):
        low, high = limit.step / 2, limit.step
        sides = np.array(radii(low)) - 1 if limit.found else np.zeros(0)
        clear = np.abs(sides) > NEUTRAL

        def holds(h: float) -> bool:
            return bool(np.all(((np.array(radii(h)) - 1) * sides)[clear] > 0))

        if clear.any() and not holds(high * (1 - 100 * precision)):
            while high - low > precision * low:
                middle = (low + high) / 2
                low, high = (middle, high) if holds(middle) else (low, middle)
            return Limit(low, True)
    return limit
