"""The gamma functions: values in every back end, series, and solutions."""

import math

import mpmath
import numpy as np
import pytest

import bench
from bench.algebra.expr import evaluate, number
from bench.algebra.series import Series
from bench.integrate import assembly
from helpers import SOLVERS, scalar

INF, NAN = math.inf, math.nan
EDGES = {0: (INF, INF), -1: (NAN, INF), -40: (NAN, INF), 172: (INF, math.lgamma(172)), 1e308: (INF, INF)}
EDGES |= {x: (math.gamma(x), math.lgamma(x)) for x in (-200.5, -2.5, -0.5, -1 + 1e-9, 1e-300, 1, 4.7, 171.5)}


@pytest.mark.parametrize("inline", [assembly.INLINE, 0], ids=["inline", "in pieces"])
def test_poles_negative_arguments_and_overflow(inline, monkeypatch):
    monkeypatch.setattr(assembly, "INLINE", inline)
    equations = {"x": "0", "a": "tgamma(x)", "b": "lgamma(x)"}
    model = bench.load_model({"t_end": 1, "initial": {"x": 1, "a": 0, "b": 0}, "equations": equations})
    y, expected = np.array([[x, 0.0, 0.0] for x in EDGES]), list(EDGES.values())
    np.testing.assert_allclose(model.evaluate(model.rates, 0, y)[:, 1:], expected, rtol=1e-13)
    np.testing.assert_allclose(
        bench.Run(model, SOLVERS["euler"], 1).hop(0, y, 1)[:, 1:], expected, rtol=1e-13
    )


@pytest.mark.parametrize("x", [-30.25, -2.5, -1.001, -0.3, 1e-3, 1, 2, 4.7, 60])
@pytest.mark.parametrize("name", ["tgamma", "lgamma"])
def test_series_of_high_order(name, x):
    model = bench.load_model(scalar(f"{name}(y)", x))
    series = Series(model.rates, {model.y[0]: [model.y[0], number(1)]})
    coefficients = evaluate([series.next()[0] for _ in range(13)], {model.y[0]: float(x)})
    with mpmath.workdps(40):
        exact = mpmath.gamma if name == "tgamma" else lambda z: mpmath.log(abs(mpmath.gamma(z)))
        expected = [float(each) for each in mpmath.taylor(exact, mpmath.mpf(x), 12, chop=False)]
    assert coefficients[:3] == pytest.approx(expected[:3], rel=1e-13, abs=1e-30)
    reach = (x if x > 0 else abs(x - round(x))) ** np.arange(13.0)  # the radius of convergence
    assert np.abs((np.array(coefficients) - expected) * reach).max() < 1e-11 * np.abs(expected * reach).max()


@pytest.mark.parametrize("solver", ["rk4", "dtm", "madm", "trapezoid", "taylor"])
def test_a_state_or_time_as_the_argument(solver):
    equations = {
        "x": "1",
        "a": "lgamma(x)",
        "b": "factorial(t + 1) - x*tgamma(x) + factorial(floor(x/4) + 3)",
    }
    model = {"t_end": 1, "initial": {"x": 1, "a": 0, "b": 0}, "equations": equations}
    solution = bench.solve(model, solver, **({"tol": 1e-12} if solver == "taylor" else {"step": 0.01}))
    raabe = math.log(2 * math.pi) / 2 - 1
    assert solution.y[-1] == pytest.approx([2, raabe, 6], abs=1e-5 if solver == "trapezoid" else 1e-7)


def test_the_names_stay_free_for_parameters():
    model = bench.load_model(scalar("tgamma(tgamma) + lgamma", 0, parameters={"tgamma": 4, "lgamma": 1}))
    assert model.evaluate(model.rates, 0, model.initial) == [7]
