import math

import pytest

import bench
from helpers import measure, measure_suite, pick, presented, scalar

DECAY = scalar("-y", 1e10, t_end=1)
PREDATORS = {
    "t_end": 50,
    "nonnegative": True,
    "initial": {"x": 1, "y": 1},
    "equations": {"x": "1.5*x - x*y", "y": "x*y - 3*y"},
    "conserved": {"H": "x - 3*log(x) + y - 1.5*log(y)"},
}


def tables(model, suite=None, **study):
    return presented(measure_suite({"model": model, "study": [study], **(suite or {})}))


def test_each_target_gets_the_largest_step_that_meets_it():
    results = measure(DECAY, solvers=["euler", "rk4"], steps=[0.001, 0.05, 0.25])
    assert pick(results.rows, solver="euler", h=0.25)["error_scaled"] == pytest.approx(math.exp(-1) - 0.75**4)
    heading, euler, rk4, note = presented(results)["verdict"]
    assert heading[1:4] == ["1e-03", "1e-06", "1e-09"]
    assert euler[1:] == ["h = 0.001", "none", "none", "h = 0.05: error 9.4e-03"]
    assert rk4[1:4] == ["h = 0.25", "h = 0.05", "h = 0.001"]
    assert note == ["Judged: scaled error, the long run, positivity and stability. Not judged: drift."]


def test_targets_are_absolute_only_if_the_suite_sets_error_targets():
    study = {"solvers": ["rk4"], "steps": [0.05, 0.25]}
    assert tables(DECAY, {"error_targets": [1e3, 1e-9]}, **study)["verdict"][1][1:3] == [
        "h = 0.05",
        "unknown",
    ]
    assert tables(DECAY, {"relative_targets": [1e-4]}, **study)["verdict"][1][1] == "h = 0.25"
    with pytest.raises(bench.InputError, match="not both"):
        tables(DECAY, {"relative_targets": [1], "error_targets": [1]}, **study)


def test_accuracy_is_weighed_and_exact_conservation_only_on_request():
    study = {"solvers": ["nsfd", "scipy-dop853"], "steps": [0.05], "tolerances": [1e-10]}
    shown = tables(PREDATORS, **study)
    assert (shown["properties"][1][1], shown["properties-adaptive"][1][1]) == (
        "inaccurate (1e+02)",
        "ok (1e-06)",
    )
    assert shown["cheapest"][1][1] == "scipy-dop853"
    required = {"require": ["conservative"]}
    for shown in (tables(PREDATORS, required, **study), tables(PREDATORS, **study, **required)):
        assert shown["verdict"][2][1] == "none" and "drifts" in shown["verdict"][2][-1]


def test_with_no_error_measured_the_verdict_says_so():
    shown = tables(DECAY, solvers=["euler"], steps=[0.5], metrics=["positivity"])["verdict"]
    assert shown[1][1] == "h = 0.5" and "Not judged: scaled error" in shown[-1][0]


def test_positivity_is_judged_state_by_state():
    model = {"t_end": 30, "initial": {"V": -65, "c": 1}, "equations": {"V": "-0.1*(V + 70)", "c": "-c"}}
    results = measure(model, solvers=["euler"], steps=[0.1, 1.5])
    fine, coarse = results.rows
    assert (fine["positive"], fine["min_value"] < -69) == (True, True)
    assert [coarse[key] for key in ("positive", "negative_state", "negative_value", "negative_t")] == [
        False,
        "c",
        -0.5,
        1.5,
    ]
    assert presented(results)["positivity"][1] == ["1.5", "-5.00e-01 (c, t = 1.5)"]


def test_a_small_state_diverges_beside_a_large_one():
    equations = {"N": "0.01*(1e9 - N)", "q": "p", "p": "-q"}
    model = {"t_end": 100, "initial": {"N": 1e9, "q": 0.001, "p": 0}, "equations": equations}
    (row,) = measure(model, solvers=["euler"], steps=[0.5]).rows
    assert row["status"] == "diverged" and "stays within 0.001" in row["message"]


def test_a_default_atol_takes_the_blame_that_is_its_own():
    solvers = ["scipy-rk45", {"use": "scipy-rk45", "atol": "scaled"}]
    results = measure(scalar("-0.3*y", 1e-12, t_end=20), solvers=solvers, tolerances=[1e-6])
    default, scaled = results.rows
    assert (default["below_atol"], scaled["below_atol"]) == ("y", None)
    assert "default atol exceeds the size of y" in default["notes"] and scaled["error_scaled"] < 1e-6
    assert "atol above the size of y" in presented(results)["verdict"][1][-1]
