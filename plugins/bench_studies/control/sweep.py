"""The forward-backward sweep: a fixed-point iteration for the controls that satisfy their own control law.

Each iteration moves the controls part of the way to the law, with Aitken's relaxation factor. If the law
jumps, as for a bang-bang control, the switching times can chatter between grid points. A line search on the
cost itself then takes over.

The gap of an iterate is the integral of H(u) - min H. It is the decrease in cost that the law predicts to
first order, and is zero at an optimum.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import bench
from bench_studies.control.discrete import DiscreteProblem
from bench_studies.control.problem import Points

# Convergence. Tolerances on a control are relative to its largest magnitude, and others to the cost's scale.
CONTROL_TOLERANCE = 1e-8  # on the difference between a control and its law
GAP_TOLERANCE = 1e-14
GAP_ACROSS_JUMP = 1e-7  # if so small a difference leaves a larger gap, it crosses a jump and must be closed
SNAP_TOLERANCE = 1e-6  # what relaxation leaves between a control and the bound, or zero, at which its law is

# Relaxation
FIRST_RELAXATION = 0.5
MIN_RELAXATION = 1e-9  # a shorter move is lost in the tolerance
BACKTRACKING = 4  # divides the relaxation factor after an iteration that is rejected
ALLOWED_RISE = (
    0.01  # in the cost: a coarse solver converges a little off the minimum, so less is not rejected
)
CHATTER_ITERATIONS = 10  # without halving the gap, after which a law that jumps is taken to chatter
HOPELESS_ITERATIONS = 60  # and after which a law that is costly to evaluate is given up
LINE_SEARCH_FRACTIONS = 0.5 ** np.r_[1:5, 6:16:2]  # of the way to the law

# A switch can only fall on the grid, which leaves a gap. It is accepted if it is no more than
LATE_SWITCH_MARGIN = 8  # this many times the loss of following the law one step early and one step late,
GRID_GAP_CONSTANT = 30  # nor than this fraction of the cost, divided by the number of steps squared,
MAX_GRID_GAP = 0.01  # nor, however coarse the grid, than this fraction.

JUMP_SIZE = 0.1  # a control this far from its law is on the wrong side of a switch
# It is on a singular arc if it stays there for more than this many points, and this fraction of the grid.
MIN_ARC_POINTS = 4
MIN_ARC_FRACTION = 0.02


@dataclass(frozen=True, eq=False)
class Optimum:
    """Controls at which the sweep has converged, with their states.

    Attributes:
        cost_scale: The sum of the magnitudes of the cost's terms.
        gap: By how much the cost might still fall.
        is_continuous: Whether the control law is sure not to jump.
    """

    t: np.ndarray
    y: np.ndarray
    u: np.ndarray
    cost: float
    cost_scale: float
    gap: float
    iterations: int
    is_continuous: bool


class NotConverged(bench.GaveUp):
    """The sweep found no optimum. `u` has the cheapest controls that it met."""

    def __init__(self, how: str, u: np.ndarray) -> None:
        super().__init__(
            f"the sweep did not converge {how}. The optimal control may be singular, or hold a state on a "
            "kink of the cost; a smooth cost with a quadratic term for each control, or a shorter horizon, "
            "usually helps"
        )
        self.u = u


class Iterate:
    """Controls `u`, with the results of one forward and one backward solve.

    Attributes:
        best: The controls that the law gives for these states and adjoints.
        residual: `best` minus `u`.
        meets_law: Whether the residual is within the tolerance at every time.

    Its other attributes are those of `Optimum`.
    """

    def __init__(self, discrete: DiscreteProblem, u: np.ndarray) -> None:
        self.t, self.u, self.y = discrete.t, u, discrete.states(u)
        self._points = Points.of(discrete.problem, self.t, self.y, discrete.adjoints(self.y, u))
        self.best, self._gap_by_time = discrete.law.minimiser(self._points, u)
        self.cost, self.cost_scale = discrete.problem.total_cost(self.t, self.y, u)
        self.gap = abs(float(np.trapezoid(self._gap_by_time, self.t)))
        if not np.isfinite(self.cost + self.gap):
            raise bench.GaveUp(
                "the cost is not finite. "
                "Check that it is defined for all values that the states and controls can take"
            )
        self.is_continuous = discrete.law.is_continuous(self._points, u)
        self.residual = self.best - u
        self._magnitudes = np.abs(self.best).max(axis=0)
        self.meets_law = bool(np.all(np.abs(self.residual) <= CONTROL_TOLERANCE * self._magnitudes))

    def has_converged(self) -> bool:
        if self.gap <= GAP_TOLERANCE * self.cost_scale:
            return True
        return self.meets_law and (self.is_continuous or self.gap <= GAP_ACROSS_JUMP * self.cost_scale)

    def as_optimum(self, iterations: int) -> Optimum:
        """Returns this iterate as the result, with controls that are all but at a bound or zero put there."""
        problem = self._points.problem
        is_exact = (self.best == problem.lower) | (self.best == problem.upper) | (self.best == 0)
        is_near = np.abs(self.residual) <= SNAP_TOLERANCE * np.abs(self.u).max(axis=0)
        u = np.where(is_exact & is_near, self.best, self.u)
        return Optimum(
            self.t, self.y, u, self.cost, self.cost_scale, self.gap, iterations, self.is_continuous
        )

    @functools.cached_property
    def grid_gap(self) -> float:
        """The largest gap that is explained by switches that fall between grid points."""
        late, early = np.r_[self.best[:1], self.best[:-1]], np.r_[self.best[1:], self.best[-1:]]
        with np.errstate(all="ignore"):
            minimum = self._points.hamiltonian(list(self.best.T))
            loss = sum(self._points.hamiltonian(list(shifted.T)) - minimum for shifted in (late, early))
        by_timing = LATE_SWITCH_MARGIN * float(np.trapezoid(loss, self.t))
        by_step_size = min(GRID_GAP_CONSTANT / (len(self.t) - 1) ** 2, MAX_GRID_GAP) * self.cost_scale
        return max(min(by_timing, by_step_size), GAP_TOLERANCE * self.cost_scale)

    def law_jumps(self) -> bool:
        """Returns whether the law has a jump from one grid point to the next."""
        changes = np.abs(np.diff(self.best, axis=0))
        return not self.is_continuous and bool(np.any(changes > JUMP_SIZE * self._magnitudes))

    def has_singular_arc(self) -> bool:
        """Returns whether a control stays far from its law for a long time.

        On a singular arc the law says nothing, so the gap can be small with quite the wrong control.
        """
        is_far = np.any(np.abs(self.residual) > JUMP_SIZE * self._magnitudes, axis=1)
        longest = np.diff(np.flatnonzero(np.r_[True, ~is_far, True])).max() - 1
        return bool(longest > max(MIN_ARC_POINTS, MIN_ARC_FRACTION * len(self.t)))

    def trial_controls(self) -> Iterator[np.ndarray]:
        """Yields ever smaller moves towards the law: at fewer times, or a smaller fraction of the way."""
        by_gap = np.argsort(-self._gap_by_time, kind="stable")
        count = max(1, int(np.count_nonzero(self._gap_by_time > 0)))

        def moved(times: int, fraction: float) -> np.ndarray:
            u, rows = self.u.copy(), by_gap[:times]
            u[rows] = self.best[rows] if fraction == 1 else u[rows] + fraction * self.residual[rows]
            return u

        yield from (moved(count // 2**halvings, 1) for halvings in range(count.bit_length()))
        yield from (moved(count, fraction) for fraction in LINE_SEARCH_FRACTIONS)
        yield from (moved(1, fraction) for fraction in LINE_SEARCH_FRACTIONS[:3])


def find_optimum(discrete: DiscreteProblem, max_iterations: int, start: np.ndarray | None = None) -> Optimum:
    """Returns the controls to which the sweep converges from `start`, or from the controls' defaults.

    Raises:
        NotConverged: If it does not converge.
        bench.GaveUp: If a solve fails, or the cost is not finite or has no minimum.
    """
    problem = discrete.problem
    if start is None:
        start = np.tile(problem.default, (len(discrete.t), 1))
    u = np.clip(start, problem.lower, problem.upper)
    current = accepted = cheapest = Iterate(discrete, u)
    relaxation = FIRST_RELAXATION
    gap_to_halve, last_progress = np.inf, 0
    line_search_failure: NotConverged | None = None
    for iteration in range(1, max_iterations + 1):
        try:
            if iteration > 1:
                current = Iterate(discrete, u)
            is_worse = current.cost > accepted.cost + ALLOWED_RISE * accepted.cost_scale
        except bench.GaveUp:
            if relaxation < MIN_RELAXATION:
                raise
            is_worse = True

        stalled_for = iteration - last_progress
        if stalled_for > CHATTER_ITERATIONS and not line_search_failure and accepted.law_jumps():
            try:
                return _by_line_search(discrete, cheapest, iteration, max_iterations)
            except NotConverged as failure:
                # Relaxation may yet converge, a little off the minimum, as it does with Euler's method.
                line_search_failure = failure
        if (
            line_search_failure
            and stalled_for > HOPELESS_ITERATIONS
            and not discrete.law.structure.is_quadratic
        ):
            raise line_search_failure
        if is_worse and relaxation >= MIN_RELAXATION:
            relaxation /= BACKTRACKING
            u = accepted.u + relaxation * accepted.residual
            continue

        if current.has_converged():
            return current.as_optimum(iteration)
        if current.cost < cheapest.cost:
            cheapest = current
        if current.gap < gap_to_halve / 2:
            gap_to_halve, last_progress = current.gap, iteration
        if current is not accepted:
            relaxation = _aitken(relaxation, accepted, current)
        accepted = current
        u = (
            current.best
            if current.meets_law or relaxation == 1
            else current.u + relaxation * current.residual
        )
    raise line_search_failure or NotConverged(f"in {max_iterations} iterations", cheapest.u)


def _aitken(relaxation: float, previous: Iterate, current: Iterate) -> float:
    """Returns the next relaxation factor, at most 1, by Aitken's Δ² method for vectors (Irons and Tuck)."""
    scales = np.maximum(np.abs(current.best), np.abs(current.u)).max(axis=0)
    scales = np.where(scales > 0, scales, np.inf)
    before, after = previous.residual / scales, current.residual / scales
    estimate = -relaxation * np.sum(before * (after - before)) / (np.sum((after - before) ** 2) or np.inf)
    return min(estimate if estimate > 0 else 2 * relaxation, 1.0)


def _by_line_search(
    discrete: DiscreteProblem, current: Iterate, first_iteration: int, max_iterations: int
) -> Optimum:
    """Continues a sweep whose law jumps, following it only where and as far as the cost really falls."""
    for iteration in range(first_iteration, max_iterations + 1):
        cost, u = min(((discrete.cost(u), u) for u in current.trial_controls()), key=lambda trial: trial[0])
        is_stuck = cost >= current.cost - GAP_TOLERANCE * current.cost_scale
        if is_stuck or current.cost - cost <= current.grid_gap / len(discrete.t):
            grid_explains_gap = current.gap <= current.grid_gap
            if grid_explains_gap and not current.has_singular_arc():
                return current.as_optimum(iteration)
            if is_stuck or grid_explains_gap:
                raise NotConverged("to a control that minimises the Hamiltonian", current.u)
        current = Iterate(discrete, u)
    raise NotConverged(f"in {max_iterations} iterations", current.u)
