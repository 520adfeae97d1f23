"""The classical Runge-Kutta method: y + h/6·(k_1 + 2·k_2 + 2·k_3 + k_4).

It has order 4, and is stable to h·λ = -2.785 on the real axis and to 2.828 on the imaginary one. Its dense
output is a shorter step. See Hairer, Nørsett and Wanner I.
"""

import bench
from bench_solvers.literature import HAIRER_I

TABLEAU = bench.Tableau(a=[[], [1 / 2], [0, 1 / 2], [0, 0, 1]], b=[1 / 6, 1 / 3, 1 / 3, 1 / 6])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "rk4", "Classical Runge-Kutta", tableau=TABLEAU, order=4, conservative=True, references=[HAIRER_I]
        )
    ]
