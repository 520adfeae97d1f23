"""CyRK's integrators, whose C++ loop calls the compiled slope with no Python between.

Six are explicit Runge-Kutta pairs. The other three take no Jacobian from Numba, and form a dense one by
differences, which count as evaluations of the slope.
"""

from __future__ import annotations

import ctypes
import functools
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import bench
from bench_solvers import literature
from bench_solvers.extras import may_be_cut_short, needing, rising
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
MULTISTEP = ("BDF", "LSODA")
MIN_RTOL = 100 * float(np.finfo(float).eps)  # CyRK raises a smaller one to this, and does not say so
LEG_VALUES = 2_000_000  # CyRK keeps every point of a call, and these take 16 MB
MIN_LEG_STEPS = 4
STEP_LIMIT_REACHED = -52  # CyRK's status MAX_STEPS_USER_EXCEEDED
OWN_TIMES = np.zeros(0)

DEGREE = 12  # the highest of any interpolant, which is that of LSODA's Adams methods
NODES = (1 - np.cos(np.pi * np.arange(1, DEGREE + 1) / DEGREE)) / 2  # Chebyshev's points in (0, 1]
TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * NODES - 1, DEGREE - 1))

STEP_TOO_SMALL = "CyRK: the step became too small to move time on"
RUNS_AHEAD = (
    "CyRK cannot pause at an event or a switch, so rhs_evals includes some steps beyond each, "
    "and the time includes steps that were repeated to locate it"
)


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
        slope: int,
        span: Any,
        y: Any,
        method: str,
        times: Any,
        first_step: float,
        max_steps: int,
        args: Any,
        rtol: float,
        atols: Any,
    ) -> tuple[Any, Any, int]:
        result = nbsolve2_ivp(
            slope,
            span,
            y,
            method,
            times,
            args=args,
            rtol=rtol,
            atols=atols,
            first_step=first_step,
            max_num_steps=max_steps,
        )
        found = result.t.copy(), result.y.T.copy(), result.status
        result.free()
        return found

    return slope, integrate


@dataclass(frozen=True)
class Leg:
    """One call of CyRK. It cannot pause, but a call from the same start takes the same steps again."""

    integrate: Callable[..., tuple[np.ndarray, np.ndarray, int]]
    t: float
    y: np.ndarray
    t_end: float
    first_step: float  # 0 leaves the choice to CyRK
    max_steps: int

    def run(self, times: np.ndarray = OWN_TIMES) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the times, the states and CyRK's status, at the given times or else at its own."""
        return self.integrate((self.t, self.t_end), self.y, times, self.first_step, self.max_steps)

    def between(self, times: np.ndarray) -> np.ndarray:
        """Interpolate by solving again, so that a timed solve does not pay for keeping its interpolants."""
        distinct, back = np.unique(times, return_inverse=True)
        return self.run(distinct)[1][back]


class DenseOutput:
    """CyRK's interpolant in each step of a leg, for a search that asks for one time after another.

    CyRK keeps its own only if it reaches the end. They are polynomials, so one more pass recovers them all
    from their values at `NODES`. Each is held as y0 + x*q(x), which keeps its digits near the step's start.
    """

    def __init__(self, leg: Leg, times: np.ndarray, states: np.ndarray) -> None:
        self._leg, self._times, self._states = leg, times, states

    @functools.cached_property
    def _coefficients(self) -> np.ndarray:
        times, states = self._times, self._states
        inside = times[:-1, None] + np.diff(times)[:, None] * NODES[:-1]
        values = self._leg.between(inside.ravel()).reshape(*inside.shape, -1)
        values = np.concatenate([values, states[1:, None]], axis=1)
        return TO_COEFFICIENTS @ ((values - states[:-1, None]) / NODES[:, None])

    def __call__(self, step: int, times: np.ndarray) -> np.ndarray:
        start, end = self._times[step : step + 2]
        x = (times - start) / (end - start)
        basis = np.polynomial.chebyshev.chebvander(2 * x - 1, DEGREE - 1)
        return self._states[step] + x[:, None] * (basis @ self._coefficients[step])


