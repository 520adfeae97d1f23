"""The search for the step size or tolerance that meets a target."""

import math

import numpy as np
import pytest

import bench
from bench_studies.ranking import tied
from helpers import answered, measure, measure_suite, pick, presented, scalar

DECAY = scalar("-y", 1, t_end=5)


def targets(model, solvers, **keys):
    return measure(model, kind="targets", solvers=solvers, **keys)


def error_on_decay(factor, h):
    """Returns the largest error of a method that multiplies y by `factor` at each step."""
    n = np.arange(round(5 / h) + 1)
    return np.abs(factor**n - np.exp(-n * h)).max()


@pytest.mark.parametrize(
    ("solver", "order", "target"), [("euler", 1, 1e-3), ("heun", 2, 1e-5), ("rk4", 4, 1e-9)]
)
def test_the_step_is_the_longest_that_meets_the_target(solver, order, target):
    def error(h):
        return error_on_decay(sum((-h) ** k / math.factorial(k) for k in range(order + 1)), h)

    (row,) = targets(DECAY, [solver], targets=[target]).rows
    assert (row["status"], row["target"], row["tol"], row["slowdown"]) == ("ok", target, None, 1)
    assert row["error_scaled"] == pytest.approx(error(row["h"]), rel=1e-4)
    assert error(row["h"]) <= target < error(1.3 * row["h"])


def test_the_tolerance_holds_when_it_is_used():
    for row in targets(DECAY, ["tsit5", "scipy-rk45"]).rows:
        solution = bench.solve(DECAY, row["solver"], tol=row["tol"], every=0.05)
        assert row["target"] / 100 < np.abs(solution.y[:, 0] - np.exp(-solution.t)).max() <= row["target"]


def test_a_hopeless_solver_is_dropped_early_and_says_so():
    rows = targets(DECAY, ["euler"], targets=[1e-12, 1e-3, 1e-9]).rows
    assert [(row["target"], row["status"]) for row in rows] == [
        (1e-3, "ok"),
        (1e-9, "failed"),
        (1e-12, "failed"),
    ]
    # Euler's error is h/(2e), so 1e-9 takes 9.2e8 steps.
    assert "dropped early" in rows[1]["message"] and "9e+08 steps" in rows[1]["message"]
    assert rows[1]["h"] is rows[1]["runtime_s"] is None and rows[0]["trials"] < 8


def test_stiffness_drops_the_explicit_solver_and_is_named():
    results = targets("robertson", ["tsit5", "radau5"], targets=[1e-4])
    assert [(row["status"], row["limit"]) for row in results.rows] == [("failed", "too slow"), ("ok", None)]
    described, choice, avoid = answered(results)
    assert "It is stiff" in described.text and "avoid tsit5" in avoid.text
    assert (
        choice.command.startswith("bench solve robertson --solver radau5 --tol")
        and "atol=scaled" in choice.command
    )


@pytest.mark.parametrize(("size", "clock"), [(1e-12, 1), (1e9, 1e-6)])
def test_units_change_no_judgement(size, clock):
    def found(size, clock):
        model = scalar(f"y*(1 - y/{size})/{clock}", 0.01 * size, t_end=10 * clock)
        rows = targets(model, ["rk4", "dopri5"], targets=[1e-6]).rows
        assert [row["status"] for row in rows] == ["ok", "ok"]
        return rows[0]["h"] / clock, rows[1]["steps"]

    (h, steps), (usual_h, usual_steps) = found(size, clock), found(1, 1)
    assert h == pytest.approx(usual_h) and steps == pytest.approx(usual_steps, rel=0.5)


def test_a_step_over_the_whole_transient_is_not_accurate():
    model = scalar("1000*(1 - y)", 0, t_end=100)
    (strict,), (lax,) = (
        targets(model, ["implicit-euler"], targets=[1e-3], between=each).rows for each in (True, False)
    )
    assert strict["status"] == "failed" and lax["status"] == "ok"


def test_accuracy_alone_is_not_trust():
    """The trapezoidal rule's factor is negative past h·λ = -2, however small y has become."""
    model = {"t_end": 10, "initial": {"x": 1, "y": 1}, "equations": {"x": "-x", "y": "-1.1*t^2*y"}}
    (row,) = targets(model, ["trapezoid"], targets=[1e-2]).rows
    assert row["positive"] and row["h"] <= 2 / (1.1 * 9.9**2) and row["error_scaled"] < 1e-3
    results = targets(model, ["trapezoid"], targets=[1e-2], max_steps=300)
    (row,) = results.rows
    assert (row["status"], row["limit"], row["h"]) == ("failed", "negative", None) and row["accurate_h"] > 0.1
    assert "no solver is trusted. The nearest is trapezoid" in answered(results)[1].text


def test_the_suites_standard_and_time_scale_count():
    study = {"kind": "targets", "solvers": ["euler"], "time_scale": 0.5}
    suite = {"model": scalar("-y", 100, t_end=5), "error_targets": [0.1], "study": [study]}
    (row,) = measure_suite(suite).rows
    assert row["error_max"] == pytest.approx(100 * error_on_decay(1 - row["h"] / 2, row["h"] / 2), rel=1e-6)
    assert 0.075 < row["error_max"] <= 0.1
    (row,) = targets("sir", ["nsfd"], targets=[1e-2], require=["conservative"], max_steps=5000).rows
    assert (row["status"], row["limit"]) == ("failed", "drifts")


def test_what_the_reference_cannot_judge_is_not_a_failure():
    results = targets(DECAY, ["dop853"], targets=[1e-3, 1e-18])
    assert [row["status"] for row in results.rows] == ["ok", "skipped"]
    assert presented(results)["needs"][1][2] == "unknown"
    results = targets(scalar("y^2", 1, t_end=2), ["rk4"])
    assert {row["status"] for row in results.rows} == {"skipped"} and "blows up" in answered(results)[0].text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"steps": [1]}, "finds the step or tolerance itself"),
        ({"solvers": [{"use": "rk4", "steps": [1]}]}, "finds the step or tolerance itself"),
        ({"metrics": ["positivity"]}, 'needs "accuracy" and "runtime"'),
        ({"targets": [0]}, "targets"),
        ({"expect": [{"where": {"target": 0.5}, "metric": "h", "above": 0}]}, "no case matches"),
    ],
)
def test_bad_keys_are_named(keys, cause):
    with pytest.raises(bench.InputError, match=cause):
        measure(DECAY, **{"kind": "targets", "solvers": ["rk4"]} | keys)


def test_mescd_counts_the_digits_at_the_end():
    rows = measure(
        DECAY, solvers=["euler", {"use": "tsit5", "atol": 1e-4}], steps=[0.1], tolerances=[1e-4]
    ).rows
    exact = math.exp(-5)
    assert pick(rows, solver="euler")["mescd"] == pytest.approx(
        -math.log10((exact - 0.9**50) / (1e-3 + exact))
    )
    adaptive = pick(rows, solver="tsit5")
    assert adaptive["mescd"] == pytest.approx(-math.log10(adaptive["error_final"] / (1 + exact)))


@pytest.mark.parametrize(
    ("seconds", "spread", "tie"), [(1.09, 0, True), (1.2, 0, False), (1.2, 0.3, True), (2, 5, False)]
)
def test_what_the_noise_cannot_separate_is_a_tie(seconds, spread, tie):
    assert tied({"runtime_s": seconds, "runtime_spread": spread}, {"runtime_s": 1.0}) == tie
