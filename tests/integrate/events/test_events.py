"""Events, for every solver and every kind of study, against closed forms."""

import functools
import math
import re

import numpy as np
import pytest

import bench
from helpers import SOLVERS, command, measure, pick, scalar, truth, write


def dosed(*events, start=0, **keys):
    return scalar(
        "-k*y", start, parameters={"k": 0.1, "dose": 100}, events=list(events), **{"t_end": 72} | keys
    )


def amount(times, t, k=0.1):
    return sum(100 * math.exp(-k * (t - each)) for each in times if each <= t)


DOSE = {"y": "y + dose"}
# Logistic growth, halved whenever it reaches 0.8 and also at t = 0.77, which is on no grid.
HARVEST = scalar("y*(1 - y)", 0.5, t_end=5, nonnegative=True)
HARVEST["events"] = [{"when": "y > 0.8", "set": {"y": "y/2"}}, {"at": [0.77], "set": {"y": "y/2"}}]


def harvested():
    def grown(y, t):
        return 1 / (1 + (1 / y - 1) * math.exp(-t))

    y = grown(0.5, 0.77) / 2
    return grown(0.4, (5 - 0.77 - math.log(4 * (1 / y - 1))) % math.log(6))


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_keeps_its_order_or_tolerance_across_events(name):
    solver = SOLVERS[name]
    if solver.adaptive:
        assert bench.solve(HARVEST, name, tol=1e-9).y[-1, 0] == pytest.approx(harvested(), rel=1e-6)
        return
    solver, options = solver.resolved({"q": "1"} if name == "nonstandard" else {})
    coarse, fine = (bench.solve(HARVEST, solver, step=h) for h in (0.05, 0.0125))
    order = math.log(abs((coarse.y[-1, 0] - harvested()) / (fine.y[-1, 0] - harvested())), 4)
    assert order > options.get("order", solver.order) - 0.3 and fine.backend == "compiled"
    assert np.isin(0.05 * np.arange(100), coarse.t).all() and len(coarse.t) == 101 + 3


def looping(ode, t, y, h):
    new = y
    for _ in range(100):
        old, new = new, y + h * ode.slope(t + h / 2, (y + new) / 2)
        if np.abs(new - old).max() < 1e-15:
            break
    return new


def own_loop(ode, t, y, t_end, h):
    while t < t_end:
        length = min(h, t_end - t)
        y, t = y + length * ode.slope(t + length / 2, y + length / 2 * ode.slope(t, y)), t + length
        yield t, y


@pytest.mark.parametrize(
    ("form", "backend"),
    [
        ({"step": looping}, "compiled"),
        ({"step": functools.partial(looping)}, "python"),
        ({"solve": own_loop}, "python"),
    ],
)
@pytest.mark.filterwarnings("ignore:the step runs as Python")
def test_so_does_a_plugin_of_each_form(form, backend):
    solution = bench.solve(HARVEST, bench.Solver("mine", **form), step=0.001)
    assert (solution.y[-1, 0], solution.backend) == (pytest.approx(harvested(), abs=1e-6), backend)
    assert solution(4.9995)[0] == pytest.approx(solution.y[-2:, 0].mean(), abs=3e-4)


@pytest.mark.parametrize(
    "solver", [{"solver": "dopri5"}, {"solver": "scipy-lsoda"}, {"solver": "rk4", "step": 0.07}]
)
@pytest.mark.parametrize(
    ("timing", "times"),
    [
        ({"at": [32, 8, 8, -1, 72, 99]}, [8, 8, 32, 72]),
        ({"at": "2*4"}, [8]),
        ({"every": 24}, [0, 24, 48, 72]),
        ({"every": 24, "from": -16, "until": 32}, [8, 32]),
        ({"every": 0.1, "from": 7.7, "until": 8}, [7.7, 7.8, 7.9, 8]),
        ({"when": "t >= 8"}, [8]),
        ({"when": "t >= 0", "fires_at_start": False}, []),
        ({"when": "t >= 0", "fires_at_start": True}, [0]),
        ({"when": "mod(t, 24) == 8"}, [8, 32, 56]),
        ({"when": "t >= 3 and y < 50"}, 3 + 10 * np.r_[0, math.log(2) + math.log(3) * np.arange(7)]),
    ],
)
def test_a_value_at_the_time_of_an_event_is_the_one_after_it(timing, times, solver):
    model = dosed(timing | {"set": DOSE})
    solution = bench.solve(model, **solver, every=8)
    assert solution.y[:, 0] == pytest.approx([amount(times, t) for t in solution.t], rel=1e-6)
    own = bench.solve(model, **solver)
    assert np.all(np.diff(own.t) > 0) and own.y[[0, -1], 0] == pytest.approx(solution.y[[0, -1], 0])


