"""The bundled solvers against their claims, closed forms and independently computed values."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from helpers import EXPECTED, SOLVERS, scalar, truth

SEASONAL = EXPECTED["obesity-seasonal"]["fixed_steps_to_week_500"]
EPIDEMIC = {
    "t_end": 80,
    "initial": {"S": 0.6, "I": 0.4, "R": 0},
    "equations": {"S": "-3*S*I", "I": "3*S*I - I/2", "R": "I/2"},
}


@pytest.fixture(scope="module")
def seasonal():
    return bench.Truth(bench.load_model("obesity-seasonal").until(500))


@pytest.mark.parametrize("case", SEASONAL)
def test_the_seasonal_model_to_week_500(case, seasonal):
    name, *settings = case.split()
    options = {key: float(value) for key, value in (each.split("=") for each in settings)}
    solution, expected = (
        bench.solve(seasonal.model, name, step=options.pop("h"), options=options),
        SEASONAL[case],
    )
    assert solution.backend == "compiled"
    assert solution.y[1] == pytest.approx(list(expected["after_one_step"].values()), abs=1e-13)
    assert solution.y[-1] == pytest.approx(list(expected["at_500"].values()), abs=1e-13)
    assert np.abs(solution.y - seasonal.reference(solution.t)).max() == pytest.approx(
        expected["error_max"], abs=1e-12
    )


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_is_what_it_declares(name):
    """This includes its order on a problem that is neither autonomous nor polynomial."""
    bench.check_solver(name)


@pytest.mark.parametrize("name", ["dtm", "madm"])
@pytest.mark.parametrize("order", [1, 3, 4, 7])
def test_series_methods_have_any_order(name, order):
    bench.check_solver(name, order=order)


def test_madm_is_the_taylor_polynomial_only_without_time_or_forcing():
    def gap(model):
        madm, dtm = (
            bench.solve(model, name, step=0.5, t_end=5, options={"order": 3}).y for name in ("madm", "dtm")
        )
        return np.abs(madm - dtm).max()

    assert gap("lotka-volterra") < 1e-11
    assert gap(scalar("1 - y^2", 0.5)) > 1e-4


def test_madm_integrates_fast_forcing_exactly():
    assert bench.solve(scalar("cos(40*t)", 0), "madm", step=2, t_end=2).y[-1] == pytest.approx(
        math.sin(80) / 40, abs=1e-14
    )


def test_dense_output_is_the_series():
    times = np.array([0.3, 1.3])
    for name in ("dtm", "madm"):
        solution = bench.solve(scalar("y", 1), name, step=1, t_end=2, options={"order": 2})
        assert solution(times)[:, 0] == pytest.approx([1.345, 2.5 * 1.345], rel=1e-14)


@pytest.mark.parametrize("power", ["3", "n"])
def test_a_series_starts_from_a_zero_state(power):
    model = {"parameters": {"n": 3}, "initial": {"x": 0, "y": 0}, "equations": {"x": "1", "y": f"x^{power}"}}
    assert bench.solve(model, "dtm", step=0.5, t_end=2, options={"order": 4})["y"][-1] == 4


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8, 1e-14])
def test_taylor_does_not_trust_vanishing_coefficients(tol):
    assert bench.solve(scalar("12*t^11*y", 1), "taylor", tol=tol, t_end=1).y[-1] == pytest.approx(
        math.e, rel=10 * tol
    )


KINKS = {
    "abs(t - 1.05)": (0, (1.05**2 + 0.95**2) / 2),
    "where(t > 1.01 and t < 1.0101, 1e4, 0)": (0, 1),
    "where(sin(20*t) > 0.999, 1, 0)": (0, 7 * 2 * math.acos(0.999) / 20),
    "floor(3*t)": (0, 5),
    "min(y, 2)": (1, 2 + 2 * (2 - math.log(2))),
    "where(y > 0, -1, 0)": (0.77, 0),
}


@pytest.mark.parametrize("equation", KINKS)
def test_taylor_stays_correct_across_kinks_and_jumps(equation):
    start, expected = KINKS[equation]
    solution = bench.solve(scalar(equation, start), "taylor", tol=1e-11, t_end=2)
    assert (solution.status, solution.y[-1, 0]) == ("ok", pytest.approx(expected, abs=1e-9))


@pytest.mark.parametrize("name", ["dtm", "madm"])
def test_a_fixed_series_lands_on_a_jump_or_says_that_it_cannot_cross(name):
    for jump in ("t <= 1", "t < 1"):
        assert bench.solve(scalar(f"where({jump}, 1, -3)", 0), name, step=0.1, t_end=2).y[
            -1
        ] == pytest.approx(-2)
    for equation, start in (
        ("abs(t - 1.05)", 0),
        ("min(y, 2)", 1),
        ("where(t > 1.01 and t < 1.0101, 1e4, 0)", 0),
    ):
        solution = bench.solve(scalar(equation, start), name, step=0.1, t_end=2)
        assert solution.status == "failed" and "cannot cross the kink" in solution.message


def test_negative_populations_are_reported_not_clipped():
    assert bench.solve(EPIDEMIC, "euler", step=1)["S"][1] == pytest.approx(-0.12)
    derived = bench.solve(EPIDEMIC, "nsfd", step=1)
    assert derived.y.min() >= 0
    assert derived.y[1] == pytest.approx([0.6 / 2.2, (0.4 + 0.72) / 1.5, 0.2])
    assert truth(EPIDEMIC).reference([80])[0, 0] == pytest.approx(0.0015007033153, abs=1e-13)


@pytest.mark.parametrize("name", ["nsfd", "mpe"])
def test_a_positive_scheme_skips_what_cannot_stay_positive(name):
    with pytest.raises(bench.Skip, match="spring"):
        bench.solve(
            {"initial": {"spring": 1, "v": 0}, "equations": {"spring": "v", "v": "-spring"}},
            name,
            step=0.1,
            t_end=1,
        )


RATES = ["b0", "mu", "gamma_L", "gamma_S", "gamma_D", "epsilon", "alpha", "phi", "sigma", "delta"]


@given(
    st.lists(st.floats(-5, 0.5), min_size=10, max_size=10),
    st.floats(-2, 4),
    st.lists(st.floats(0, 1), min_size=5, max_size=5),
)
def test_the_thesis_scheme_is_positive_and_conservative(rates, step, cuts):
    shares = np.diff([0, *sorted(cuts), 1])
    parameters = {name: 10**rate for name, rate in zip(RATES, rates)}
    initial = dict(zip(["N", "L", "S", "O", "D_S", "D_O"], shares))
    y = bench.solve(
        "obesity-seasonal", "nsfd", step=10**step, t_end=50 * 10**step, parameters=parameters, initial=initial
    ).y
    assert y.min() >= 0
    assert y.sum(axis=1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "linear", "predator"),
    [
        ("mpe", 0.46, [2, 2.666666666667]),
        ("mprk22", 0.349852190271, [1.846153846154, 2.889632107023]),
        ("mprk43", 0.341142259286, [1.713873430465, 2.951324600343]),
    ],
)
def test_one_patankar_step(name, linear, predator):
    model = {"initial": {"a": 0.9, "b": 0.1}, "equations": {"a": "b - 5*a", "b": "5*a - b"}}
    assert bench.solve(model, name, step=0.25, t_end=0.25)["a"][-1] == pytest.approx(linear, abs=1e-12)
    assert bench.solve("lotka-volterra", name, step=0.5, t_end=0.5).y[-1] == pytest.approx(
        predator, abs=1e-12
    )
    y = bench.solve("robertson", name, step=1e9).y
    assert y.min() >= 0 and y.sum(axis=1) == pytest.approx(1, abs=1e-13)


def test_implicit_methods_have_their_stability_functions():
    assert bench.solve(scalar("-50*y", 1), "implicit-euler", step=1, t_end=1).y[-1] == pytest.approx(
        1 / 51, rel=1e-14
    )
    assert bench.solve(scalar("-50*y", 1), "trapezoid", step=1, t_end=1).y[-1] == pytest.approx(
        -24 / 26, rel=1e-14
    )
    assert bench.solve(scalar("y^2", 1), "implicit-euler", step=0.6, t_end=0.6).status == "failed"
