"""The implicit trapezoidal rule."""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.newton import prepare, solve_stage


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, start: np.ndarray) -> np.ndarray:
    return solve_stage(ode, t + h, y + h / 2 * ode.slope(t, y), h / 2, y, start)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "trapezoid", "Implicit trapezoidal rule", step=step, prepare=prepare, order=2, conservative=True
        )
    ]
