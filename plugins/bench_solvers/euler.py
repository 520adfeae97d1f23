"""The forward Euler method."""

import bench


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    tableau = bench.Tableau(a=[[]], b=[1])
    return [bench.Solver("euler", "Forward Euler", tableau=tableau, order=1, conservative=True)]
