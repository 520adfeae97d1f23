"""The multistage differential transform method: the Taylor polynomial of each step.

It takes Σ Y_k·h^k up to the order, where Y_0 = y and (k + 1)·Y_(k+1) is the k-th coefficient of f.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from old_solvers.literature import THESIS

import bench


def prepare(ode: bench.Ode, order: int) -> dict[str, Any]:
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
