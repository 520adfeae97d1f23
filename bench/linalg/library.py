"""I - c·J factorised with pivoting: by LAPACK's band or dense routines, or by SuperLU."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

Solve = Callable[[np.ndarray], np.ndarray]

_SMALL = 100  # states up to which a dense elimination is quicker than setting up a sparse one
_FULL = 0.2  # the share of entries from which a matrix might as well be dense
_BAND_WASTE = 20  # a band may hold this many zeros for each entry, and still beat SuperLU


class Library:
    """`sizes` put the states on one footing, so that the choice of pivots does not depend on units."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray) -> None:
        n = self._n = len(sizes)
        links = scipy.sparse.csr_array(
            (np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))), (n, n)
        )
        self._order = (
            reverse_cuthill_mckee(links + links.T, symmetric_mode=True) if n > _SMALL else np.arange(n)
        )
        rank = np.argsort(self._order)
        self._rows, self._columns = rank[rows], rank[columns]
        units = np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
        self._units, self._balance = units[self._order], units[columns] / units[rows]
        self._reach = int(np.abs(self._rows - self._columns).max(initial=0))
        if n <= _SMALL or len(rows) > _FULL * n * n:
            self.kind = "dense"
        else:
            self.kind = "band" if 3 * self._reach * n <= _BAND_WASTE * (len(rows) + n) else "sparse"
        self._solve: Solve | None = None

    def factorise(self, entries: np.ndarray, c: complex) -> float:
        """Returns the number of negative pivots, or NaN if the matrix is singular."""
        values, self._solve = -c * (entries * self._balance), None
        if not np.isfinite(values).all():
            return np.nan
        solve, diagonal, swaps = getattr(self, f"_{self.kind}")(values)
        if not diagonal.all():
            return np.nan
        self._solve = solve
        if np.iscomplexobj(values):
            return 0.0
        negative = np.count_nonzero(diagonal < 0)
        return float(self._without_swaps(values, (negative + swaps) % 2) if swaps else negative)

    def _without_swaps(self, values: np.ndarray, parity: int) -> int:
        """Swapping rows leaves only the parity of the count, so an even count is estimated another way."""
        if parity:
            return 1
        if self._n > _SMALL:
            return 2 if np.any(values[self._rows == self._columns] < -1) else 0
        eigenvalues = np.linalg.eigvals(self._matrix(values))
        return 2 if np.any(eigenvalues.real < -np.abs(eigenvalues.imag)) else 0

    def _matrix(self, values: np.ndarray) -> np.ndarray:
        matrix = np.eye(self._n, dtype=values.dtype, order="F")
        matrix[self._rows, self._columns] += values
        return matrix

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = np.full_like(b, np.nan)
        if self._solve:
            x[self._order] = self._solve(b[self._order] / self._units) * self._units
        return x

    def _dense(self, values: np.ndarray) -> tuple[Solve, np.ndarray, Any]:
        factor, solve = get_lapack_funcs(("getrf", "getrs"), (values,))
        lu, pivots, _ = factor(self._matrix(values), overwrite_a=True)
        return (
            lambda b: solve(lu, pivots, b)[0],
            lu.diagonal(),
            np.count_nonzero(pivots != np.arange(self._n)),
        )

    def _band(self, values: np.ndarray) -> tuple[Solve, np.ndarray, Any]:
        (factor, solve), reach = get_lapack_funcs(("gbtrf", "gbtrs"), (values,)), self._reach
        band = np.zeros((3 * reach + 1, self._n), values.dtype, order="F")
        band[2 * reach + self._rows - self._columns, self._columns] = values
        band[2 * reach] += 1
        lu, pivots, _ = factor(band, reach, reach, overwrite_ab=True)
        swaps = np.count_nonzero(pivots != np.arange(self._n))
        return lambda b: solve(lu, reach, reach, b, pivots)[0], lu[2 * reach], swaps

    def _sparse(self, values: np.ndarray) -> tuple[Solve | None, np.ndarray, Any]:
        n = self._n
        places = tuple(np.r_[each, 0:n].astype(np.int32) for each in (self._rows, self._columns))
        try:
            lu = splu(
                scipy.sparse.csc_array((np.r_[values, np.ones(n)], places), (n, n)), "MMD_AT_PLUS_A", 0.1
            )
        except RuntimeError:  # singular
            return None, np.zeros(1), 0
        # A permutation's swaps are its length less its cycles.
        moves = scipy.sparse.csr_array((np.ones(n), (lu.perm_r, lu.perm_c)), (n, n))
        return lu.solve, lu.U.diagonal(), n - scipy.sparse.csgraph.connected_components(moves)[0]
