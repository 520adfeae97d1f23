"""The second-order modified Patankar-Runge-Kutta scheme with alpha = 1.

With P(flows, w) the x that solves x = y + h·(inflows - outflows), each flow times x/w at its source:

    y2 = P(p(t, y), y),    the new state = P((p(t, y) + p(t + h, y2))/2, y2).
"""

from __future__ import annotations

import numpy as np
from old_solvers.literature import KOPECZ_MEISTER
from old_solvers.patankar import weighted_step

import bench


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float) -> np.ndarray:
    first = ode.exchanges(t, y)
    y2 = weighted_step(ode, y, h, first, y)
    return weighted_step(ode, y, h, (first + ode.exchanges(t + h, y2)) / 2, y2)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    description = "Modified Patankar-Runge-Kutta, two stages"
    return [
        bench.Solver(
            "mprk22",
            description,
            step=step,
            order=2,
            positive=True,
            conservative=True,
            references=[KOPECZ_MEISTER],
        )
    ]
