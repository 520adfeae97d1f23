"""Warm solves of the seasonal model, each with its error: `make benchmark`."""

import numpy as np
import pytest

import bench
from helpers import SOLVERS


@pytest.fixture(scope="module")
def seasonal():
    return bench.Truth(bench.load_model("obesity-seasonal"))


@pytest.mark.parametrize("name", [name for name, solver in SOLVERS.items() if not solver.solve])
def test_kernel(name, seasonal, benchmark):
    run = bench.Run(
        seasonal.model, SOLVERS[name], *((None, 1e-10) if SOLVERS[name].adaptive else (0.5, None))
    )
    t, y = run.points()
    benchmark.extra_info["error_max"] = float(np.abs(y - seasonal.reference(t)).max())
    assert np.array_equal(benchmark(run.solve_again), y[-1])
    assert (run.status, run.backend) == ("ok", "compiled")
