"""Where a solver's own iterations end, with no look at the true solution.

Members march in legs, each twice as long as the last, and leave as soon as a leg shows what they do. A
slow transient shows nothing, and stays `unsettled`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.stability.linearisation import RUNAWAY
from bench.analysis.system import System
from bench.analysis.tolerances import NEAR, SETTLED, SMOOTH
from bench.integrate.iteration import Iteration, Leg

_TAIL, _FIRST_PERIODS = 128, 16
_MOST_VALUES = 2_000_000  # in the tails that are held at once
_SMALL = 1e-3  # of its scale: a state that dies out is judged against this, and not its own size
_REPEATS = 1e-11  # of a cycle's height. An oscillation that decays more slowly than this never will.
_STEADY, _ROUGHLY = 1e-3, 0.2  # how far a state's range may change between legs, on a curve or not
_PUSH = 0.05  # of the way to the orbit's mean, from which a twin must come back to a tenth of that
_SAMPLES = (1 + np.arange(8)) * (5**0.5 - 1) / 2 % 1 / 4  # shares of a leg, uneven so that no period fits

Kind = Literal["fixed", "cycle", "curve", "irregular", "diverged", "lost", "unsettled"]


@dataclass(frozen=True, eq=False)
class End:
    """A `cycle` repeats exactly, and a closed `curve` attracts. `lost` is not finite, or a failed solve."""

    kind: Kind
    z: np.ndarray  # the last iterate; if that is lost, one from before
    points: np.ndarray  # states: one, a cycle's, or the last few
    low: np.ndarray  # of each state in the last leg
    high: np.ndarray
    failure: str  # why a step gave up, if that is how it was lost


def ends(
    iteration: Iteration, system: System, z: np.ndarray, h: np.ndarray, most: int, total: float = np.inf
) -> list[End]:
    """For each row of z. A member gets about `most` iterations, and all of them together `total`."""
    parts = np.array_split(np.arange(len(z)), 1 + len(z) * _TAIL * iteration.size // _MOST_VALUES)
    marches = (_March(iteration, system, z[rows], h[rows]) for rows in parts if len(rows))
    return [end for march in marches for end in march.finish(most, total / len(parts))]


def _rows(leg: Leg, rows: np.ndarray) -> Leg:
    return Leg(leg.z[rows], leg.tail[rows], leg.low[rows], leg.high[rows], leg.failures[rows])


class _March:
    def __init__(self, iteration: Iteration, system: System, z: np.ndarray, h: np.ndarray) -> None:
        self.iteration, self.kept, self.scale, self.z, self.h = iteration, system.kept, system.scale, z, h
        self.rows, self.done = np.arange(len(z)), 0
        self.length = _FIRST_PERIODS if iteration.period else _TAIL
        self.found: dict[int, End] = {}

    def _leg(self, z: np.ndarray, h: np.ndarray, length: int | None = None, keep: int = _TAIL) -> Leg:
        return self.iteration.march(z, h, length or self.length, keep)

    def finish(self, most: int, total: float) -> list[End]:
        before, steady = None, np.zeros(len(self.z), int)
        while len(self.rows):
            leg = self._leg(self.z, self.h)
            self.done, total = self.done + self.length, total - self.length * len(self.rows)
            last = before is not None and (
                self.done + 2 * self.length > most or total < 2 * self.length * len(self.z)
            )
            kinds = np.full(len(self.z), "unsettled" if last else "", object)
            periods = np.full(len(self.z), _TAIL)
            if before:
                steady = (steady + 1) * self._like(leg, before, _STEADY)
                self._sort(leg, before, steady, last, kinds, periods)
            kinds[~np.isfinite(leg.z[:, : self.iteration.size]).all(axis=1)] = "lost"
            for member in np.flatnonzero(kinds):
                z = (self.z if kinds[member] == "lost" else leg.z)[member].copy()
                points = leg.tail[member, -periods[member] :].copy()
                ranges = leg.low[member].copy(), leg.high[member].copy()
                self.found[self.rows[member]] = End(kinds[member], z, points, *ranges, leg.failures[member])
            going = kinds == ""
            before, steady = _rows(leg, going), steady[going]
            self.rows = self.rows[going]
            self.z = before.z
            self.h = self.h[going]
            self.length = 2 * self.length
        return [self.found[row] for row in sorted(self.found)]

    def _sort(
        self, leg: Leg, before: Leg, steady: np.ndarray, last: bool, kinds: np.ndarray, periods: np.ndarray
    ) -> None:
        """Fills in the kind of each member that has shown it, and the period of a cycle."""
        tail, peak, earlier = leg.tail[..., self.kept], self._peak(leg), self._peak(before)
        sizes, ranges = self._sizes(leg), self._ranges(leg)
        # However small a state is, it may be on its way up, as an epidemic is in its trough.
        climbs = np.all(np.diff(np.abs(tail), axis=1) > 0, axis=1)
        climbs &= np.abs(tail[:, -1]) > (1 + SETTLED) * np.abs(tail[:, 0])
        rising = np.any(climbs | (peak > (1 + _STEADY) * earlier), axis=1)
        slowing = ranges <= np.maximum(self._ranges(before), ROUND_OFF * sizes)
        fixed = ~rising & np.all((ranges <= SETTLED * sizes) & slowing, axis=1)

        repeating = np.flatnonzero(~rising & ~fixed & (steady > 0))
        found = _periods(tail[repeating] / sizes[repeating, None])
        periods[repeating[found > 0]], periods[fixed] = found[found > 0], 1
        moving = (periods == _TAIL) & np.any(ranges > NEAR * sizes, axis=1)
        wandering = last & moving & self._like(leg, before, _ROUGHLY)
        if len(probed := np.flatnonzero(wandering | (moving & ~rising & (steady > 1)))):
            attracts, sensitive = self._probe(_rows(leg, probed), self.h[probed])
            kinds[probed[attracts & ~sensitive & (steady[probed] > 0)]] = "curve"
            kinds[probed[sensitive & last]] = "irregular"
        kinds[last & np.any((peak > RUNAWAY * self.scale) & (peak > 2 * earlier), axis=1)] = "diverged"
        kinds[repeating[found > 0]], kinds[fixed] = "cycle", "fixed"

    def _peak(self, leg: Leg) -> np.ndarray:
        return np.maximum(np.abs(leg.low), np.abs(leg.high))[:, self.kept]

    def _sizes(self, leg: Leg) -> np.ndarray:
        return np.maximum(self._peak(leg), _SMALL * self.scale)

    def _ranges(self, leg: Leg) -> np.ndarray:
        return (leg.high - leg.low)[:, self.kept]

    def _like(self, leg: Leg, other: Leg, share: float) -> np.ndarray:
        """Whether each state covers the same range in both."""
        apart = np.maximum(np.abs(leg.low - other.low), np.abs(leg.high - other.high))[:, self.kept]
        return np.all(apart <= share * self._ranges(leg) + SETTLED * self._sizes(leg), axis=1)

    def _probe(self, leg: Leg, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether a twin that is pushed off comes back, and whether one that is barely moved drifts apart.

        Both move towards a mean of iterates, which keeps every invariant and every sign.
        """
        z, samples = leg.z, []
        for share in _SAMPLES:
            samples.append(z := self._leg(z, h, 1 + int(share * self.length), 1).z)
        inwards = np.mean(samples, axis=0) - z
        own, touched = (self._leg(z + share * inwards, h) for share in (0, SETTLED))
        pushed = self._leg(self._leg(z + _PUSH * inwards, h, keep=1).z, h, keep=1)
        apart = np.abs(touched.tail - own.tail).max(axis=1)[:, self.kept]
        sensitive = np.any(apart > _PUSH * self._ranges(leg) + SMOOTH * self._sizes(leg), axis=1)
        return self._like(leg, pushed, _PUSH / 20), sensitive


def _periods(tails: np.ndarray) -> np.ndarray:
    """The least period of each member's scaled tail, or 0."""
    heights, found = np.ptp(tails, axis=1).max(axis=1, initial=0), np.zeros(len(tails), int)
    allowed = np.where(heights > NEAR, _REPEATS * heights + ROUND_OFF, -1)
    for period in range(tails.shape[1] // 2, 1, -1):
        likely = np.flatnonzero(np.abs(tails[:, -1] - tails[:, -1 - period]).max(axis=1) <= allowed)
        gaps = np.abs(tails[likely, period:] - tails[likely, :-period]).max(axis=(1, 2), initial=0)
        # Round-off can make only a multiple of the true period exact.
        found[likely[gaps <= allowed[likely]]] = period
    for member in np.flatnonzero(found):
        tail, longest = tails[member], found[member]
        divisors = (period for period in range(2, longest + 1) if not longest % period)
        found[member] = next(
            p for p in divisors if np.abs(tail[p:] - tail[:-p]).max() <= SMOOTH * heights[member]
        )
    return found
