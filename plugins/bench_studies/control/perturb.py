"""A direct search for cheaper controls near an optimum.

It uses neither the adjoints nor any derivative, so it is an independent test of the sweep.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from bench_studies.control.discrete import DiscreteProblem
from bench_studies.control.sweep import Optimum

NOTICEABLE = 0.05  # a control's scale is the constant shift that changes the cost by about this fraction
RATIO = 4.0  # between the sizes of the shifts that are tried
MAX_SCALE_TRIALS = 60  # which span 36 decades either way, for a control in any unit
SHIFTS = RATIO ** np.arange(-5, 5)  # in scales, applied over the whole interval
PROBE = 1 / 16  # in scales: a shift that is small enough for the cost to be a parabola in it
WINDOW_COUNTS = (1, 2, 4, 8)  # the interval is divided into this many equal windows
LEVELS = 5  # constant values at which a control is tried in a window
MAX_PAIRS = 15  # of controls that are shifted together, which is all the pairs of up to six controls
EXTRAPOLATIONS = (0.5, 2, 4, 16)  # multiples of the best perturbation


class DirectSearch:
    """Tries perturbations of an optimum, and keeps the cheapest controls that it meets.

    Attributes:
        best_u: The cheapest controls so far.
        best_cost: Their cost.
    """

    def __init__(self, discrete: DiscreteProblem, optimum: Optimum) -> None:
        self.best_u, self.best_cost = optimum.u, optimum.cost
        self._discrete, self._optimum = discrete, optimum
        self._lower, self._upper = discrete.problem.lower, discrete.problem.upper
        self._free = np.flatnonzero(self._lower < self._upper).tolist()
        self._scales = np.zeros(len(self._lower))
        for j in self._free:
            self._scales[j] = self._find_scale(j)

    def run(self, candidates: Iterable[np.ndarray]) -> None:
        """Tries these controls, and then all the perturbations."""
        u, axes = self._optimum.u, np.diag(self._scales)
        for candidate in candidates:
            self._try(candidate)
        for j in self._free:
            for shift in (*SHIFTS, *-SHIFTS):
                if abs(shift) * self._scales[j] < RATIO * (self._upper[j] - self._lower[j]):
                    self._try(u + shift * axes[j])
            for count in WINDOW_COUNTS:
                for window in self._windows(count):
                    self._try_in_window(window, j, thorough=count == 1 or not self._optimum.is_continuous)
        for j, k in itertools.islice(itertools.combinations(self._free, 2), MAX_PAIRS):
            for sign in (1, -1):
                self._try_direction(axes[j] + sign * axes[k])
        # Scaling all the controls in proportion stays on most kinks.
        for count in WINDOW_COUNTS if len(self._free) > 1 else WINDOW_COUNTS[:1]:
            for window in self._windows(count):
                direction = np.zeros_like(u)
                direction[window] = u[window]
                self._try_direction(direction)
        # The best perturbation may be only the start of a long way down.
        perturbation = self.best_u - u
        for factor in EXTRAPOLATIONS:
            self._try(u + factor * perturbation)

    def distant_starts(self) -> list[np.ndarray]:
        """Returns controls far from the optimum, from which a sweep may find another local minimum."""
        u = self._optimum.u
        knots = np.random.default_rng(0).uniform(-1, 1, (len(self._scales), WINDOW_COUNTS[-1]))
        grid, knot_grid = np.linspace(0, 1, len(u)), np.linspace(0, 1, knots.shape[1])
        wave = np.transpose([np.interp(grid, knot_grid, values) for values in knots])
        starts = (u + RATIO * self._scales * direction for direction in (1, -1, wave, -wave))
        return [np.clip(start, self._lower, self._upper) for start in starts]

    def _try(self, u: np.ndarray) -> float:
        """Returns how much more these controls cost than the optimum, once clipped to their bounds."""
        u = np.clip(u, self._lower, self._upper)
        if np.array_equal(u, self._optimum.u):
            return 0.0
        cost = self._discrete.cost(u)
        if cost < self.best_cost:
            self.best_u, self.best_cost = u, cost
        return cost - self._optimum.cost

    def _find_scale(self, j: int) -> float:
        """Returns the smallest shift of control j that changes the cost noticeably, to within `RATIO`."""
        u, cost_scale = self._optimum.u, self._optimum.cost_scale
        width, axis = self._upper[j] - self._lower[j], np.eye(len(self._lower))[j]

        def is_noticeable(shift: float) -> bool:
            return (
                max(abs(self._try(u + signed * axis)) for signed in (shift, -shift)) > NOTICEABLE * cost_scale
            )

        guess = np.abs(u[:, j]).max() or (width if np.isfinite(width) else 1.0)
        is_too_large = is_noticeable(guess)
        if not cost_scale:  # then nothing says how large a change is
            return guess
        for power in range(1, MAX_SCALE_TRIALS):
            shift = guess * RATIO ** (-power if is_too_large else power)
            if shift >= width:
                return width
            if is_noticeable(shift) != is_too_large:
                return shift * RATIO if is_too_large else shift
        return guess  # at a jump, for instance, every shift is noticeable

    def _windows(self, count: int) -> list[np.ndarray]:
        """Returns the indices of the grid points in each of this many equal windows."""
        points = len(self._optimum.u)
        return np.array_split(np.arange(points), min(count, points))

    def _try_in_window(self, window: np.ndarray, j: int, thorough: bool) -> None:
        """Shifts control j in a window, and sets it there to its bounds and, if thorough, between them."""
        u, scale = self._optimum.u, self._scales[j]
        direction = np.zeros_like(u)
        direction[window, j] = scale
        self._try_direction(direction)
        lower = self._lower[j] if np.isfinite(self._lower[j]) else u[:, j].min() - scale
        upper = self._upper[j] if np.isfinite(self._upper[j]) else u[:, j].max() + scale
        levels = np.r_[np.linspace(lower, upper, LEVELS), 0] if thorough else [lower, upper]
        for level in np.unique(np.clip(levels, lower, upper)):
            trial = u.copy()
            trial[window, j] = level
            self._try(trial)

    def _try_direction(self, direction: np.ndarray) -> None:
        """Probes both ways, and then tries the vertex of the parabola through the costs, or a long step."""
        u = self._optimum.u
        forwards, backwards = (self._try(u + sign * PROBE * direction) for sign in (1, -1))
        # A change of exactly zero means that a bound blocked the probe.
        if forwards and backwards and 0 < forwards + backwards < np.inf:
            self._try(u + PROBE * (backwards - forwards) / (2 * (forwards + backwards)) * direction)
        elif min(forwards, backwards) < 0:
            self._try(u + (direction if forwards < backwards else -direction))
