"""The backward Euler method: the x with x = y + h·f(t + h, x). It is L-stable.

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
