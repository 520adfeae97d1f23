"""Linear algebra whose answers do not depend on the units of the states."""

import numpy as np


def _largest(values: np.ndarray, axis: int) -> np.ndarray:
    """Magnitudes to divide by: 1 where all are zero."""
    found = np.abs(values).max(axis=axis)
    return np.where(found > 0, found, 1.0)


def pseudo_inverse(matrix: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """With rows and columns brought to one size first, so that units do not decide what is singular."""
    rows = _largest(matrix * sizes, axis=1)
    columns = sizes / _largest(matrix * sizes / rows[:, None], axis=0)
    balanced = matrix * columns / rows[:, None]
    if not np.isfinite(balanced).all():
        return np.full(matrix.T.shape, np.nan)
    return columns[:, None] * np.linalg.pinv(balanced) / rows


def solve_each(matrices: np.ndarray, vectors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A system for each row, given the sizes of its unknowns. By least squares where it is singular."""
    matrices = matrices * sizes[:, None]
    rows = _largest(matrices, axis=2)
    matrices, vectors = matrices / rows[..., None], (vectors / rows)[..., None]
    found, finite = np.full(vectors.shape, np.nan), np.isfinite(matrices).all(axis=(1, 2))
    regular = finite & (np.abs(np.linalg.slogdet(matrices)[0]) > 0)
    found[regular] = np.linalg.solve(matrices[regular], vectors[regular])
    found[finite & ~regular] = np.linalg.pinv(matrices[finite & ~regular]) @ vectors[finite & ~regular]
    return found[..., 0] * sizes


def largest_modulus(matrices: np.ndarray, neutral: int) -> np.ndarray:
    """Leaves out the eigenvalue 1 that each linear invariant, or each line of fixed points, brings."""
    eigenvalues = np.linalg.eigvals(matrices)
    kept = np.take_along_axis(eigenvalues, np.argsort(np.abs(eigenvalues - 1))[..., neutral:], -1)
    return np.abs(kept).max(axis=-1, initial=0)


def mixture(count: int) -> np.ndarray:
    """Positive weights with no pattern that a model could share, and the same in every run."""
    return np.random.default_rng(0).uniform(0.5, 1, count)
