"""Linear algebra whose answers do not depend on the units of the states."""

import numpy as np


def pseudo_inverse(matrix: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Returns the pseudo-inverse of a matrix whose unknowns have these sizes, or NaN if it is not finite.

    The rows and columns are equilibrated first, so that units do not decide what is singular.
    """
    row_scale = _max_norms(matrix * sizes, axis=1)
    column_scale = sizes / _max_norms(matrix * sizes / row_scale[:, None], axis=0)
    equilibrated = matrix * column_scale / row_scale[:, None]
    if not np.isfinite(equilibrated).all():
        return np.full(matrix.T.shape, np.nan)
    return column_scale[:, None] * np.linalg.pinv(equilibrated) / row_scale


def solve_batch(matrices: np.ndarray, vectors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Solves A·x = b for each matrix and row of `vectors`, given the sizes of the unknowns in each.

    A singular system gets its least-squares solution, and one that is not finite gets NaN.
    """
    matrices = matrices * sizes[:, None]
    row_scale = _max_norms(matrices, axis=2)
    matrices, vectors = matrices / row_scale[..., None], (vectors / row_scale)[..., None]
    finite = np.isfinite(matrices).all(axis=(1, 2))
    regular = finite & (np.abs(np.linalg.slogdet(matrices)[0]) > 0)
    singular = finite & ~regular
    solutions = np.full(vectors.shape, np.nan)
    solutions[regular] = np.linalg.solve(matrices[regular], vectors[regular])
    solutions[singular] = np.linalg.pinv(matrices[singular]) @ vectors[singular]
    return solutions[..., 0] * sizes


def _max_norms(values: np.ndarray, axis: int) -> np.ndarray:
    """Returns the largest magnitudes along an axis, with 1 in place of 0 so that they can be divided by."""
    norms = np.abs(values).max(axis=axis)
    return np.where(norms > 0, norms, 1.0)


def without_nearest(eigenvalues: np.ndarray, value: float, count: int) -> np.ndarray:
    """Returns the eigenvalues along the last axis, without the `count` that are nearest to `value`."""
    return np.take_along_axis(eigenvalues, np.argsort(np.abs(eigenvalues - value))[..., count:], -1)


def spectral_radius(matrices: np.ndarray, neutral: int) -> np.ndarray:
    """Returns the largest eigenvalue modulus of each matrix, without the `neutral` eigenvalues nearest to 1.

    Each linear invariant, and each line of fixed points, gives a map one such eigenvalue.
    """
    return np.abs(without_nearest(np.linalg.eigvals(matrices), 1, neutral)).max(axis=-1, initial=0)


def generic_weights(count: int) -> np.ndarray:
    """Returns positive weights with no pattern that a model could share. They are the same in every run."""
    return np.random.default_rng(0).uniform(0.5, 1, count)
