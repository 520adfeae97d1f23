"""The two-stage, L-stable, singly diagonally implicit Runge-Kutta method, with γ = 1 - 1/√2.

Y = y + γ·h·f(Y), and the new state is the x with x = y + (1 - γ)·h·f(Y) + γ·h·f(x).
"""

import bench
from bench_solvers.literature import HAIRER_II

GAMMA = 1 - 2**-0.5
TABLEAU = bench.Tableau(a=[[GAMMA], [1 - GAMMA, GAMMA]], b=[1 - GAMMA, GAMMA])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "sdirk2",
            "L-stable diagonally implicit Runge-Kutta",
            tableau=TABLEAU,
            order=2,
            conservative=True,
            references=[HAIRER_II],
        )
    ]
