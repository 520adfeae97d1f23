"""The radius at the solver's own attractor, of each kind."""

import math

import numpy as np
import pytest

import bench
from helpers import SOLVERS, measure, pick, scalar, truth

MEASLES = {
    "t_end": 20,
    "period": 1,
    "nonnegative": True,
    "definitions": {"b": "400*(1 + 0.1*cos(2*pi*t))"},
    "initial": {"S": 0.065, "I": 7e-4},
    "equations": {"S": "0.02 - b*S*I - 0.02*S", "I": "b*S*I - 26.02*I"},
}
CIRCLE = {
    "t_end": 20,
    "definitions": {"g": "(1 - x^2 - y^2)/10"},
    "initial": {"x": 0.5, "y": 0},
    "equations": {"x": "g*x - y", "y": "g*y + x"},
}


def stability(model, solvers, steps):
    return measure(model, kind="stability", solvers=solvers, steps=steps).rows


def eulers_own_orbit(steps):
    """Its radius, by Newton's method on Euler's map over a year, with complex-step derivatives."""

    def year(y):
        for k in range(steps):
            infection = 400 * (1 + 0.1 * math.cos(2 * math.pi * k / steps)) * y[0] * y[1]
            y = y + np.array([0.02 - infection - 0.02 * y[0], infection - 26.02 * y[1]]) / steps
        return y

    y = np.array([0.065, 7e-4])
    for _ in range(30):
        matrix = np.column_stack([year(y + 1e-30j * unit).imag / 1e-30 for unit in np.eye(2)])
        y = y - np.linalg.solve(matrix - np.eye(2), year(y) - y)
    return np.abs(np.linalg.eigvals(matrix)).max()


def test_a_forced_model_is_judged_on_the_solvers_own_orbit():
    coarse, fine = (stability(MEASLES, ["euler"], [f"1/{steps}"])[0] for steps in (12, 26))
    assert coarse["spectral_radius"] == pytest.approx(eulers_own_orbit(12), rel=1e-6)
    assert fine["spectral_radius"] == pytest.approx(eulers_own_orbit(26), rel=1e-6)
    assert (coarse["verdict"], fine["verdict"]) == ("divergence", "convergence")
    assert fine["max_stable_step"] == pytest.approx(1 / 25)


def test_a_scheme_that_moves_its_fixed_point_is_judged_there():
    update = "exp(-h/2)*y*exp(h)/(1 + y*(exp(h) - 1))"
    model = scalar("y*(1 - y) - y/2", 0.1, t_end=100, schemes={"split": {"updates": {"y": update}}})
    (row,) = stability(model, ["nsfd"], [5])
    assert row["spectral_radius"] == pytest.approx(math.exp(-2.5), rel=1e-7)
    assert row["attractor_shift"] == pytest.approx(1 - 2 * math.expm1(2.5) / math.expm1(5), rel=1e-7)


def test_overflow_is_no_limit():
    exact = {"denominator": "(exp(2*h) - 1)/2", "updates": {"y": "y*(1 + 2*psi)/(1 + 2*psi*y)"}}
    model = scalar("2*y*(1 - y)", 0.1, t_end=100, schemes={"exact": exact})
    short, long = sorted(stability(model, ["nsfd"], [1, 400]), key=lambda row: row["h"])
    assert short["max_stable_step"] is None and short["stable_up_to"] > 100
    assert long["verdict"] is None and "overflows" in long["message"]


def test_the_limit_of_a_radius_that_creeps_past_one():
    model = {"t_end": 1, "initial": {"x": 1, "v": 0}, "equations": {"x": "v", "v": "-x - 1e-4*v"}}
    found = truth(model)
    limit = bench.Dynamics(bench.Run(found.model, SOLVERS["euler"], 1), found).elementary_limit()
    assert limit.step == pytest.approx(1e-4, rel=1e-4)


def test_across_a_line_of_equilibria():
    left = 0.0
    for _ in range(100):  # the final size of the epidemic
        left = 0.99 * math.exp(-5 * (1 - left))
    (row,) = stability("sir", ["euler"], [2])
    assert row["spectral_radius"] == pytest.approx(1 + 2 * (0.5 * left - 0.1), rel=1e-6)
    assert row["max_stable_step"] == pytest.approx(2 / (0.1 - 0.5 * left), rel=1e-6)


def test_a_limit_cycle_has_its_period_and_multipliers():
    cycle = truth(CIRCLE).destination.cycle
    assert cycle.period == pytest.approx(2 * math.pi, rel=1e-8)
    assert cycle.multipliers == pytest.approx([math.exp(-0.4 * math.pi)], rel=1e-6)


def test_a_solver_on_a_limit_cycle():
    rows = stability(CIRCLE, ["euler", "rk4"], [0.1])
    # Euler's circle has |1 + h·(g + i)| = 1.
    real = math.sqrt(1 - 0.1**2)
    squared = 1 - 10 * (real - 1) / 0.1
    euler, rk4 = pick(rows, solver="euler"), pick(rows, solver="rk4")
    assert euler["spectral_radius"] == pytest.approx((1 - 0.02 * real * squared) ** (20 * math.pi), rel=1e-4)
    assert euler["attractor_shift"] == pytest.approx(math.sqrt(squared) - 1, rel=1e-3)
    assert rk4["spectral_radius"] == pytest.approx(math.exp(-0.4 * math.pi), rel=1e-4)


def test_a_centre_is_called_one():
    (row,) = stability("lotka-volterra", ["rk4"], [0.1])
    assert row["spectral_radius"] is None and "goes round a centre" in row["message"]
