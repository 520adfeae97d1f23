"""A solver that loses a population which persists, or keeps one which dies out, is never right."""

import math

import numpy as np
import pytest

import bench
from helpers import SOLVERS, measure, pick, truth


def population(equations, initial, **keys):
    return {"equations": equations, "initial": initial, "t_end": 40, "nonnegative": True} | keys


def culled(kept, size=1):
    """A rare stock grows by exp(3) a period, or by (1 + 3*h)^(1/h) under Euler's method."""
    events = [{"every": 1, "from": 1, "set": {"x": f"{kept}*x"}}]
    return population({"x": f"3*x*(1 - x/{size})"}, {"x": size / 2}, events=events)


def dynamics(model, solver):
    found = truth(model)
    return bench.Dynamics(bench.Run(found.model, SOLVERS[solver], 1.0), found, starts=1)


def test_a_long_step_stops_a_rare_stock_from_growing():
    euler = dynamics(culled(0.1, size=1e9), "euler")
    for steps in (2, 4, 10):
        persists = 0.1 * (1 + 3 / steps) ** steps > 1
        assert euler.long_run(1 / steps).word == ("right" if persists else "spurious")
    assert "does not attract in the model" in euler.long_run(0.25).detail


def test_other_starts_and_the_stable_limit_see_it_too():
    events = [{"every": 1, "from": 1, "set": {"x": "0.47*x"}}]
    euler = dynamics(population({"x": "x*(1 - x)"}, {"x": 0.5}, events=events), "euler")
    assert 0.47 * (1 + 1) < 1 < 0.47 * (1 + 1 / 2) ** 2
    assert {run.word for _, run in euler.other_starts(1)} == {"spurious"}
    assert euler.stable_limit() == (pytest.approx(1 / 2), True)


def test_a_small_true_level_is_not_taken_for_zero():
    assert dynamics(culled(1.01 * math.exp(-3)), "heun").long_run(0.25).word == "spurious"


def test_a_trickle_of_immigrants_does_not_hide_it():
    model = culled(0.1) | {"equations": {"x": "3*x*(1 - x) + 1e-7"}}
    assert dynamics(model, "euler").long_run(0.5).word == "spurious"


def test_a_method_with_a_memory_has_no_radius_to_go_by():
    assert dynamics(culled(0.055), "ab2").long_run(0.25).word == "spurious"


def test_a_doomed_stock_that_is_kept_alive():
    implicit = dynamics(culled(0.04), "implicit-euler")
    assert 0.04 / (1 - 3 / 10) ** 10 > 1 > 0.04 / (1 - 3 / 50) ** 50
    assert [implicit.long_run(h).word for h in (1 / 10, 1 / 50)] == ["spurious", "right"]


GROWTH = "(0.4 + 3*cos(2*pi*t))"
RESIDENT = "x*(1 + sin(2*pi*t)/2 - x - {z}/5)"
INVADER = f"{{z}}*({GROWTH} - {{z}} - x/10)"
SEASONAL = {
    "alone": ({"z": f"z*({GROWTH} - 0.1 - z)"}, {"z": 0.5}),
    "as what is missing": ({"u": f"-(1 - u)*({GROWTH} - 1.1 + u)"}, {"u": 0.5}),
    "one of two": ({"x": RESIDENT.format(z="z"), "z": INVADER.format(z="z")}, {"x": 0.5, "z": 0.5}),
    "eliminated": (
        {"x": RESIDENT.format(z="(n - x)"), "n": f"{RESIDENT} + {INVADER}".format(z="(n - x)")},
        {"x": 0.5, "n": 1},
    ),
}


@pytest.mark.parametrize("name", SEASONAL)
def test_seasons_that_a_long_step_does_not_resolve(name):
    assert np.prod(1 + (0.3 + 3 * np.cos(np.pi / 2 * np.arange(4))) / 4) < 1
    euler = dynamics(population(*SEASONAL[name], period=1), "euler")
    assert [euler.long_run(h).word for h in (1 / 4, 1 / 50)] == ["spurious", "right"]
    with pytest.raises(bench.GaveUp, match="repels in the model"):
        euler.radius(1 / 4)


def test_a_splitting_scheme_that_keeps_a_trace_alive():
    scheme = {"split": {"updates": {"x": "x*exp(h)/(1 + 1e4*h*x)/(1 + 1.1*h)"}}}
    found = dynamics(population({"x": "x*(1 - 1e4*x) - 1.1*x"}, {"x": 0.5}, schemes=scheme), "nsfd")
    alive = found.long_run(0.5)
    assert (alive.word, found.long_run(0.01).word) == ("spurious", "right")
    assert alive.points[0, 0] == pytest.approx((math.exp(0.5) / 1.55 - 1) / 5e3)


def test_the_metrics_of_a_sweep():
    rows = measure(culled(0.1), solvers=["euler"], steps=[0.25, 0.1], metrics=["stability", "long_run"]).rows
    found = [(pick(rows, h=h)["long_run"], pick(rows, h=h)["stable"]) for h in (0.25, 0.1)]
    assert found == [("spurious", False), ("right", True)]


def test_a_member_that_the_solver_drives_extinct_is_not_stable():
    tables = population({"z": "z*(r + 3*cos(2*pi*t) - z)"}, {"z": 0.5}, period=1, parameters={"r": 0.5})
    found, rates = truth(tables), np.array([0.1, 0.25, 0.4, 0.8])
    ensemble = bench.Ensemble(found.model, {"r": rates}, {"r": (0.1, 0.8)})
    run = bench.Run(ensemble.model, SOLVERS["euler"], 1 / 8)
    radii = ensemble.spectral_radii(run, ensemble.attractors(found), found)
    persists = np.prod(1 + (rates[:, None] + 3 * np.cos(np.pi / 4 * np.arange(8))) / 8, axis=1) > 1
    assert list(radii < 1) == list(persists) == [False, False, True, True]
    assert not np.isnan(radii).any()
