"""heyoka's adaptive Taylor method, which compiles the model's equations itself.

It has one tolerance, absolute while all states are below 1 and otherwise relative to the largest.
It is given each state in units of atol/tol, which makes `atol` the absolute one.
"""

# A file named heyoka.py would hide the library from the cache key, which looks beside a plugin first.

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers.extras import STEPWISE, may_be_cut_short, needing, rising
from bench_solvers.literature import JORBA_ZOU
from bench_solvers.tolerances import absolute_tolerances

BISCANI_IZZO = (
    "F. Biscani and D. Izzo, Revisiting high-order Taylor methods for astrodynamics and celestial "
    "mechanics, Monthly Notices of the Royal Astronomical Society 504(2), 2614-2628, 2021"
)
ARITHMETIC = {name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")}
ARITHMETIC["div"] = operator.truediv
SMOOTH = {
    *("exp", "expm1", "log", "log1p", "sqrt", "erf", "erfc", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
SWITCHES = {"where", *STEPWISE}
BLIND = 1000  # tolerances: a step that misses by more was not chosen by its error
ROUND_OFF = 1e-13  # the least miss that the check of a step can tell from rounding
BLOCK = 2000  # steps in a block of points
COMPACT = 500  # operations from which its straight-line code takes too long to compile


def translate(hy: Any, model: bench.Model, units: np.ndarray) -> tuple[list[Any], list[Any], int]:
    """The system, the roots that must keep their sign, and the number of operations.

    Where sqrt(x^2) has its kink, its series goes smoothly on below zero, and so shows no error.
    """
    variables = [hy.expression(f"y{index}") for index in range(len(model.y))]
    known = {model.t: hy.time} | {y: unit * z for y, unit, z in zip(model.y, units.tolist(), variables)}
    rates = bench.substitute(model.rates, model.values)
    roots = []
    if switch := next((node.op for node in bench.nodes(rates) if node.op in SWITCHES), None):
        raise bench.Skip(f"heyoka cannot see a kink or a jump, and this model has one ('{switch}')")
    for node in (node for node in bench.nodes(rates) if node not in known):
        args = [known[arg] for arg in node.args]
        if node.op == "number":
            known[node] = hy.expression(float(node.value))
        elif node.op == "log10":
            known[node] = hy.log(*args) / float(np.log(10))
        elif node.op in ARITHMETIC or node.op in SMOOTH:
            known[node] = (ARITHMETIC.get(node.op) or getattr(hy, node.op))(*args)
        else:
            raise bench.Skip(f"heyoka has no function '{node.op}'")
        if node.op == "sqrt" or (node.op == "pow" and node.args[1].op == "number" and node.args[1].value % 1):
            roots.append(known[node])
        elif node.op in ("asin", "acos", "acosh"):  # each has this root in its derivative
            roots.append(hy.sqrt((args[0] ** 2 - 1.0) * (1.0 if node.op == "acosh" else -1.0)))
    system = [(z, known[rate] / unit) for z, rate, unit in zip(variables, rates, units.tolist())]
    return system, roots, len(known)


def prepare(ode: bench.Ode, tol: float, atol: Any) -> dict[str, Any]:
    with needing("heyoka", "heyoka", ode):
        import heyoka as hy
    hy.set_logger_level_critical()  # its warnings go to stdout
    # Its own cache, in the home folder, is outside our limit and can crash it on another processor.
    if hasattr(hy.llvm_state, "set_diskcache_enabled"):  # early versions have none
        hy.llvm_state.set_diskcache_enabled(False)
    units = absolute_tolerances(ode, tol, atol) / tol
    if not np.all((units > 0) & (units < np.inf)):
        raise bench.InputError("heyoka option 'atol' must be positive and finite")
    units = 2.0 ** np.round(np.log2(units))  # so that changing units loses no digits
    system, roots, size = translate(hy, ode.model, units)
    # heyoka counts an event's size among the states', so a large one would loosen the tolerance.
    events = [hy.t_event(root / (1.0 + root**2)) for root in roots]
    start = ode.model.initial / units
    integrator = hy.taylor_adaptive(system, start, tol=tol, compact_mode=size > COMPACT, t_events=events)
    if first_error(ode, integrator, units) > BLIND * max(tol, ROUND_OFF):
        raise bench.Skip("heyoka's series vanish at the start, as that of t^30 does, so it sees no error")
    return {"integrator": integrator, "units": units, "stepwise": may_be_cut_short(ode)}


def first_error(ode: bench.Ode, integrator: Any, units: np.ndarray) -> float:
    """Of the first step, where exact zeros occur, from how far its series misses the slope at its end."""
    t, t_end = ode.model.span
    integrator.time = t
    h = integrator.step(t_end - t, write_tc=True)[1]
    with np.errstate(all="ignore"):
        series = np.polynomial.polynomial.polyval(h, np.polynomial.polynomial.polyder(integrator.tc.T))
        miss = np.abs(series - ode.slope(t + h, integrator.state * units) / units).max()
        return miss * h / integrator.order / max(1, np.abs(integrator.tc[:, 0]).max(), *abs(integrator.state))


class Block:
    """Up to `BLOCK` steps from a state and a time, which heyoka keeps as the sum of two floats."""

    def __init__(
        self, integrator: Any, units: np.ndarray, start: tuple[Any, np.ndarray], t_end: float
    ) -> None:
        self._integrator, self._units, self._start, self._t_end = integrator, units, start, t_end
        state, times, states = integrator.state, [], []

        def keep(integrator: Any) -> bool:
            times.append(integrator.time)
            states.append(state.tobytes())
            return True

        self.outcome = self._propagate(callback=keep)[0]
        self.end = integrator.dtime, state.copy()
        self.times = np.array(times)
        self.states = np.frombuffer(b"".join(states)).reshape(-1, len(units)) * units

    def between(self, times: np.ndarray) -> np.ndarray:
        """By solving again: heyoka compiles each continuous output, which a timed solve must not pay for."""
        return self._propagate(c_output=True)[4](times) * self._units

    def _propagate(self, **how: Any) -> Any:
        integrator = self._integrator
        integrator.dtime, integrator.state[:] = self._start
        if integrator.with_events:
            integrator.reset_cooldowns()
        return integrator.propagate_until(self._t_end, max_steps=BLOCK, **how)


def check(outcome: Any, moved: bool) -> None:
    """Raise `GaveUp` with the cause, unless heyoka can go on from this outcome of a step or a block."""
    kinds = type(outcome)
    if not moved:
        raise bench.GaveUp("heyoka: the step became too small to move time on")
    if outcome == kinds.err_nf_state:
        raise bench.GaveUp("heyoka: a state or its series became NaN or infinite")
    if outcome not in (kinds.step_limit, kinds.time_limit):
        raise bench.GaveUp("heyoka: a root reached zero, and its series cannot follow the kink there")


def in_blocks(integrator: Any, units: np.ndarray, t: float, y: np.ndarray, t_end: float) -> Iterator[Any]:
    start = (t, 0.0), y / units
    while t < t_end:
        block = Block(integrator, units, start, t_end)
        if count := rising(t, block.times):
            yield block.times[:count], block.states[:count], block.between
        check(block.outcome, moved=count == len(block.times))
        start, t = block.end, block.times[-1]


def singly(integrator: Any, units: np.ndarray, t: float, y: np.ndarray, t_end: float) -> Iterator[Any]:
    """Yield each step with its own series, and take none before it is asked for."""

    def between(times: np.ndarray) -> np.ndarray:
        return np.array([integrator.update_d_output(time) * units for time in times.tolist()])

    integrator.time, integrator.state[:] = t, y / units
    if integrator.with_events:
        integrator.reset_cooldowns()
    while t < t_end:
        outcome = integrator.propagate_until(t_end, max_steps=1, write_tc=True)[0]
        finite, moved = outcome != type(outcome).err_nf_state, integrator.time > t
        if finite and moved:
            t = integrator.time
            yield t, integrator.state * units, between
        check(outcome, moved or not finite)


def solve(
    ode: bench.Ode, t: float, y: np.ndarray, t_end: float, integrator: Any, units: np.ndarray, stepwise: bool
) -> Iterator[Any]:
    return (singly if stepwise else in_blocks)(integrator, units, t, y, t_end)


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
