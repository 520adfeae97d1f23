"""The solvers that wrap another."""

import math

import numpy as np
import pytest

import bench
from helpers import SOLVERS, scalar, truth

LOGISTIC = scalar("y*(1 - y)", 0.1, t_end=2, nonnegative=True)
FOCUS = {"t_end": 20, "initial": {"x": 1, "v": 0}, "equations": {"x": "v", "v": "-4*x - v"}}


def observed_order(name, **options):
    ends = [bench.solve(LOGISTIC, name, step=h, options=options) for h in (0.05, 0.025)]
    assert ends[0].backend == "compiled"
    coarse, fine = (each.y[-1, 0] - 1 / (1 + 9 * math.exp(-2)) for each in ends)
    return math.log2(abs(coarse / fine))


@pytest.mark.parametrize(
    ("of", "own"),
    [
        ("euler", 1),
        ("nsfd", 1),
        ("implicit-euler", 1),
        ("heun", 2),
        ("ab2", 2),
        ({"use": "dtm", "order": 3}, 3),
    ],
    ids=str,
)
def test_richardson_raises_the_order_and_nonstandard_keeps_it(of, own):
    assert observed_order("richardson", of=of) > own + 0.75
    assert observed_order("nonstandard", of=of) > own - 0.25


def test_wrappers_nest():
    assert observed_order("richardson", of={"use": "richardson", "of": "euler"}) == pytest.approx(3, abs=0.2)


def test_only_the_claims_that_survive():
    def claims(name, **options):
        solver = SOLVERS[name].resolved({"of": "mprk22", **options})[0]
        return solver.order, solver.positive, solver.conservative

    assert claims("richardson") == (3, False, True)
    assert claims("nonstandard") == (2, True, True)
    assert claims("nonstandard", denominator="h/(1 + h*y)") == (1, False, True)


def test_eulers_denominator_comes_from_the_eigenvalues():
    min_q = 4 / (2 * 0.5)
    phi = -bench.solve(FOCUS, "nonstandard", step=20).y[1, 1] / 4
    assert phi == pytest.approx(1 / (1.5 * min_q))


@pytest.mark.parametrize("of", ["euler", "rk4", "ab2", "implicit-euler"])
@pytest.mark.parametrize("model", [LOGISTIC, FOCUS], ids=["logistic", "focus"])
def test_every_equilibrium_keeps_its_stability_at_any_step(model, of):
    analysis = truth(model)
    dynamics = bench.Dynamics(
        bench.Run(analysis.model, SOLVERS["nonstandard"], 1.0, None, {"of": of}), analysis
    )
    assert [dynamics.elementary_stable(h) for h in (0.1, 3, 1e6)] == [True] * 3


def test_a_denominator_of_ones_own_may_depend_on_the_state():
    exact = "(exp(h) - 1)/(1 + y*(exp(h) - 1))"
    solution = bench.solve(LOGISTIC, "nonstandard", step=0.5, options={"denominator": exact})
    assert solution.y[:, 0] == pytest.approx(1 / (1 + 9 * np.exp(-solution.t)), rel=1e-13)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("richardson", {"of": "rk5"}, "rk4"),
        ("richardson", {"of": "scipy-rk45"}, "own steps"),
        ("richardson", {"of": 3}, "give a solver"),
        ("nonstandard", {"denominator": "2*h"}, "must tend to h"),
        ("nonstandard", {"denominator": "h", "q": "1"}, "not both"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(bench.InputError, match=message):
        bench.solve(LOGISTIC, name, step=0.1, options=options)
