"""An adaptive Taylor method: Σ Y_k·h^k up to an order p of about 1 - ln(tol)/2.

The step size is 0.9 of the least h at which one of the last two terms would be as large as the tolerance
(Jorba and Zou). The method is explicit, and its dense output is the series itself. `prepare` builds the whole
step as expressions, so `step` only evaluates them.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

import bench
from bench import Expr, where
from bench_solvers.literature import JORBA_ZOU
from bench_solvers.tolerances import absolute_tolerances

EPSILON = float(np.finfo(float).eps)
SAFETY = 0.9
MIN_ORDER = 4
MIN_TOL = EPSILON / 8  # a tighter one would only raise the order
TINY = 1e-300  # stands for an absolute tolerance of 0
DEFECT_ROUNDING = 64 * EPSILON  # of the derivative, for each term of the series
INSIDE = (0.236068, 0.472136, 0.618034, 0.854102)  # fractions of a step, in no simple ratio to a period
GROWTH_NEAR_KINKS = 4  # a step size that a kink has cut recovers by this factor a step


def prepare(ode: bench.Ode, tol: float, atol: float | np.ndarray | None) -> dict[str, Any]:
    """Returns expressions for the new state, the step size taken (0 if it is rejected) and the next one."""
    model, tol = ode.model, max(tol, MIN_TOL)
    order = max(MIN_ORDER, math.ceil(1 - math.log(tol) / 2))
    series = ode.taylor_series(order)
    atols = absolute_tolerances(ode, tol, atol).tolist()
    weights = [1 / (max(atol_i, TINY) + tol * abs(y)) for atol_i, y in zip(atols, model.y)]

    def log_inverse_radius(k: int) -> Expr:
        return largest([abs(y[k]) * weight for y, weight in zip(series.coefficients, weights)]).log() * (
            1 / k
        )

    h = smallest(
        SAFETY * (-largest([log_inverse_radius(order - 1), log_inverse_radius(order)])).exp(), model.h
    )
    if series.kinks:
        before_kink = functools.reduce(
            smallest, [step_before_kink(gap, scale) for gap, scale in series.kinks]
        )
        min_step = 4 * EPSILON * largest([abs(model.t), 1e-6 * h])  # which still changes the time
        h = smallest(h, largest([before_kink, min_step]))

    # Coefficients that vanish say nothing of the error, so the series must also satisfy the equations.
    round_off = [DEFECT_ROUNDING * order * abs(y[1]) for y in series.coefficients]
    accepted: Any = 1
    for fraction in (1, *INSIDE) if can_be_flat(model) else (1,):
        defects = [where(abs(d) <= noise, 0, d) for d, noise in zip(series.defect(fraction * h), round_off)]
        error = sum(abs(defect) * weight for defect, weight in zip(defects, weights)) * h
        accepted *= error <= order * len(defects)
    next_h = where(accepted, GROWTH_NEAR_KINKS * h if series.kinks else math.inf, h / 2)
    return {"outputs": [*series.at(h), where(accepted, h, 0), next_h]}


def can_be_flat(model: bench.Model) -> bool:
    """Returns whether the forcing could be flat at both ends of a step, and not between them.

    A parabola, a sine or an exponential of the time cannot, so all three count as of degree 2.
    """
    graph, depends_on_state, zero = bench.nodes(model.rates), set(model.y), model.parse("0")
    for node in graph:
        if not depends_on_state.isdisjoint(node.args):
            depends_on_state.add(node)
    clocks = (y for y, rate in zip(model.y, model.rates) if rate not in depends_on_state and rate is not zero)
    degree = dict.fromkeys((model.t, *clocks), 1.0)
    for node in graph:
        inner = [degree.get(arg, 0) for arg in node.args]
        if not any(inner) or node.op in ("lt", "le", "eq", "floor", "search"):
            continue
        if node.op in ("add", "sub", "neg", "where") or (node.op == "div" and not inner[1]):
            degree[node] = max(inner)
        elif node.op == "mul":
            degree[node] = sum(inner)
        else:
            degree[node] = 2 if node.op in ("sin", "cos", "exp") and inner == [1] else math.inf
    return max(degree.values()) > 2


def largest(values: list[Expr]) -> Expr:
    """Returns the maximum. It compares in pairs, so that the comparisons do not wait for each other."""
    while len(values) > 1:
        unpaired = values[-1:] if len(values) % 2 else []
        values = [where(a > b, a, b) for a, b in zip(values[::2], values[1::2])] + unpaired
    return values[0]


def smallest(a: Expr, b: Expr) -> Expr:
    return where(a < b, a, b)


def step_before_kink(gap: list[Expr], scale: Expr) -> Expr:
    """Returns a step size on which the series `gap` keeps its sign, or passes zero by no more than round-off.

    The terms that lead towards zero may use up 0.9, 0.05, 0.025, … of the distance, so a kink is
    neared in a few steps and then crossed by one too short to matter.
    """
    distance = abs(gap[0]) + 8 * EPSILON * scale
    step: Any = math.inf
    for k, coefficient in enumerate(gap[1:], 1):
        towards = where(gap[0] == 0, abs(coefficient), where(gap[0] > 0, -coefficient, coefficient))
        fraction = 0.9 if k == 1 else 0.2 / 2**k
        step = smallest(where(towards > 0, (fraction * distance / towards) ** (1 / k), math.inf), step)
    return step


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, outputs: list[Expr]) -> tuple[Any, ...]:
    values = ode.evaluate(outputs, t, y, h)
    return values[:-2], values[-2], values[-1]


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
