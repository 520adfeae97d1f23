"""The third-order modified Patankar-Runge-Kutta scheme MPRK43I(1, 1/2).

With P as in `mprk22`, and p1, p2, p3 the flows at (t, y), (t + h, y2) and (t + h/2, y3):

    y2 = P(p1, y),    y3 = P((p1 + p2)/4, y2),    σ = P((p1 + p2)/2, y2),
    the new state = P((p1 + p2)/6 + 2/3·p3, σ).
"""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.patankar import weighted_step

THIRD_ORDER = (
    "S. Kopecz and A. Meister, Unconditionally positive and conservative third order modified "
    "Patankar-Runge-Kutta discretizations of production-destruction systems, "
    "BIT Numerical Mathematics 58, 691-728, 2018"
)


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
    return [
        bench.Solver(
            "mprk43",
            description,
            step=step,
            order=3,
            positive=True,
            conservative=True,
            references=[THIRD_ORDER],
        )
    ]
