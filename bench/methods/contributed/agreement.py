"""Whether a compiled step gives what the same function gives in Python, up to round-off."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from bench.algebra.rounding import EPSILON
from bench.methods.contributed.python_step import Call, PythonStep
from bench.problem.ode import Ode

_SAME = 1e-13  # relative: what another order of a sum, or another library's exp, leaves of a result
NEGLIGIBLE = 16 * EPSILON  # of a state's size, for a result that is near 0 because its terms cancel
_FUSED = 1e-6  # of a step's change: generated code fuses operations, which shows in an ill-conditioned solve
_NUDGE = 1e-13  # relative: hundreds of times the rounding error, so that it stirs every rounding
_NUDGES = 10  # tries, so that a threshold which round-off could cross is crossed by one of them
_MARGIN = 64  # a difference within this many times the spacing of nudged results may be round-off
_FIRST_STEPS, _SPREAD_STEPS = 8, 24  # of a generated step, which takes the same path at every point


def first_difference(
    python: PythonStep, call: Call, expected: np.ndarray, compiled: np.ndarray, leeway: np.ndarray
) -> int | None:
    """Returns the first place where `compiled` is further from Python's result than round-off explains.

    A step can magnify round-off by any factor, as an error estimate or a stiff solve does. So Python repeats
    the call with the states and the model's values nudged, and the scatter of its results is the measure.
    `compiled` may be the first part of the results, and may differ by `leeway` in any case.
    """
    results = [expected[: len(compiled)]]
    allowed = _SAME * np.abs(np.nan_to_num(compiled, posinf=0, neginf=0)) + leeway
    both_lost = ~np.isfinite(compiled) & ~np.isfinite(results[0])
    differs = ~(both_lost | (np.abs(compiled - results[0]) <= allowed))
    if not differs.any():
        return None
    nudged = _NudgedOde(python.ode)
    for _ in range(_NUDGES):
        near = call._replace(y=nudged.nudge(call.y), memory=nudged.nudge(call.memory))
        with suppress(Exception):  # the step need not work at a point that the run never reaches
            results.append(replace(python, ode=cast(Ode, nudged)).repeat(near)[: len(compiled)])
        if len(results) > 2:
            # The median, since a nudge that crosses a threshold makes a jump, which is not noise.
            spacings = np.sort(np.diff(np.sort(results, axis=0), axis=0), axis=0)
            noise = spacings[(len(spacings) - 1) // 2]
            differs &= ~(np.fmin.reduce(np.abs(compiled - results)) <= allowed + _MARGIN * noise)
        if not differs.any():
            return None
    return int(np.argmax(differs))


class _NudgedOde:
    """An `Ode` whose values are off by a little more than round-off, by another amount in each call."""

    def __init__(self, ode: Ode) -> None:
        self._ode, self._random = ode, np.random.default_rng(0)

    def nudge(self, values: np.ndarray) -> np.ndarray:
        return values * (1 + _NUDGE * self._random.uniform(-1, 1, values.shape))

    def __getattr__(self, name: str) -> Any:
        member: Callable[..., object] = getattr(self._ode, name)

        def call(*given: object, **keywords: object) -> object:
            found = member(*given, **keywords)
            return self.nudge(found) if isinstance(found, np.ndarray) else found

        return call if callable(member) else member


class Comparison(NamedTuple):
    steps: int  # how many were compared
    difference: str = ""  # a clause on the first that differs, if any does


def compare_along(python: PythonStep, t: np.ndarray, y: np.ndarray, h: float | None) -> Comparison:
    """Repeats some steps of a generated kernel in Python.

    `t` and `y` are the first points of a run, and `h` is its step size if that is fixed.
    """
    n, solver, ode = y.shape[1], python.solver, python.ode
    memory, compared = None, 0
    for k, length in _steps_to_repeat(t, h, in_sequence=solver.remembers):
        try:
            memory = python.start(t.item(k), y[k], length) if memory is None else memory
            call = Call(False, t.item(k), y[k], length, memory, ode.inputs)
            result = python.repeat(call)
        except Exception:  # a step may be written for expressions alone, as with `bench.substitute`
            break
        if solver.adaptive and not solver.controlled and result[n] != length:
            continue  # the run does not show which step size it was offered
        compared += 1
        leeway = NEGLIGIBLE * ode.sizes + _FUSED * np.abs(y[k + 1] - y[k])
        place = first_difference(python, call, result, y[k + 1], leeway)
        if place is not None:
            values = y[k + 1, place], result[place]
            return Comparison(compared, describe_difference(call, ode.model.states[place], *values))
        memory = result[len(result) - memory.size :]
    return Comparison(compared)


def _steps_to_repeat(t: np.ndarray, h: float | None, in_sequence: bool) -> Iterator[tuple[int, float]]:
    """Yields the index and length of each. A method with memory can be followed only on a regular grid."""
    count = len(t) - 1
    if not count or (in_sequence and not h):
        return
    last = min(count, _FIRST_STEPS + _SPREAD_STEPS) - 1 if in_sequence else count - 1
    later = np.linspace(min(_FIRST_STEPS, last), last, _SPREAD_STEPS).round().astype(int)
    for k in sorted({*range(min(count, _FIRST_STEPS)), *later.tolist()}):
        length = t.item(k + 1) - t.item(k)
        is_regular = h and abs(length - h) <= 4 * np.spacing(np.abs(t[[0, k + 1]]).max())
        yield k, h if h and is_regular else length


def describe_difference(call: Call, what: str, compiled: float, python: float) -> str:
    """Returns a clause that gives both values, with enough digits to tell them apart."""
    digits = next((count for count in (6, 10) if f"{compiled:.{count}g}" != f"{python:.{count}g}"), 17)
    return (
        f"{call.where}, the compiled step gives {compiled:.{digits}g} for {what}, "
        f"and Python gives {python:.{digits}g}"
    )
