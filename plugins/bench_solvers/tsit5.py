"""Tsitouras's explicit pair of orders 5 and 4.

Like `dopri5` it takes six evaluations a step, and its leading error terms are smaller. Its dense output is
Tsitouras's own interpolant of order 4, which takes no more.
"""

import bench
from bench_solvers.interpolants import in_powers

# fmt: off
A = [
    [],
    [0.161],
    [-0.008480655492356989, 0.335480655492357],
    [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
    [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
    [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383],
]
B = [
    0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774,
    0,
]
EMBEDDED = [
    0.09468075576583945, 0.009183565540343254, 0.4877705284247616, 1.234297566930479, -2.7077123499835256,
    1.866628418170587, 0.015151515151515152,
]
DENSE = [
    [1.0, -2.763706197274826, 2.9132554618219126, -1.0530884977290216],
    [0, 0.1317, -0.2234, 0.1017],
    [0, 3.9302962368947516, -5.941033872131505, 2.490627285651253],
    [0, -12.411077166933676, 30.33818863028232, -16.548102889244902],
    [0, 37.50931341651104, -88.1789048947664, 47.37952196281928],
    [0, -27.896526289197286, 65.09189467479366, -34.87065786149661],
    [0, 1.5, -4.0, 2.5],
]
# fmt: on
TABLEAU = bench.Tableau([*A, B], B, embedded=EMBEDDED, dense=in_powers(DENSE))
TSITOURAS = (
    "Ch. Tsitouras, Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying "
    "assumption, Computers & Mathematics with Applications 62(2), 770-775, 2011"
)


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "tsit5",
            "Tsitouras pair of order 5(4)",
            tableau=TABLEAU,
            order=5,
            adaptive=True,
            conservative=True,
            references=[TSITOURAS],
        )
    ]
