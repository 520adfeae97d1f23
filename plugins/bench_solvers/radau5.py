"""Collocation at the three Radau points (4 ± √6)/10 and 1: of order 5, and L-stable.

The error is the distance from a solution of order 3 that also uses f(t, y), so the tableau starts with
that as an explicit stage. Its weight there is the real eigenvalue of A, whose factors then serve twice.
The dense output is the collocation polynomial, of order 3.
"""

import numpy as np

import bench
from bench_solvers.interpolants import in_powers
from bench_solvers.literature import HAIRER_II

ROOT = 6**0.5
A = [
    [(88 - 7 * ROOT) / 360, (296 - 169 * ROOT) / 1800, (-2 + 3 * ROOT) / 225],
    [(296 + 169 * ROOT) / 1800, (88 + 7 * ROOT) / 360, (-2 - 3 * ROOT) / 225],
    [(16 - ROOT) / 36, (16 + ROOT) / 36, 1 / 9],
]
EIGENVALUE = 1 / (3 + 3 ** (2 / 3) - 3 ** (1 / 3))
AT_START = [(2 + 3 * ROOT) / 6, (2 - 3 * ROOT) / 6, 1 / 3]  # extrapolates the stages' derivatives to t
C = [(4 - ROOT) / 10, (4 + ROOT) / 10, 1]
# The integrals of Lagrange's polynomials on the nodes, in powers of θ from the first.
COLLOCATION = np.linalg.inv(np.vander(C, increasing=True)).T / [1, 2, 3]
TABLEAU = bench.Tableau(
    a=[[], *([0, *row] for row in A)],
    b=[0, *A[-1]],
    c=[0, *C],
    embedded=[EIGENVALUE, *(b - EIGENVALUE * back for b, back in zip(A[-1], AT_START))],
    dense=in_powers([[0], *COLLOCATION.tolist()]),
)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "radau5",
            "Radau IIA collocation of order 5",
            tableau=TABLEAU,
            order=5,
            adaptive=True,
            conservative=True,
            references=[HAIRER_II],
        )
    ]
