"""Which root a fixed implicit step takes, against continuation in h written out in NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import bench
from bench.algebra.expr import TIME, evaluate
from bench.integrate.high_accuracy.trajectory import restarted
from bench.methods.coefficients import square
from bench.problem.steepness import hidden_change
from helpers import SOLVERS, scalar

LOST = "another root was taken"
HILL = "-2*y^2/(0.0025 + y^2)"
FIXED = ["implicit-euler", "trapezoid", "sdirk2", "bdf2", "gauss4"]


def solved(model, solver, h):
    run = bench.Run(bench.load_model(model), SOLVERS.get(solver, solver), h)
    return run, run.points()[1]


def continued(model, name, y, h, floor):
    """One step, with all stages followed from h = 0 in moves of 10% at most. None if they meet a fold."""
    ode, tableau = bench.Ode(model), SOLVERS[name].tableau
    a = square(tableau.a)
    stages, reached, stride = np.tile(y, (len(a), 1)), 0.0, h / 1000
    while reached < h:
        step, x = min(h, reached + stride), stages.copy()
        for _ in range(8):
            blocks = np.einsum("ij,jkl->ikjl", a, [ode.jacobian(0, each) for each in x])
            matrix = np.eye(x.size) - step * blocks.reshape(x.size, x.size)
            residual = y + step * a @ [ode.slope(0, each) for each in x] - x
            change = np.linalg.solve(matrix, residual.ravel()).reshape(x.shape)
            x += change
            near = np.all(np.abs(x - stages) <= 0.1 * (np.abs(stages) + floor))
            if (converged := np.all(np.abs(change) <= 1e-10 * (np.abs(x) + floor))) or not near:
                break
        if near and converged and np.linalg.det(matrix) > 0:
            stages, reached, stride = x, step, 1.5 * stride
        elif (stride := stride / 3) < 1e-9 * reached:
            return None
    return stages[-1] if np.array_equal(a[-1], tableau.b) else y + tableau.b @ np.linalg.solve(a, stages - y)


def positive_roots(rate, y, h, count):
    """Backward Euler for a loss that rises with the state, which has one root between 0 and the start."""
    found = [y]
    for _ in range(count):
        found.append(brentq(lambda x: x + h * rate(x) - found[-1], 0, found[-1], xtol=1e-300, rtol=1e-15))
    return found


def hill(x):
    return 2 * x**2 / (0.0025 + x**2)


@pytest.mark.parametrize(
    ("equation", "rate"),
    [
        (HILL, hill),
        ("-2*y^n/(0.05^n + y^n)", lambda x: 2 * x**4 / (0.05**4 + x**4)),
        ("-2*y/(1e-9 + y)", lambda x: 2 * x / (1e-9 + x)),
        ("2*expm1(-400*y^2)", lambda x: -2 * math.expm1(-400 * x * x)),
        ("-2*tanh(20*y)^2", lambda x: 2 * math.tanh(20 * x) ** 2),
        ("-2*min(1, 20*abs(y))", lambda x: 2 * min(1, 20 * x)),
    ],
)
def test_a_saturating_loss_is_not_leapt_over(equation, rate):
    run, y = solved(scalar(equation, 3.1, t_end=4, parameters={"n": 4}), "implicit-euler", 1)
    expected = np.array(positive_roots(rate, 3.1, 1, 4))
    assert np.all(np.abs(y[1:, 0] - expected[1:]) <= 1e-13 * expected[:-1])  # round-off of the step's start
    assert y.min() > 0 and not run.message


@pytest.mark.parametrize(
    ("unit", "second", "zero"), [(1e-40, 1, 0), (1e19, 1e-9, 0), (-1, 3600, 0), (1, 1, 273)]
)
def test_nor_in_other_units(unit, second, zero):
    equation = "-2*u/s*(y - z)^2/(0.0025*u^2 + (y - z)^2)"
    model = scalar(
        equation, zero + 3.1 * unit, t_end=4 * second, parameters={"u": unit, "s": second, "z": zero}
    )
    y = solved(model, "implicit-euler", second)[1][:, 0]
    assert (y - zero) / unit == pytest.approx(positive_roots(hill, 3.1, 1, 4), rel=1e-9)


def test_nor_beside_a_fast_exchange():
    equations = {"y": f"1e6*(z - y) {HILL}", "z": "1e6*(y - z)"}
    y = solved({"t_end": 6, "initial": {"y": 3.1, "z": 3.1}, "equations": equations}, "implicit-euler", 2)[1]
    assert y[:, 0] == pytest.approx(positive_roots(hill, 3.1, 1, 3), rel=1e-3)


def traced_step(ode, t, y, h):
    return ode.implicit_stage(t + h, y, h, y)


def branching_step(ode, t, y, h):
    if y[0] > 1e9:
        return y
    return ode.implicit_stage(t + h, y, h, y)


def whole_solve(ode, t, y, t_end, h):
    while t < t_end:
        t, y = t + h, ode.implicit_stage(t + h, y, h, y)
        yield t, y


@pytest.mark.parametrize("route", [{"step": traced_step}, {"step": branching_step}, {"solve": whole_solve}])
def test_a_contributors_stage_takes_the_same_root_and_reports_a_fold(route):
    solver = bench.Solver("mine", **route)
    run, y = solved(scalar(HILL, 3.1, t_end=4), solver, 1)
    assert y[:, 0] == pytest.approx(positive_roots(hill, 3.1, 1, 4), rel=1e-12) and not run.message
    assert LOST in solved(scalar(HILL, -1e-4, t_end=4), solver, 4)[0].message


def test_an_untraced_function_is_sampled_at_zero():
    model = bench.Model.from_function("f", lambda t, y: [-hill(y[0])], {"y": 3.1}, t_end=4, trace=False)
    assert solved(model, "implicit-euler", 1)[1][:, 0] == pytest.approx(positive_roots(hill, 3.1, 1, 4))


@pytest.mark.parametrize("traced", [True, False])
def test_two_seeds_that_outgrow_the_step_both_stay_positive(traced):
    """Each has a negative root, and the determinant is positive where both are taken."""
    seeds = np.array([1e-3, 1e-8])
    initial = dict(zip("ab", seeds))
    model = bench.Model.from_function("f", lambda t, y: y * (1 - y), initial, t_end=3, trace=traced)
    run, y = solved(model, "implicit-euler", 3)
    assert y[1] == pytest.approx((2 + np.sqrt(4 + 12 * seeds)) / 6) and not run.message


def test_an_empty_state_that_could_grow_is_no_fold():
    model = {"t_end": 5, "initial": {"S": 0.5, "I": 0}, "equations": {"S": "1 - S - 9*S*I", "I": "9*S*I - I"}}
    run, y = solved(model, "implicit-euler", 5)
    assert y[1] == pytest.approx([5.5 / 6, 0], abs=1e-15) and not run.message


def test_a_linear_step_has_its_one_root_past_the_pole():
    run, y = solved(scalar("y", 1, t_end=3), "implicit-euler", 3)
    assert y[1, 0] == pytest.approx(-0.5) and not run.message and run.factorisations == 1


def test_past_a_fold_the_run_says_that_it_took_another_root():
    run, y = solved(scalar(HILL, -1e-4, t_end=4), "implicit-euler", 4)
    assert continued(run.model, "implicit-euler", y[0], 4, 1e-4) is None
    assert y[1, 0] == pytest.approx(brentq(lambda x: x + 4 * hill(x) + 1e-4, -9, -1))
    assert run.status == "ok" and "in 1 of" in run.message and LOST in run.message


SATURATING = scalar(HILL, 3.1, t_end=1)
VAN_DER_POL = {"t_end": 1, "initial": {"x": 1.2, "v": 0}, "equations": {"x": "v", "v": "30*(1 - x^2)*v - x"}}


@pytest.mark.parametrize(
    ("model", "name", "h", "floor"),
    [
        ("robertson", "gauss4", 0.01, [0.1, 1e-5, 0.1]),
        ("robertson", "gauss4", 1e4, [0.1, 1e-5, 0.1]),
        ("robertson", "implicit-euler", 1e11, [1e-4, 1e-9, 0.1]),
        ("hires", "gauss4", 30, 0.01),
        ("oregonator", "gauss4", 1, 1),
        (VAN_DER_POL, "gauss4", 0.3, 0.1),
        (VAN_DER_POL, "gauss4", 3, 0.1),
        *((SATURATING, name, 1, 0.01) for name in ("gauss4", "sdirk2", "trapezoid")),
    ],
)
def test_long_steps_follow_the_root_from_zero(model, name, h, floor):
    model = bench.load_model(model)
    y = model.initial
    for _ in range(3):
        expected = continued(model, name, y, h, np.array(floor))
        run, (_, y) = solved(restarted(model, y, h), name, h)
        assert (LOST in run.message) == (expected is None)
        assert expected is None or np.all(np.abs(y - expected) <= 1e-7 * (np.abs(expected) + floor))


@pytest.mark.parametrize("h", [1, 3, 5])
def test_gauss4_finds_a_root_through_the_oregonators_spikes(h):
    assert solved("oregonator", "gauss4", h)[0].status == "ok"


def test_coupled_stages_by_a_library():
    def cubic(t, y):
        return [y[1] - y[0] ** 3, -y[0]]

    models = [
        bench.Model.from_function("f", cubic, {"x": 2, "v": 0}, t_end=4, trace=on) for on in (True, False)
    ]
    generated, by_library = (solved(model, "gauss4", 2)[1] for model in models)
    assert by_library == pytest.approx(generated, rel=1e-10)
    assert generated[1] == pytest.approx(continued(models[0], "gauss4", generated[0], 2, 0.1))


@pytest.mark.parametrize("name", FIXED)
@pytest.mark.parametrize("k", [3e-17, 3e-250])
def test_a_term_that_underflows_stops_nothing(name, k):
    model = {"t_end": 1500, "parameters": {"k": k}, "initial": {"A": 1e7, "B": 0.9 / k}}
    model["equations"] = {"A": "-k*A*B", "B": "-k*A*B"}
    run, y = solved(model, name, 0.5)
    assert (run.status, run.message) == ("ok", "")
    assert y[-1, 1] == pytest.approx(0.9 / k - 1e7, rel=1e-12)
    assert abs(y[-1, 0]) <= (0 if k > 1e-20 else 1e-320 / k)


@pytest.mark.parametrize("name", FIXED)
def test_a_subnormal_seed_grows(name):
    small, usual = (solved(scalar("y*(1 - y)", seed, t_end=100), name, 0.1)[1] for seed in (1e-310, 1e-110))
    assert small[-1] == pytest.approx(1e-200 * usual[-1], rel=1e-9, abs=0)


def test_an_easy_step_costs_one_factorisation():
    run, _ = solved(scalar(HILL, 3.1, t_end=1), "gauss4", 0.01)
    assert run.factorisations == 100 and run.newton_iterations <= 300


TERMS = ["y^3", "y^2/(0.1 + y^2)", "exp(-9*y^2)", "tanh(5*y)*y", "sin(4*y)", "atan(9*y)", "1/cosh(3*y)"]
TERMS += ["min(1, 4*abs(y))", "y/(0.2 + abs(y))", "(0.1 + y^2)^-0.7", "2^(-y*y)", "tan(y/3)", "erf(4*y)"]


@pytest.mark.parametrize("term", TERMS)
def test_a_steep_stretch_is_never_overlooked(term):
    model = bench.load_model(scalar(term, 1, t_end=1))
    function, slope = hidden_change(tuple(model.rates), tuple(model.y)), bench.Ode(model).jacobian_entries[1]
    _, (first,), (last,) = function.inputs

    @settings(max_examples=15)
    @given(st.floats(1.5, 4), st.floats(-4, -1.5))
    def check(a, b):
        slopes = np.abs(evaluate(slope, {model.y[0]: np.linspace(a, b, 501)})[0]) * (a - b)
        (hidden,) = evaluate(function.outputs, {TIME: 0.0, first: np.float64(a), last: np.float64(b)})
        assert slopes.max() <= hidden + 2 * max(slopes[0], slopes[-1])

    check()


@pytest.mark.parametrize("n", [2, 60])
def test_three_coupled_stages_unrolled_and_in_loops(n):
    """Radau IIA of order 5 at a fixed step, on copies of y' = -y², whose solution is 1/(1/y0 + t)."""
    radau = bench.Solver("fixed radau", tableau=SOLVERS["radau5"].tableau)
    model = {
        "t_end": 1,
        "indices": {"i": [1, n]},
        "initial": {"y[i]": "1/i"},
        "equations": {"y[i]": "-y[i]^2"},
    }
    assert solved(model, radau, 0.05)[1][-1] == pytest.approx(1 / np.arange(2, n + 2), rel=1e-9)
