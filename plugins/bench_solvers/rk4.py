"""The classical Runge-Kutta method."""

import bench


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    tableau = bench.Tableau(a=[[], [1 / 2], [0, 1 / 2], [0, 0, 1]], b=[1 / 6, 1 / 3, 1 / 3, 1 / 6])
    return [bench.Solver("rk4", "Classical Runge-Kutta", tableau=tableau, order=4, conservative=True)]
