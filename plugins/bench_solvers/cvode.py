"""SUNDIALS' CVODE through scikit-sundae: backward differentiation formulas of orders 1 to 5.

It is for stiff problems, and its dense output is CVODE's own. See Hindmarsh and others (2005).

It gets the compiled right-hand side and the exact Jacobian, as a dense, band or sparse matrix. scikit-sundae
takes only Python functions, so each evaluation passes through Python.
"""

from __future__ import annotations

import contextlib
import functools
import io
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers.extras import Output, requires_extra
from bench_solvers.literature import SUNDIALS
from bench_solvers.tolerances import absolute_tolerances

MATRICES = ("auto", "dense", "band", "sparse")
MAX_SMALL = 50  # states up to which a dense matrix is as quick as any
MAX_SPARSE_DENSITY = 0.2  # a matrix with a larger fraction of nonzeros fills in when it is factorised
MAX_BAND_WASTE = 4  # places in a band for each entry, beyond which most of its work is on zeros
MAX_BAND_STATES = 2000  # scikit-sundae passes a band in a square array, which takes 32 MB at this size


def bandwidths(rows: np.ndarray, columns: np.ndarray) -> tuple[int, int]:
    """Returns the lower and the upper bandwidth of a matrix with entries in these places."""
    return int(np.max(rows - columns, initial=0)), int(np.max(columns - rows, initial=0))


def choose_storage(n: int, rows: np.ndarray, columns: np.ndarray, matrix: str) -> tuple[str, np.ndarray]:
    """Returns the kind of matrix, with "auto" resolved, and the position of each state in CVODE's vectors.

    The states keep the model's order, unless the reverse Cuthill-McKee order makes a band matrix narrower.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    def band_size(positions: np.ndarray) -> int:
        return n * (sum(bandwidths(positions[rows], positions[columns])) + 1)

    pattern = csr_matrix((np.ones(len(rows)), (rows, columns)), (n, n))
    model_positions = np.arange(n)
    band_positions = min(model_positions, np.argsort(reverse_cuthill_mckee(pattern)), key=band_size)
    if matrix == "auto":
        if n <= MAX_SMALL or len(rows) > MAX_SPARSE_DENSITY * n * n:
            matrix = "dense"
        elif n <= MAX_BAND_STATES and band_size(band_positions) <= MAX_BAND_WASTE * max(n, len(rows)):
            matrix = "band"
        else:
            matrix = "sparse"
    return matrix, band_positions if matrix == "band" else model_positions


def matrix_settings(matrix: str, n: int, rows: np.ndarray, columns: np.ndarray) -> tuple[dict[str, Any], Any]:
    """Returns CVODE's options for a kind of matrix, and where it stores the Jacobian's entries."""
    from scipy.sparse import csc_matrix

    if matrix == "band":
        lower, upper = bandwidths(rows, columns)
        return {"lband": lower, "uband": upper}, (rows, columns)
    if matrix == "sparse":
        # The pattern is in column-major order, and has the whole diagonal, which the Newton matrix needs.
        entries = columns * n + rows
        pattern = np.union1d(entries, np.arange(n) * (n + 1))
        sparsity = csc_matrix((np.ones(len(pattern)), (pattern % n, pattern // n)), (n, n))
        return {"sparsity": sparsity}, np.searchsorted(pattern, entries)
    return {}, (rows, columns)


def prepare(ode: bench.Ode, tol: float, atol: float | np.ndarray | None, matrix: str) -> dict[str, Any]:
    """Chooses the matrix, and wraps the compiled functions as CVODE's callbacks."""
    if matrix not in MATRICES:
        raise bench.InputError(f"cvode option 'matrix' must be one of {', '.join(MATRICES)}, not '{matrix}'")
    with requires_extra("cvode", "scikit-sundae", ode):
        from sksundae.cvode import CVODE
    os.environ.setdefault("SUNLOGGER_WARNING_FILENAME", os.devnull)  # or its C code writes to stdout

    native, n = ode.native(), len(ode.model.y)
    matrix, positions = choose_storage(n, native.rows, native.columns, matrix)
    order = np.argsort(positions)  # the state at each position
    settings, entry_index = matrix_settings(matrix, n, positions[native.rows], positions[native.columns])
    settings |= {"linsolver": matrix, "rtol": tol, "atol": absolute_tolerances(ode, tol, atol)[order]}

    # Copying to arrays of our own is quicker than asking NumPy for the address of each of CVODE's.
    state, rates, entries = np.empty(n), np.empty(n), np.empty(len(native.rows))
    state_address, rates_address, entries_address = state.ctypes.data, rates.ctypes.data, entries.ctypes.data
    work_address = native.work.ctypes.data

    def rhs(t: float, y: np.ndarray, out: np.ndarray) -> None:
        ode.slope_calls += 1
        state[order] = y
        native.slope(t, state_address, rates_address, work_address)
        out[positions] = rates

    def jacobian(t: float, y: np.ndarray, _: np.ndarray, out: np.ndarray) -> None:
        ode.jacobian_calls += 1
        state[order] = y
        native.jacobian(t, state_address, entries_address, work_address)
        # Leaving out an infinite entry only slows Newton's method.
        out[entry_index] = np.where(np.isfinite(entries), entries, 0)

    new_integrator = functools.partial(CVODE, rhs, jacfn=jacobian, **settings)
    return {"new_integrator": new_integrator, "order": order, "positions": positions}


def solve(
    ode: bench.Ode,
    t: float,
    y: np.ndarray,
    t_end: float,
    new_integrator: Callable[[], Any],
    order: np.ndarray,
    positions: np.ndarray,
) -> Iterator[Output]:
    """Yields each of CVODE's steps, with its dense output."""
    integrator = new_integrator()
    integrator.init_step(t, y[order])
    silence = contextlib.redirect_stdout(io.StringIO())  # it prints each failure as well as returning it

    def advance(time: float, method: str = "normal", stop: float | None = None) -> tuple[float, np.ndarray]:
        with silence:
            result = integrator.step(time, method, stop)
        if not result.success:
            raise bench.GaveUp(f"CVODE: {result.message}")
        return result.t, result.y[positions]

    def interpolate(times: np.ndarray) -> np.ndarray:
        return np.array([advance(time)[1] for time in times])  # inside its last step, CVODE takes no new one

    while t < t_end:
        t, y = advance(t_end, "onestep", stop=t_end)
        yield t, y, interpolate


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "cvode",
            "SUNDIALS' backward differentiation formulas (extra: cvode)",
            solve=solve,
            prepare=prepare,
            options={"atol": None, "matrix": "auto"},
            adaptive=True,
            conservative=True,
            references=[SUNDIALS],
        )
    ]
