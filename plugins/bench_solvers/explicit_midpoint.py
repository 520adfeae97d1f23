"""The explicit midpoint rule: y + h·f(t + h/2, y + h/2·f(t, y)).

It has order 2, and the stability region of Heun's method. Its dense output is a shorter step.
See Hairer, Nørsett and Wanner I.
"""

import bench
from bench_solvers.literature import HAIRER_I

TABLEAU = bench.Tableau(a=[[], [1 / 2]], b=[0, 1])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "explicit-midpoint",
            "The explicit midpoint rule",
            tableau=TABLEAU,
            order=2,
            conservative=True,
            references=[HAIRER_I],
        )
    ]
