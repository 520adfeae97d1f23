"""The backward Euler method."""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.newton import prepare, solve_stage


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, start: np.ndarray) -> np.ndarray:
    return solve_stage(ode, t + h, y, h, y, start)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    # Not declared positive: Newton's method may find a root that is not.
    return [
        bench.Solver(
            "implicit-euler", "Backward Euler", step=step, prepare=prepare, order=1, conservative=True
        )
    ]
