import numpy as np
import pytest

import bench
from bench_studies import ensemble
from helpers import SOLVERS, measure, scalar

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
    monkeypatch.setattr(ensemble, "BLOCK", 37)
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
