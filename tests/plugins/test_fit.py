import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import bench
from helpers import EXPECTED, measure, pick, presented, scalar, write

DECAY = scalar("-k*y", 1, parameters={"k": 1, "unused": 1})
DATA = {"t": [1, 2, 3], "y": [math.exp(-0.5 * t) for t in (1, 2, 3)]}


def fit(model=DECAY, **keys):
    return measure(
        model, **{"kind": "fit", "solvers": ["euler"], "steps": [0.5], "parameters": {"k": 1}} | keys
    )


@pytest.mark.parametrize("optimiser", ["least-squares", "nelder-mead"])
def test_eulers_bias_has_a_closed_form(optimiser):
    results, biased = fit(data=DATA, optimiser=optimiser), (1 - math.exp(-0.25)) / 0.5
    found = {each["quantity"]: each["value"] for each in results.values}
    assert found == pytest.approx({"k": biased, "baseline k": 0.5, "bias k": biased / 0.5 - 1}, rel=1e-7)


def test_the_thesis_fit_from_a_file():
    write("survey.csv", "Survey of 2002\n\nweek;normal;S;O\n156;0,6386;0,249237;0,101979\n")
    keys = {"observe": {"normal": "N + L", "S": "S", "O": "O"}, "parameters": {"beta": 0.03, "k": 0.5}}
    values = fit("obesity", data="survey.csv", solvers=["rk4"], **keys).values
    for name, expected in EXPECTED["obesity"]["fit_to_the_printed_2002_row"].items():
        assert pick(values, quantity=name)["value"] == pytest.approx(expected, rel=1e-6)


def test_a_starting_value_can_be_fitted():
    values = fit(data=DATA, parameters={"k": 1, "y": 2}, solvers=["rk4"], steps=[0.01]).values
    assert pick(values, quantity="y")["value"] == pytest.approx(1)


def test_parameters_that_the_data_do_not_determine_get_no_bias():
    (row,) = fit(data=DATA, parameters={"k": 1, "unused": 1}, starts=1).rows
    assert row["largest_bias"] is None and "do not determine" in row["notes"]


def fitted(results):
    return {each["quantity"]: each["value"] for each in results.values}, results.rows[0]["notes"]


def accurate(model=DECAY, **keys):
    """Fits with a fine step, and with a compiled baseline, which is much quicker than the default."""
    solvers = {"solvers": ["rk4"], "steps": [0.02], "baseline": {"use": "dop853", "tolerances": [1e-12]}}
    return fitted(fit(model, **solvers | keys))


T = np.arange(1.0, 21)
NOISE = np.random.default_rng(1).normal(size=len(T))


@pytest.mark.parametrize("loss", ["squares", "log", "weights"])
def test_estimates_and_standard_errors_are_those_of_curve_fit(loss):
    y, sigma = 3 * np.exp(-0.2 * T) * (1 + 0.05 * NOISE), 1 / T
    link = np.log if loss == "log" else np.asarray
    keys = (
        {"weights": {"y": "w"}, "data": {"t": T, "y": y, "w": sigma**-2}}
        if loss == "weights"
        else {"loss": loss}
    )
    best, covariance = curve_fit(
        lambda t, k, a: link(a * np.exp(-k * t)),
        T,
        link(y),
        [0.2, 3],
        sigma if loss == "weights" else None,
        xtol=1e-14,
        ftol=1e-14,
    )
    found, notes = accurate(**{"data": {"t": T, "y": y}, "parameters": {"k": 0.3, "y": 1}} | keys)
    assert [found["k"], found["y"]] == pytest.approx(best, rel=1e-6)
    assert [found["se k"], found["se y"]] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert "Warning" not in notes


def test_incidence_by_poisson_with_the_bias_in_standard_errors():
    counts, weeks = np.array([12, 0, 19, 31, 16]), np.array([7, 7.5, 21, 35, 42])
    model = scalar("r", 0, parameters={"r": 1})
    keys = {
        "data": {"day": weeks[::-1], "cases": counts[::-1]},
        "observe": {"cases": "diff(y)/2"},
        "loss": "poisson",
    }
    found, _ = accurate(model, parameters={"r": 1}, **keys)
    assert (found["r"], found["se r"]) == pytest.approx((2 * 78 / 42, 2 * math.sqrt(78) / 42), rel=1e-6)
    results = fit(data={"t": T, "y": np.exp(-0.2 * T) + 0.01 * NOISE})
    found, _ = fitted(results)
    assert found["bias_se k"] == pytest.approx((found["k"] - found["baseline k"]) / found["se k"])
    assert results.rows[0]["largest_bias_se"] == -found["bias_se k"] > 1 and "bias-se" in presented(results)


