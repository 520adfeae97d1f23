"""Tests whether a compiled step gives what the same function gives in Python, up to round-off.

`first_difference` compares the results of one call. `compare_along` applies it to the steps of a run.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from bench.algebra.rounding import EPSILON
from bench.methods.contributed.python_step import Call, PythonStep
from bench.problem.ode import Ode

NEGLIGIBLE = 16 * EPSILON
"""The absolute tolerance, as a fraction of a state's size, for a result whose terms cancel."""

_RTOL = 1e-13  # what another order of summation, or another library's exp, may change
# Generated code fuses multiplications and additions. In an ill-conditioned solve, that can change a step's
# increment by this fraction.
_FUSION_RTOL = 1e-6

_PERTURBATION = 1e-13  # relative: hundreds of times the rounding error, so that it changes every rounding
_MAX_PERTURBED_CALLS = 10  # enough for one of them to cross any threshold that round-off could cross
_NOISE_FACTOR = 64  # a difference within this many times the spacing of perturbed results may be round-off

# A generated step takes the same path at every point, so a sample of a run's steps is enough.
_FIRST_STEPS, _LATER_STEPS = 8, 24
_GRID_ULPS = 4  # of the time, by which the difference of two grid points may miss the step size


def first_difference(
    python: PythonStep, call: Call, expected: np.ndarray, compiled: np.ndarray, atol: np.ndarray
) -> int | None:
    """Returns the index of the first result that differs by more than round-off explains, if any does.

    A step can magnify round-off by any factor, as an error estimate or a stiff solve does. So Python repeats
    the call with the states and the model's values perturbed, and the scatter of its results is the measure.

    Args:
        python: The step as a Python function.
        call: The arguments that both versions were given.
        expected: Python's results.
        compiled: The compiled step's results, or only the first of them.
        atol: By how much each may differ in any case.
    """
    samples = [expected[: len(compiled)]]
    tolerance = _RTOL * np.abs(np.nan_to_num(compiled, posinf=0, neginf=0)) + atol
    neither_is_finite = ~np.isfinite(compiled) & ~np.isfinite(samples[0])
    differs = ~(neither_is_finite | (np.abs(compiled - samples[0]) <= tolerance))
    if not differs.any():
        return None
    ode = _PerturbedOde(python.ode)
    for _ in range(_MAX_PERTURBED_CALLS):
        nearby_call = call._replace(y=ode.perturb(call.y), memory=ode.perturb(call.memory))
        with suppress(Exception):  # the step need not work at a point that the run never reaches
            samples.append(replace(python, ode=cast(Ode, ode)).repeat(nearby_call)[: len(compiled)])
        if len(samples) > 2:
            distance = np.fmin.reduce(np.abs(compiled - samples))
            differs &= ~(distance <= tolerance + _NOISE_FACTOR * _median_spacing(samples))
        if not differs.any():
            return None
    return int(np.argmax(differs))


def _median_spacing(samples: list[np.ndarray]) -> np.ndarray:
    """Returns the noise in each result. The median ignores the jump at a threshold that was crossed."""
    spacings = np.sort(np.diff(np.sort(samples, axis=0), axis=0), axis=0)
    return spacings[(len(spacings) - 1) // 2]


class _PerturbedOde:
    """An `Ode` whose results are off by a little more than round-off, by another amount in each call."""

    def __init__(self, ode: Ode) -> None:
        self._ode, self._random = ode, np.random.default_rng(0)

    def perturb(self, values: np.ndarray) -> np.ndarray:
        return values * (1 + _PERTURBATION * self._random.uniform(-1, 1, values.shape))

    def __getattr__(self, name: str) -> object:
        member = getattr(self._ode, name)

        def perturbed(*arguments: object, **keywords: object) -> object:
            result = member(*arguments, **keywords)
            return self.perturb(result) if isinstance(result, np.ndarray) else result

        return perturbed if callable(member) else member


class Comparison(NamedTuple):
    """The outcome of `compare_along`.

    Attributes:
        steps: How many steps were compared.
        difference: A clause for a message that describes the first difference, or "" if there is none.
    """

    steps: int
    difference: str = ""


def compare_along(python: PythonStep, t: np.ndarray, y: np.ndarray, h: float | None) -> Comparison:
    """Repeats in Python a sample of the steps that a generated kernel took.

    Args:
        python: The step as a Python function.
        t: The first times of the run.
        y: The states at those times.
        h: The step size, if it is fixed.
    """
    n, solver, ode = y.shape[1], python.solver, python.ode
    chooses_own_steps = solver.adaptive and not solver.controlled
    memory, compared = None, 0
    for k, step_size in _steps_to_repeat(t, h, consecutive=solver.remembers):
        try:
            if memory is None:
                memory = python.start(t.item(k), y[k], step_size)
            call = Call(False, t.item(k), y[k], step_size, memory, ode.inputs)
            result = python.repeat(call)
        except Exception:  # a step may be written for expressions alone, as with `bench.substitute`
            break
        if chooses_own_steps and result[n] != step_size:
            continue  # the run does not show which step size the method was offered
        compared += 1
        atol = NEGLIGIBLE * ode.sizes + _FUSION_RTOL * np.abs(y[k + 1] - y[k])
        state = first_difference(python, call, result, y[k + 1], atol)
        if state is not None:
            difference = describe_difference(call, ode.model.states[state], y[k + 1, state], result[state])
            return Comparison(compared, difference)
        memory = result[len(result) - memory.size :]
    return Comparison(compared)


def _steps_to_repeat(t: np.ndarray, h: float | None, consecutive: bool) -> Iterator[tuple[int, float]]:
    """Yields the index and size of the first few steps, and of some that are spread over the rest.

    A method with memory needs `consecutive` steps, and can be followed only at a fixed step size.
    """
    count = len(t) - 1
    if not count or (consecutive and not h):
        return
    last = min(count, _FIRST_STEPS + _LATER_STEPS) - 1 if consecutive else count - 1
    later = np.linspace(min(_FIRST_STEPS, last), last, _LATER_STEPS).round().astype(int)
    for k in sorted({*range(min(count, _FIRST_STEPS)), *later.tolist()}):
        elapsed = t.item(k + 1) - t.item(k)
        rounding = _GRID_ULPS * np.spacing(np.abs(t[[0, k + 1]]).max())
        yield k, h if h and abs(elapsed - h) <= rounding else elapsed


def describe_difference(call: Call, what: str, compiled: float, python: float) -> str:
    """Returns a clause that gives both values of `what`, with enough digits to tell them apart."""
    digits = next((count for count in (6, 10) if f"{compiled:.{count}g}" != f"{python:.{count}g}"), 17)
    return (
        f"{call.where}, the compiled step gives {compiled:.{digits}g} for {what}, "
        f"and Python gives {python:.{digits}g}"
    )
