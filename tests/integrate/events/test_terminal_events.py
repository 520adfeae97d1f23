"""Events that end the run, on a decay that reaches its threshold at a known time."""

import math

import numpy as np
import pytest

import bench
from helpers import measure, pick, presented, scalar

END = math.log(4)


def decay(*events, **keys):
    quarter = {"name": "quarter", "when": "y <= 0.25", "terminal": True}
    return scalar("-k*y", 1, **{"t_end": 50, "parameters": {"k": 1}} | keys, events=[quarter, *events])


@pytest.mark.parametrize(
    "solver",
    [{"solver": "tsit5"}, {"solver": "scipy-lsoda"}, {"solver": "taylor"}, {"solver": "rk4", "step": 0.01}],
)
def test_the_solution_ends_at_the_event(solver):
    solution = bench.solve(decay(), **solver)
    assert solution.status == "ok" and "the event 'quarter' ended the run at t = 1.38629" in solution.message
    assert (solution.t[-1], solution.y[-1, 0]) == pytest.approx((END, 0.25))
    assert solution([1, solution.t[-1], 2])[:, 0] == pytest.approx([1 / math.e, 0.25, np.nan], nan_ok=True)
    assert bench.solve(decay(), **solver, every=0.5).t == pytest.approx([0, 0.5, 1, END])
    early = bench.solve(decay(), **solver, t_end=1)
    assert (early.t[-1], early.message) == (1, "")


def test_the_other_events_of_that_instant_still_happen():
    model = decay({"when": "y <= 0.25", "set": {"y": 7}}, {"at": 2, "set": {"y": 9}})
    assert bench.solve(model, "tsit5", every=1).y[:, 0] == pytest.approx([1, 1 / math.e, 7])


@pytest.mark.parametrize("time", [0, 0.6, 1])
def test_a_scheduled_end_on_an_output_time_gives_one_row(time):
    solution = bench.solve(decay({"at": time, "terminal": True}, t_end=1), "rk4", step=0.1, every=0.2)
    assert solution.t == pytest.approx(np.arange(0, time + 0.1, 0.2)) and "event 2" in solution.message


@pytest.mark.parametrize("changes", [{}, {"y": "y + 1"}])
def test_errors_take_in_the_time_of_the_end(changes):
    model = decay()
    model["events"][0]["set"] = changes
    rows = measure(model, solvers=["euler", "heun", "tsit5"], steps=[0.02, 0.01], tolerances=[1e-8]).rows
    # Euler's broken line reaches the threshold inside its 138th step.
    row, before = pick(rows, solver="euler", h=0.01), 0.99**137
    assert row["error_end_t"] == pytest.approx(END - 1.37 - (before - 0.25) / before)
    assert row["error_scaled"] == pytest.approx(row["error_end_t"] / END) and row["error_final"] < 1e-12
    orders = [pick(rows, solver=name, h=0.01)["observed_order"] for name in ("euler", "heun")]
    assert orders == pytest.approx([1, 2], abs=0.1)
    assert pick(rows, solver="tsit5")["error_scaled"] < 1e-7 and row["reference_error_scaled"] < 1e-10
    assert all(row["status"] == "ok" and row["positive"] for row in rows)


@pytest.mark.parametrize(("solver", "limit"), [("euler", 1.01), ("implicit-euler", 0.999)])
def test_an_end_that_only_one_of_the_two_meets_is_a_large_error(solver, limit):
    model = {"t_end": 50, "initial": {"x": 0, "v": 1}, "equations": {"x": "v", "v": "-x"}}
    model["events"] = [{"when": f"x > {limit}", "terminal": True}]
    (row,) = measure(model, solvers=[solver], steps=[0.02], metrics=["accuracy"]).rows
    assert row["error_end_t"] > 45 and row["error_scaled"] > 0.9


def test_a_trajectory_runs_to_the_end():
    values = measure(decay(), kind="trajectory").values
    assert pick(values, quantity="end time")["value"] == pytest.approx(END, rel=1e-11)
    assert pick(values, quantity="min y")["value"] == pytest.approx(0.25, rel=1e-11)
    last = [each for each in values if each["quantity"] == "y"][-1]
    assert (last["t"], last["value"]) == pytest.approx((END, 0.25))
    asked = measure(decay(), kind="trajectory", times=[1, 2], solvers=["rk4"], steps=[0.01])
    assert presented(asked)["values"][1:3] == [["1", "0.367879"], ["2", "no value"]]


def test_a_search_for_a_target_is_not_put_off_by_an_early_end():
    rows = measure(decay(t_end=1000), kind="targets", solvers=["euler", "heun", "tsit5"], targets=[1e-4]).rows
    assert all(row["status"] == "ok" and row["error_scaled"] <= 1e-4 for row in rows)


def test_a_fit_needs_the_solution_to_reach_its_data():
    data = {"t": [0.2, 0.4, 0.6], "y": np.exp(-2 * np.array([0.2, 0.4, 0.6]))}
    study = {"kind": "fit", "data": data, "solvers": ["rk4"], "steps": [0.01], "parameters": {"k": 1}}
    assert pick(measure(decay(), **study).values, quantity="k")["value"] == pytest.approx(2)


def test_what_needs_a_long_run_says_why_there_is_none():
    model = decay({"every": 1, "set": {"y": "y + 0.1"}}, period=1)
    assert "'quarter' ends the run" in " ".join(bench.inspect(model)["notes"])
    assert bench.inspect(model)["events"][0] == "when y <= 0.25: the run ends"
    study = {"solvers": ["rk4"], "steps": [0.1]}
    for keys in ({"kind": "ensemble", "vary": {"k": {"factor": 2}}, "members": 4}, {"kind": "dynamics"}):
        (row,) = measure(model, **study, **keys).rows
        assert row["status"] == "skipped" and "'quarter' ends the run" in row["message"]


def test_an_event_must_do_something():
    with pytest.raises(bench.InputError, match=r"events\[2\]: say what it does"):
        bench.load_model(decay({"at": 1}))
