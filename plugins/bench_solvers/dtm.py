"""The multistage differential transform method (DTM), which takes the Taylor polynomial of each step.

A step is Σ Y_k·h^k, where Y_0 = y and (k + 1)·Y_(k+1) is the k-th Taylor coefficient of f along the solution.

Its order is the option `order`, and its stability function is the Taylor polynomial of exp of that degree.
Its dense output is the step's polynomial. See González Parra (2009).
"""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.literature import THESIS


def prepare(ode: bench.Ode, order: int) -> dict[str, list[bench.Expr]]:
    """Builds each state's Taylor polynomial once, as an expression in t, y and h."""
    h = ode.model.h
    return {"polynomials": ode.taylor_series(order, h).at(h)}


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, polynomials: list[bench.Expr]) -> np.ndarray:
    return ode.evaluate(polynomials, t, y, h)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "dtm",
            "Multistage differential transform, of any order",
            step=step,
            prepare=prepare,
            options={"order": 5},
            series=True,
            conservative=True,
            references=[THESIS],
        )
    ]