def test_several_starts_leave_a_local_optimum_and_one_start_warns_of_it():
    model = {"parameters": {"w": 1}, "initial": {"q": 1, "q'": 0}, "equations": {"q''": "-w^2*q"}}
    keys = {"data": {"t": T / 2, "q": np.cos(T)}, "parameters": {"w": 1}}
    assert accurate(model, **keys)[0]["baseline w"] == pytest.approx(2)
    assert "The fit to 'q' is poor" in accurate(model, starts=1, **keys)[1]


INFLOW = scalar("c - k*y", 1, parameters={"k": 0.5, "c": 0.2})


@pytest.mark.parametrize("bounds", [{"min": 0}, {"min": 0, "max": 2}])
def test_nelder_mead_does_not_collapse_onto_a_bound(bounds):
    data = {"t": T, "y": 0.4 + 0.6 * np.exp(-T / 2)}
    found, _ = accurate(
        INFLOW, data=data, optimiser="nelder-mead", starts=1, parameters={"c": {"start": 2, **bounds}}
    )
    assert found["c"] == pytest.approx(0.2)


TWO_RATES = {
    "parameters": {"a": 1, "b": 1},
    "initial": {"x": 1, "y": 1e6},
    "equations": {"x": "-a*x", "y": "-a*y + 0*b"},
}
WARNINGS = {
    "k is on its upper bound (0.4)": (DECAY, DATA, {"k": {"start": 0.3, "max": 0.4}}),
    "do not determine a and b": (scalar("-a*b*y", 1, parameters={"a": 1, "b": 1}), DATA, {"a": 1, "b": 1}),
    "hardly tell a and b apart": (
        scalar("(b*(1 - y/1e3) - a)*y", 1, parameters={"a": 1, "b": 1}),
        {"t": T, "y": np.exp(0.1 * T) * (1 + 0.01 * NOISE)},
        {"a": 0.1, "b": 0.2},
    ),
    "one side for long stretches": (DECAY, {"t": T, "y": 1 / (1 + T / 10)}, {"k": 0.1}),
    "'x' is 1e+06 times smaller": (
        TWO_RATES,
        {"t": T, "x": np.exp(-T), "y": 1e6 * np.exp(-T) + NOISE},
        {"a": 1},
    ),
    "c, which cannot be told from zero": (INFLOW, DATA, {"k": 0.2, "c": 0.01}),
}


@pytest.mark.parametrize("warning", WARNINGS)
def test_what_a_reader_is_warned_of(warning):
    model, data, parameters = WARNINGS[warning]
    found, notes = accurate(model, data=data, parameters=parameters, starts=1)
    assert warning in notes and "bias c" not in found


def test_an_estimate_far_below_its_start_is_not_taken_for_zero():
    y = np.exp(-0.2 * T) * (1 + 0.02 * NOISE)
    near, _ = accurate(data={"t": T, "y": y})
    model = scalar("-k/(1 + 1e6*k)*1e6*y", 1, parameters={"k": 1})
    small, notes = accurate(model, data={"t": T, "y": y}, parameters={"k": {"start": 1, "min": 0}})
    rate = near["baseline k"]
    assert [small["baseline k"], small["se k"]] == pytest.approx(
        [rate / (1 - rate) / 1e6, near["se k"] / (1 - rate) ** 2 / 1e6], rel=1e-5, abs=0
    )
    assert "Warning" not in notes and "bias k" in small


def test_a_parameter_that_cannot_change_is_refused():
    k = 1.0
    model = bench.Model.from_function("f", lambda t, y: -k * y, {"y": 1}, parameters={"k": k})
    with pytest.raises(bench.InputError, match="would not reach"):
        fit(model, data=DATA)


def test_dates_from_a_dataframe_in_the_models_unit():
    frame = pd.DataFrame(
        {"Y": np.exp(-0.5 * np.arange(3))}, pd.date_range("2021-03-25", periods=3, freq="7D")
    )
    found, notes = accurate(DECAY | {"time_unit": "week"}, data=frame)
    assert found["k"] == pytest.approx(0.5) and "from 2021-03-25 to 2021-04-08" in notes


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": {"year": [2001, 2002], "y": [1, 2]}}, "far from the start.*epoch"),
        ({"data": {"t": [50, 400], "y": [1, 2]}, "model": DECAY | {"t_end": 10}}, "far past the horizon"),
        ({"data": {"t": [1, 2], "y": [1, 0]}, "loss": "log"}, "positive data"),
        ({"data": {"t": [1, 1], "diff(y)": [1, 0]}}, "a time repeats"),
        ({"data": DATA, "weights": {"y": [1, -1, 1]}}, "none missing or negative"),
        ({"data": DATA, "observe": {"z": "y"}}, "unknown column 'z'"),
    ],
)
def test_data_that_are_questioned_before_solving(keys, message):
    with pytest.raises(bench.InputError, match=message):
        fit(**keys)
