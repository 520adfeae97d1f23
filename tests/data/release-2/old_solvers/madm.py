"""The multistage Adomian decomposition method.

Write f = g(t) + R(t, y), where g holds the terms with no state. A step of order n from (t, y) is

    u_0 + u_1 + … + u_n,    u_0(s) = y + ∫ g,    u_(k+1)(s) = ∫ A_k,

with the integrals from t to s = t + h. A_k(s, u_0, …, u_k) is Adomian's polynomial: the coefficient of
λ^k in R(s, Σ λ^j·u_j). Time is not expanded, which is what sets it apart from the Taylor polynomial.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from old_solvers.literature import THESIS

import bench

ADOMIAN = "G. Adomian, Solving Frontier Problems of Physics: The Decomposition Method, Kluwer, 1994"


def prepare(ode: bench.Ode, order: int) -> dict[str, Any]:
    u, g, A = ode.adomian_series(order)
    y, zero = ode.model.y, [0] * len(ode.model.y)
    return {"terms": [(u[0], y, g), *((u[k + 1], zero, A[k]) for k in range(order))]}


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, terms: list[Any]) -> np.ndarray:
    return np.sum(ode.integrals(terms, t, y, h), axis=0)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "madm",
            "Multistage Adomian decomposition, of any order",
            step=step,
            prepare=prepare,
            options={"order": 2},
            series=True,
            conservative=True,
            references=[ADOMIAN, THESIS],
        )
    ]
