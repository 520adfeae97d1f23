"""An adaptive Taylor method: Σ Y_k·h^k up to an order p of about 1 - ln(tol)/2.

The step is 0.9 of the least h at which one of the last two terms would be as large as the tolerance.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from old_solvers.literature import JORBA_ZOU
from old_solvers.tolerances import absolute_tolerances

import bench
from bench import Expr, where

EPSILON = float(np.finfo(float).eps)
SAFETY = 0.9
INSIDE = (0.236068, 0.472136, 0.618034, 0.854102)  # shares of a step, in no simple ratio to a period


def prepare(ode: bench.Ode, tol: float, atol: float | np.ndarray | None) -> dict[str, Any]:
    model = ode.model
    tol = max(tol, EPSILON / 8)
    order = max(4, math.ceil(1 - math.log(tol) / 2))
    series = ode.taylor_series(order)
    floors = absolute_tolerances(ode, tol, atol).tolist()
    weights = [1 / (max(floor, 1e-300) + tol * abs(y)) for floor, y in zip(floors, model.y)]

    def size(vector: list[Expr]) -> Expr:
        return largest([abs(value) * weight for value, weight in zip(vector, weights)])

    tail = [size([own[k] for own in series.coefficients]).log() * (1 / k) for k in (order - 1, order)]
    h = smallest(SAFETY * (-largest(tail)).exp(), model.h)
    if series.kinks:
        clear = functools.reduce(smallest, [clear_of(gap, scale) for gap, scale in series.kinks])
        shortest = 4 * EPSILON * largest([abs(model.t), 1e-6 * h])
        h = smallest(h, largest([clear, shortest]))

    # Coefficients that vanish say nothing of the error, so the series is also held against the equations.
    round_off = [64 * EPSILON * order * abs(own[1]) for own in series.coefficients]
    accepted: Any = 1
    for share in (1, *INSIDE * can_be_flat(model)):
        excess = [
            where(abs(miss) <= noise, 0, miss) for miss, noise in zip(series.defect(share * h), round_off)
        ]
        accepted *= sum(abs(miss) * weight for miss, weight in zip(excess, weights)) * h <= order * len(
            excess
        )
    following = where(accepted, 4 * h if series.kinks else math.inf, h / 2)
    return {"outputs": [*series.at(h), where(accepted, h, 0), following]}


def can_be_flat(model: bench.Model) -> bool:
    """Whether the forcing is more than a parabola, sine or exponential: it may then be flat at both ends."""
    parts, with_state, zero = bench.nodes(model.rates), set(model.y), model.parse("0")
    for node in parts:
        with_state.update([node] * (not with_state.isdisjoint(node.args)))
    clocks = (y for y, rate in zip(model.y, model.rates) if rate not in with_state and rate is not zero)
    degree = dict.fromkeys((model.t, *clocks), 1.0)
    for node in parts:
        inner = [degree.get(arg, 0) for arg in node.args]
        if not any(inner) or node.op in ("lt", "le", "eq", "floor"):
            continue
        if node.op in ("add", "sub", "neg", "where") or (node.op == "div" and not inner[1]):
            degree[node] = max(inner)
        elif node.op == "mul":
            degree[node] = sum(inner)
        else:
            degree[node] = 2 if node.op in ("sin", "cos", "exp") and inner == [1] else math.inf
    return max(degree.values()) > 2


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
            "taylor",
            "Adaptive Taylor series",
            step=step,
            prepare=prepare,
            options={"atol": None},
            adaptive=True,
            series=True,
            conservative=True,
            references=[JORBA_ZOU],
        )
    ]
