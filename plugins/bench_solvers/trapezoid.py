"""The trapezoidal rule: the x with x = y + h/2·(f(t, y) + f(t + h, x)).

It is A-stable, but does not damp stiff parts: they change sign at every step.
"""

import bench
from bench_solvers.literature import HAIRER_II

TABLEAU = bench.Tableau(a=[[], [1 / 2, 1 / 2]], b=[1 / 2, 1 / 2])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "trapezoid",
            "The implicit trapezoidal rule",
            tableau=TABLEAU,
            order=2,
            conservative=True,
            references=[HAIRER_II],
        )
    ]
