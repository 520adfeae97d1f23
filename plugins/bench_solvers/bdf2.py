"""The two-step backward differentiation formula: 3·y_(n+2) - 4·y_(n+1) + y_n = 2·h·f_(n+2).

It has order 2, and is L-stable. Its dense output is a shorter step. See Hairer and Wanner II.
"""

import bench
from bench_solvers.literature import HAIRER_II

METHOD = bench.Multistep(alpha=[1, -4, 3], beta=[0, 0, 2])


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "bdf2",
            "Two-step backward differentiation",
            multistep=METHOD,
            order=2,
            conservative=True,
            references=[HAIRER_II],
        )
    ]
