"""heyoka's adaptive Taylor method, which compiles the model's equations itself.

It is explicit, and takes its order from the tolerance. Its dense output is each step's Taylor polynomial.
See Biscani and Izzo (2021), and Jorba and Zou (2005).

heyoka has one tolerance, which is absolute while all states are below 1 and otherwise relative to the
largest. It is given each state in units of atol/tol, which makes `atol` the absolute tolerance.
"""

# A file named heyoka.py would hide the library from the cache key, which looks beside a plugin first.

from __future__ import annotations

import operator
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

import bench
from bench_solvers.extras import (
    DISCONTINUOUS,
    STEP_TOO_SMALL,
    Output,
    count_increasing,
    has_state_events,
    requires_extra,
)
from bench_solvers.literature import JORBA_ZOU
from bench_solvers.tolerances import absolute_tolerances

BISCANI_IZZO = (
    "F. Biscani and D. Izzo, Revisiting high-order Taylor methods for astrodynamics and celestial "
    "mechanics, Monthly Notices of the Royal Astronomical Society 504(2), 2614-2628, 2021"
)

# heyoka is optional, so its own types cannot be named.
Expression = Any
Integrator = Any

ARITHMETIC = {name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")}
ARITHMETIC["div"] = operator.truediv
FUNCTIONS = {
    *("exp", "expm1", "log", "log1p", "sqrt", "erf", "erfc", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
NOT_SMOOTH = {"where", *DISCONTINUOUS}

MAX_ERROR_OVER_TOL = 1000  # a step with a larger error was not chosen by its error
ROUND_OFF = 1e-13  # the smallest error that the check of a step can tell from rounding
BLOCK_STEPS = 2000
MAX_UNROLLED = 500  # operations beyond which straight-line code takes heyoka too long to compile


class System(NamedTuple):
    """A model in heyoka's expressions.

    Attributes:
        equations: Pairs of a variable and its derivative.
        radicals: The square roots and fractional powers, which must not reach zero. At its kink, the series
            of sqrt(x^2) goes smoothly on below zero, and so shows no error.
        operations: The size of the expression graph.
    """

    equations: list[tuple[Expression, Expression]]
    radicals: list[Expression]
    operations: int


def translate(hy: ModuleType, model: bench.Model, units: np.ndarray) -> System:
    """Returns the model's equations for the states in these units, or skips if heyoka cannot take them."""
    rates = bench.substitute(model.rates, model.values)
    nodes = bench.nodes(rates)
    if switch := next((node.op for node in nodes if node.op in NOT_SMOOTH), None):
        raise bench.Skip(
            f"heyoka cannot see a kink or a jump, and this model has one ('{switch}'). "
            "Try a Runge-Kutta solver"
        )
    variables = [hy.expression(f"y{index}") for index in range(len(model.y))]
    translated = {model.t: hy.time} | {y: unit * z for y, unit, z in zip(model.y, units.tolist(), variables)}
    radicals = []
    for node in nodes:
        if node in translated:
            continue
        args = [translated[arg] for arg in node.args]
        translated[node] = translate_node(hy, node, args)
        is_fractional_power = node.op == "pow" and node.args[1].op == "number" and node.args[1].value % 1
        if node.op == "sqrt" or is_fractional_power:
            radicals.append(translated[node])
        elif node.op in ("asin", "acos", "acosh"):  # each has this radical in its derivative
            radicals.append(hy.sqrt((args[0] ** 2 - 1.0) * (1.0 if node.op == "acosh" else -1.0)))
    equations = [(z, translated[rate] / unit) for z, rate, unit in zip(variables, rates, units.tolist())]
    return System(equations, radicals, len(translated))


def translate_node(hy: ModuleType, node: bench.Expr, args: list[Expression]) -> Expression:
    if node.op == "number":
        return hy.expression(float(node.value))
    if node.op == "log10":
        return hy.log(*args) / float(np.log(10))
    if node.op in ARITHMETIC:
        return ARITHMETIC[node.op](*args)
    if node.op in FUNCTIONS:
        return getattr(hy, node.op)(*args)
    raise bench.Skip(f"heyoka has no function '{node.op}'")


def prepare(ode: bench.Ode, tol: float, atol: float | np.ndarray | None) -> dict[str, Any]:
    """Has heyoka compile the model, and checks that its error estimate works at the initial condition."""
    with requires_extra("heyoka", "heyoka", ode):
        import heyoka as hy
    hy.set_logger_level_critical()  # its warnings go to stdout
    # Its own cache, in the home folder, is outside our limit and can crash it on another processor.
    if hasattr(hy.llvm_state, "set_diskcache_enabled"):  # early versions have none
        hy.llvm_state.set_diskcache_enabled(False)

    units = absolute_tolerances(ode, tol, atol) / tol
    if not np.all((units > 0) & (units < np.inf)):
        raise bench.InputError("heyoka option 'atol' must be positive and finite")
    units = 2.0 ** np.round(np.log2(units))  # so that changing units loses no digits
    system = translate(hy, ode.model, units)
    # heyoka counts an event function's size among the states', so a large one would loosen the tolerance.
    events = [hy.t_event(radical / (1.0 + radical**2)) for radical in system.radicals]
    integrator = hy.taylor_adaptive(
        system.equations,
        ode.model.initial / units,
        tol=tol,
        compact_mode=system.operations > MAX_UNROLLED,
        t_events=events,
    )
    if first_step_error(ode, integrator, units) > MAX_ERROR_OVER_TOL * max(tol, ROUND_OFF):
        raise bench.Skip(
            "heyoka's series vanish at the start, as that of t^30 does, "
            "so it cannot estimate the error of its first step. Try a Runge-Kutta solver"
        )
    return {"integrator": integrator, "units": units, "step_by_step": has_state_events(ode)}


def first_step_error(ode: bench.Ode, integrator: Integrator, units: np.ndarray) -> float:
    """Estimates the error of the first step from the defect of its Taylor polynomial at the step's end.

    The first step is the one whose coefficients may be exactly zero, which heyoka takes for no error.
    """
    t, t_end = ode.model.span
    integrator.time = t
    _, h = integrator.step(t_end - t, write_tc=True)
    coefficients, state = integrator.tc, integrator.state
    with np.errstate(all="ignore"):
        derivative = polyval(h, polyder(coefficients.T))
        defect = np.abs(derivative - ode.slope(t + h, state * units) / units).max()
        size = max(1, np.abs(coefficients[:, 0]).max(), *abs(state))
        return defect * h / integrator.order / size


class Point(NamedTuple):
    time: tuple[float, float]  # heyoka keeps it as the sum of two floats
    state: np.ndarray  # in heyoka's units


def restart(integrator: Integrator, point: Point) -> None:
    integrator.dtime, integrator.state[:] = point
    if integrator.with_events:
        integrator.reset_cooldowns()


class Block:
    """Up to `BLOCK_STEPS` steps, which are taken in one call of heyoka.

    Attributes:
        times: The end of each step.
        states: The states there, in the model's units.
        outcome: Why heyoka stopped.
        end: The point from which the next block starts.
    """

    def __init__(self, integrator: Integrator, units: np.ndarray, start: Point, t_end: float) -> None:
        self._integrator, self._units, self._start, self._t_end = integrator, units, start, t_end
        state = integrator.state  # a view, which heyoka updates in place
        times, states = [], []

        def record_step(integrator: Integrator) -> bool:
            times.append(integrator.time)
            states.append(state.tobytes())  # quicker than copying an array
            return True

        self.outcome = self._propagate(callback=record_step)[0]
        self.end = Point(integrator.dtime, state.copy())
        self.times = np.array(times)
        self.states = np.frombuffer(b"".join(states)).reshape(-1, len(units)) * units

    def interpolate(self, times: np.ndarray) -> np.ndarray:
        """Solves again. heyoka compiles each continuous output, which a timed solve must not pay for."""
        continuous_output = self._propagate(c_output=True)[4]
        return continuous_output(times) * self._units

    def _propagate(self, **options: Any) -> tuple[Any, ...]:
        restart(self._integrator, self._start)
        return self._integrator.propagate_until(self._t_end, max_steps=BLOCK_STEPS, **options)


def check_outcome(outcome: Any, stalled: bool) -> None:
    """Raises `GaveUp` with the cause, unless heyoka can go on after a step or a block with this outcome."""
    outcomes = type(outcome)
    if stalled:
        raise bench.GaveUp(f"heyoka: {STEP_TOO_SMALL}")
    if outcome == outcomes.err_nf_state:
        raise bench.GaveUp("heyoka: a state or its series became NaN or infinite")
    if outcome not in (outcomes.step_limit, outcomes.time_limit):
        raise bench.GaveUp(
            "heyoka: a square root or fractional power reached zero, and its series cannot follow the kink "
            "there. Try a Runge-Kutta solver"
        )


def solve_in_blocks(
    integrator: Integrator, units: np.ndarray, start: Point, t_end: float
) -> Iterator[Output]:
    t = start.time[0]
    while t < t_end:
        block = Block(integrator, units, start, t_end)
        count = count_increasing(t, block.times)
        if count:
            yield block.times[:count], block.states[:count], block.interpolate
        check_outcome(block.outcome, stalled=count < len(block.times))
        start, t = block.end, block.times[-1]


def solve_step_by_step(
    integrator: Integrator, units: np.ndarray, start: Point, t_end: float
) -> Iterator[Output]:
    """Yields each step with its own Taylor polynomial, and takes none before it is asked for."""

    def interpolate(times: np.ndarray) -> np.ndarray:
        return np.array([integrator.update_d_output(time) * units for time in times.tolist()])

    restart(integrator, start)
    t = start.time[0]
    while t < t_end:
        outcome = integrator.propagate_until(t_end, max_steps=1, write_tc=True)[0]
        is_finite, has_advanced = outcome != type(outcome).err_nf_state, integrator.time > t
        if is_finite and has_advanced:
            t = integrator.time
            yield t, integrator.state * units, interpolate
        check_outcome(outcome, stalled=is_finite and not has_advanced)


def solve(
    ode: bench.Ode,
    t: float,
    y: np.ndarray,
    t_end: float,
    integrator: Integrator,
    units: np.ndarray,
    step_by_step: bool,
) -> Iterator[Output]:
    """Yields blocks of steps or, if an event may end the solve at any of them, single steps."""
    steps = solve_step_by_step if step_by_step else solve_in_blocks
    return steps(integrator, units, Point((t, 0.0), y / units), t_end)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "heyoka",
            "heyoka's adaptive Taylor method (extra: heyoka)",
            solve=solve,
            prepare=prepare,
            options={"atol": None},
            adaptive=True,
            conservative=True,
            references=[BISCANI_IZZO, JORBA_ZOU],
        )
    ]
