"""The multistage Adomian decomposition method.

With f = g(t) + R(t, y), a step is u_0 + … + u_n, where u_0 = y + ∫g and u_(k+1) = ∫A_k. Time is not
expanded, which is what sets it apart from the Taylor polynomial. Each u_k is held by its values at
Gauss points of the step, and more points are taken until the integrals are exact to round-off.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.polynomial import legendre

import bench

FEWEST_POINTS, MOST_POINTS = 16, 256
_RESOLVED = 1e-11  # of a state, for the last Legendre coefficients; the integral's error is far smaller
_NOISE = 1e-14  # of a slope's terms: their rounding, as the last Legendre coefficients magnify it


@functools.cache
def rules() -> np.ndarray:
    """For m points on [0, 1], rows m to 2m - 1 hold a row for each point.

    A row has the point, its weight, its part in the last two Legendre coefficients, and its part
    in the integral from 0 to each point.
    """
    table = np.zeros((2 * MOST_POINTS, 4 + MOST_POINTS))
    m = FEWEST_POINTS
    while m <= MOST_POINTS:
        x, weights = legendre.leggauss(m)
        to_coefficients = np.linalg.inv(legendre.legvander(x, m - 1))
        integrals = legendre.legval(x, legendre.legint(to_coefficients, lbnd=-1)) / 2
        table[m : 2 * m, : 4 + m] = np.column_stack(
            [(x + 1) / 2, weights / 2, *to_coefficients[-2:], integrals]
        )
        m *= 2
    return table


def prepare(ode: bench.Ode, order: int) -> dict[str, Any]:
    return {"polynomials": ode.adomian_polynomials(order), "order": order, "rule": rules()}


def step(
    ode: bench.Ode, t: float, y: np.ndarray, h: float, polynomials: Any, order: int, rule: np.ndarray
) -> np.ndarray:
    n, m = len(y), FEWEST_POINTS
    while m <= MOST_POINTS:
        work = polynomials.workspace(m)
        for point in range(m):
            work[0, point], work[1, point], work[2 + n, point] = t, h, t + h * rule[m + point, 0]
            for i in range(n):
                work[2 + i, point] = y[i]
            for i in range(len(ode.inputs)):
                work[3 + n + order * n + i, point] = ode.inputs[i]
        new, unresolved, size = np.zeros(n), np.zeros(n), np.zeros(n)
        for k in range(order + 1):
            polynomials.run(work, k)
            for i in range(n):
                integrand, term = polynomials.first_output + i, 3 + n + k * n + i
                whole = last = last_but_one = peak = 0.0
                for point in range(m):
                    value = work[integrand, point]
                    whole += value * rule[m + point, 1]
                    last_but_one += value * rule[m + point, 2]
                    last += value * rule[m + point, 3]
                    peak = max(peak, abs(value))
                new[i] += h * whole
                unresolved[i] += h * (abs(last) + abs(last_but_one))
                size[i] += h * peak
                if k < order:
                    integrate(work, integrand, term, y[i] if k == 0 else 0.0, h, rule)
        for i in range(n):
            new[i] += y[i]
            unresolved[i] -= _RESOLVED * (abs(y[i]) + size[i])
        # A NaN is passed on, to be reported.
        if not np.any(unresolved > 0) or (m > FEWEST_POINTS and only_noise(ode, t, y, h, unresolved, size)):
            return new
        m *= 2
    raise bench.GaveUp("the integrals do not settle: the equations are not smooth enough over this step")


def integrate(work: np.ndarray, integrand: int, term: int, start: float, h: float, rule: np.ndarray) -> None:
    m = work.shape[1]
    for point in range(m):
        work[term, point] = start
    for source in range(m):
        value = h * work[integrand, source]
        if value != 0:
            for point in range(m):
                work[term, point] += value * rule[m + source, 4 + point]


def only_noise(
    ode: bench.Ode, t: float, y: np.ndarray, h: float, unresolved: np.ndarray, size: np.ndarray
) -> bool:
    """Whether all that is unresolved is the rounding of terms that cancel, which no more points remove."""
    matrix = ode.jacobian(t, y)
    for i in range(len(y)):
        terms = 0.0
        for j in range(len(y)):
            if abs(matrix[i, j]) < np.inf:
                terms += abs(matrix[i, j]) * (abs(y[j]) + size[j])
        if unresolved[i] > _NOISE * h * terms:
            return False
    return True


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "madm",
            "Multistage Adomian decomposition, of any order",
            step=step,
            prepare=prepare,
            options={"order": 2},
            series=True,
            conservative=True,
        )
    ]
