"""The forward Euler method: y + h·f(t, y). It is stable on the real axis down to h·λ = -2."""

from old_solvers.literature import HAIRER_I

import bench

TABLEAU = bench.Tableau(a=[[]], b=[1])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "euler", "Forward Euler", tableau=TABLEAU, order=1, conservative=True, references=[HAIRER_I]
        )
    ]
