import dataclasses

import numpy as np
import pytest

import bench
from bench.algebra.expr import where
from bench.codegen.code import larger
from bench.integrate.controllers import CONTROLLERS, SAFETY, ErrorController
from helpers import scalar

HEUN_EULER = bench.Solver(
    "heun-euler", tableau=bench.Tableau([[], [1]], [0.5, 0.5], embedded=[1, 0]), adaptive=True
)


class PIController(ErrorController):
    """Gustafsson's controller, as docs/architecture.md shows it."""

    initial_memory = (1.0,)

    def factor(self, squared_error, memory):
        (last,), k = memory, 2 * (self.order + 1)
        factor = SAFETY * squared_error ** (-0.7 / k) * last ** (0.4 / k)
        return factor, [where(squared_error <= 1, larger(squared_error, 1e-8), last)]


def test_a_controller_with_a_memory_is_one_class_and_one_entry(monkeypatch):
    monkeypatch.setitem(CONTROLLERS, "pi", PIController)
    solver, tol = dataclasses.replace(HEUN_EULER, controller="pi"), 1e-3
    run = bench.Run(bench.load_model(scalar("-y", 1, t_end=2)), solver, tol=tol, options={"atol": 0.0})
    h = np.diff(run.points()[0])[:-1]
    assert run.rejected_steps == 0
    errors = h**2 / 2 / tol  # on y' = -y, relative to the larger end of the step
    factors = SAFETY * errors**-0.35 * np.r_[1, errors[:-1]] ** 0.2
    assert h[1:] == pytest.approx((h * factors)[:-1], rel=1e-9)
    exact = bench.Run(bench.load_model(scalar("1", 0, t_end=2)), solver, tol=tol)
    assert exact.points()[1][-1] == pytest.approx(2)


def test_an_unknown_controller_is_refused():
    with pytest.raises(bench.InputError, match="controller"):
        bench.Run(bench.load_model("sir"), dataclasses.replace(HEUN_EULER, controller="pd"), tol=1e-3)
