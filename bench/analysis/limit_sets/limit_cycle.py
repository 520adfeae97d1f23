"""A closed orbit of an autonomous model: a limit cycle with its multipliers, or one around a centre."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from bench.analysis.limit_sets.periodic_orbit import monodromy_by_differences, over_a_period
from bench.analysis.system import System
from bench.analysis.tolerances import NEAR, SETTLED, SMOOTH
from bench.base.errors import Skip
from bench.integrate.high_accuracy.trajectory import Path

_MOST_STATES = 40  # the monodromy matrix takes three precise integrations for each
_RETURNS = 0.01  # of each state's range: a solution that comes back this close may be on a closed orbit
_NEWTON_STEPS = 8
_POINTS = 2048  # on the orbit, evenly in the integrator's steps


@dataclass(frozen=True, eq=False)
class Cycle:
    period: float
    points: np.ndarray  # once round, without counters
    multipliers: np.ndarray  # largest modulus first, without the 1 along the orbit and those of invariants
    attracts: bool


def closed_orbit(system: System, path: Path) -> Cycle | None:
    """The one that the end of this path is on, or close to."""
    if not 2 <= len(system.independent) <= _MOST_STATES or (guess := _last_turn(system, path)) is None:
        return None
    try:
        return _refined(system, *guess)
    except Skip:
        return None


def _last_turn(system: System, path: Path) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A point, the time since the solution last passed it, and each state's range in that time."""
    t, y = path.t, path.y
    for _ in range(2):  # the second time from where the solution is slow, which suits a stiff one
        ranges = np.ptp(y[len(y) // 2 :], axis=0) + SMOOTH * system.scale
        gaps = (y - y[-1]) / ranges
        ahead = gaps @ (system.slopes(y[-1:])[0] / ranges)
        before = np.flatnonzero((ahead[:-2] < 0) & (ahead[1:-1] >= 0))
        share = ahead[before] / (ahead[before] - ahead[before + 1])
        misses = np.abs(gaps[before] + share[:, None] * (gaps[before + 1] - gaps[before])).max(axis=1)
        if not len(close := np.flatnonzero(misses < _RETURNS)):
            return None
        first = before[close[-1]]
        period = t[-1] - t[first] - share[close[-1]] * (t[first + 1] - t[first])
        point, ranges = y[-1], np.ptp(y[first:], axis=0)
        # It must have gone round, and not only have come to rest.
        if np.all(ranges <= NEAR * system.sizes(point)) or np.abs(gaps[first:]).max() < 10 * _RETURNS:
            return None
        speeds = np.abs(system.slopes(y[first:]) / (ranges + SMOOTH * system.scale)).max(axis=1)
        slowest = first + 1 + np.argmin(speeds)
        t, y = t[:slowest], y[:slowest]
    return point, period, ranges


def _refined(system: System, start: np.ndarray, period: float, ranges: np.ndarray) -> Cycle | None:
    """By Newton's method on the point and the period, with the point moving only across the orbit."""
    y, scale, rows = start, system.scale, system.independent
    reach = ranges + SMOOTH * scale
    for attempt in range(_NEWTON_STEPS):
        model = dataclasses.replace(system.model, period=period)
        end, matrix = monodromy_by_differences(model, y, scale)
        monodromy, count = system.reduced(system.scaled(matrix)), len(rows)
        along = (period * system.slopes(end[None])[0] / scale)[rows]
        bordered = np.block([[monodromy - np.eye(count), along[:, None]], [along, 0]])
        *move, stretch = np.linalg.lstsq(bordered, np.r_[((y - end) / scale)[rows], 0], SMOOTH)[0]
        change = scale * (system.free @ move)
        y, period = y + change, period * (1 + stretch)
        if np.any(np.abs(y - start) > 10 * _RETURNS * reach) or abs(stretch) > 10 * _RETURNS:
            return None
        if attempt and abs(stretch) < SETTLED and np.all(np.abs(change) < 10 * SETTLED * reach):
            break
    else:
        return None
    path = over_a_period(dataclasses.replace(system.model, period=period), y, scale)
    values = np.linalg.eigvals(monodromy)
    along_the_orbit, *others = values[np.argsort(np.abs(values - 1))]
    multipliers = np.array(sorted(others, key=abs, reverse=True))
    # Around a centre, 1 is a double root, and moves by the square root of any error.
    returns = np.all(np.abs(path.y[-1] - y) < 10 * SETTLED * reach)
    closes = returns and abs(along_the_orbit - 1) < np.sqrt(NEAR)
    largest = abs(multipliers[0] * along_the_orbit)
    doubt = min(SMOOTH * max(1, np.abs(monodromy).max()) ** 2, np.sqrt(NEAR))
    if not closes or largest > 1 + doubt:
        return None
    times = np.interp(np.linspace(0, 1, _POINTS), np.linspace(0, 1, len(path.t)), path.t)
    return Cycle(period, path(times), multipliers, bool(largest < 1 - doubt))
