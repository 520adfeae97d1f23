"""Dormand and Prince's explicit pair of orders 5 and 4.

Its seventh stage is at the new state and starts the next step, so a step takes six evaluations. Its
dense output is the continuous extension of order 4 of Hairer's DOPRI5, which takes no more.
"""

import bench
from bench_solvers.interpolants import corrected_cubic
from bench_solvers.literature import DORMAND_PRINCE

B = [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0]
DENSE = [
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
]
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
    dense=corrected_cubic(B, last=6, corrections=[DENSE]),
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
