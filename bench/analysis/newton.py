"""Newton's method for a batch of points, which every search for an equilibrium, orbit or fixed point uses.

A caller supplies the correction -J⁻¹·F, since only it knows which linear solve suits its Jacobian, and in
which norm the result is to be measured. This module iterates, damps, and decides when to stop.

The stages of implicit solvers have an iteration of their own, in generated code: see `bench.linalg`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Corrections = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Called with the iterates x and their `rows` in the batch. Returns each one's correction, and its norm."""

Damping = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Called with the iterates x, their corrections dx and their `rows`. Returns what replaces x + dx."""

Correction = Callable[[np.ndarray], tuple[np.ndarray, float] | None]
"""Called with one iterate. Returns its correction and the norm of that, or None to give up."""


class Stopping(NamedTuple):
    """When an iteration stops.

    Attributes:
        tolerance: A point has converged once the norm of its correction is no larger than this.
        max_iterations: A point that has not converged after so many corrections has failed.
        min_iterations: The tolerance is not tested until a point has had so many corrections.
        max_ratio: If given, a point stops as soon as a norm exceeds this multiple of the one before. This
            monotonicity test keeps the iteration from wandering to another root.
        noise: A point that fails the monotonicity test at a norm below this has converged as far as the
            noise in its equations allows.
    """

    tolerance: float
    max_iterations: int
    min_iterations: int = 1
    max_ratio: float | None = None
    noise: float = 0.0


class NewtonResult(NamedTuple):
    """The outcome for each point of a batch.

    Attributes:
        x: The last iterates, one in each row.
        converged: Whether each is a root.
        iterations: The number of corrections that each was given.
    """

    x: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray

    def roots(self) -> np.ndarray:
        """Returns the points that converged, in the order in which they did."""
        order = np.argsort(self.iterations, kind="stable")
        return self.x[order[self.converged[order]]]


def newton(
    corrections: Corrections, starts: np.ndarray, stopping: Stopping, damping: Damping | None = None
) -> NewtonResult:
    """Runs Newton's method from every row of `starts` at once.

    A point leaves the batch when it converges, or when its iterate is no longer finite. So `corrections`
    and `damping` give up on a point by returning NaN for it. The correction at which a point converges is
    applied in full, without damping.

    Examples:
        >>> squares = np.array([[4.0], [9.0], [-1.0]])
        >>> def corrections(x, rows):
        ...     dx = (squares[rows] - x**2) / (2 * x)
        ...     return dx, weighted_norm(dx, x)
        >>> result = newton(corrections, np.ones((3, 1)), Stopping(tolerance=1e-9, max_iterations=20))
        >>> result.converged.tolist(), result.roots().tolist()
        ([True, True, False], [[2.0], [3.0]])
    """
    count = len(starts)
    result = NewtonResult(np.array(starts, float), np.zeros(count, bool), np.zeros(count, int))
    rows, x, previous_norm = np.arange(count), result.x.copy(), np.full(count, math.inf)
    with np.errstate(all="ignore"):
        for iteration in range(1, stopping.max_iterations + 1):
            if not len(rows):
                break
            dx, norm = corrections(x, rows)
            converged = (norm <= stopping.tolerance) & (iteration >= stopping.min_iterations)
            stopped = converged
            if stopping.max_ratio is not None:
                stalled = norm > stopping.max_ratio * previous_norm
                converged, stopped = converged | (stalled & (norm < stopping.noise)), converged | stalled
            x = x + dx if damping is None else np.where(converged[:, None], x + dx, damping(x, dx, rows))
            finite = np.isfinite(x).all(axis=1)
            result.x[rows], result.converged[rows], result.iterations[rows] = x, converged & finite, iteration
            running = finite & ~stopped
            rows, x, previous_norm = rows[running], x[running], norm[running]
    return result


def newton_single(correction: Correction, start: np.ndarray, stopping: Stopping) -> np.ndarray | None:
    """Runs `newton` from one point. Returns the root, or None if the iteration does not converge."""

    def corrections(x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dx, norm = correction(x[0]) or (np.full(len(start), math.nan), math.nan)
        return dx[None], np.array([norm])

    result = newton(corrections, start[None], stopping)
    return result.x[0] if result.converged[0] else None


def weighted_norm(dx: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Returns the largest |dx / weights| along the last axis. An entry of 0 counts as 0 at any weight."""
    return np.abs(np.divide(dx, weights, out=np.zeros(dx.shape), where=dx != 0)).max(axis=-1, initial=0)
