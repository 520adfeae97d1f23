"""An adaptive Taylor method. The order follows the tolerance, and the step the last two coefficients."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

import bench
from bench import Expr, where

EPSILON = float(np.finfo(float).eps)
SAFETY = 0.9


def prepare(ode: bench.Ode, tol: float, atol: float | None) -> dict[str, Any]:
    model = ode.model
    tol = max(tol, EPSILON / 8)
    order = max(4, math.ceil(1 - math.log(tol) / 2))
    series = ode.taylor_series(order)
    weights = [1 / (max(tol / 1000 if atol is None else atol, 1e-300) + tol * abs(y)) for y in model.y]

    def size(vector: list[Expr]) -> Expr:
        return largest([abs(value) * weight for value, weight in zip(vector, weights)])

    tail = [size([own[k] for own in series.coefficients]).log() * (1 / k) for k in (order - 1, order)]
    h = smallest(SAFETY * (-largest(tail)).exp(), model.h)
    if series.kinks:
        clear = functools.reduce(smallest, [clear_of(gap, scale) for gap, scale in series.kinks])
        shortest = 4 * EPSILON * largest([abs(model.t), 1e-6 * h])
        h = smallest(h, largest([clear, shortest]))

    # Coefficients that vanish say nothing of the error, so the end of the step is checked as well.
    round_off = [64 * EPSILON * order * abs(own[1]) for own in series.coefficients]
    excess = [where(abs(miss) <= noise, 0, miss) for miss, noise in zip(series.defect(h), round_off)]
    accepted = sum(abs(miss) * weight for miss, weight in zip(excess, weights)) * h <= order * len(excess)
    following = where(accepted, 4 * h if series.kinks else math.inf, h / 2)
    return {"outputs": [*series.at(h), where(accepted, h, 0), following]}


def largest(values: list[Expr]) -> Expr:
    """Pairwise, so that the comparisons do not wait for each other."""
    while len(values) > 1:
        values = [where(a > b, a, b) for a, b in zip(values[::2], values[1::2])] + values[len(values) & ~1 :]
    return values[0]


def smallest(a: Expr, b: Expr) -> Expr:
    return where(a < b, a, b)


def clear_of(gap: list[Expr], scale: Expr) -> Expr:
    """A step on which the series `gap` keeps its sign, or passes zero by no more than round-off.

    The terms that lead towards zero may use up 0.9, 0.05, 0.025, … of the distance, so a kink is
    neared in a few steps and then crossed by one too short to matter.
    """
    distance = abs(gap[0]) + 8 * EPSILON * scale
    step: Any = math.inf
    for k, coefficient in enumerate(gap[1:], 1):
        towards = where(gap[0] == 0, abs(coefficient), where(gap[0] > 0, -coefficient, coefficient))
        share = 0.9 if k == 1 else 0.2 / 2**k
        step = smallest(where(towards > 0, (share * distance / towards) ** (1 / k), math.inf), step)
    return step


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, outputs: list[Expr]) -> tuple[Any, ...]:
    found = ode.evaluate(outputs, t, y, h)
    return found[:-2], found[-2], found[-1]


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "first-taylor",
            "Adaptive Taylor series",
            step=step,
            prepare=prepare,
            options={"atol": None},
            adaptive=True,
            series=True,
            conservative=True,
        )
    ]
