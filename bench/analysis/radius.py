"""The spectral radius of a solver's own map, by differentiating that map."""

from collections.abc import Callable

import numpy as np

from bench.base.errors import GaveUp, Skip
from bench.model.model import Model
from bench.stepping.grid import whole_steps
from bench.stepping.run import Run

_EPSILON = float(np.finfo(float).eps)
_RATIO = 4.0
_SHIFTS = _RATIO ** -np.arange(2.0, 18.0)
NEUTRAL = 1e-10
"""A radius closer to 1 than this cannot be told from 1."""


def steps_in_map(model: Model, h: float) -> int:
    """One step, or for a periodic model one period's worth."""
    if not model.period:
        return 1
    steps = whole_steps(model.period, h, 1e-12 * model.period)
    if steps is None:
        raise Skip(f"the step does not divide the period of {model.period:g}")
    return steps


def off_the_boundary(state: np.ndarray) -> np.ndarray:
    """A scheme that divides a flow by its source needs that source to be more than exactly zero."""
    return np.where(state == 0, 1e-100, state)


def largest_modulus(matrices: np.ndarray, neutral: int) -> np.ndarray:
    """Leaves out the eigenvalue 1 that each linear invariant brings."""
    eigenvalues = np.linalg.eigvals(matrices)
    kept = np.take_along_axis(eigenvalues, np.argsort(np.abs(eigenvalues - 1))[..., neutral:], -1)
    return np.abs(kept).max(axis=-1, initial=0)


def spectral_radius(run: Run, state: np.ndarray, neutral: int) -> float:
    """Raises `GaveUp` if the solver cannot even complete the map, and `Skip` if it has no derivative."""
    assert run.h
    steps, n = steps_in_map(run.model, run.h), len(state)
    size = np.abs(state).max() or np.abs(run.model.initial).max() or 1.0
    scales = np.where(np.abs(state) > 1e-13 * size, np.abs(state), size)
    mixed = np.random.default_rng(0).uniform(0.5, 1, n)
    directions = np.vstack([np.diag(scales), scales * mixed])
    slopes, errors = _derivatives(lambda y: run.advance(y, steps), off_the_boundary(state), directions)
    matrix, errors = slopes[:-1].T / scales[:, None], errors / scales
    if not np.isfinite(slopes).all():
        raise GaveUp("the solver's map overflows or fails even when started on the true solution")
    norm = max(np.abs(matrix).max(), 1.0)
    if max(errors.max(), np.abs(matrix @ mixed - slopes[-1] / scales).max() / n) > 1e-6 * norm:
        raise Skip("the solver's map has no derivative there, as with a Patankar scheme at an empty state")
    return float(largest_modulus(matrix, neutral))


def _derivatives(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Along each direction, with an estimate of the error: Richardson's table, the best entry of it.

    The differences are one-sided, so that no state is pushed below zero.
    """
    base = function(point[None])[0]
    best, error = np.full(directions.shape, np.nan), np.full(directions.shape, np.inf)
    previous: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        for shift in _SHIFTS:
            moved = function(point + shift * directions)
            row = [(moved - base) / shift]
            round_off = 4 * _EPSILON * np.maximum(np.abs(moved), np.abs(base)) / shift
            for order, above in enumerate(previous[:6], 1):
                row.append(row[-1] + (row[-1] - above) / (_RATIO**order - 1))
                estimate = np.abs(row[-1] - above) + round_off
                better = estimate < error
                best, error = np.where(better, row[-1], best), np.where(better, estimate, error)
            previous = row
            if np.all(error <= 2 * round_off):  # smaller shifts can only be worse
                break
    return best, error
