"""What users wrote for the second release, and what it stored for them, still works."""

import importlib
import math
import shutil
from pathlib import Path

import pytest

import bench
from helpers import ROOT, command, scalar

RELEASE = ROOT / "tests/data/release-2"
LOGISTIC = scalar("y*(1 - y)", 0.1, t_end=4, nonnegative=True)


def logistic(t):
    return 1 / (1 + 9 * math.exp(-t))


@pytest.fixture
def old_solvers(monkeypatch):
    """Returns a function from a module's name to the solvers that it offered in that release."""
    monkeypatch.syspath_prepend(RELEASE)
    return lambda module: importlib.import_module(f"old_solvers.{module}").bench_solvers()


@pytest.mark.parametrize(
    ("module", "order"),
    [("bdf2", 2), ("dtm", 5), ("madm", 2), ("mprk22", 2), ("nsfd", 1), ("richardson", 2), ("nonstandard", 1)],
)
def test_a_fixed_step_solver_keeps_its_order(old_solvers, module, order):
    (solver,) = old_solvers(module)
    options = {"of": old_solvers("euler")[0]} if solver.wrap else {}
    errors = []
    for h in (0.08, 0.04):
        solution = bench.solve(LOGISTIC, solver, step=h, options=options)
        errors.append(max(abs(y - logistic(t)) for t, y in zip(solution.t, solution["y"])))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("module", ["dopri5", "rodas4", "taylor", "scipy_ivp"])
def test_an_adaptive_solver_is_accurate_at_its_points_and_between_them(old_solvers, module):
    for solver in old_solvers(module):
        solution = bench.solve(LOGISTIC, solver, tol=1e-9)
        assert solution.y[-1, 0] == pytest.approx(logistic(4), abs=1e-7)
        assert solution(1.234)[0] == pytest.approx(logistic(1.234), abs=1e-7)


def test_its_result_folder_opens_whole():
    shutil.copytree(RELEASE / "results", "old")
    assert "shown as stored" not in command("report", "old").stdout
    exhibits = (RELEASE / "exhibits.txt").read_text().split()
    assert [name for name in exhibits if not Path("old", name).exists()] == []
    assert "No changes" in command("compare", "old", RELEASE / "results").stdout
