"""The modified Patankar-Runge-Kutta scheme MPRK22(1).

Let p(t, y) be the flows, and P(p, w) the x that solves x = y + h·(inflows - outflows), where each flow is
multiplied by x/w at its source. Then

    y2 = P(p(t, y), y),    the new state = P((p(t, y) + p(t + h, y2))/2, y2).

It has order 2, and is positive and conservative at any step size. Its dense output is a shorter step.
See Kopecz and Meister (2018).
"""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.literature import KOPECZ_MEISTER
from bench_solvers.patankar import weighted_step


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float) -> np.ndarray:
    p1 = ode.exchanges(t, y)
    y2 = weighted_step(ode, y, h, p1, y)
    p2 = ode.exchanges(t + h, y2)
    return weighted_step(ode, y, h, (p1 + p2) / 2, y2)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "mprk22",
            "Modified Patankar-Runge-Kutta, two stages",
            step=step,
            order=2,
            positive=True,
            conservative=True,
            references=[KOPECZ_MEISTER],
        )
    ]
