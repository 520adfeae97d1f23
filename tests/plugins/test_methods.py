"""The methods that are given by coefficients: their orders, and published end states."""

import dataclasses

import numpy as np
import pytest

import bench
from bench.methods.order_conditions import order_of
from helpers import SOLVERS, scalar

ORDERS = {  # of b, `embedded` and `coarse`
    **{"dopri5": [5, 4], "tsit5": [5, 4], "dop853": [8, 5, 3]},
    **{"rodas4": [4, 3], "rodas5p": [5, 4], "radau5": [5, 3]},
    **{"sdirk2": [2], "gauss4": [4], "ab2": [2], "bdf2": [2], "implicit-euler": [1], "trapezoid": [2]},
}
ASYMPTOTIC = 0.5  # an observed order within this is nearer to its own than to any other
TOL = 1e-10
ACCUMULATED = 100  # times TOL, over a whole interval
ROBERTSON_DIGITS = 1e-7  # as in suites/classic.toml: rounding alone moves y1 by up to 1e-8, at any tol

# Problem E3 of Enright and Pryce's DETEST, ACM TOMS Algorithm 648.
DUFFING = {
    "t_end": 20,
    "initial": {"x": 0, "v": 0},
    "equations": {"x": "v", "v": "x^3/6 - x + 2*sin(2.78535*t)"},
}
DUFFING_END = [-0.1004178858647128, 0.2411400132095954]
# From the Bari/CWI Test Set for IVP Solvers.
STIFF_ENDS = {
    "robertson": (1e11, [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505], ROBERTSON_DIGITS),
    "van-der-pol": (2000, [1.706167732170469, -0.0008928097010248125], ACCUMULATED * TOL),
}


@pytest.mark.parametrize("name", ORDERS)
def test_the_coefficients_meet_their_order_conditions_and_no_more(name):
    method = SOLVERS[name].coefficients
    others = filter(None, (getattr(method, each, None) for each in ("embedded", "coarse")))
    assert [order_of(method), *(order_of(method, each) for each in others)] == ORDERS[name]
    assert SOLVERS[name].order == ORDERS[name][0]


@pytest.mark.parametrize("stages", [1, 2, 3, 4, 5])
def test_gauss_collocation_has_twice_as_many_orders_as_stages(stages):
    x, weights = np.polynomial.legendre.leggauss(stages)
    c, powers = (x[:, None] + 1) / 2, np.arange(1, stages + 1)
    a = c**powers / powers @ np.linalg.inv(c ** (powers - 1))
    assert order_of(bench.Tableau(a.tolist(), (weights / 2).tolist())) == 2 * stages


def test_stage_times_that_are_not_the_row_sums_have_conditions_of_their_own():
    heun, rk4 = SOLVERS["heun"].tableau, SOLVERS["rk4"].tableau
    assert order_of(dataclasses.replace(heun, c=[0.5, 0.5])) == 2
    assert order_of(dataclasses.replace(rk4, c=[0.5] * 4)) == 2
    assert order_of(dataclasses.replace(rk4, c=[0] * 4)) == 1


@pytest.mark.parametrize("name", ORDERS)
def test_the_order_shows_at_a_fixed_step(name):
    solver = dataclasses.replace(SOLVERS[name], adaptive=False, options={})
    model, h = scalar("y*cos(t)", 1), 2.0 ** -(1 if solver.order > 5 else 4)
    runs = (bench.solve(model, solver, step=step, t_end=8) for step in (h, h / 2))
    coarse, fine = (np.abs(run.y[:, 0] - np.exp(np.sin(run.t))).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(solver.order, abs=ASYMPTOTIC)


@pytest.mark.parametrize("name", ORDERS)
def test_the_forced_duffing_equation_reaches_its_published_end(name):
    solver, h = SOLVERS[name], 1e-2 if name == "gauss4" else 1e-4
    solution = bench.solve(DUFFING, name, **({"tol": TOL} if solver.adaptive else {"step": h}))
    allowed = ACCUMULATED * TOL if solver.adaptive else DUFFING["t_end"] * h**solver.order
    assert solution.y[-1] == pytest.approx(DUFFING_END, abs=allowed)


@pytest.mark.parametrize("name", ["rodas4", "rodas5p", "radau5"])
@pytest.mark.parametrize("model", STIFF_ENDS)
def test_stiff_problems_reach_their_published_ends(name, model):
    t_end, end, allowed = STIFF_ENDS[model]
    solution = bench.solve(
        model, name, tol=TOL, t_end=t_end, options={"atol": TOL * np.abs(end).min().item()}
    )
    assert solution.y[-1] == pytest.approx(end, rel=allowed, abs=0)


def test_every_solver_cites_a_source():
    assert [name for name, solver in SOLVERS.items() if not solver.references] == []
