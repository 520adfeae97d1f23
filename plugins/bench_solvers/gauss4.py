"""The two-stage Gauss method, which is collocation at the points 1/2 ± √3/6.

It has order 4, is symplectic, and keeps quadratic invariants. It is A-stable, but does not damp stiff
components. Its dense output is a shorter step. See Hairer and Wanner II.
"""

import bench
from bench_solvers.literature import HAIRER_II

SPREAD = 3**0.5 / 6
TABLEAU = bench.Tableau(a=[[1 / 4, 1 / 4 - SPREAD], [1 / 4 + SPREAD, 1 / 4]], b=[1 / 2, 1 / 2])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "gauss4",
            "Two-stage Gauss-Legendre collocation",
            tableau=TABLEAU,
            order=4,
            conservative=True,
            references=[HAIRER_II],
        )
    ]
