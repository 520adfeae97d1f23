"""The trapezoidal rule, whose new state x solves x = y + h/2·(f(t, y) + f(t + h, x)).

It has order 2. It is A-stable, but does not damp stiff components, which change sign at every step. Its dense
output is a shorter step. See Hairer and Wanner II.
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
