"""The three-stage strong-stability-preserving Runge-Kutta method.

With the Euler step E(u) = u + h·f(u), a step is y/3 + 2/3·E(3/4·y + E(E(y))/4).

It has order 3. As a convex combination of Euler steps, it is stable and positive at any step size at which
they are. Its dense output is a shorter step. See Shu and Osher (1988).
"""

import bench

TABLEAU = bench.Tableau(a=[[], [1], [1 / 4, 1 / 4]], b=[1 / 6, 1 / 6, 2 / 3])
SHU_OSHER = (
    "C.-W. Shu and S. Osher, Efficient implementation of essentially non-oscillatory shock-capturing "
    "schemes, Journal of Computational Physics 77(2), 439-471, 1988"
)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "ssprk3",
            "Strong-stability-preserving Runge-Kutta",
            tableau=TABLEAU,
            order=3,
            conservative=True,
            references=[SHU_OSHER],
        )
    ]
