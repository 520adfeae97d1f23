import math

import pytest

import bench
from helpers import EXPECTED, measure, pick, scalar

STEERED = scalar("u", 1, t_end=1, controls={"u": {"min": -10, "max": 10}})


def control(model, cost, solvers=("rk4",), steps=(0.01,), **keys):
    return measure(model, kind="control", cost=cost, solvers=list(solvers), steps=list(steps), **keys)


def test_the_linear_quadratic_problem_has_its_closed_form():
    results = control(STEERED, "y^2 + u^2", ["rk4", "euler", "trapezoid", "dtm", "madm"], [0.01, 0.03])
    for row in results.rows:
        assert row["cost"] == pytest.approx(math.tanh(1), rel=2e-2 if row["solver"] == "euler" else 1e-4)
        assert row["cost_error"] == pytest.approx(abs(row["cost"] - math.tanh(1)), abs=1e-9)
        assert row["adjoint_solver"] == row["solver"]
    assert pick(results.rows, solver="rk4", h=0.01)["cost"] == pytest.approx(math.tanh(1), rel=1e-9)
    assert pick(results.values, label="rk4", h=0.01, t=0)["value"] == pytest.approx(-math.tanh(1), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "keys", "expected"),
    [
        (STEERED | {"t_end": 10}, {"cost": "y^2 + u^2"}, math.tanh(10)),
        (STEERED | {"controls": {"u": {}}}, {"cost": "u^2", "terminal_cost": "y^2"}, 0.5),
        (STEERED | {"controls": {"u": {"min": -0.1, "max": 0}}}, {"cost": "10*y + u^2/1e6"}, 9.5),
        (STEERED | {"controls": {"u": {}}}, {"cost": "exp(u) - 2*u"}, 2 - 2 * math.log(2)),
        (
            scalar("u*y", 1, t_end=3, controls={"u": {"min": 0, "max": 1}}),
            {"cost": "(u - 1)*y"},
            -math.exp(2),
        ),
    ],
    ids=["long horizon", "terminal cost", "at a bound", "not quadratic", "bang-bang"],
)
def test_other_closed_forms(model, keys, expected):
    (row,) = control(model, **keys).rows
    assert row["cost"] == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    ("model", "cost", "expected"),
    [
        ("obesity-treatment", "y^2 + z^2 + 1e4*(u1^2 + u2^2)", EXPECTED["obesity-treatment"]["prevention"]),
        (
            "obesity-intervention",
            "1000*O + 2000*H + 25*(u1^2 + u2^2)",
            EXPECTED["obesity-intervention"]["control_to_439"],
        ),
    ],
)
def test_published_problems_and_a_positive_scheme(model, cost, expected):
    rk4, nsfd = control(model, cost, ["rk4", "nsfd"], [0.25]).rows
    assert rk4["cost"] == pytest.approx(expected["cost"], rel=1e-6)
    assert nsfd["adjoint_solver"] == "rk4" and "rk4 ran them instead" in nsfd["notes"]
    assert nsfd["min_value"] > 0 and nsfd["cost_error"] > rk4["cost_error"]


def test_a_sweep_that_cannot_converge_gives_no_number():
    (row,) = control(STEERED, "y^2 + u^2", max_iterations=2).rows
    assert (row["status"], row["cost"]) == ("failed", None) and "did not converge" in row["message"]
    (row,) = control(STEERED | {"controls": {"u": {}}}, "y").rows
    assert (row["status"], row["cost"]) == ("failed", None) and "no minimum" in row["message"]


def test_a_scheme_that_does_not_apply_names_the_control():
    (row,) = control(STEERED, "y^2 + u^2", ["nsfd"]).rows
    assert row["status"] == "skipped" and "the term u can be negative" in row["message"]


def test_a_model_without_controls_is_refused():
    with pytest.raises(bench.InputError, match=r"no \[controls\]"):
        control("sir", "I")
