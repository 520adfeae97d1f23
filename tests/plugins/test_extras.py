"""The solvers of optional libraries. Each test runs where its library is installed."""

import sys

import numpy as np
import pytest

import bench
from helpers import BUNDLED, scalar

MODULES = {"cvode": "sksundae", "cyrk-rk45": "CyRK", "cyrk-dop853": "CyRK", "heyoka": "heyoka"}
SPRING = {
    "t_end": 10,
    "parameters": {"k": 4},
    "initial": {"q": 1, "p": 0, "area": 0},
    "equations": {"q": "p", "p": "-k*q", "area": "q + cos(t)"},
}


def run_of(name, tables, tol, **options):
    pytest.importorskip(MODULES[name])
    return bench.Run(bench.load_model(tables), BUNDLED[name], tol=tol, options=options)


@pytest.mark.parametrize(
    ("name", "options"),
    [*((name, {}) for name in MODULES), ("cvode", {"matrix": "band"}), ("cvode", {"matrix": "sparse"})],
)
def test_it_follows_a_closed_form_between_its_steps(name, options):
    run, t = run_of(name, SPRING, 1e-10, **options), np.linspace(0, 10, 1001)
    exact = np.column_stack([np.cos(2 * t), -2 * np.sin(2 * t), np.sin(2 * t) / 2 + np.sin(t)])
    np.testing.assert_allclose(run.at(t), exact, atol=1e-7)


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.parametrize("equation", ["y^2", "sqrt(1 - t)"])
def test_a_blow_up_or_a_nan_ends_it_with_a_cause(name, equation):
    run = run_of(name, scalar(equation, 1, t_end=2), 1e-6)
    run.finish()
    assert run.status in ("failed", "diverged")
    assert run.message
    assert run.t_reached < 1.001


@pytest.mark.parametrize("name", MODULES)
def test_a_missing_extra_says_how_to_get_it(name, monkeypatch):
    monkeypatch.setitem(sys.modules, MODULES[name], None)
    with pytest.raises(bench.Skip, match=rf"pip install .*\[{name.split('-')[0]}\]"):
        bench.Run(bench.load_model(SPRING), BUNDLED[name], tol=1e-6)


def test_a_solve_may_give_its_points_in_blocks():
    def solve(ode, t, y, t_end, h):
        for times in np.split(np.linspace(t, t_end, 11)[1:], 2):
            yield times, times[:, None] ** 3

    run = bench.Run(bench.load_model(scalar("3*t^2", 0, t_end=1)), bench.Solver("blocks", solve=solve), 0.1)
    np.testing.assert_allclose(run.at([0.05, 0.55, 1])[:, 0], [0.05**3, 0.55**3, 1])
    assert run.steps == 10
