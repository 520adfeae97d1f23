"""CyRK's integrators, whose C++ loop calls the compiled right-hand side with no Python in between.

`METHODS` has the order and the source of each. Six are explicit Runge-Kutta pairs. The other three are for
stiff problems. They take no Jacobian from Numba, so they form a dense one by differences, which count as
evaluations of the right-hand side. The dense output is CyRK's own.

CyRK cannot pause, and keeps every point of a call. But a call with the same arguments takes the same steps
again, and this adapter relies on that to interpolate, and to stop soon after an event.
"""

from __future__ import annotations

import ctypes
import functools
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

import bench
from bench_solvers import literature
from bench_solvers.extras import STEP_TOO_SMALL, Output, count_increasing, has_state_events, requires_extra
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
MAX_CALL_VALUES = 2_000_000  # times and states that one call may keep, which take 16 MB
MIN_CALL_STEPS = 4

# CyRK's conventions.
STEP_LIMIT_REACHED = -52  # its status MAX_STEPS_USER_EXCEEDED
AUTOMATIC = 0.0  # as the first step size
OWN_TIMES = np.zeros(0)  # as the output times

DEGREE = 12  # the highest of any interpolant, which is that of LSODA's Adams methods
NODES = (1 - np.cos(np.pi * np.arange(1, DEGREE + 1) / DEGREE)) / 2  # Chebyshev's points in (0, 1]
TO_COEFFICIENTS = np.linalg.inv(chebvander(2 * NODES - 1, DEGREE - 1))

RUNS_AHEAD = (
    "CyRK cannot pause at an event or a switch, so rhs_evals includes some steps beyond each, "
    "and the time includes steps that were repeated to locate it"
)


