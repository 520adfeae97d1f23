"""The LU factorisation of I - c·J with partial pivoting, by LAPACK's dense or band routines or by SuperLU."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

_MAX_SMALL = 100  # states up to which a dense elimination is quicker than setting up a sparse one
_MAX_SPARSE_DENSITY = 0.2  # a matrix with a larger fraction of nonzeros might as well be dense
_MAX_BAND_WASTE = 20  # a band may hold this many zeros for each entry, and still beat SuperLU
_PIVOT_THRESHOLD = 0.1  # SuperLU keeps a diagonal pivot that is this fraction of the largest in its column


class _LU(NamedTuple):
    solve: Callable[[np.ndarray], np.ndarray]
    pivots: np.ndarray  # the diagonal of U
    swaps: int  # the number of exchanges of rows or columns


class PivotingLU:
    """Factorises and solves with I - c·J, for one sparsity pattern of J.

    Args:
        rows: The row of each entry of J.
        columns: The column of each entry.
        sizes: The typical size of each state. The matrix is balanced by the nearest powers of 2, so that the
            choice of pivots does not depend on the units.

    Attributes:
        kind: How the matrix is stored: "dense", "band" or "sparse".
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray) -> None:
        n = self._n = len(sizes)
        self._order = _narrow_band_order(rows, columns, n) if n > _MAX_SMALL else np.arange(n)
        new_index = np.argsort(self._order)
        self._rows, self._columns = new_index[rows], new_index[columns]
        units = np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
        self._units, self._balance = units[self._order], units[columns] / units[rows]
        self._half_bandwidth = int(np.abs(self._rows - self._columns).max(initial=0))
        band_storage = 3 * self._half_bandwidth * n  # pivoting fills in a second upper band
        if n <= _MAX_SMALL or len(rows) > _MAX_SPARSE_DENSITY * n * n:
            self.kind = "dense"
        elif band_storage <= _MAX_BAND_WASTE * (len(rows) + n):
            self.kind = "band"
        else:
            self.kind = "sparse"
        self._lu: _LU | None = None

    def factorise(self, entries: np.ndarray, c: complex) -> float:
        """Factorises I - c·J, given the entries of J.

        Returns:
            The number of negative pivots, which is estimated if rows were exchanged and is 0 for a complex
            c. It is NaN if the matrix is singular or not finite.
        """
        self._lu = None
        values = -c * (entries * self._balance)
        if not np.isfinite(values).all():
            return np.nan
        lu = {"dense": self._dense_lu, "band": self._band_lu, "sparse": self._sparse_lu}[self.kind](values)
        if lu is None or not lu.pivots.all():
            return np.nan
        self._lu = lu
        if np.iscomplexobj(values):
            return 0.0
        negative_pivots = np.count_nonzero(lu.pivots < 0)
        if not lu.swaps:
            return float(negative_pivots)
        # Exchanges preserve only the sign of the determinant, which is the parity of the count.
        if (negative_pivots + lu.swaps) % 2:
            return 1.0
        return 2.0 if self._may_have_negative_pair(values) else 0.0

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Returns the x of (I - c·J)·x = b, which is NaN if the last factorisation failed."""
        x = np.full_like(b, np.nan)
        if self._lu:
            x[self._order] = self._lu.solve(b[self._order] / self._units) * self._units
        return x

    def _may_have_negative_pair(self, values: np.ndarray) -> bool:
        """Tests a small matrix for an eigenvalue near the negative axis, and a large one by its diagonal."""
        if self._n > _MAX_SMALL:
            return bool(np.any(values[self._rows == self._columns] < -1))
        eigenvalues = np.linalg.eigvals(self._dense_matrix(values))
        return bool(np.any(eigenvalues.real < -np.abs(eigenvalues.imag)))

    def _dense_matrix(self, values: np.ndarray) -> np.ndarray:
        matrix = np.eye(self._n, dtype=values.dtype, order="F")
        matrix[self._rows, self._columns] += values
        return matrix

    def _dense_lu(self, values: np.ndarray) -> _LU:
        getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (values,))
        lu, pivot_rows, _ = getrf(self._dense_matrix(values), overwrite_a=True)
        return _LU(lambda b: getrs(lu, pivot_rows, b)[0], lu.diagonal(), _count_swaps(pivot_rows))

    def _band_lu(self, values: np.ndarray) -> _LU:
        gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (values,))
        width = self._half_bandwidth
        diagonal = 2 * width  # its row in LAPACK's band storage
        band = np.zeros((3 * width + 1, self._n), values.dtype, order="F")
        band[diagonal + self._rows - self._columns, self._columns] = values
        band[diagonal] += 1
        lu, pivot_rows, _ = gbtrf(band, width, width, overwrite_ab=True)
        return _LU(
            lambda b: gbtrs(lu, width, width, b, pivot_rows)[0], lu[diagonal], _count_swaps(pivot_rows)
        )

    def _sparse_lu(self, values: np.ndarray) -> _LU | None:
        n = self._n
        positions = tuple(np.r_[indices, 0:n].astype(np.int32) for indices in (self._rows, self._columns))
        matrix = scipy.sparse.csc_array((np.r_[values, np.ones(n)], positions), (n, n))
        try:
            lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD)
        except RuntimeError:  # the matrix is singular
            return None
        # A permutation takes as many swaps as its length less the number of its cycles.
        permutation = scipy.sparse.csr_array((np.ones(n), (lu.perm_r, lu.perm_c)), (n, n))
        cycles, _ = connected_components(permutation)
        return _LU(lu.solve, lu.U.diagonal(), n - cycles)


def _narrow_band_order(rows: np.ndarray, columns: np.ndarray, n: int) -> np.ndarray:
    """Returns the states in the reverse Cuthill-McKee order."""
    positions = rows.astype(np.int32), columns.astype(np.int32)
    graph = scipy.sparse.csr_array((np.ones(len(rows)), positions), (n, n))
    return reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)


def _count_swaps(pivot_rows: np.ndarray) -> int:
    return int(np.count_nonzero(pivot_rows != np.arange(len(pivot_rows))))
