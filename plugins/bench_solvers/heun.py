"""Heun's method: the explicit trapezoidal rule."""

import bench


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    tableau = bench.Tableau(a=[[], [1]], b=[1 / 2, 1 / 2])
    return [
        bench.Solver("heun", "Heun's explicit trapezoidal rule", tableau=tableau, order=2, conservative=True)
    ]
