"""Jumps and pulses in time, and switches on a state, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.algebra.intervals import enclose
from helpers import ADAPTIVE, SOLVERS, command, measure, scalar, truth, write


def infused(starts, length, k, t):
    """Returns the amount at time t, after a dose of 100 over `length` from each start."""
    return 100 / length / k * math.expm1(k * length) * np.exp(-k * (t - np.asarray(starts))).sum()


DAILY = scalar("where(mod(t, 24) < 0.5, 200, 0) - 0.1*y", 0, t_end=240)
AFTER_TEN_DAYS = infused(24 * np.arange(10), 0.5, 0.1, 240)


@pytest.mark.parametrize("solver", ADAPTIVE)
def test_every_adaptive_solver_stops_at_jumps(solver):
    solution = bench.solve(DAILY, solver, tol=1e-9, t_end=60)
    assert solution.y[-1, 0] == pytest.approx(infused([0, 24, 48], 0.5, 0.1, 60), rel=1e-7)
    assert solution(24.25)[0] == pytest.approx(
        infused([0], 0.5, 0.1, 24.25) + infused([24], 0.25, 0.1, 24.25) / 2
    )
    assert solution.backend == ("python" if SOLVERS[solver].solve else "compiled")


def test_stopping_can_be_turned_off():
    assert bench.solve(DAILY, "scipy-lsoda", jumps="ignore").y[-1, 0] < AFTER_TEN_DAYS / 2
    write("m.toml", f't_end = 240\ninitial.y = 0\nequations.y = "{DAILY["equations"]["y"]}"')
    last = (
        command("solve", "m.toml", "--solver", "scipy-lsoda", *more).stdout.split(",")[-1]
        for more in ([], ["--jumps", "ignore"])
    )
    assert [float(each) == pytest.approx(AFTER_TEN_DAYS) for each in last] == [True, False]
    assert (
        "Did you mean 'ignore'"
        in command("solve", "sir", "--solver", "taylor", "--jumps", "ignor", status=2).stderr
    )


IRREGULAR = 10 + 24 * np.arange(120) + np.random.default_rng(0).integers(-2, 2, 120)
ONE_BY_ONE = " + ".join(f"(t >= {start})*(t < {start} + 0.25)" for start in IRREGULAR)
BELL = "100*exp(-((mod(t, 1) - 0.5)/0.0005)^2/2)/(0.0005*sqrt(2*pi))"


@pytest.mark.parametrize(
    ("rhs", "t_end", "value"),
    [
        (f"400*({ONE_BY_ONE}) - 0.01*y", 2880, infused(IRREGULAR, 0.25, 0.01, 2880)),
        (
            "where(mod(t - 8, 24) < 1/60, 6000, 0) - y/80",
            17520,
            infused(8 + 24 * np.arange(730), 1 / 60, 1 / 80, 17520),
        ),
        ("where(1e6 <= t < 1e6 + 2^-10, 2^10, 0)", 3e6, 1),
        ("sin(2*pi*t) > 0.999999", 20, 20 * math.acos(0.999999) / math.pi),
        ("floor(t^2)", 3, sum(3 - math.sqrt(k) for k in range(1, 9))),
        ("where(t > 5, sin(t - 5)/(t - 5), 0)", 6, 0.946083070367183),
        ("where(t <= 4, sqrt(4 - t), 0)", 9, 16 / 3),
        (
            f"{BELL} - 0.3*y",
            30,
            100 * math.exp((0.3 * 0.0005) ** 2 / 2) * np.exp(-0.3 * np.arange(0.5, 30)).sum(),
        ),
        ("exp(-((t - 5e-6)/1e-6)^2)/(1e-6*sqrt(pi))", 1e3, 1),
        ("(tanh((t - 700)/0.001) - tanh((t - 700.1)/0.001))/0.2", 1e3, 1),
        ("1/(1 + ((t - 613)/1e-5)^2)/(pi*1e-5)", 1e3, 1 - 1e-5 / math.pi * (1 / 613 + 1 / 387)),
        ("250/cosh((t - 613.77)/0.002)^2", 1e3, 1),
    ],
    ids=range(12),
)
def test_no_jump_or_pulse_is_too_short_or_too_frequent(rhs, t_end, value):
    model = scalar(rhs, 0, t_end=t_end)
    reference = truth(model).reference
    assert reference.complete and not reference.note
    assert reference([t_end])[0, 0] == pytest.approx(value, rel=1e-8)
    for solver in ("dopri5", "scipy-lsoda"):
        assert bench.solve(model, solver, tol=1e-9).y[-1, 0] == pytest.approx(value, rel=1e-5)


FORMS = ["sin(3*t)*cos(t) - t/7", "tan(t)", "(t - 1)^2/(t + 2)", "sqrt(t)*log(t)", "abs(t)^0.5", "cosh(t)^-2"]
FORMS += [
    "mod(t, 0.7)",
    "max(t, 1 - t)",
    "where(t < 1, exp(t), acos(t/4))",
    "tgamma(t)",
    "t^n",
    "2^t",
    "t == 1",
]


@given(st.sampled_from(FORMS), st.floats(-5, 5), st.floats(0, 4))
def test_bounds_hold(form, first, length):
    model = bench.load_model(scalar("1", 0, parameters={"n": 3}))
    times = np.linspace(first, first + length, 101)
    values = model.evaluate([model.parse(form)], times, np.zeros((101, 1)))
    low, high = enclose(model.parse(form), model.values, times[:1], times[-1:])
    assert not np.any((values < low) | (values > high))


@pytest.mark.parametrize(
    "equations", [{"y": "y*sin(pi*t)^24"}, {"y": "y*sin(pi*clock)^24", "clock": "1"}], ids=["time", "clock"]
)
def test_taylor_is_not_fooled_by_a_right_hand_side_that_is_flat_at_both_ends(equations):
    model = {"t_end": 1, "equations": equations, "initial": {name: int(name == "y") for name in equations}}
    found = bench.solve(model, "taylor", tol=1e-12, jumps="ignore").y[-1, 0]
    assert found == pytest.approx(math.exp(math.comb(24, 12) / 2**24), rel=1e-11)


def test_an_overflow_inside_a_series_is_named():
    solution = bench.solve(scalar("1250/cosh((t - 613.77)/0.002)^2", 0, t_end=1000), "taylor")
    assert solution.status == "failed" and "cosh((t - 613.77)/0.002) overflows" in solution.message


CIRCLE = {"x": "v", "v": "-x"}


@pytest.mark.parametrize("solver", ["dop853", "rodas5p", "taylor", "scipy-dop853", "scipy-lsoda"])
@pytest.mark.parametrize(
    ("equations", "start", "t_end", "value"),
    [
        ({"y": "where(y < 2, y, 3)"}, [1], 2, 2 + 3 * (2 - math.log(2))),
        ({"y": "where(y > 0, -1 - y, 0)"}, [1], 5, 0),
        ({"y": "v", "v": "-y - 0.4*sign(v)"}, [3, 0], 2 * math.pi, 1.4),
        ({"y": "where(y > 0, 2, where(y == 0, 1, -1))"}, [0], 1, 2),
        ({"y": "sign(max(0, t - 5)) + sign(t - 1)"}, [0], 7, 7),
        ({"y": "floor(y)"}, [1], 2, 4 + 4 * (2 - 11 / 6)),
        ({"y": "x > 0.99", **CIRCLE}, [0, 0, 1], 20, 3 * 2 * math.acos(0.99)),
        ({"y": "sin(40*t) > x", "x": "0"}, [0, 0.5], math.pi * 5, math.pi * 5 / 3),
        ({"y": "where(x > 1, where(mod(x, 1) < 0.25, 4, 0), 0)", "x": "1"}, [0, 0], 10, 9),
    ],
    ids=range(9),
)
def test_switches_on_a_state_are_located(equations, start, t_end, value, solver):
    model = {"t_end": t_end, "equations": equations, "initial": dict(zip(equations, start))}
    solution = bench.solve(model, solver, tol=1e-12)
    assert (solution.status, solution.y[-1, 0]) == ("ok", pytest.approx(value, rel=1e-7, abs=1e-12))


@pytest.mark.parametrize("solver", ["dopri5", "rodas4", "scipy-lsoda"])
def test_a_piece_need_not_exist_beyond_its_switch(solver):
    solution = bench.solve(scalar("where(y > 0, -1 - sqrt(y), 0)", 1, t_end=5), solver)
    assert solution.status == "ok" and solution.t[solution.y[:, 0] <= 0][0] == pytest.approx(2 - math.log(4))


@pytest.mark.parametrize("solver", ["dopri5", "radau5", "taylor", "scipy-lsoda", "scipy-rk45"])
@pytest.mark.parametrize(("rhs", "when"), [("where(y > 1, -1, 2)", 0.5), ("1.5 - floor(y)", 8 / 3)])
def test_sliding_ends_with_its_cause_and_time(rhs, when, solver):
    model = scalar(rhs, 0, t_end=10)
    solution = bench.solve(model, solver)
    assert (
        solution.status == "failed"
        and "slides along" in solution.message
        and f"t = {when:.6g}" in solution.message
    )
    assert "slides along" in truth(model).reference.note


@pytest.mark.parametrize("solver", ["dopri5", "rodas4", "scipy-lsoda"])
def test_resting_on_a_switch_that_is_continuous_is_no_sliding(solver):
    solution = bench.solve(scalar("where(y < 1, 1 - y, 3*(1 - y))", 0, t_end=500), solver, tol=1e-6)
    assert (solution.status, solution.y[-1, 0]) == ("ok", pytest.approx(1, rel=1e-5))


def test_a_fixed_step_keeps_its_grid_and_the_report_says_what_that_costs():
    assert np.array_equal(bench.solve(DAILY, "rk4", step=0.75).t, 0.75 * np.arange(321))
    rows = measure(DAILY, solvers=["euler", "rk4"], steps=[0.25, 0.125], metrics=["accuracy"]).rows
    assert ["costs the solver its order of 4" in row["notes"] for row in rows] == [False, False, True, True]


def test_a_tank_that_drains_to_its_switch_is_not_called_negative():
    model = scalar("where(y > 0, -0.7, 0)", 1, t_end=3, nonnegative=True)
    rows = measure(
        model, solvers=["dopri5", "euler"], steps=[0.3], tolerances=[1e-6], metrics=["positivity"]
    ).rows
    assert [row["positive"] for row in rows] == [True, False]


def test_a_fit_sees_the_infusions():
    times = [2, 12, 23, 26, 50]
    data = {"t": times, "y": [infused(np.arange(0, t, 24), 0.5, 0.1, t) for t in times]}
    model = scalar("where(mod(t, 24) < 0.5, 200, 0) - k*y", 0, parameters={"k": 0.2})
    results = measure(
        model, kind="fit", parameters={"k": 0.2}, data=data, solvers=["scipy-lsoda"], tolerances=[1e-8]
    )
    found = {row["quantity"]: row["value"] for row in results.values}
    assert (found["k"], found["baseline k"]) == (pytest.approx(0.1, rel=1e-6), pytest.approx(0.1, rel=1e-9))
