"""The third-order modified Patankar-Runge-Kutta scheme MPRK43I(1, 1/2)."""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.patankar import weighted_step


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float) -> np.ndarray:
    first = ode.exchanges(t, y)
    y2 = weighted_step(ode, y, h, first, y)
    both = first + ode.exchanges(t + h, y2)
    y3 = weighted_step(ode, y, h, both / 4, y2)
    second_order = weighted_step(ode, y, h, both / 2, y2)
    return weighted_step(ode, y, h, both / 6 + 2 / 3 * ode.exchanges(t + h / 2, y3), second_order)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    description = "Modified Patankar-Runge-Kutta, four solves"
    return [bench.Solver("mprk43", description, step=step, order=3, positive=True, conservative=True)]
