"""What a solver's iterates do in the long run, judged from the iterates alone.

The map is iterated from many starts at once, in legs that double in length. A start leaves the batch as
soon as a leg shows a fixed point, a cycle or a closed curve. A slow transient shows none of these, and stays
unsettled. `bench.analysis.long_run` then compares the result with the model.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.stability.linearisation import RUNAWAY
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, NEAR, NEGLIGIBLE
from bench.integrate.iteration import Iteration, OrbitSegment

_TAIL = 128  # iterates that are kept from the end of each leg, and the length of the first leg
_FIRST_PERIODS = 16  # the length of the first leg if an iteration is a whole period
_MAX_VALUES = 2_000_000  # in the tails that are in memory at once
_MIN_SIZE = 1e-3  # of its scale: a state that dies out is compared with this, and not with its own size
_CYCLE_RTOL = 1e-11  # of a cycle's amplitude. An oscillation that decays more slowly than this never will.
_CURVE_RTOL = 1e-3  # of a state's range, by which that may change between two legs on a closed curve
_CHAOS_RTOL = 0.2  # the same on a chaotic attractor
_PUSH = 0.05  # of the way to the mean of the iterates: the perturbation from which a curve must attract
_SAMPLE_GAPS = (1 + np.arange(8)) * (5**0.5 - 1) / 2 % 1 / 4  # fractions of a leg, which no period fits

Kind = Literal["fixed", "cycle", "curve", "irregular", "diverged", "lost", "unsettled"]


@dataclass(frozen=True, eq=False)
class Asymptotics:
    """What the iterates from one start do in the long run.

    Attributes:
        kind: One of these:

            - "fixed": they converge to a fixed point.
            - "cycle": they repeat exactly after some iterations.
            - "curve": they go round an attracting closed curve.
            - "irregular": they stay bounded, and depend sensitively on the start.
            - "diverged": they are huge, and still growing.
            - "lost": they are no longer finite, or a step has failed.
            - "unsettled": none of these had shown when the iterations ran out.
        z: The last iterate with the method's memory, or an earlier one if that is lost.
        points: Full states: the fixed point, the points of the cycle, or else the last few iterates.
        min: Each state's minimum in the last leg.
        max: Each state's maximum in the last leg.
        failure: The reason that a step gave for failing, or "".
    """

    kind: Kind
    z: np.ndarray
    points: np.ndarray
    min: np.ndarray
    max: np.ndarray
    failure: str


def iterate_to_limit(
    iteration: Iteration,
    system: System,
    z: np.ndarray,
    h: np.ndarray,
    max_iterations: int,
    max_total: float = np.inf,
) -> list[Asymptotics]:
    """Iterates from each row of z, at the step size in the same row of h.

    Each start gets about `max_iterations`, and all of them together about `max_total`.
    """
    batches = np.array_split(np.arange(len(z)), 1 + len(z) * _TAIL * iteration.size // _MAX_VALUES)
    results = []
    for rows in filter(len, batches):
        results += _Batch(iteration, system).run(z[rows], h[rows], max_iterations, max_total / len(batches))
    return results


class _Batch:
    """Iterates several starts side by side. Every array has a row for each start that is still running."""

    def __init__(self, iteration: Iteration, system: System) -> None:
        self.iteration, self.active, self.scale = iteration, system.active, system.scale
        self.length = _FIRST_PERIODS if iteration.period else _TAIL  # of the current leg

    def run(self, z: np.ndarray, h: np.ndarray, max_iterations: int, budget: float) -> list[Asymptotics]:
        results: dict[int, Asymptotics] = {}
        rows, iterations = np.arange(len(z)), 0
        previous: OrbitSegment | None = None
        steady_legs = np.zeros(len(z), int)  # successive legs that have covered the same ranges
        while len(rows):
            leg = self._leg(z, h)
            iterations, budget = iterations + self.length, budget - self.length * len(rows)
            if previous is None:
                kinds, periods = np.full(len(rows), "", object), np.full(len(rows), _TAIL)
            else:
                is_last = iterations + 2 * self.length > max_iterations or budget < 2 * self.length * len(
                    rows
                )
                steady_legs = np.where(self._same_ranges(leg, previous, _CURVE_RTOL), steady_legs + 1, 0)
                kinds, periods = self._classify(leg, previous, h, steady_legs, is_last)
            kinds[~np.isfinite(leg.z[:, : self.iteration.size]).all(axis=1)] = "lost"

            for k in np.flatnonzero(kinds):
                last = z[k] if kinds[k] == "lost" else leg.z[k]
                arrays = last, leg.tail[k, -periods[k] :], leg.low[k], leg.high[k]
                last, points, low, high = (array.copy() for array in arrays)  # so the leg can be freed
                results[rows[k]] = Asymptotics(kinds[k], last, points, low, high, leg.failures[k])
            running = kinds == ""
            previous = _select(leg, running)
            rows, z, h, steady_legs = rows[running], previous.z, h[running], steady_legs[running]
            self.length *= 2
        return [results[row] for row in sorted(results)]

    def _leg(
        self, z: np.ndarray, h: np.ndarray, length: int | None = None, keep: int = _TAIL
    ) -> OrbitSegment:
        return self.iteration.march(z, h, length or self.length, keep)

    def _classify(
        self, leg: OrbitSegment, previous: OrbitSegment, h: np.ndarray, steady_legs: np.ndarray, is_last: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the kind of each start, or "" if it must go on, and the number of its points to keep."""
        tail, sizes, ranges = leg.tail[..., self.active], self._sizes(leg), self._ranges(leg)
        rising = self._is_rising(leg, previous)
        contracting = ranges <= np.maximum(self._ranges(previous), ROUND_OFF * sizes)
        fixed = ~rising & np.all((ranges <= CONVERGED * sizes) & contracting, axis=1)

        periods = np.where(fixed, 1, 0)
        may_repeat = ~rising & ~fixed & (steady_legs > 0)
        periods[may_repeat] = _smallest_periods(tail[may_repeat] / sizes[may_repeat, None])

        kinds = np.full(len(h), "unsettled" if is_last else "", object)
        aperiodic = (periods == 0) & np.any(ranges > NEAR * sizes, axis=1)
        may_be_curve = aperiodic & ~rising & (steady_legs > 1)
        may_be_chaos = aperiodic & is_last & self._same_ranges(leg, previous, _CHAOS_RTOL)
        probed = np.flatnonzero(may_be_curve | may_be_chaos)
        if len(probed):
            attracts, sensitive = self._perturb(_select(leg, probed), h[probed])
            kinds[probed[attracts & ~sensitive & (steady_legs[probed] > 0)]] = "curve"
            kinds[probed[sensitive & is_last]] = "irregular"
        if is_last:
            peaks = self._peaks(leg)
            exploding = (peaks > RUNAWAY * self.scale) & (peaks > 2 * self._peaks(previous))
            kinds[exploding.any(axis=1)] = "diverged"
        kinds[periods > 1], kinds[fixed] = "cycle", "fixed"
        return kinds, np.where(periods > 0, periods, _TAIL)

    def _is_rising(self, leg: OrbitSegment, previous: OrbitSegment) -> np.ndarray:
        """Tells whether any state is growing, however small it is, as an epidemic does in its trough."""
        tail = np.abs(leg.tail[..., self.active])
        climbing = np.all(np.diff(tail, axis=1) > 0, axis=1) & (tail[:, -1] > (1 + CONVERGED) * tail[:, 0])
        higher_peak = self._peaks(leg) > (1 + _CURVE_RTOL) * self._peaks(previous)
        return np.any(climbing | higher_peak, axis=1)

    def _perturb(self, leg: OrbitSegment, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tells whether a large perturbation dies away, and whether a tiny one grows.

        Both are towards a mean of iterates, which preserves every linear invariant and every sign.
        """
        z, samples = leg.z, []
        for fraction in _SAMPLE_GAPS:
            z = self._leg(z, h, 1 + int(fraction * self.length), keep=1).z
            samples.append(z)
        inwards = np.mean(samples, axis=0) - z
        unperturbed, nudged = (self._leg(z + size * inwards, h) for size in (0, CONVERGED))
        separation = np.abs(nudged.tail - unperturbed.tail).max(axis=1)[:, self.active]
        sensitive = np.any(separation > _PUSH * self._ranges(leg) + NEGLIGIBLE * self._sizes(leg), axis=1)
        recovering = self._leg(z + _PUSH * inwards, h, keep=1)
        recovered = self._leg(recovering.z, h, keep=1)
        return self._same_ranges(leg, recovered, _PUSH / 20), sensitive

    def _peaks(self, leg: OrbitSegment) -> np.ndarray:
        return np.maximum(np.abs(leg.low), np.abs(leg.high))[:, self.active]

    def _sizes(self, leg: OrbitSegment) -> np.ndarray:
        return np.maximum(self._peaks(leg), _MIN_SIZE * self.scale)

    def _ranges(self, leg: OrbitSegment) -> np.ndarray:
        return (leg.high - leg.low)[:, self.active]

    def _same_ranges(self, leg: OrbitSegment, other: OrbitSegment, rtol: float) -> np.ndarray:
        """Tells whether every state has the same min and max in both legs, relative to its range."""
        differences = np.maximum(np.abs(leg.low - other.low), np.abs(leg.high - other.high))[:, self.active]
        return np.all(differences <= rtol * self._ranges(leg) + CONVERGED * self._sizes(leg), axis=1)


def _select(leg: OrbitSegment, rows: np.ndarray) -> OrbitSegment:
    return OrbitSegment(leg.z[rows], leg.tail[rows], leg.low[rows], leg.high[rows], leg.failures[rows])


def _smallest_periods(tails: np.ndarray) -> np.ndarray:
    """Returns the smallest period of each scaled tail, or 0 if it does not repeat."""
    amplitudes, periods = np.ptp(tails, axis=1).max(axis=1, initial=0), np.zeros(len(tails), int)
    allowed = np.where(amplitudes > NEAR, _CYCLE_RTOL * amplitudes + ROUND_OFF, -1)
    for period in range(tails.shape[1] // 2, 1, -1):
        # The last iterate rules out most periods cheaply.
        rows = np.flatnonzero(np.abs(tails[:, -1] - tails[:, -1 - period]).max(axis=1) <= allowed)
        defects = np.abs(tails[rows, period:] - tails[rows, :-period]).max(axis=(1, 2), initial=0)
        periods[rows[defects <= allowed[rows]]] = period
    # Round-off can leave only a multiple of the true period exact, so divisors get a looser tolerance.
    for row in np.flatnonzero(periods):
        tail, multiple = tails[row], periods[row]
        periods[row] = next(
            period
            for period in range(2, multiple + 1)
            if multiple % period == 0
            and np.abs(tail[period:] - tail[:-period]).max() <= NEGLIGIBLE * amplitudes[row]
        )
    return periods
