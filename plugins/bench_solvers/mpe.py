"""The modified Patankar-Euler scheme: x_i = y_i + h·Σ_j (p_ij·x_j/y_j - p_ji·x_i/y_i).

Here p_ij is the flow from state j to state i at (t, y). Weighting each flow by its source makes the step a
linear system for the new state x.

It has order 1, and is positive and conservative at any step size. Its dense output is a shorter step.
See Kopecz and Meister (2018).
"""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.literature import KOPECZ_MEISTER
from bench_solvers.patankar import weighted_step


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float) -> np.ndarray:
    return weighted_step(ode, y, h, ode.exchanges(t, y), y)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "mpe",
            "Modified Patankar-Euler",
            step=step,
            order=1,
            positive=True,
            conservative=True,
            references=[KOPECZ_MEISTER],
        )
    ]
