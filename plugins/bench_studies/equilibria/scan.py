"""Repeats the analysis of a model over the values of one or two parameters."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

import bench

_T = TypeVar("_T")

THRESHOLD_RTOL = 1e-13  # there is no absolute tolerance, since a parameter may be in any unit


def branches(case: bench.Case, quantities: list[bench.Expr]) -> list[dict[str, Any]]:
    """Returns the bifurcation diagram in the one scanned parameter.

    Each entry has the parameter's value `x`, `R0`, and under `found` each equilibrium's quantities `y` and
    whether it is `stable`. For a periodic model, the attracting orbit's first point takes their place.
    """
    ((parameter, interval),) = case.settings.scan.items()
    guesses: list[np.ndarray] = []  # the equilibria at the last value, so that a branch is continued

    def equilibria(truth: bench.Truth) -> list[dict[str, Any]]:
        model = truth.model
        if model.period:
            points = [(truth.orbit.state, True)]
        else:
            points = [(point.state, point.stable) for point in truth.equilibria(guesses)]
        guesses[:] = [y for y, _ in points]
        return [{"y": model.evaluate(quantities, model.t_start, y), "stable": stable} for y, stable in points]

    return [
        {
            "x": value,
            "R0": _analyse(case, {parameter: value}, _r0),
            "found": _analyse(case, {parameter: value}, equilibria) or [],
        }
        for value in interval.values()
    ]


def threshold(case: bench.Case, diagram: list[dict[str, Any]]) -> float | None:
    """Returns the first value of the scanned parameter at which R0 is 1, by Brent's method.

    Raises:
        bench.Skip: If the search meets a value at which R0 is undefined.
    """
    from scipy.optimize import brentq

    (parameter,) = case.settings.scan

    def excess(value: float) -> float:
        r0 = _analyse(case, {parameter: value}, _r0)
        if r0 is None:
            raise bench.Skip(
                f"R0 is undefined at {parameter} = {value:g}, between two points of the scan. "
                "Scan with more points, or over a range in which R0 is defined"
            )
        return r0 - 1

    for a, b in pairwise(diagram):
        if a["R0"] is not None and b["R0"] is not None and (a["R0"] - 1) * (b["R0"] - 1) <= 0:
            return float(brentq(excess, a["x"], b["x"], xtol=1e-300, rtol=THRESHOLD_RTOL))
    return None


def plane(case: bench.Case) -> dict[str, Any]:
    """Returns R0 over the two scanned parameters or, if there is no R0, the number of stable equilibria."""
    (first, x_range), (second, y_range) = case.settings.scan.items()
    xs, ys = x_range.values(), y_range.values()
    has_r0 = _analyse(case, {}, _r0) is not None
    question = _r0 if has_r0 else _count_stable
    z = [[_analyse(case, {first: x, second: y}, question) for x in xs] for y in ys]
    return {"x": xs, "y": ys, "z": z, "label": "R0" if has_r0 else "stable equilibria"}


def _analyse(case: bench.Case, values: dict[str, float], question: Callable[[bench.Truth], _T]) -> _T | None:
    """Returns the answer for the model with these parameter values, or None if there is none."""
    with suppress(bench.Skip, bench.InputError):
        return question(bench.Truth(case.model.with_values(values)))
    return None


def _r0(truth: bench.Truth) -> float:
    return truth.reproduction.R0


def _count_stable(truth: bench.Truth) -> float:
    return sum(point.stable for point in truth.equilibria([]))
