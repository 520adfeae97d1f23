"""The modified Patankar-Euler scheme."""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.patankar import weighted_step


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float) -> np.ndarray:
    return weighted_step(ode, y, h, ode.exchanges(t, y), y)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    description = "Modified Patankar-Euler"
    return [bench.Solver("mpe", description, step=step, order=1, positive=True, conservative=True)]
