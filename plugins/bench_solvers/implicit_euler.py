"""The backward Euler method, whose new state x solves x = y + h·f(t + h, x).

It has order 1, and is L-stable. Its dense output is a shorter step. See Hairer and Wanner II.

It is not declared positive: where the solution grows faster than 1/h, there may be no positive root.
"""

import bench
from bench_solvers.literature import HAIRER_II

TABLEAU = bench.Tableau(a=[[1]], b=[1])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "implicit-euler",
            "Backward Euler",
            tableau=TABLEAU,
            order=1,
            conservative=True,
            references=[HAIRER_II],
        )
    ]