class Integrator:
    """One of CyRK's methods on one model, run in legs whose points fit in `LEG_VALUES`."""

    def __init__(self, method: str, ode: bench.Ode, tol: float, atol: np.ndarray) -> None:
        (slope, self._compiled), self._native = bridge(), ode.native()
        self._method, self._ode, self._tol, self._entry = method, ode, tol, slope.address
        self._calls = np.zeros(1, np.int64)
        function = ctypes.cast(self._native.slope, ctypes.c_void_p).value
        addresses = np.array([function, self._native.work.ctypes.data, self._calls.ctypes.data], np.int64)
        self._settings = addresses.view(float), tol, atol
        self._stepwise = may_be_cut_short(ode)
        values_a_step = (1 + len(atol)) * (DEGREE if self._stepwise else 1)
        self._max_steps = max(MIN_LEG_STEPS, LEG_VALUES // values_a_step)
        self._steps_used = 0  # since the latest event, which is the best guess at the steps until the next
        start = float(ode.model.t_start)
        Leg(self._integrate, start, ode.model.initial.copy(), start, 0.0, 1).run()  # compiles the call

    def _integrate(
        self, span: tuple[float, float], y: np.ndarray, times: np.ndarray, first_step: float, max_steps: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        self._calls[0] = 0
        limits = first_step, max_steps
        return self._compiled(self._entry, span, y, self._method, times, *limits, *self._settings)

    def points(self, t: float, y: np.ndarray, t_end: float) -> Iterator[Any]:
        """Yield what a solver's `solve` does, from one start to `t_end`."""
        if self._tol < MIN_RTOL:
            warnings.warn(f"CyRK raises rtol from {self._tol:g} to its least, {MIN_RTOL:.3g}", stacklevel=1)
        if t <= self._ode.model.t_start:  # so that each solve does the same work
            self._steps_used = 0
        leg = Leg(self._integrate, float(t), y, float(t_end), 0.0, self._max_steps)
        while True:
            times, states, status = yield from (self._singly(leg) if self._stepwise else self._at_once(leg))
            if len(times) > 1 and times[-1] >= t_end:
                return
            if status != STEP_LIMIT_REACHED:
                from CyRK import get_error_message

                raise bench.GaveUp(f"CyRK: {get_error_message(status)}")
            # CyRK refuses a first step of more than half the interval.
            first_step = min(times[-1] - times[-2], (t_end - times[-1]) / 2)
            if self._method in MULTISTEP:
                first_step = 0.0
                restart = f"to bound its memory, CyRK starts again at order 1 every {leg.max_steps:,} steps"
                warnings.warn(restart, stacklevel=1)
            leg = replace(leg, t=times.item(-1), y=states[-1].copy(), first_step=float(first_step))

    def _at_once(self, leg: Leg) -> Generator[Any, None, tuple[np.ndarray, np.ndarray, int]]:
        times, states, status = leg.run()
        self._ode.slope_calls += self._calls.item()
        count = 1 + rising(leg.t, times[1:])
        if count > 1:
            yield times[1:count], states[1:count], leg.between
        if count < len(times):
            raise bench.GaveUp(STEP_TOO_SMALL)
        return times, states, status

    def _singly(self, leg: Leg) -> Generator[Any, None, tuple[np.ndarray, np.ndarray, int]]:
        """Take as many steps as the last event needed, and then twice as many, until this one is found.

        Each try starts where the leg does, so the steps are those of one unbroken solve and count once.
        """
        warnings.warn(RUNS_AHEAD, stacklevel=1)
        max_steps, given, counted = max(self._steps_used, MIN_LEG_STEPS), 0, 0
        while True:
            part = replace(leg, max_steps=min(max_steps, leg.max_steps))
            times, states, status = part.run()
            self._ode.slope_calls += self._calls.item() - counted
            counted, count = self._calls.item(), 1 + rising(leg.t, times[1:])
            dense = DenseOutput(part, times[:count], states[:count])
            for step in range(given, count - 1):
                self._steps_used = step + 1
                yield times.item(step + 1), states[step + 1], functools.partial(dense, step)
            if count < len(times):
                raise bench.GaveUp(STEP_TOO_SMALL)
            if status != STEP_LIMIT_REACHED or max_steps >= leg.max_steps:
                return times, states, status
            max_steps, given = 2 * max_steps, count - 1


def prepare(method: str, ode: bench.Ode, tol: float, atol: Any) -> dict[str, Any]:
    with needing("cyrk", "CyRK", ode):
        import CyRK  # noqa: F401
    return {"integrator": Integrator(method, ode, float(tol), absolute_tolerances(ode, tol, atol))}


def solve(ode: bench.Ode, t: float, y: np.ndarray, t_end: float, integrator: Integrator) -> Iterator[Any]:
    return integrator.points(t, y, t_end)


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
