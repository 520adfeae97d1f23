"""SUNDIALS' CVODE through scikit-sundae: backward differentiation formulas of orders 1 to 5.

It gets the compiled slope and the exact Jacobian, as a dense, band or sparse matrix.
"""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers.extras import absolute_tolerances, library
from bench_solvers.literature import SUNDIALS

SMALL = 50  # states up to which a dense matrix is as quick as any
MATRICES = ("auto", "dense", "band", "sparse")


def prepare(ode: bench.Ode, tol: float, atol: Any, matrix: str) -> dict[str, Any]:
    from scipy.sparse import csc_matrix

    if matrix not in MATRICES:
        raise bench.InputError(f"cvode option 'matrix' must be one of {', '.join(MATRICES)}, not '{matrix}'")
    sundae = library("sksundae", "cvode", ode)
    native, n = ode.native(), len(ode.model.y)
    rows, columns, work = native.rows, native.columns, native.work.ctypes.data
    below, above = (int(np.max(each, initial=0)) for each in (rows - columns, columns - rows))
    if matrix == "auto":
        narrow = n * (below + above + 1) <= 4 * max(n, len(rows))
        matrix = "dense" if n <= SMALL or len(rows) > n * n / 5 else "band" if narrow else "sparse"
    settings: dict[str, Any] = {"linsolver": matrix, "rtol": tol, "atol": absolute_tolerances(ode, tol, atol)}
    places: Any = (rows, columns)
    if matrix == "band":
        settings |= {"lband": below, "uband": above}
    if matrix == "sparse":  # with the whole diagonal, which the Newton matrix needs
        pattern = np.union1d(columns * n + rows, np.arange(n) * (n + 1))
        settings["sparsity"] = csc_matrix((np.ones(len(pattern)), (pattern % n, pattern // n)), (n, n))
        places = np.searchsorted(pattern, columns * n + rows)
    entries = np.empty(len(rows))

    def slope(t: float, y: np.ndarray, out: np.ndarray) -> None:
        ode.slope_calls += 1
        native.slope(t, y.ctypes.data, out.ctypes.data, work)

    def jacobian(t: float, y: np.ndarray, _: np.ndarray, out: np.ndarray) -> None:
        ode.jacobian_calls += 1
        native.jacobian(t, y.ctypes.data, entries.ctypes.data, work)
        if matrix == "sparse":
            out[:] = 0
        out[places] = np.where(np.isfinite(entries), entries, 0)  # leaving one out only slows Newton

    return {"make": lambda: sundae.cvode.CVODE(slope, jacfn=jacobian, **settings)}


def solve(ode: bench.Ode, t: float, y: np.ndarray, t_end: float, make: Any) -> Iterator[Any]:
    integrator = make()
    integrator.init_step(t, y)

    def between(times: np.ndarray) -> np.ndarray:
        return np.array([integrator.step(time).y for time in times])  # inside its last step, it interpolates

    while t < t_end:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints each failure as well as returning it
            result = integrator.step(t_end, method="onestep", tstop=t_end)
        if not result.success:
            raise bench.GaveUp(f"CVODE: {result.message}")
        t = result.t
        yield t, result.y, between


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
