"""CyRK's Runge-Kutta pairs, whose C++ loop calls the compiled slope with no Python between."""

import ctypes
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers import literature
from bench_solvers.extras import absolute_tolerances, library

METHODS = {
    "RK23": ("of order 3(2)", literature.BOGACKI_SHAMPINE),
    "RK45": ("of order 5(4)", literature.DORMAND_PRINCE),
    "DOP853": ("of order 8", literature.HAIRER_I),
}
DOUBLES = ctypes.POINTER(ctypes.c_double)
SLOPE = ctypes.CFUNCTYPE(None, ctypes.c_double, DOUBLES, DOUBLES, ctypes.c_size_t)  # typed as Numba needs it
MEGABYTES = 500  # it keeps every point, so this also ends a run that makes no headway


def prepare(method: str, ode: bench.Ode, tol: float, atol: Any) -> dict[str, Any]:
    cyrk, native = library("CyRK", "cyrk", ode), ode.native()
    compiled, work = ctypes.cast(native.slope, SLOPE), native.work.ctypes.data

    @cyrk.cyjit
    def slope(out: Any, t: float, y: Any, _: Any) -> None:
        compiled(t, y, out, work)

    span, start, atols = ode.model.span, ode.model.initial.copy(), absolute_tolerances(ode, tol, atol)
    rtols = np.full(len(start), tol)

    def integrate(times: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
        """At the given times, or with none, at its own."""
        result = cyrk.nbsolve2_ivp(
            slope.address, span, start, method, times, rtols=rtols, atols=atols, max_ram_MB=MEGABYTES
        )
        try:
            return result.t.copy(), result.y.T.copy(), "" if result.success else result.message
        finally:
            result.free()

    return {"integrate": integrate, "alive": native}


def solve(ode: bench.Ode, t: float, y: np.ndarray, t_end: float, integrate: Any, alive: Any) -> Iterator[Any]:
    def between(times: np.ndarray) -> np.ndarray:
        distinct, back = np.unique(times, return_inverse=True)
        return integrate(distinct)[1][back]

    times, states, complaint = integrate(np.zeros(0))
    if len(times) > 1:
        yield times[1:], states[1:], between
    raise bench.GaveUp(f"CyRK: {complaint.strip()}")  # only asked for if the end was not reached


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            f"cyrk-{method.lower()}",
            f"CyRK's explicit Runge-Kutta pair {description} (extra: cyrk)",
            solve=solve,
            prepare=functools.partial(prepare, method),
            options={"atol": None},
            adaptive=True,
            conservative=True,
            references=[source],
        )
        for method, (description, source) in METHODS.items()
    ]
