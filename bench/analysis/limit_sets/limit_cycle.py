"""A closed orbit of an autonomous model: a limit cycle with its multipliers, or an orbit round a centre.

A solution that returns to a Poincaré section close to where it left gives a first guess. Shooting then
refines the point and the period together (Hairer, Nørsett and Wanner, section I.16).
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.analysis.limit_sets.period_map import monodromy_by_differences, one_period
from bench.analysis.newton import Stopping, newton_single, weighted_norm
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, NEAR, NEGLIGIBLE
from bench.base.errors import Skip
from bench.integrate.high_accuracy.trajectory import Trajectory

_MAX_STATES = 40  # the monodromy matrix takes three accurate integrations for each
_RETURN_GAP = 0.01  # of each state's range: a solution that comes back this close may be on a closed orbit
_MAX_CORRECTION = 10 * _RETURN_GAP  # shooting that moves further is not heading for that orbit
_POINTS = 2048  # stored on the orbit, spread evenly over the integrator's steps
_SHOOTING = Stopping(CONVERGED, max_iterations=8, min_iterations=2)  # so the monodromy is not the guess's


@dataclass(frozen=True, eq=False)
class Cycle:
    """A closed orbit.

    Attributes:
        period: The time of one turn.
        points: The active states at many times in one turn.
        multipliers: The Floquet multipliers, with the largest modulus first. The 1 along the orbit and
            those of the linear invariants are left out.
        attracts: True for a stable limit cycle, and false for an orbit round a centre.
    """

    period: float
    points: np.ndarray
    multipliers: np.ndarray
    attracts: bool


class _Guess(NamedTuple):
    """A point near a closed orbit, the time of a turn, and the range that each state covers in it."""

    y: np.ndarray
    period: float
    ranges: np.ndarray


def closed_orbit(system: System, path: Trajectory) -> Cycle | None:
    """Returns the closed orbit that the end of this path is on or close to, or None."""
    if not 2 <= len(system.independent) <= _MAX_STATES:
        return None
    guess = _first_guess(system, path)
    if guess is None:
        return None
    try:
        shot = _shoot(system, guess)
        return _verified(system, *shot) if shot else None
    except Skip:
        return None


def _first_guess(system: System, path: Trajectory) -> _Guess | None:
    """Returns the last turn that ends where the solution is slowest, which suits a stiff oscillator."""
    turn = _last_turn(system, path.t, path.y)
    if turn is None:
        return None
    guess, first = turn
    speeds = np.abs(system.rhs(path.y[first:]) / (guess.ranges + NEGLIGIBLE * system.scale)).max(axis=1)
    stop = first + 1 + np.argmin(speeds)
    turn = _last_turn(system, path.t[:stop], path.y[:stop])
    return turn[0] if turn else None


def _last_turn(system: System, t: np.ndarray, y: np.ndarray) -> tuple[_Guess, int] | None:
    """Looks for the latest earlier passage close to the last point, and returns it with its step's index.

    The Poincaré section is the plane through the last point that is normal to the flow there.
    """
    units = np.ptp(y[len(y) // 2 :], axis=0) + NEGLIGIBLE * system.scale
    offsets = (y - y[-1]) / units
    heights = offsets @ (system.rhs(y[-1:])[0] / units)  # above the section
    crossings = np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))
    theta = heights[crossings] / (heights[crossings] - heights[crossings + 1])  # the fraction of the step
    on_section = offsets[crossings] + theta[:, None] * (offsets[crossings + 1] - offsets[crossings])
    returns = np.flatnonzero(np.abs(on_section).max(axis=1) < _RETURN_GAP)
    if not len(returns):
        return None
    first = crossings[returns[-1]]
    period = t[-1] - t[first] - theta[returns[-1]] * (t[first + 1] - t[first])
    ranges = np.ptp(y[first:], axis=0)
    at_rest = np.all(ranges <= NEAR * system.sizes(y[-1]))
    if at_rest or np.abs(offsets[first:]).max() < 10 * _RETURN_GAP:  # it has not gone round
        return None
    return _Guess(y[-1], period, ranges), first


def _shoot(system: System, guess: _Guess) -> tuple[_Guess, np.ndarray] | None:
    """Refines the point and the period. Returns them with the reduced monodromy matrix, or None.

    The unknowns are y followed by the period. The phase condition lets y move only across the orbit.
    """
    scale, independent = system.scale, system.independent
    sizes = guess.ranges + NEGLIGIBLE * scale
    monodromy = np.zeros((0, 0))

    def correction(unknowns: np.ndarray) -> tuple[np.ndarray, float] | None:
        nonlocal monodromy
        y, period = unknowns[:-1], unknowns[-1]
        end, monodromy = monodromy_by_differences(system, dataclasses.replace(system.model, period=period), y)
        monodromy = system.reduced(monodromy)
        tangent = (period * system.rhs(end[None])[0] / scale)[independent]
        bordered = np.block([[monodromy - np.eye(len(independent)), tangent[:, None]], [tangent, 0]])
        defect = np.r_[((y - end) / scale)[independent], 0]
        *scaled_dy, relative_dt = np.linalg.lstsq(bordered, defect, NEGLIGIBLE)[0]
        dy = scale * (system.basis @ scaled_dy)
        if np.any(np.abs(y + dy - guess.y) > _MAX_CORRECTION * sizes) or abs(relative_dt) > _MAX_CORRECTION:
            return None
        new_period = period * (1 + relative_dt)
        return np.r_[dy, new_period - period], max(float(weighted_norm(dy, 10 * sizes)), abs(relative_dt))

    root = newton_single(correction, np.r_[guess.y, guess.period], _SHOOTING)
    return None if root is None else (_Guess(root[:-1], root[-1], guess.ranges), monodromy)


def _verified(system: System, orbit: _Guess, monodromy: np.ndarray) -> Cycle | None:
    """Returns the cycle if the orbit closes, has a multiplier 1 and does not repel. Otherwise None."""
    path = one_period(dataclasses.replace(system.model, period=orbit.period), orbit.y, system.scale)
    eigenvalues = np.linalg.eigvals(monodromy)
    trivial, *others = eigenvalues[np.argsort(np.abs(eigenvalues - 1))]
    multipliers = np.array(sorted(others, key=abs, reverse=True))
    sizes = orbit.ranges + NEGLIGIBLE * system.scale
    closes = np.all(np.abs(path.y[-1] - orbit.y) < 10 * CONVERGED * sizes)
    # Round a centre, 1 is a double eigenvalue. An error splits the pair by its square root, but changes
    # their product much less.
    has_trivial = abs(trivial - 1) < np.sqrt(NEAR)
    modulus = abs(multipliers[0] * trivial)
    error = min(NEGLIGIBLE * max(1, np.abs(monodromy).max()) ** 2, np.sqrt(NEAR))
    if not (closes and has_trivial) or modulus > 1 + error:
        return None
    times = np.interp(np.linspace(0, 1, _POINTS), np.linspace(0, 1, len(path.t)), path.t)
    return Cycle(orbit.period, path(times), multipliers, attracts=bool(modulus < 1 - error))
