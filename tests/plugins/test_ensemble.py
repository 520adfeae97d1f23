import numpy as np
import pytest

import bench
from bench_studies.ensemble import settings
from helpers import SOLVERS, measure, presented, scalar

DECAY = scalar("1e-3 - k*y", 1, t_end=4, parameters={"k": 1})
STUDY = {"kind": "ensemble", "members": 256, "vary": {"k": {"min": 0.001, "max": 4}}, "steps": [1]}


def test_shares_have_closed_forms():
    euler, nsfd = measure(DECAY, solvers=["euler", "nsfd"], **STUDY).rows
    assert (euler["share_positive"], euler["share_stable"]) == pytest.approx((0.25, 0.5), abs=1.1 / 256)
    assert (nsfd["share_positive"], nsfd["share_stable"], nsfd["members"]) == (1, 1, 256)
    assert euler["error_worst"] == pytest.approx(3**4, rel=0.03)
    assert euler["error_median"] == pytest.approx(1 + np.exp(-2), rel=0.03)


def test_results_do_not_depend_on_how_members_are_split(monkeypatch):
    whole = measure(DECAY, solvers=["rk4"], **STUDY).rows
    monkeypatch.setattr(settings, "BLOCK_SIZE", 37)
    monkeypatch.setenv("BENCH_CACHE", "other")
    assert measure(DECAY, solvers=["rk4"], **STUDY).rows == whole
    assert measure(DECAY, solvers=["rk4"], seed=1, **STUDY).rows != whole


@pytest.mark.parametrize("solver", ["rk4", "mprk22", "trapezoid"])
def test_each_member_is_its_own_model(solver):
    model = bench.load_model("obesity-seasonal").until(101)
    draws = {"b0": np.linspace(0.02, 0.05, 19), "N": np.linspace(0.4, 0.5, 19)}
    members = bench.Ensemble(model, draws, {"b0": (0.02, 0.05), "N": (0.4, 0.5)})
    run, truth = bench.Run(members.model, SOLVERS[solver], 2), bench.Truth(model)
    (states, lowest), times = members.solve(run), members.checkpoints(run)

    last = bench.Truth(model.with_values({"b0": 0.05, "N": 0.5}))
    alone = bench.Run(last.model, SOLVERS[solver], 2)
    assert states[:, -1] == pytest.approx(alone.at(times), abs=1e-14)
    assert lowest[-1] == pytest.approx(alone.points()[1].min(), abs=1e-14)
    assert members.reference(times, truth)[0][:, -1] == pytest.approx(last.reference(times), abs=1e-10)
    assert members.spectral_radii(run, members.attractors(truth), truth)[-1] == pytest.approx(
        last.spectral_radius(alone), rel=1e-6
    )


def test_members_that_truly_go_negative_blame_no_solver():
    study = STUDY | {"vary": {"y": {"min": 0, "max": 8}}}
    (row,) = measure(scalar("-1", 1, t_end=4), solvers=["euler"], **study).rows
    assert (row["share_positive"], row["members_judged_positive"], row["share_stable"]) == (1, 128, None)
    assert "128 members truly go negative" in row["notes"]


@pytest.mark.parametrize(("t_end", "h"), [(400, 0.5), (40_000, 0.5)])
def test_an_error_in_a_short_transient_is_not_missed(t_end, h):
    equations = {"S": "I/4 - b*S*I", "I": "b*S*I - I/4"}
    model = {
        "t_end": t_end,
        "parameters": {"b": 1},
        "initial": {"S": 0.999, "I": 0.001},
        "equations": equations,
    }
    vary = {"b": {"min": 0.9999, "max": 1.0001}}
    (row,) = measure(model, kind="ensemble", members=4, vary=vary, solvers=["euler"], steps=[h]).rows
    t, y = bench.Run(bench.load_model(model), SOLVERS["euler"], h).points()
    error = np.abs(y[:, 1] - 0.75 / (1 + 749 * np.exp(-0.75 * t))).max()
    assert (row["error_median"], row["error_scaled_median"]) == pytest.approx((error, error / 0.75), rel=2e-3)


def test_each_member_is_judged_where_it_really_goes():
    # At h = 3, Euler is stable at 0 (rate 0.01) and not at 1 (rate 0.99).
    model = scalar("y*(1 - y)*(y - 0.01)", 0.5, t_end=30, nonnegative=True)
    study = {"kind": "ensemble", "members": 64, "solvers": ["euler"], "steps": [3]}
    results = measure(model, vary={"y": {"min": 0, "max": 0.04}}, **study)
    assert presented(results)["stable"][1] == ["3", "25.00 (of 64)"]


def test_members_with_an_attractor_are_judged_though_the_model_has_none():
    study = STUDY | {"members": 32, "vary": {"k": {"min": -1, "max": 1}}}
    results = measure(scalar("-k*y", 1, t_end=4, parameters={"k": -1}), solvers=["euler"], **study)
    assert presented(results)["stable"][1] == ["1", "100.00 (of 16)"]


def test_stability_and_positivity_in_mixed_units():
    equations = {"S": "D*(0.01 - S) - S/(0.001 + S)*X/1e11", "X": "S/(0.001 + S)*X - D*X", "V": "-70 - V"}
    model = {
        "t_end": 100,
        "parameters": {"D": 0.2},
        "initial": {"S": 0.01, "X": 1e6, "V": -60},
        "equations": equations,
    }
    study = {"kind": "ensemble", "members": 16, "vary": {"D": {"min": 0.19, "max": 0.21}}}
    rows = measure(model, solvers=["euler"], steps=[0.05, 0.5], **study).rows
    assert [(row["share_stable"], row["share_positive"]) for row in rows] == [(1, 1), (0, 0)]
    assert {row["members_judged_positive"] for row in rows} == {16}
