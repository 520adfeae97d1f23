"""What triggers an event, and what it sees when it happens, against motions that are known exactly."""

import math

import numpy as np
import pytest

import bench
from bench.cli.arguments import read_model_argument
from bench.registry.plugins import Registry
from bench.suite.load import load_suite
from helpers import scalar, write

SOLVERS = [{"solver": "tsit5"}, {"solver": "scipy-lsoda"}, {"solver": "rk4", "step": 0.3}]


def counted(model, when, **changes):
    """Returns the model with one event, and a parameter that counts it."""
    event = {"when": when, "set": {"count": "count + 1", **changes}}
    return model | {"parameters": model.get("parameters", {}) | {"count": 0}, "events": [event]}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("floor", "unit", "bounce"), [(0, 1, 0.7), (3, 1e-2, 0.7), (-40, 1e7, 0.5), (-30, 1, 0.05)]
)
def test_a_ball_bounces_once_each_time_it_equals_the_floor(floor, unit, bounce, solver):
    # It lands at t = 1, and its flights then last 2·bounce, 2·bounce², …
    model = {"parameters": {"floor": floor * unit, "unit": unit, "bounce": bounce}}
    model |= {"initial": {"x": "floor + unit", "v": 0}, "equations": {"x": "v", "v": "-2*unit"}}
    model = counted(model, "x == floor", v="-bounce*v")
    solution = bench.solve(model, **solver, t_end=1 + 2 * bounce + bounce**2)
    assert solution["count"][-1] == 2
    assert solution["(x - floor)/unit"][-1] == pytest.approx(bounce**4, rel=1e-4, abs=1e-14)
    solution = bench.solve(model, **solver, t_end=9)
    assert "pile up" in solution.message
    assert solution.t[-1] == pytest.approx((1 + bounce) / (1 - bounce), rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("when", ["abs(y) == 2", "y == 2 or -2 == y", "y^2 == 4", "y*speed == 2"])
def test_a_piston_turns_at_both_ends(when, solver):
    model = counted(scalar("speed", 0, t_end=15, parameters={"speed": 1}), when, speed="-speed")
    solution = bench.solve(model, **solver, every=1)
    assert solution["y"] == pytest.approx(np.resize([0, 1, 2, 1, 0, -1, -2, -1], 16), abs=1e-9)
    assert solution["count"][-1] == 4


@pytest.mark.parametrize("speed", [1, -1])
@pytest.mark.parametrize(
    ("when", "times"),
    [("mod(y, 1) == 0", 4), ("mod(y, 1) == 0.5", 4), ("sin(pi*y) == 0", 4), ("y == where(t < 2, 9, -9)", 0)],
)
def test_an_equality_is_passed_through_but_not_jumped_over(when, times, speed):
    model = counted(scalar("speed", 0.25, t_end=4, parameters={"speed": speed}), when)
    assert bench.solve(model, "tsit5")["count"][-1] == times


def test_an_event_that_stops_the_motion_on_the_threshold_happens_once():
    model = {"t_end": 1 + math.sqrt(2), "parameters": {"g": -2}, "initial": {"x": 1, "v": 0}}
    model = counted(model | {"equations": {"x": "v", "v": "g"}}, "x == 0", v=0, g=1)
    assert bench.solve(model, "tsit5").y[-1] == pytest.approx([1, math.sqrt(2), 1, 1])


@pytest.mark.parametrize("t_start", [0, -3, 2021.4])
@pytest.mark.parametrize(
    ("dose", "doses"),
    [
        ("where(s < 0.9, 2, 1)", [2, 2, 2, 1, 1, 1, 1]),
        ("s <= 0.9", [1, 1, 1, 1, 0, 0, 0]),
        ("s == 0.9 or s == 1.8", [0, 0, 0, 1, 0, 0, 1]),
        ("floor(s/0.9) + ceil(s/0.6)", [0, 1, 1, 3, 3, 4, 5]),
        ("mod(s, 0.9) < 0.1", [1, 0, 0, 1, 0, 0, 1]),
        ("short(s) + long(s)", [0, 3, 6, 109, 112, 115, 118]),
        ("sqrt(max(s - 0.9, 0)) > 1e-3", [0, 0, 0, 0, 1, 1, 1]),
    ],
)
def test_new_values_do_not_see_the_rounding_of_the_time(dose, doses, t_start):
    short = {"t": [0, 0.9], "value": [0, 100], "between": "previous"}
    long = {"t": np.arange(50) / 10, "value": range(50), "between": "previous"}
    model = scalar("0", 0, t_start=t_start, t_end=t_start + 2, tables={"short": short, "long": long})
    model |= {"parameters": {"t0": t_start}, "definitions": {"s": "t - t0"}}
    model["events"] = [{"every": 0.3, "set": {"y": f"y + ({dose})"}}]
    for solver in ({"solver": "tsit5"}, {"solver": "euler", "step": 0.1}, {"solver": "euler", "step": 0.03}):
        assert bench.solve(model, **solver, every=0.3)["y"][:7].tolist() == np.cumsum(doses).tolist()


def test_new_values_agree_with_the_condition_that_triggered_them():
    for when in ("t > 0.7", "t >= 0.7", "t == 0.7"):
        model = counted(scalar("0", 0, t_end=1), when, y=when)
        assert bench.solve(model, "tsit5").y[-1].tolist() == [1, 1]


@pytest.mark.parametrize("when", ["y > 0.5", "t >= 0", "y == 1", "mod(t, 24) == 0", "count < 1"])
def test_a_condition_that_is_true_at_the_start_gets_a_warning_or_a_key(when, recwarn):
    model = counted(scalar("1", 1, t_end=1), when)
    with pytest.warns(UserWarning, match="event 1 is already true at the start.*fires_at_start = true"):
        assert bench.solve(model, "tsit5")["count"][-1] == 0
    for fires in (True, False):
        model["events"][0]["fires_at_start"] = fires
        assert bench.solve(model, "tsit5")["count"][[0, -1]].tolist() == [fires, fires]
    assert not recwarn.list


def test_that_warning_follows_the_values_in_use():
    path = write("m.toml", 'initial.y = 1\nequations.y = "1"\nevents = [{ when = "y > 0", set.y = -1 }]')
    for start, warnings in (("y=2", 1), ("y=-2", 0)):
        read_model_argument(str(path), [start], registry := Registry())
        assert len(registry.warnings) == warnings
    said = []
    study = {"solvers": ["rk4"], "steps": [1], "t_end": 1}
    load_suite({"model": {"file": path}, "study": [study]}, said.append)
    assert len(said) == 1 and "already true" in said[0]
