"""Eigenvalues in which zero means zero: a slow one keeps its value, and round-off does not pass for one."""

import math
from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import connected_components

from bench.algebra.rounding import EPSILON
from bench.analysis.tolerances import CONVERGED

_PERTURBATIONS = 4  # randomly perturbed copies of the matrix, from which the errors are estimated
_SIGNIFICANCE = 8  # a value counts as nonzero if it exceeds its error this many times


def eigenvalues(matrix: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Returns the eigenvalues, sorted by real part, of a matrix whose entries have these absolute errors.

    A real or imaginary part that the errors could move to zero is exactly zero. Each eigenvalue is
    compared with how far it moves when the entries are perturbed, and not with the largest eigenvalue.
    """
    random, spectrum = np.random.default_rng(0), list[complex]()
    # The diagonal blocks of the block triangular form are taken one by one, so that the multiple
    # eigenvalue of a chain of equal rates stays exact.
    count, labels = connected_components((matrix != 0) | (errors != 0), connection="strong")
    for label in range(count):
        block = np.ix_(labels == label, labels == label)
        values = _stiff_eigenvalues(matrix[block])
        value_errors = EPSILON * np.abs(values)
        for _ in range(_PERTURBATIONS):
            perturbation = errors[block] * random.uniform(-2, 2, errors[block].shape)
            perturbed = _stiff_eigenvalues(matrix[block] + perturbation)
            value_errors = np.maximum(value_errors, np.abs(values[:, None] - perturbed).min(axis=1))
        for value, error in zip(values, value_errors):
            spectrum.append(complex(_significant(value.real, error), _significant(value.imag, error)))
    return np.sort_complex(np.array(spectrum, complex))


def _significant(value: float, error: float) -> float:
    """Returns the value without the digits that are noise, unless those are only the last few."""
    if not abs(value) > _SIGNIFICANCE * error:
        return 0.0
    if error > CONVERGED * abs(value):
        return round(value, -math.floor(math.log10(error)))
    return value


def _stiff_eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Returns the eigenvalues, sorted by modulus.

    Slow ones drown in the round-off of much faster ones, so they are taken from the inverse matrix.
    """
    values = np.linalg.eigvals(matrix).astype(complex)
    values = values[np.argsort(np.abs(values))]
    fastest = np.abs(values[-1])
    if np.abs(values[0]) < np.sqrt(EPSILON) * fastest:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            from_inverse = 1 / np.linalg.eigvals(np.linalg.inv(matrix))
            from_inverse = from_inverse[np.argsort(np.abs(from_inverse))]
            # The two routes are equally accurate at the geometric mean of the extremes.
            slow = np.count_nonzero(np.abs(from_inverse) < np.sqrt(fastest * np.abs(from_inverse[0])))
            values[:slow] = from_inverse[:slow]
    return values
