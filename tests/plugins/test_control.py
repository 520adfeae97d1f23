import math

import pytest

import bench
from bench_studies.control import refine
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


UNIT, SHARE = {"min": -1, "max": 1}, {"min": 0, "max": 1}


def steered(equation, start, t_end=1, **controls):
    return scalar(equation, start, t_end=t_end, controls=controls)


def least_fuel():
    """Of |u| + 2y(2)^2 with y' = y/2 + u: u = -1 until the adjoint 4y(2)exp(1 - t/2) falls to 1."""
    decay = (math.e + math.sqrt(math.e**2 + 2)) / (4 * math.e)  # exp(-t/2) at the switch
    return -2 * math.log(decay) + 2 * (math.e * (2 * decay - 1)) ** 2


@pytest.mark.parametrize(("y", "u", "t", "money"), [(1, 1, 1, 1), (1e4, 1e-9, 1e3, 1e-12)])
def test_least_fuel_in_any_units(y, u, t, money, monkeypatch):
    monkeypatch.setattr(refine, "GRIDS", refine.GRIDS[:3])
    model = steered(f"(y/2 + u*{y / u})/{t}", y, 2 * t, u={"min": -u, "max": u})
    keys = {"terminal_cost": f"{2 * money / y**2}*y^2", "steps": [0.01 * t]}
    (row,) = control(model, f"{money / u / t}*abs(u)", **keys).rows
    assert row["cost"] / money == pytest.approx(least_fuel(), rel=1e-5)
    assert abs(row["cost_error"] - abs(row["cost"] - money * least_fuel())) <= row["reference_error"]


CLOSED_FORMS = {
    "L1 and L2": (steered("u", 2, u={}), "abs(u) + u^2", "y^2", 2.875),
    "dead zone": (steered("u", 2, u={}), "max(abs(u) - 0.5, 0)^2", "y^2", 1.125),
    "whole doses": (steered("floor(u)", 0, u={"min": 0, "max": 5}), "u^2/2", "-2.2*y", -2.4),
    "narrow well": (steered("u", 0, u=UNIT), "1 - exp(-1e6*(u - 0.31)^2)", "1", 1),
    "maximum at the start": (steered("u", 0, u={}), "(u^2 - 1)^2 + 1", "0", 1),
    "saddle at the start": (steered("u", 0, u=UNIT), "u^2", "-4*y^2", -3),
    "the nearer valley is worse": (steered("u", 0, u={"min": -1, "max": 2}), "u^2", "y/2 - 4*y^2", -11),
    "entropy": (steered("u", 0, u={"min": 0, "default": 1}), "u*log(u)", "0", -1 / math.e),
    "a kink in two controls": (steered("u + v", 2, u=UNIT, v=UNIT), "3*abs(u - v) + u^2 + v^2", "y^2", 4 / 3),
    "the larger of two": (steered("u + v", 0, u=SHARE, v=SHARE), "max(u, v)", "-0.75*y", -0.5),
    "the largest of three": (
        steered("u + v + w", 0, u=SHARE, v=SHARE, w=SHARE),
        "max(u, v, w) + (u^2 + v^2 + w^2)/10",
        "-0.37*y",
        -(0.11**2) / 1.2,
    ),
    "a norm": (
        steered("0.9*u + v/2", 0, u={}, v={}),
        "sqrt(u^2 + v^2) + (u^2 + v^2)/2",
        "-y",
        -((1.06**0.5 - 1) ** 2) / 2,
    ),
    "a product": (steered("u", 0, u=UNIT, v=UNIT), "u*v", "0", -1),
    "unlike units": (steered("1e9*u + v/1e9", 1, u={}, v={}), "1e18*u^2 + v^2/1e18", "y^2", 1 / 3),
    "a state's kink not reached": (steered("u", 1, u={}), "u^2", "abs(y)", 0.75),
}

# These have one minimum, which the sweep must reach unaided, and a control law that is costly to evaluate.
CONVEX_AND_COUPLED = ("a kink in two controls", "the larger of two", "the largest of three", "a norm")


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_kinks_jumps_and_costs_that_are_not_convex(name, monkeypatch):
    monkeypatch.setattr(refine, "GRIDS", [16, 32])
    if name in CONVEX_AND_COUPLED:
        monkeypatch.setattr(refine, "_multistart", lambda *_: [])
    model, cost, terminal, expected = CLOSED_FORMS[name]
    for row in control(model, cost, ["rk4", "euler"], [0.07], terminal_cost=terminal).rows:
        assert row["cost"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("cost", "expected"), [("where(u > 0, 0.25, 0) + u^2 - 2*t*u", -1 / 6), ("sqrt(u) - 2*t*u", -1 / 4)]
)
def test_a_control_that_jumps_has_an_honest_error(cost, expected):
    (row,) = control(steered("u", 0, u=SHARE), cost).rows
    assert row["cost"] == pytest.approx(expected, rel=1e-2)
    assert abs(row["cost_error"] - abs(row["cost"] - expected)) <= row["reference_error"]


@pytest.mark.parametrize(
    ("start", "cost", "terminal", "why"),
    [
        (0, "u^2", "where(y > 0.5, 0, 1)", "perturbing it lowers the cost"),
        (0, "u^2 + where(y > 0.1, 0, 1)", "0", "perturbing it lowers the cost"),
        (0.5, "u^2", "4*abs(y)", "did not converge"),
        (0.5, "y^2", "0", "may be singular"),
    ],
)
def test_what_the_adjoint_cannot_follow_gives_no_number(start, cost, terminal, why):
    results = control(steered("u", start, u=UNIT), cost, ["rk4", "euler"], [0.02], terminal_cost=terminal)
    assert not results.values
    for row in results.rows:
        assert (row["status"], row["cost"]) == ("failed", None) and why in row["message"]


def test_a_saddle_that_only_resonance_leaves_is_not_called_optimal():
    model = {"t_end": 12, "initial": {"x": 0, "v": 0}, "equations": {"x": "v", "v": "u - 9*x"}}
    keys = {"terminal_cost": "-(9*x^2 + v^2)/4"}
    rk4, euler = control(model | {"controls": {"u": UNIT}}, "u^2", ["rk4", "euler"], [0.06], **keys).rows
    assert rk4["cost"] < -4 and (euler["status"] == "failed" or euler["cost"] < -4)