def test_times_that_differ_by_rounding_are_one():
    solution = bench.solve(
        dosed({"every": 0.1, "set": DOSE}, t_end=0.9), "euler", step=0.3, every=0.3, parameters={"k": 0}
    )
    assert solution.y[:, 0].tolist() == [100, 400, 700, 1000]


def test_new_values_come_from_those_just_before_and_events_keep_their_order():
    model = {"t_end": 2, "indices": {"i": [1, 2]}, "initial": {"u[i]": "i"}, "equations": {"u[i]": "0"}}
    model["events"] = [{"at": [1], "set": {"u[i]": "u[3 - i]"}}, {"at": [1], "set": {"u[1]": "10*u[1]"}}]
    assert bench.solve(model, "rk4", step=1).y.tolist() == [[1, 2], [20, 1], [20, 1]]


@pytest.mark.parametrize(
    "solver",
    [{"solver": "rodas4"}, {"solver": "taylor"}, {"solver": "scipy-bdf"}, {"solver": "bdf2", "step": 1e-4}],
)
def test_an_event_may_set_a_parameter(solver):
    model = scalar("where(on == 0.7, -twice*y, -initial(k)*y)", 1, t_end=3)
    model["parameters"] = {"k": 0.1, "twice": "2*k", "on": 0.7}
    model["events"] = [{"at": [1], "set": {"k": "3*k"}}, {"when": "k > 0.5 and t >= 2", "set": {"on": -1}}]
    solution = bench.solve(model, **solver, parameters={"k": 0.2})
    assert solution.y[-1].tolist() == [pytest.approx(math.exp(-0.4 - 1.2 - 0.2), rel=1e-6), 3 * 0.2, -1]
    assert bench.load_model(model).parameters == {"k": 0.1, "twice": 0.2, "on": 0.7}


def ball(bounce, floor=0.0):
    model = {"t_end": 100, "initial": {"x": floor + 1, "v": 0}, "equations": {"x": "v", "v": "-2"}}
    return model | {"events": [{"when": f"x < {floor}", "set": {"v": f"-{bounce}*v"}}]}


@pytest.mark.parametrize(
    "solver", [{"solver": "dop853"}, {"solver": "scipy-rk45"}, {"solver": "rk4", "step": 0.3}]
)
@pytest.mark.parametrize(
    ("bounce", "floor"), [(0.9, 0), (0.5, 1), (0.1, 0), (0.2, 100), (0.05, -30), (0.001, 0)]
)
def test_a_ball_never_falls_through_the_floor(bounce, floor, solver):
    solution = bench.solve(ball(bounce, floor), **solver)
    assert solution.status == "failed" and "events pile up at t = " in solution.message
    assert solution.t[-1] == pytest.approx((1 + bounce) / (1 - bounce), rel=1e-4)


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([{"when": "y < 0", "set": {"y": 0}}], "pile up at t = 1,"),
        (
            [{"when": "y < 0", "set": {"y": 5}}, {"when": "y > 4", "set": {"y": -1}}],
            "pile up at t = 1, .* again and again",
        ),
        (
            [{"at": [0.5], "name": "spoil", "set": {"y": "log(-y)"}}],
            "NaN at t = 0.5, set by the event 'spoil'",
        ),
    ],
)
def test_events_that_lead_nowhere_end_with_their_cause(events, cause):
    assert re.search(cause, bench.solve(scalar("-1", 1, t_end=3, events=events), "dopri5").message)


