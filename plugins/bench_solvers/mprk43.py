"""The modified Patankar-Runge-Kutta scheme MPRK43I(1, 1/2).

With P as in `mprk22`, and p1, p2, p3 the flows at (t, y), (t + h, y2) and (t + h/2, y3):

    y2 = P(p1, y),    y3 = P((p1 + p2)/4, y2),    σ = P((p1 + p2)/2, y2),
    the new state = P((p1 + p2)/6 + 2/3·p3, σ).

It has order 3, and is positive and conservative at any step size. Its dense output is a shorter step.
See Kopecz and Meister (2018), on third order schemes.
"""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.patankar import weighted_step

KOPECZ_MEISTER_THIRD_ORDER = (
    "S. Kopecz and A. Meister, Unconditionally positive and conservative third order modified "
    "Patankar-Runge-Kutta discretizations of production-destruction systems, "
    "BIT Numerical Mathematics 58, 691-728, 2018"
)


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float) -> np.ndarray:
    p1 = ode.exchanges(t, y)
    y2 = weighted_step(ode, y, h, p1, y)
    p2 = ode.exchanges(t + h, y2)
    y3 = weighted_step(ode, y, h, (p1 + p2) / 4, y2)
    sigma = weighted_step(ode, y, h, (p1 + p2) / 2, y2)
    p3 = ode.exchanges(t + h / 2, y3)
    return weighted_step(ode, y, h, (p1 + p2) / 6 + 2 / 3 * p3, sigma)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "mprk43",
            "Modified Patankar-Runge-Kutta, four solves",
            step=step,
            order=3,
            positive=True,
            conservative=True,
            references=[KOPECZ_MEISTER_THIRD_ORDER],
        )
    ]
