"""Eigenvalues in which zero means zero: a slow one keeps its value, and round-off does not pass for one."""

import math
from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import connected_components

from bench.algebra.rounding import EPSILON
from bench.analysis.tolerances import SETTLED

_TRIALS = 4  # perturbed copies of the matrix
_MARGIN = 8  # a value must exceed its scatter this many times to count


def eigenvalues(matrix: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """By real part. One that the entries' `errors` could move to zero is exactly zero.

    Each is held against its own scatter when the entries move by their errors, not against the
    largest eigenvalue. Neither changes with the units of the states.
    """
    random, found = np.random.default_rng(0), [np.zeros(0, complex)]
    count, labels = connected_components((matrix != 0) | (errors != 0), connection="strong")
    for label in range(count):  # block by block, so that a chain of equal rates stays exact
        block = np.ix_(labels == label, labels == label)
        values = _graded(matrix[block])
        scatter = EPSILON * np.abs(values)
        for _ in range(_TRIALS):
            moved = _graded(matrix[block] + errors[block] * random.uniform(-2, 2, errors[block].shape))
            scatter = np.maximum(scatter, np.abs(values[:, None] - moved).min(axis=1))
        found.append(np.array([complex(_sure(z.real, s), _sure(z.imag, s)) for z, s in zip(values, scatter)]))
    return np.sort_complex(np.concatenate(found))


def _sure(value: float, scatter: float) -> float:
    """Without the digits that are noise, where that is more than the last few."""
    if not abs(value) > _MARGIN * scatter:
        return 0.0
    return round(value, -math.floor(math.log10(scatter))) if scatter > SETTLED * abs(value) else value


def _graded(matrix: np.ndarray) -> np.ndarray:
    """Slow eigenvalues drown in the round-off of fast ones, so they come from the inverse."""
    values = np.linalg.eigvals(matrix).astype(complex)
    values = values[np.argsort(np.abs(values))]
    fastest = np.abs(values[-1])
    if np.abs(values[0]) < np.sqrt(EPSILON) * fastest:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            slow = 1 / np.linalg.eigvals(np.linalg.inv(matrix))
            slow = slow[np.argsort(np.abs(slow))]
            count = np.count_nonzero(np.abs(slow) < np.sqrt(fastest * np.abs(slow[0])))
            values[:count] = slow[:count]
    return values