def test_a_python_function_may_have_events():
    model = bench.Model.from_function(
        "m", lambda t, y: y * (1 - y), {"y": 0.5}, t_end=5, events=HARVEST["events"], trace=False
    )
    assert bench.solve(model, "dopri5", tol=1e-10).y[-1, 0] == pytest.approx(harvested(), rel=1e-8)
    assert bench.Truth(model).reference([5])[0, 0] == pytest.approx(harvested(), rel=1e-11)


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"set": DOSE}, r"events\[1\]: give exactly one of"),
        ({"at": [1], "until": 3, "set": DOSE}, "go with `every`"),
        ({"every": 0, "set": DOSE}, "every: this must be positive"),
        ({"every": 1, "from": 5, "until": 2, "set": DOSE}, "would never happen"),
        ({"at": ["y"], "set": DOSE}, "at: this must be constant"),
        ({"every": "k", "set": {"k": 1}}, "every: this must be constant"),
        ({"when": "y - 1", "set": DOSE}, "give a condition"),
        ({"at": [1], "set": {"Y": 1}}, "Did you mean 'y'"),
        ({"at": [1], "set": {"y": "y + doze"}}, r"events\[1\]: set.y: unknown name 'doze'"),
        ({"at": [1], "delay": 2, "set": DOSE}, "unknown key 'delay'"),
        ({"every": 1e-9, "set": DOSE}, "too many times of event 1"),
    ],
)
def test_a_wrong_event_is_refused_by_name(event, cause):
    with pytest.raises(bench.InputError, match=cause):
        bench.solve(dosed(event), "dopri5")


def test_an_event_a_moment_late_is_not_an_error_of_the_whole_jump():
    rows = measure(HARVEST, solvers=["heun", "rk4", "dopri5"], steps=[0.04, 0.02], tolerances=[1e-8]).rows
    assert [pick(rows, solver=name, h=0.02)["observed_order"] for name in ("heun", "rk4")] == pytest.approx(
        [2, 4], abs=0.2
    )
    assert pick(rows, solver="dopri5")["error_scaled"] < 1e-7 and rows[0]["reference_error_scaled"] < 1e-11
    assert all(row["positive"] and row["stable"] is None and "has events" in row["notes"] for row in rows[:4])


def test_a_coarse_step_is_compared_with_the_same_side_of_a_small_dose():
    model = scalar("-y", 1, t_end=1, events=[{"at": [0.5], "set": {"y": "y + 0.1"}}])
    (row,) = measure(model, solvers=["euler"], steps=[0.5], t_end=0.5, metrics=["accuracy"]).rows
    assert row["error_max"] == pytest.approx(math.exp(-0.5) - 0.5)


def test_but_an_event_that_is_missed_is():
    model = scalar("1 - y", 0, t_end=9, events=[{"when": "y > 0.99", "set": {"y": 0}}])
    (row,) = measure(model, solvers=["implicit-euler"], steps=[3], metrics=["accuracy"]).rows
    assert row["error_scaled"] > 0.2


def test_what_a_dose_adds_to_a_total_is_no_drift():
    model = {"t_end": 30, "initial": {"gut": 0, "blood": 0}, "equations": {"gut": "-gut", "blood": "gut"}}
    model["events"] = [
        {"every": 7, "set": {"gut": "gut + 5"}},
        {"when": "blood > 8", "set": {"blood": "blood/3"}},
    ]
    rows = measure(model, solvers=["euler", "nsfd"], steps=[0.3], metrics=["conservation"]).rows
    assert [row["conservative"] for row in rows] == [True, False] and rows[0]["conservation_drift"] < 1e-13


@pytest.mark.parametrize(("first", "since"), [(0, 0), (8, 16), (1000, 8)])
def test_a_periodic_dose_has_an_orbit_and_a_radius(first, since):
    model = dosed({"every": 24, "from": first, "set": DOSE})
    orbit = truth(model).orbit
    assert orbit.state[0] == pytest.approx(100 * math.exp(-0.1 * since) / -math.expm1(-2.4), rel=1e-9)
    assert orbit.multipliers == pytest.approx([math.exp(-2.4)], rel=1e-7)
    (row,) = measure(model, solvers=["euler"], steps=[4], metrics=["stability"]).rows
    assert row["spectral_radius"] == pytest.approx(0.6**6, rel=1e-9)


