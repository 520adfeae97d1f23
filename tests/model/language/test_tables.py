"""Tables of values. Those that are searched by bisection are compared with NumPy and with short ones."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import bench
from bench.model.language import tables
from helpers import SOLVERS, measure, pick, scalar

KNOTS = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 60))
HEIGHTS = 2 + np.sin(3 * KNOTS)


def tabled(equation, start=0, between="linear", **keys):
    rows = {"t": KNOTS, "value": HEIGHTS, "between": between}
    return scalar(equation, start, tables={"a": rows}, **{"t_end": 7} | keys)


@pytest.mark.parametrize(
    ("between", "area"), [("linear", 1 + 10 + 9), ("previous", 1 + 2 + 9), ("cubic", 1 + 6 + 9)]
)
def test_a_table_and_its_ends(between, area):
    times = [0, 0.5, 1, 2] if between == "cubic" else [0, 2]
    rows = {"t": [t + 1 for t in times], "value": [1 + t**3 for t in times], "between": between}
    assert bench.solve(scalar("a(t)", 0, tables={"a": rows}), "dopri5", t_end=4).y[-1, 0] == pytest.approx(
        area, rel=1e-12
    )


def test_a_table_of_a_state_with_a_parameter_in_it():
    model = scalar("-a(y)", 1, parameters={"k": 1}, tables={"a": {"t": [0, 2], "value": [0, "2*k"]}})
    assert bench.solve(model, "dop853", t_end=1, parameters={"k": 3}).y[-1, 0] == pytest.approx(math.exp(-3))


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        ("linear", lambda x: np.interp(x, KNOTS, HEIGHTS)),
        ("previous", lambda x: np.array([HEIGHTS[max(0, sum(each >= KNOTS) - 1)] for each in x])),
        ("cubic", lambda x: CubicSpline(KNOTS, HEIGHTS)(np.clip(x, KNOTS[0], KNOTS[-1]))),
    ],
)
def test_every_back_end_reads_the_same_rows(between, expected):
    x = np.r_[-1e9, KNOTS, np.nextafter(KNOTS, 0), np.linspace(-1, 8, 50), 1e9]
    model = bench.load_model(tabled("a(y)", between=between, t_end=1))
    assert model.evaluate(model.rates, 0, x[:, None])[:, 0] == pytest.approx(expected(x), rel=1e-13)
    ode = bench.Ode(model)
    assert [ode.slope(0, np.array([each]))[0] for each in x] == pytest.approx(expected(x), rel=1e-13)
    stepped = bench.Run(model, SOLVERS["euler"], 1).hop(0, x[:, None], 1)[:, 0]
    assert stepped == pytest.approx(x + expected(x), rel=1e-13)
    ensemble = bench.Ensemble(model, {"y": x}, {"y": (-1e9, 1e9)})
    in_lanes = ensemble.solve(bench.Run(ensemble.model, SOLVERS["euler"], 1))[0][-1, :, 0]
    assert in_lanes == pytest.approx(x + expected(x), rel=1e-13)


@pytest.mark.parametrize("solver", ["dopri5", "taylor", "scipy-lsoda"])
@pytest.mark.parametrize("argument", ["t", "7 - t"])
def test_an_adaptive_solver_stops_at_each_row(solver, argument):
    edges = np.r_[0, KNOTS, 7]
    solution = bench.solve(tabled(f"a({argument})"), solver, tol=1e-11)
    area = np.trapezoid(np.interp(edges, KNOTS, HEIGHTS), edges)
    assert solution.y[-1, 0] == pytest.approx(area, rel=1e-9)
    stops = KNOTS if argument == "t" else 7 - KNOTS
    assert np.abs(solution.t[:, None] - stops).min(axis=0).max() < 1e-14


@pytest.mark.parametrize("settings", [{"solver": "tsit5"}, {"solver": "taylor", "jumps": "ignore"}])
def test_a_table_of_a_state_is_followed_from_row_to_row(settings):
    time_to_cross = KNOTS[1] / HEIGHTS[0] + np.sum(np.diff(KNOTS)[1:] / HEIGHTS[1:-1])
    model = tabled("a(y)", between="previous", t_end=time_to_cross + 1)
    assert bench.solve(model, **settings).y[-1, 0] == pytest.approx(KNOTS[-1] + HEIGHTS[-1], rel=1e-11)


def test_some_entries_may_be_parameters():
    model = tabled("a(t)", parameters={"peak": 1})
    model["tables"]["a"]["value"] = [0] * 20 + ["2*peak"] + [0] * 39
    solution = bench.solve(model, "dopri5", parameters={"peak": 3})
    assert solution.y[-1, 0] == pytest.approx(3 * (KNOTS[21] - KNOTS[19]), rel=1e-12)


def test_the_analysis_does_not_depend_on_how_rows_are_found(monkeypatch):
    model = {"t_end": 20, "nonnegative": True, "infected": ["I"], "parameters": {"age": 2.2}}
    model |= {"initial": {"S": 0.9, "I": 0.1}, "tables": tabled("0")["tables"]}

    def findings(contact):
        model["equations"] = {"S": f"I - {contact}*S*I", "I": f"{contact}*S*I - I"}
        truth = bench.Truth(bench.load_model(model))
        ends = [bench.solve(model, name, step=0.5).y[-1, 1] for name in ("nsfd", "mprk22", "sdirk2")]
        return [truth.reproduction.R0, truth.equilibria()[-1].state[1], *ends]

    searched = [findings("a(age)"), findings("a(1 + I)")]
    assert searched[0][0] == pytest.approx(np.interp(2.2, KNOTS, HEIGHTS))
    monkeypatch.setattr(tables, "_MAX_ROWS_COMPARED", len(KNOTS))
    assert np.array(searched) == pytest.approx(np.array([findings("a(age)"), findings("a(1 + I)")]))


def test_a_sweep_keeps_its_order_on_a_smooth_table():
    rows = measure(
        tabled("a(t + 0.5) - y", between="cubic", t_end=4), solvers=["heun"], steps=[0.02, 0.01]
    ).rows
    assert pick(rows, h=0.01)["observed_order"] == pytest.approx(2, abs=0.05)


def test_the_graph_does_not_grow_with_the_rows():
    t = np.arange(100_000.0)
    model = bench.load_model(scalar("a(t)", 0, t_end=t[-1], tables={"a": {"t": t, "value": t % 7}}))
    assert len(bench.nodes(model.rates)) < 20
    assert bench.solve(model, "dopri5").y[-1, 0] == pytest.approx(np.trapezoid(t % 7), rel=1e-11)
    with pytest.raises(bench.InputError, match="too many rows: 100,001"):
        bench.load_model(scalar("a(t)", 0, tables={"a": {"t": [*t, 1e6], "value": [*t, 0]}}))
