"""The iterations behind a bifurcation diagram."""

import numpy as np

import bench
from helpers import SOLVERS, truth

LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}


def test_a_diagram_of_400_steps_by_10000_iterations(benchmark):
    lorenz = truth({"t_end": 10, "initial": dict.fromkeys(LORENZ, 1), "equations": LORENZ})
    dynamics = bench.Dynamics(bench.Run(lorenz.model, SOLVERS["rk4"], 0.01), lorenz)
    ends = benchmark(lambda: list(dynamics.scan(np.linspace(0.005, 0.05, 400), 10_000)))
    assert len(ends) == 1600
