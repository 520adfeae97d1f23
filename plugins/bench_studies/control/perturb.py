"""The cheapest control that trial and error finds near another. It uses no adjoint and no derivative."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from bench_studies.control.sweep import Optimum, Sweep

NOTICED = 0.05  # a control's reach is the shift that changes the cost by about this share
RUNG = 4.0  # between the sizes of shift tried
MOST_RUNGS = 60  # in the search for a reach: 36 decades either way, for a control in any unit
SHIFTS = RUNG ** np.arange(-5, 5)  # of the reach, over the whole interval
PROBE = 1 / 16  # of the reach: a shift within a window, small enough for the cost to be a parabola
WINDOWS = (1, 2, 4, 8)  # equal parts of the interval
MOST_PAIRS = 15  # of controls shifted together: all of them, up to six controls


class Trials:
    """`cost` and `u` are those of the cheapest control tried."""

    def __init__(self, sweep: Sweep, found: Optimum) -> None:
        self.sweep, self.found, self.cost, self.u = sweep, found, found.cost, found.u
        self.low, self.high = sweep.problem.low, sweep.problem.high
        self.free = np.flatnonzero(self.low < self.high).tolist()
        self.reach = np.zeros(len(self.low))
        for j in self.free:
            self.reach[j] = self._reach(j)

    def change(self, u: np.ndarray) -> float:
        u = np.clip(u, self.low, self.high)
        if np.array_equal(u, self.found.u):
            return 0.0
        cost = self.sweep.cost(u)
        if cost < self.cost:
            self.cost, self.u = cost, u
        return cost - self.found.cost

    def _reach(self, j: int) -> float:
        u, width, unit = self.found.u, self.high[j] - self.low[j], np.eye(len(self.low))[j]

        def noticed(shift: float) -> bool:
            return max(abs(self.change(u + s * unit)) for s in (shift, -shift)) > NOTICED * self.found.size

        shift = np.abs(u[:, j]).max() or (width if np.isfinite(width) else 1.0)
        too_far = noticed(shift)
        # A cost of zero gives no measure of a change, and a jump is noticed however small the shift.
        for rung in range(1, MOST_RUNGS if self.found.size else 0):
            other = shift * RUNG ** (-rung if too_far else rung)
            if other >= width:
                return width
            if noticed(other) != too_far:
                return other * RUNG if too_far else other
        return shift

    def search(self, rivals: Iterable[np.ndarray]) -> None:
        u, units = self.found.u, np.diag(self.reach)
        for rival in rivals:
            self.change(rival)
        for j in self.free:
            for shift in (*SHIFTS, *-SHIFTS):
                if abs(shift) * self.reach[j] < RUNG * (self.high[j] - self.low[j]):
                    self.change(u + shift * units[j])
            for count in WINDOWS:
                for rows in np.array_split(np.arange(len(u)), min(count, len(u))):
                    self._within(rows, j, thorough=count == 1 or not self.found.smooth)
        for j, k in itertools.islice(itertools.combinations(self.free, 2), MOST_PAIRS):
            for sign in (1, -1):
                self._along(units[j] + sign * units[k])
        # In proportion, which keeps to most kinks.
        for count in WINDOWS if len(self.free) > 1 else WINDOWS[:1]:
            for rows in np.array_split(np.arange(len(u)), min(count, len(u))):
                direction = np.zeros_like(u)
                direction[rows] = u[rows]
                self._along(direction)
        # The best move may be only the start of a long way down.
        move = self.u - u
        for factor in (0.5, 2, 4, 16):
            self.change(u + factor * move)

    def _within(self, rows: np.ndarray, j: int, thorough: bool) -> None:
        """Shifts one control for a while, and holds it at its bounds and at values between."""
        u = self.found.u
        direction = np.zeros_like(u)
        direction[rows, j] = self.reach[j]
        self._along(direction)
        low = self.low[j] if np.isfinite(self.low[j]) else u[:, j].min() - self.reach[j]
        high = self.high[j] if np.isfinite(self.high[j]) else u[:, j].max() + self.reach[j]
        levels = np.r_[np.linspace(low, high, 5), 0] if thorough else [low, high]
        for level in np.unique(np.clip(levels, low, high)):
            trial = u.copy()
            trial[rows, j] = level
            self.change(trial)

    def _along(self, direction: np.ndarray) -> None:
        """Both ways, and on to the bottom of the parabola that these show."""
        u = self.found.u
        up, down = (self.change(u + sign * PROBE * direction) for sign in (1, -1))
        if up and down and 0 < up + down < np.inf:
            self.change(u + PROBE * (down - up) / (2 * (up + down)) * direction)
        elif min(up, down) < 0:
            self.change(u + (direction if up < down else -direction))

    def distant_starts(self) -> list[np.ndarray]:
        """Controls far from this one, from which a sweep may find another valley."""
        u, share = self.found.u, np.linspace(0, 1, len(self.found.u))
        knots = np.random.default_rng(0).uniform(-1, 1, (len(self.reach), WINDOWS[-1]))
        wavy = np.transpose([np.interp(share, np.linspace(0, 1, len(each)), each) for each in knots])
        return [np.clip(u + RUNG * self.reach * way, self.low, self.high) for way in (1, -1, wavy, -wavy)]
