"""CyRK's integrators, whose C++ loop calls the compiled slope with no Python between.

Six are explicit Runge-Kutta pairs. The other three take no Jacobian from Numba, and form a dense one by
differences, which count as evaluations of the slope.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers import literature
from bench_solvers.extras import needing, rising
from bench_solvers.tolerances import absolute_tolerances
from bench_solvers.tsit5 import TSITOURAS

CYRK = "J. P. Renaud, CyRK - ODE Integrator Implemented in Cython and Numba, doi:10.5281/zenodo.7093266, 2022"
VERNER = (
    "J. H. Verner, Numerically optimal Runge-Kutta pairs with interpolants, "
    "Numerical Algorithms 53(2-3), 383-396, 2010"
)
METHODS = {
    "RK23": ("explicit Runge-Kutta pair of order 3(2)", literature.BOGACKI_SHAMPINE),
    "RK45": ("explicit Runge-Kutta pair of order 5(4)", literature.DORMAND_PRINCE),
    "DOP853": ("explicit Runge-Kutta pair of order 8", literature.HAIRER_I),
    "Tsit5": ("Tsitouras pair of order 5(4)", TSITOURAS),
    "Vern7": ("Verner pair of order 7(6)", VERNER),
    "Vern8": ("Verner pair of order 8(7)", VERNER),
    "Radau": ("implicit Radau IIA method of order 5", literature.HAIRER_II),
    "BDF": ("backward differentiation formulas", literature.BYRNE_HINDMARSH),
    "LSODA": ("Adams and BDF methods, switched by stiffness", literature.PETZOLD),
}
IMPLICIT = ("Radau", "BDF", "LSODA")  # a Jacobian by differences keeps a total only roughly
MEGABYTES = 500  # it keeps every point, so this also ends a run that makes no headway
OWN_TIMES = np.zeros(0)


@functools.cache
def bridge() -> tuple[Any, Any]:
    """CyRK's slope and a call of CyRK, compiled once for all models.

    The slope's arguments are three addresses: of the model's slope, of its work array and of a counter.
    """
    import numba
    from CyRK import nbsolve2_ivp
    from llvmlite import ir

    doubles, address = numba.types.CPointer(numba.float64), numba.int64

    @numba.extending.intrinsic
    def call(_: Any, function: Any, t: Any, y: Any, out: Any, work: Any, counter: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            function, *inputs, counter = args
            kind = ir.FunctionType(ir.VoidType(), [each.type for each in inputs])
            builder.call(builder.inttoptr(function, kind.as_pointer()), inputs)
            count = builder.inttoptr(counter, counter.type.as_pointer())
            builder.store(builder.add(builder.load(count), counter.type(1)), count)

        return numba.void(address, numba.float64, doubles, doubles, address, address), emit

    @numba.cfunc(numba.void(doubles, numba.float64, doubles, numba.types.CPointer(address)))
    def slope(out: Any, t: float, y: Any, addresses: Any) -> None:
        call(addresses[0], t, y, out, addresses[1], addresses[2])

    @numba.njit
    def integrate(
        slope: int, span: Any, y: Any, method: str, times: Any, args: Any, rtol: float, atols: Any
    ) -> tuple[Any, Any, int]:
        result = nbsolve2_ivp(
            slope, span, y, method, times, args=args, rtol=rtol, atols=atols, max_ram_MB=MEGABYTES
        )
        found = result.t.copy(), result.y.T.copy(), result.status
        result.free()
        return found

    return slope, integrate


def prepare(method: str, ode: bench.Ode, tol: float, atol: Any) -> dict[str, Any]:
    with needing("cyrk", "CyRK", ode):
        from CyRK import get_error_message
    (slope, compiled), native, calls = bridge(), ode.native(), np.zeros(1, np.int64)
    addresses = [ctypes.cast(native.slope, ctypes.c_void_p).value, native.work.ctypes.data, calls.ctypes.data]
    settings = np.array(addresses, np.int64).view(float), float(tol), absolute_tolerances(ode, tol, atol)
    entry = slope.address

    def integrate(t: float, y: np.ndarray, t_end: float, times: np.ndarray) -> tuple[Any, Any, int]:
        """At the given times, or with none, at its own."""
        calls[0] = 0
        found = compiled(entry, (float(t), float(t_end)), y, method, times, *settings)
        ode.slope_calls += calls.item()
        return found

    integrate(ode.model.t_start, ode.model.initial.copy(), ode.model.t_start, OWN_TIMES)  # compiles it
    return {"integrate": integrate, "explain": get_error_message, "alive": native}


def solve(
    ode: bench.Ode, t: float, y: np.ndarray, t_end: float, integrate: Any, explain: Any, alive: Any
) -> Iterator[Any]:
    def between(times: np.ndarray) -> np.ndarray:
        """By solving again, so that a timed solve does not pay for keeping its interpolants."""
        distinct, back = np.unique(times, return_inverse=True)
        return integrate(t, y, t_end, distinct)[1][back]

    times, states, status = integrate(t, y, t_end, OWN_TIMES)
    count = 1 + rising(t, times[1:])
    if count > 1:
        yield times[1:count], states[1:count], between
    if count < len(times):
        raise bench.GaveUp("CyRK: the step became too small to move time on")
    if count == 1 or times[-1] < t_end:
        raise bench.GaveUp(f"CyRK: {explain(status)}")


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            f"cyrk-{method.lower()}",
            f"CyRK's {description} (extra: cyrk)",
            solve=solve,
            prepare=functools.partial(prepare, method),
            options={"atol": None},
            adaptive=True,
            conservative=method not in IMPLICIT,
            references=[source, CYRK],
        )
        for method, (description, source) in METHODS.items()
    ]
