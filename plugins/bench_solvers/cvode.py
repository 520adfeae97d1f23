"""SUNDIALS' CVODE through scikit-sundae: backward differentiation formulas of orders 1 to 5.

It gets the compiled slope and the exact Jacobian, as a dense, band or sparse matrix. scikit-sundae takes
only Python functions, so each evaluation passes through Python.
"""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers.extras import needing
from bench_solvers.literature import SUNDIALS
from bench_solvers.tolerances import absolute_tolerances

MATRICES = ("auto", "dense", "band", "sparse")
SMALL = 50  # states up to which a dense matrix is as quick as any
FULL = 0.2  # a matrix with this share of its entries fills in when it is factorised
BAND_WASTE = 4  # places in a band for each entry, beyond which most of its work is on zeros
LONGEST_BAND = 2000  # states: scikit-sundae passes a band in a square array, which takes 32 MB here


def widths(rows: np.ndarray, columns: np.ndarray) -> tuple[int, int]:
    """Of the band below the diagonal, and above it."""
    return int(np.max(rows - columns, initial=0)), int(np.max(columns - rows, initial=0))


def layout(n: int, rows: np.ndarray, columns: np.ndarray, matrix: str) -> tuple[str, np.ndarray]:
    """The kind of matrix, and the place that each state takes in it."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    typed = np.arange(n)
    reordered = np.argsort(reverse_cuthill_mckee(csr_matrix((np.ones(len(rows)), (rows, columns)), (n, n))))
    place = min(typed, reordered, key=lambda place: sum(widths(place[rows], place[columns])))
    if matrix == "auto":
        narrow = n * (sum(widths(place[rows], place[columns])) + 1) <= BAND_WASTE * max(n, len(rows))
        dense = n <= SMALL or len(rows) > FULL * n * n
        matrix = "dense" if dense else "band" if narrow and n <= LONGEST_BAND else "sparse"
    return matrix, place if matrix == "band" else typed


def prepare(ode: bench.Ode, tol: float, atol: Any, matrix: str) -> dict[str, Any]:
    from scipy.sparse import csc_matrix

    if matrix not in MATRICES:
        raise bench.InputError(f"cvode option 'matrix' must be one of {', '.join(MATRICES)}, not '{matrix}'")
    with needing("cvode", "scikit-sundae", ode):
        from sksundae.cvode import CVODE
    os.environ.setdefault("SUNLOGGER_WARNING_FILENAME", os.devnull)  # or its C code writes to stdout
    native, n = ode.native(), len(ode.model.y)
    matrix, place = layout(n, native.rows, native.columns, matrix)
    rows, columns, order = place[native.rows], place[native.columns], np.argsort(place)
    settings = {"linsolver": matrix, "rtol": tol, "atol": absolute_tolerances(ode, tol, atol)[order]}
    cells: Any = (rows, columns)
    if matrix == "band":
        settings["lband"], settings["uband"] = widths(rows, columns)
    if matrix == "sparse":  # with the whole diagonal, which the Newton matrix needs
        pattern = np.union1d(columns * n + rows, np.arange(n) * (n + 1))
        settings["sparsity"] = csc_matrix((np.ones(len(pattern)), (pattern % n, pattern // n)), (n, n))
        cells = np.searchsorted(pattern, columns * n + rows)

    # Copying to arrays of our own is quicker than asking NumPy for the address of each of CVODE's.
    state, rates, entries = np.empty(n), np.empty(n), np.empty(len(rows))
    at_state, at_rates, at_entries, work = (each.ctypes.data for each in (state, rates, entries, native.work))

    def slope(t: float, y: np.ndarray, out: np.ndarray) -> None:
        ode.slope_calls += 1
        state[order] = y
        native.slope(t, at_state, at_rates, work)
        out[place] = rates

    def jacobian(t: float, y: np.ndarray, _: np.ndarray, out: np.ndarray) -> None:
        ode.jacobian_calls += 1
        state[order] = y
        native.jacobian(t, at_state, at_entries, work)
        out[cells] = np.where(np.isfinite(entries), entries, 0)  # leaving one out only slows Newton

    return {"make": lambda: CVODE(slope, jacfn=jacobian, **settings), "order": order, "place": place}


def solve(
    ode: bench.Ode, t: float, y: np.ndarray, t_end: float, make: Any, order: np.ndarray, place: np.ndarray
) -> Iterator[Any]:
    integrator = make()
    integrator.init_step(t, y[order])
    silence = contextlib.redirect_stdout(io.StringIO())  # it prints each failure as well as returning it

    def step(time: float, *how: Any) -> tuple[float, np.ndarray]:
        with silence:
            result = integrator.step(time, *how)
        if not result.success:
            raise bench.GaveUp(f"CVODE: {result.message}")
        return result.t, result.y[place]

    def between(times: np.ndarray) -> np.ndarray:
        return np.array([step(time)[1] for time in times])  # inside its last step, it interpolates

    while t < t_end:
        t, y = step(t_end, "onestep", t_end)
        yield t, y, between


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
