"""Long runs, the fates of equilibria, and spurious fixed points."""

import math

import numpy as np
import pytest

import bench
from helpers import SOLVERS, measure, pick, presented, scalar, truth
from rewriting import rescaled, with_accumulator

LOGISTIC = scalar("y*(1 - y)", 0.5, t_end=20, nonnegative=True)
COMPETITION = {
    "t_end": 100,
    "nonnegative": True,
    "initial": {"x": 0.1, "y": 0.045},
    "equations": {"x": "x*(1 - x - 1.5*y)", "y": "2*y*(1 - y - 1.5*x)"},
}
SIRS = {
    "t_end": 50,
    "nonnegative": True,
    "initial": {"S": 0.99, "I": 0.01, "R": 0},
    "equations": {"S": "-2*S*I + 0.3*R", "I": "2*S*I - I", "R": "I - 0.3*R"},
}


def dynamics(model, solver, **keys):
    found = truth(model)
    return bench.Dynamics(bench.Run(found.model, SOLVERS.get(solver, solver), 1.0), found, **keys)


@pytest.mark.parametrize(("size", "clock"), [(1, 1), (1e9, 1e-5), (1e-12, 3e6)])
def test_the_logistic_map_in_any_units(size, clock):
    model = rescaled(with_accumulator(LOGISTIC, "y"), {"y": size, "tally": 1}, clock)
    euler, rk4 = dynamics(model, "euler"), dynamics(model, "rk4")
    runs = [euler.long_run(h * clock) for h in (1, 2.2, 2.5, 2.8, 3.2)]
    assert [run.word for run in runs] == ["right", "cycle", "cycle", "irregular", "diverged"]
    two_cycle = (4.2 + np.array([-1, 1]) * math.sqrt(2.2**2 - 4)) / 4.4
    assert np.sort(runs[1].points[:, euler.states[0]]) / size == pytest.approx(two_cycle, rel=1e-8)
    assert len(runs[2].points) == 4
    assert euler.consistent_limit()[0].step / clock == pytest.approx(2, rel=1e-8)
    false = rk4.long_run(2.76 * clock)
    assert (false.word, false.points[0, rk4.states[0]] / size) == (
        "spurious",
        pytest.approx(0.911571, abs=1e-6),
    )


def test_the_spurious_fixed_points_of_the_midpoint_rule():
    found = dynamics(LOGISTIC, "explicit-midpoint").spurious(2.5, [])
    assert [each.state[0] for each in found] == pytest.approx([2 / 2.5, 1 + 2 / 2.5])
    assert [each.radius for each in found] == pytest.approx([1 + 2.5 - 2.5**2 / 2, 2.5 + 2.5**2 / 2 - 1])


def test_the_wrong_species_wins_though_each_equilibrium_is_kept():
    nsfd = dynamics(COMPETITION, "nsfd")
    short, long = nsfd.long_run(0.01), nsfd.long_run(1)
    assert (short.word, long.word, nsfd.elementary_stable(1)) == ("right", "other", True)
    assert np.r_[short.points[0], long.points[0]] == pytest.approx([0, 1, 1, 0], abs=1e-8)


def test_backward_euler_makes_a_repelling_equilibrium_attract():
    spiral = {"t_end": 5, "initial": {"x": 1, "y": 0}, "equations": {"x": "x/10 - y", "y": "x + y/10"}}
    implicit = dynamics(spiral, "implicit-euler")
    (short,), (long,) = implicit.fates(0.1), implicit.fates(1)
    assert (short.change, long.change, long.radius) == (
        "kept",
        "stabilised",
        pytest.approx(1 / abs(0.9 + 1j)),
    )
    assert implicit.elementary_limit().step == pytest.approx(0.2 / 1.01)


def test_a_scheme_that_loses_population_ends_at_another_equilibrium():
    found = dynamics(SIRS, "nsfd").long_run(3)
    assert found.word == "other" and "drifted" in found.detail and found.points.sum() < 0.8
    assert dynamics(SIRS, "mpe").long_run(3).word == "right"


def test_other_starts_keep_the_population_and_any_point_of_a_line_is_right():
    starts, runs = zip(*dynamics("sir", "nsfd").other_starts(100))
    assert len(starts) == 32 and np.array(starts)[:, :2].sum(axis=1).max() <= 1
    assert {run.word for run in runs} == {"right"}
    assert {round(start.sum(), 12) for start, _ in dynamics(SIRS, "euler").other_starts(0.1)} == {1}


SLOW = {
    "a narrow pass": scalar("(1e-12 + (y - 0.5)^2)*(1 - y)", 0, t_end=50),
    "a slow state": {
        "t_end": 50,
        "initial": {"x": 0, "y": 0.5},
        "equations": {"x": "1 - x", "y": "1e-10*(x - y)"},
    },
    "no linear decay": scalar("-y^3", 1, t_end=50),
    "robertson": "robertson",
}


@pytest.mark.parametrize(("name", "solver"), [*zip(SLOW, ["euler", "euler", "rk4", "mpe"])])
def test_a_slow_transient_is_not_judged(name, solver):
    found = dynamics(SLOW[name], solver).long_run(1)
    assert found.word is None and "slow transient" in found.detail


def test_a_rare_invader_is_waited_for():
    equations = {"x": "x*(1 - x) - x*y", "y": "y*(x - 0.999)"}
    model = {"t_end": 50, "nonnegative": True, "initial": {"x": 0.5, "y": 1e-30}, "equations": equations}
    assert dynamics(model, "euler").long_run(0.5).word == "right"


def test_a_failed_solve_is_not_divergence():
    def step(ode, t, y, h):
        if y[0] > 0.9:
            raise bench.GaveUp("it is tired")
        return y + h * ode.slope(t, y)

    found = dynamics(LOGISTIC, bench.Solver("tired", step=step)).long_run(1)
    assert found.word is None and "it is tired" in found.detail


def test_a_wrong_long_run_is_not_trusted_in_a_sweep():
    results = measure(
        LOGISTIC | {"t_end": 552}, solvers=["rk4", "dopri5"], steps=[1, 2.76], tolerances=[1e-6]
    )
    assert [pick(results.rows, h=h)["long_run"] for h in (1, 2.76, None)] == ["right", "spurious", None]
    assert "spurious" in str(presented(results))


def test_the_study():
    results = measure(
        COMPETITION, kind="dynamics", solvers=["euler"], steps=[0.1, 1.1], scan={"max": 2, "points": 20}
    )
    short, long = (pick(results.rows, h=h) for h in (0.1, 1.1))
    assert (short["long_run"], short["share_right"], short["elementary_stable"]) == ("right", 1, True)
    assert long["elementary_stable"] is False and long["max_elementary_step"] == pytest.approx(1)
    assert 0.1 < short["max_consistent_step"] <= 1
    assert "destabilised" in str(presented(results)["fates"])


def test_basins_meet_on_the_true_edge():
    symmetric = COMPETITION | {"equations": {"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"}}
    found = dynamics(symmetric, "rk4", box={"x": (0, 1), "y": (0, 1.01)})
    for x, y, codes, names in (found.basins(None), found.basins(0.1)):
        assert np.array_equal(codes == names.index("to x = 1, y = 0"), x > y[:, None])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"box": {"z": {"min": 0, "max": 1}}}, "z"),
        ({"scan": {"max": 1, "log": True}}, "min must be above 0"),
        ({"show": "q"}, "q"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(bench.InputError, match=message):
        measure(LOGISTIC, kind="dynamics", solvers=["euler"], **keys)
