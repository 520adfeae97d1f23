"""The multistage Adomian decomposition method (MADM).

Write f = g(t) + R(t, y), where g has the terms with no state. A step of order n from (t, y) is

    u_0 + u_1 + … + u_n,    u_0(s) = y + ∫ g,    u_(k+1)(s) = ∫ A_k,

with the integrals from t to s = t + h. A_k(s, u_0, …, u_k) is Adomian's polynomial: the coefficient of
λ^k in R(s, Σ λ^j·u_j). Time is not expanded, and the integrals are evaluated to round-off by quadrature.

Its order is the option `order`. On an autonomous model with g = 0 it equals `dtm`, so it has the same
stability function. Its dense output is the step's series. See Adomian (1994) and González Parra (2009).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import bench
from bench_solvers.literature import THESIS

ADOMIAN = "G. Adomian, Solving Frontier Problems of Physics: The Decomposition Method, Kluwer, 1994"

Term = tuple[Sequence[bench.Expr], Sequence[bench.Expr | float], Sequence[bench.Expr]]
"""One u_k, for `ode.integrals`: its symbols, its value at the start of the step, and its integrand."""


def prepare(ode: bench.Ode, order: int) -> dict[str, list[Term]]:
    """Builds the terms of the series once, as expressions."""
    u, g, A = ode.adomian_series(order)
    y = ode.model.y
    terms: list[Term] = [(u[0], y, g)]
    terms += [(u[k + 1], [0] * len(y), A[k]) for k in range(order)]
    return {"terms": terms}


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, terms: list[Term]) -> np.ndarray:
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
