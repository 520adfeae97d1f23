"""The two-step Adams-Bashforth method: y_(n+2) = y_(n+1) + h/2·(3·f_(n+1) - f_n).

It has order 2 for one evaluation a step, and is stable on the real axis down to h·λ = -1. Its dense output is
a shorter step. See Hairer, Nørsett and Wanner I.
"""

import bench
from bench_solvers.literature import HAIRER_I

METHOD = bench.Multistep(alpha=[0, -1, 1], beta=[-1 / 2, 3 / 2, 0])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "ab2",
            "Two-step Adams-Bashforth",
            multistep=METHOD,
            order=2,
            conservative=True,
            references=[HAIRER_I],
        )
    ]
