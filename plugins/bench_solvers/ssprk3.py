"""The three-stage strong-stability-preserving method: positive at any step at which Euler is."""

import bench


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    tableau = bench.Tableau(a=[[], [1], [1 / 4, 1 / 4]], b=[1 / 6, 1 / 6, 2 / 3])
    return [
        bench.Solver(
            "ssprk3", "Strong-stability-preserving Runge-Kutta", tableau=tableau, order=3, conservative=True
        )
    ]
