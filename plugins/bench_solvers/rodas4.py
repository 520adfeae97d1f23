"""Hairer and Wanner's Rosenbrock method RODAS, of orders 4 and 3, in six stages.

Each stage is one linear solve with I - γ·h·J, so there is no iteration to fail. Both solutions are
stiffly accurate, and so L-stable. The last stage is their difference. The dense output is RODAS's own,
of order 3.
"""

import bench
from bench_solvers.interpolants import corrected_chord
from bench_solvers.literature import HAIRER_II

GAMMA = 0.25
# fmt: off
A = [
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1],
]
C = [
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
]
DENSE = [
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662, 0],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872, 0],
]
# fmt: on
B = [*A[-1], 1]
METHOD = bench.Rosenbrock(GAMMA, A, C, B, embedded=[*A[-1], 0], dense=corrected_chord(B, DENSE))


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "rodas4",
            "Rosenbrock method of order 4(3)",
            rosenbrock=METHOD,
            order=4,
            adaptive=True,
            conservative=True,
            references=[HAIRER_II],
        )
    ]
