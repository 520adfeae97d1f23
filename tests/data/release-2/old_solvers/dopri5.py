"""Dormand and Prince's explicit pair of orders 5 and 4.

Its seventh stage is at the new state and starts the next step, so a step takes six evaluations.
"""

from old_solvers.literature import DORMAND_PRINCE

import bench

B = [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0]
TABLEAU = bench.Tableau(
    a=[
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        B,
    ],
    b=B,
    c=[0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1],
    embedded=[5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "dopri5",
            "Dormand-Prince pair of order 5(4)",
            tableau=TABLEAU,
            order=5,
            adaptive=True,
            conservative=True,
            references=[DORMAND_PRINCE],
        )
    ]
