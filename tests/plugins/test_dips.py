"""An adaptive solver's dip below zero is a remark within its absolute tolerance, and a fault beyond it."""

import pytest

from helpers import answered, measure, measure_suite, pick, presented, scalar, write

# The exact solution of PAIR, but that each state ends as far below zero as an option says.
DIPPING = """
    import numpy as np
    import bench

    def solve(ode, t, y, t_end, small, large, **tolerances):
        for time in np.linspace(t, t_end, 61)[1:-1]:
            yield time, y * np.exp(-time), lambda times: y * np.exp(-times[:, None])
        yield t_end, -np.array([small, large]), lambda times: y * np.exp(-times[:, None])

    @bench.hookimpl
    def bench_solvers():
        dips = {"small": 0.0, "large": 0.0}
        return [
            bench.Solver("dipping", solve=solve, adaptive=True, options={"atol": None, **dips}),
            bench.Solver("no-atol", solve=solve, adaptive=True, options=dips),
            bench.Solver("fixed", solve=solve, options=dips),
        ]
"""
PAIR = {"t_end": 60, "initial": {"x": 1e-3, "y": 1e6}, "equations": {"x": "-x", "y": "-y"}}
METRICS = ["accuracy", "positivity", "runtime"]


def swept(entry, **keys):
    study = {"solvers": [entry | {"label": "it"}], "metrics": METRICS, **keys}
    study |= {"steps": [1]} if entry["use"] == "fixed" else {"tolerances": [1e-6]}
    plugins = [str(write("dipping.py", DIPPING).absolute())]
    models = {} if "models" in keys else {"model": PAIR}
    return measure_suite({"plugins": plugins, "relative_targets": [1e-3], "study": [study], **models})


def said(results):
    return " ".join(answer.text for answer in answered(results))


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        ({"use": "dipping", "small": 9e-10, "large": 9e-10}, None),  # the default atol is 1e-9
        ({"use": "dipping", "small": 9e-10, "large": 2e-9}, "y = -2e-09"),  # though x is lower for its scale
        ({"use": "dipping", "atol": 1e-7, "small": 9e-8}, None),
        ({"use": "dipping", "atol": 0.0, "small": 1e-200}, "x = -1e-200"),
        ({"use": "dipping", "atol": "scaled", "small": 9e-13, "large": 9e-4}, None),
        ({"use": "dipping", "atol": "scaled", "small": 2e-12, "large": 9e-4}, "x = -2e-12"),
        ({"use": "no-atol", "small": 9e-13, "large": 9e-4}, None),
        ({"use": "no-atol", "small": 2e-12, "large": 9e-4}, "x = -2e-12"),
    ],
)
def test_each_state_is_held_against_its_own_tolerance(entry, fault):
    results = swept(entry)
    (row,), (_, trusted, limit) = results.rows, presented(results)["verdict"][1]
    assert row["positive"] is False and row["positive_within_atol"] is (fault is None)
    assert ("no option atol" in row["notes"]) == (entry["use"] == "no-atol")
    if fault:
        assert trusted == "none" and f"negative ({fault}, beyond its atol)" in limit
    else:
        assert trusted == "tol = 1e-06" and "within its atol" in limit and "It dips to" in said(results)


def test_a_fixed_step_and_a_suite_that_requires_positivity_allow_no_dip():
    fixed = swept({"use": "fixed", "small": 1e-200})
    required = swept({"use": "dipping", "small": 1e-200}, require=["positive"])
    assert fixed.rows[0]["positive_within_atol"] is None
    for results in (fixed, required):
        _, trusted, limit = presented(results)["verdict"][1]
        assert trusted == "none" and limit.endswith("negative (x = -1e-200)")


def test_a_ranking_counts_a_dip_within_atol_as_no_failure():
    results = swept({"use": "dipping", "small": 1e-12}, models=[PAIR | {"name": "pair"}])
    assert "fails on none" in said(results) and "it (x = -1e-12 on pair at tol = 1e-06)" in said(results)


def test_a_search_advises_a_solver_that_dips_within_its_atol():
    results = measure(
        scalar("-y", 1, t_end=200), kind="targets", solvers=["scipy-lsoda"], targets=[1e-4], metrics=METRICS
    )
    (row,) = results.rows
    assert (row["status"], row["positive"]) == ("ok", False) and -row["tol"] / 1000 <= row["min_value"] < 0
    assert "use scipy-lsoda " in said(results) and "only within atol" in said(results)


def test_results_that_do_not_record_the_tolerance_keep_their_strict_verdict():
    results = swept({"use": "dipping", "small": 1e-12})
    for column in ("positive_within_atol", "beyond_atol_state", "beyond_atol_value"):
        del results.rows[0][column]
    assert presented(results)["verdict"][1][1:] == ["none", "tol = 1e-06: negative (x = -1e-12)"]


def test_an_ensemble_shows_the_share_within_atol_beside_the_strict_one():
    entries = [
        {"use": "dipping", "label": "slight", "small": 9e-10},
        {"use": "dipping", "label": "scaled", "atol": "scaled", "small": 2e-12},
    ]
    # With a scaled atol, only the members whose x starts above 2e-3 may dip by that much.
    study = {"kind": "ensemble", "members": 8, "vary": {"x": {"min": 1e-3, "max": 3e-3}}}
    study |= {"solvers": entries, "tolerances": [1e-6]}
    plugins = [str(write("dipping.py", DIPPING).absolute())]
    results = measure_suite({"plugins": plugins, "model": PAIR, "study": [study]})
    assert [row["share_positive"] for row in results.rows] == [0, 0]
    assert pick(results.rows, label="scaled")["share_positive_within_atol"] == 0.5
    assert presented(results)["positive-adaptive"][1][1] == "100.00 (of 8; strictly 0.00)"