def test_what_is_not_defined_says_so():
    write(
        "m.toml", 'infected = ["y"]\ninitial.y = 1\nequations.y = "-y"\n[[events]]\nat = [3]\nset.y = "y + 1"'
    )
    text = command("inspect", "m.toml").stdout
    assert "at 3: y becomes y + 1" in text and text.count("events") == 2 and "Equilibrium," not in text
    model = dosed({"at": [3], "set": DOSE}, controls={"u": {"min": 0, "max": 1}})
    (row,) = measure(model, kind="control", cost="y + u^2", solvers=["rk4"], steps=[1]).rows
    assert row["status"] == "skipped" and "has events" in row["message"]


def test_a_suite_may_add_events_to_a_model():
    lockdown = {"use": "sir", "events": [{"when": "I > 0.1", "set": {"beta": 0}}]}
    results = measure(lockdown, kind="trajectory", quantities=["I"])
    assert pick(results.values, quantity="max I")["value"] == pytest.approx(0.1, rel=1e-11)


def test_the_extremes_take_in_both_sides_of_an_event():
    for study in ({}, {"solvers": ["dopri5"], "tolerances": [1e-10]}):
        values = measure(
            dosed({"at": [20], "set": DOSE}, start=50, t_end=21), kind="trajectory", **study
        ).values
        low, high = (pick(values, quantity=f"{word} y")["value"] for word in ("min", "max"))
        assert (low, high) == pytest.approx((50 / math.e**2, 100 + 50 / math.e**2), rel=1e-8)


def test_a_fit_of_a_dose_and_its_time():
    model = dosed({"every": 24, "from": "lag", "set": DOSE})
    model["parameters"] |= {"lag": 3}
    data = {"t": [6, 12, 30, 40, 60], "y": [amount([4, 28, 52], t) for t in (6, 12, 30, 40, 60)]}
    model["parameters"]["dose"] = 100
    results = measure(
        model, kind="fit", parameters={"k": 0.2, "lag": 3}, data=data, solvers=["rk4"], steps=[0.1]
    )
    assert [pick(results.values, quantity=name)["value"] for name in ("k", "lag")] == pytest.approx([0.1, 4])


def test_each_member_of_an_ensemble_has_its_own_events():
    model = scalar("r*y*(1 - y)", 0.5, t_end=5, parameters={"r": 1, "limit": 0.8}, nonnegative=True)
    model["events"] = [{"when": "y > limit", "set": {"y": "y/2", "r": "1.1*r"}}]
    vary = {"r": {"factor": 2}, "limit": {"min": 0.6, "max": 0.9}}
    rows = measure(model, kind="ensemble", vary=vary, members=24, solvers=["heun"], steps=[0.02, 0.01]).rows
    assert [row["members_judged_accurate"] for row in rows] == [24, 24] and rows[1]["error_worst"] < 1e-3
    assert rows[0]["error_median"] / rows[1]["error_median"] == pytest.approx(4, rel=0.1)


def test_the_reference_owns_up_to_the_rounding_of_late_times():
    model = scalar(
        "8760*(2 - y)", 0, t_start=2020, t_end=2020 + 2**-7, events=[{"when": "y >= 1", "set": {"y": 0}}]
    )
    reference = truth(model).reference
    miss = abs(reference([model["t_end"]])[0, 0] + 2 * math.expm1(-(8760 / 2**7 % math.log(2))))
    assert miss < reference.error < 1e-5


def test_a_quickening_burst_after_a_long_wait_is_no_pile_up():
    model = scalar(
        "where(t > 1e7, t - 1e7, 0)", 0, t_end=1e7 + 5, events=[{"when": "y > 1", "set": {"y": 0}}]
    )
    assert bench.solve(model, "dopri5").y[-1, 0] == pytest.approx(0.5, abs=1e-6)


def test_a_solver_can_be_checked_on_a_model_with_events():
    assert "passed  order " in command("check", "heun", "--model", "sir-pulses").stdout.replace(
        "order conditions", ""
    )
