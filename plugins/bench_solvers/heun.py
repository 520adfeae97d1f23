"""Heun's method, the explicit trapezoidal rule: y + h/2·(k_1 + k_2), with k_2 = f(t + h, y + h·k_1).

It has order 2, and is stable on the real axis down to h·λ = -2. Its dense output is a shorter step.
See Hairer, Nørsett and Wanner I.
"""

import bench
from bench_solvers.literature import HAIRER_I

TABLEAU = bench.Tableau(a=[[], [1]], b=[1 / 2, 1 / 2])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "heun",
            "Heun's explicit trapezoidal rule",
            tableau=TABLEAU,
            order=2,
            conservative=True,
            references=[HAIRER_I],
        )
    ]
