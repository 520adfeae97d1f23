"""The forward Euler method: y + h·f(t, y).

It has order 1, and is stable on the real axis down to h·λ = -2. Its dense output is a shorter step.
See Hairer, Nørsett and Wanner I.
"""

import bench
from bench_solvers.literature import HAIRER_I

TABLEAU = bench.Tableau(a=[[]], b=[1])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "euler", "Forward Euler", tableau=TABLEAU, order=1, conservative=True, references=[HAIRER_I]
        )
    ]