@functools.cache
def compiled_rhs() -> Any:
    """Returns a C function with CyRK's signature, which calls a model's right-hand side and counts the call.

    One serves all models. Its extra arguments are three addresses: of the model's function, of that
    function's work array, and of the counter.
    """
    import numba
    from llvmlite import ir

    doubles, address = numba.types.CPointer(numba.float64), numba.int64

    @numba.extending.intrinsic
    def call_and_count(_: Any, function: Any, t: Any, y: Any, out: Any, work: Any, counter: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            function, *arguments, counter = args
            function_type = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
            builder.call(builder.inttoptr(function, function_type.as_pointer()), arguments)
            count = builder.inttoptr(counter, counter.type.as_pointer())
            builder.store(builder.add(builder.load(count), counter.type(1)), count)

        return numba.void(address, numba.float64, doubles, doubles, address, address), emit

    @numba.cfunc(numba.void(doubles, numba.float64, doubles, numba.types.CPointer(address)))
    def rhs(out: Any, t: float, y: Any, addresses: Any) -> None:
        call_and_count(addresses[0], t, y, out, addresses[1], addresses[2])

    return rhs


@functools.cache
def compiled_solve() -> Callable[..., tuple[np.ndarray, np.ndarray, int]]:
    """Returns a compiled call of CyRK, which gives the fields of a `Result`. One serves all models."""
    import numba
    from CyRK import nbsolve2_ivp

    @numba.njit
    def integrate(
        rhs_address: int,
        span: tuple[float, float],
        y: np.ndarray,
        method: str,
        times: np.ndarray,
        first_step: float,
        max_steps: int,
        args: np.ndarray,
        rtol: float,
        atols: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, int]:
        result = nbsolve2_ivp(
            rhs_address,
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
        copies = result.t.copy(), result.y.T.copy(), result.status
        result.free()
        return copies

    return integrate


@dataclass(frozen=True)
class Call:
    """The arguments of one call of CyRK, which stops at `t_end` or after `max_steps`."""

    t: float
    y: np.ndarray
    t_end: float
    first_step: float
    max_steps: int


class Result(NamedTuple):
    """What a call gives. Its own points include the initial one."""

    times: np.ndarray
    states: np.ndarray
    status: int


class StepInterpolants:
    """CyRK's interpolant in each step of a call, for root finding, which asks for one time after another.

    CyRK keeps its own only if it reaches the end. They are polynomials, so one more pass recovers them all
    from their values at `NODES`. Each is stored as y0 + x·q(x), which keeps its digits near the step's start.
    """

    def __init__(
        self, interpolate: Callable[[np.ndarray], np.ndarray], times: np.ndarray, states: np.ndarray
    ) -> None:
        self._interpolate, self._times, self._states = interpolate, times, states

    @functools.cached_property
    def _coefficients(self) -> np.ndarray:
        """The Chebyshev coefficients of q, by step, degree and state."""
        times, states = self._times, self._states
        inner_times = times[:-1, None] + np.diff(times)[:, None] * NODES[:-1]
        inner_values = self._interpolate(inner_times.ravel()).reshape(*inner_times.shape, -1)
        values = np.concatenate([inner_values, states[1:, None]], axis=1)
        return TO_COEFFICIENTS @ ((values - states[:-1, None]) / NODES[:, None])

    def evaluate(self, step: int, times: np.ndarray) -> np.ndarray:
        start, end = self._times[step : step + 2]
        x = (times - start) / (end - start)
        return self._states[step] + x[:, None] * (
            chebvander(2 * x - 1, DEGREE - 1) @ self._coefficients[step]
        )


class Integrator:
    """One of CyRK's methods on one model. A long solve is cut into calls that fit in `MAX_CALL_VALUES`."""

    def __init__(self, method: str, ode: bench.Ode, tol: float, atol: np.ndarray) -> None:
        self._method, self._ode, self._tol, self._atol = method, ode, tol, atol
        self._solve, self._rhs_address = compiled_solve(), compiled_rhs().address
        self._native = ode.native()  # which must stay alive for as long as its addresses are used
        self._evaluations = np.zeros(1, np.int64)  # in the latest call
        function = ctypes.cast(self._native.slope, ctypes.c_void_p).value
        addresses = [function, self._native.work.ctypes.data, self._evaluations.ctypes.data]
        self._rhs_arguments = np.array(addresses, np.int64).view(float)  # CyRK passes only doubles

        self._step_by_step = has_state_events(ode)
        values_per_step = (1 + len(atol)) * (DEGREE if self._step_by_step else 1)
        self._max_steps = max(MIN_CALL_STEPS, MAX_CALL_VALUES // values_per_step)
        self._steps_since_event = 0  # the best guess at the number of steps to the next event
        t0 = float(ode.model.t_start)
        self._run(Call(t0, ode.model.initial.copy(), t0, AUTOMATIC, 1))  # compiles it, outside any timing

    def _run(self, call: Call, times: np.ndarray = OWN_TIMES) -> Result:
        self._evaluations[0] = 0
        problem = self._rhs_address, (call.t, call.t_end), call.y
        settings = call.first_step, call.max_steps, self._rhs_arguments, self._tol, self._atol
        return Result(*self._solve(*problem, self._method, times, *settings))

    def _interpolate(self, call: Call, times: np.ndarray) -> np.ndarray:
        """Solves again, so that a timed solve does not pay for keeping its interpolants."""
        distinct_times, inverse = np.unique(times, return_inverse=True)
        return self._run(call, distinct_times).states[inverse]

    def solve(self, t: float, y: np.ndarray, t_end: float) -> Iterator[Output]:
        """Yields blocks of steps or, if an event may end the solve at any of them, single steps."""
        if self._tol < MIN_RTOL:
            warnings.warn(f"CyRK raises rtol from {self._tol:g} to its minimum, {MIN_RTOL:.3g}", stacklevel=1)
        if t <= self._ode.model.t_start:  # so that each solve does the same work
            self._steps_since_event = 0
        steps = self._single_steps if self._step_by_step else self._one_block
        call = Call(float(t), y, float(t_end), AUTOMATIC, self._max_steps)
        while True:
            result = yield from steps(call)
            if len(result.times) > 1 and result.times[-1] >= t_end:
                return
            if result.status != STEP_LIMIT_REACHED:
                from CyRK import get_error_message

                raise bench.GaveUp(f"CyRK: {get_error_message(result.status)}")
            call = self._continuation(call, result)

    def _continuation(self, call: Call, result: Result) -> Call:
        """Returns the call that goes on from where one has reached its limit of steps."""
        t_before, t = result.times[-2:].tolist()
        if self._method in MULTISTEP:
            first_step = AUTOMATIC
            message = f"to bound its memory, CyRK starts again at order 1 every {call.max_steps:,} steps"
            warnings.warn(message, stacklevel=1)
        else:
            first_step = min(t - t_before, (call.t_end - t) / 2)  # CyRK refuses more than half the interval
        return replace(call, t=t, y=result.states[-1].copy(), first_step=first_step)

    def _one_block(self, call: Call) -> Generator[Output, None, Result]:
        times, states, _ = result = self._run(call)
        self._ode.slope_calls += self._evaluations.item()
        points = 1 + count_increasing(call.t, times[1:])
        if points > 1:
            yield times[1:points], states[1:points], functools.partial(self._interpolate, call)
        if points < len(times):
            raise bench.GaveUp(f"CyRK: {STEP_TOO_SMALL}")
        return result

    def _single_steps(self, call: Call) -> Generator[Output, None, Result]:
        """Takes as many steps as the last event needed, and then twice as many, until the next one is found.

        Each attempt starts where the call does, so the steps are those of one unbroken solve, and count once.
        """
        warnings.warn(RUNS_AHEAD, stacklevel=1)
        max_steps = max(self._steps_since_event, MIN_CALL_STEPS)
        steps_yielded = evaluations_counted = 0
        while True:
            attempt = replace(call, max_steps=min(max_steps, call.max_steps))
            times, states, status = result = self._run(attempt)
            self._ode.slope_calls += self._evaluations.item() - evaluations_counted
            evaluations_counted = self._evaluations.item()
            steps = count_increasing(call.t, times[1:])
            interpolate = functools.partial(self._interpolate, attempt)
            interpolants = StepInterpolants(interpolate, times[: steps + 1], states[: steps + 1])
            for step in range(steps_yielded, steps):
                self._steps_since_event = step + 1
                yield times.item(step + 1), states[step + 1], functools.partial(interpolants.evaluate, step)
            if steps + 1 < len(times):
                raise bench.GaveUp(f"CyRK: {STEP_TOO_SMALL}")
            if status != STEP_LIMIT_REACHED or max_steps >= call.max_steps:
                return result
            max_steps, steps_yielded = 2 * max_steps, steps


def prepare(
    method: str, ode: bench.Ode, tol: float, atol: float | np.ndarray | None
) -> dict[str, Integrator]:
    with requires_extra("cyrk", "CyRK", ode):
        import CyRK  # noqa: F401
    return {"integrator": Integrator(method, ode, float(tol), absolute_tolerances(ode, tol, atol))}


def solve(ode: bench.Ode, t: float, y: np.ndarray, t_end: float, integrator: Integrator) -> Iterator[Output]:
    return integrator.solve(t, y, t_end)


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
