"""A fixed-step solver's answer belongs to the model, not to its units, its order or its accumulators."""

import functools

import numpy as np
import pytest

import bench
from bench import Ensemble
from bench.algebra.expr import symbol
from bench.model.flows.sampling import Samples
from bench.problem.ode import Ode
from helpers import SOLVERS
from rewriting import rescaled, shuffled, tables, with_accumulator

ROUND_OFF = 1e-11
STEPS = 10


def system(parameters=None, initial=None, **equations):
    initial = initial or {state: 0.3 + 0.1 * index for index, state in enumerate(equations)}
    return {"t_end": 10, "parameters": parameters or {}, "initial": initial, "equations": equations}


def with_births(b):
    return system(
        {"b": b, "mu": 0.1, "g": 0.5},
        S="b*(S + I + R) - 2*S*I - mu*S",
        I="2*S*I - g*I - mu*I",
        R="g*I - mu*R",
    )


CLOSED = {
    "sir": tables("sir"),
    "robertson": tables("robertson"),
    "treatment": tables("obesity-treatment"),
    "shares": system(
        {"p": 0.3},
        {"S": 1, "E": 0, "I": 0.01, "R": 0},
        S="R/10 - 2*S*I/(S + E + I + R)",
        E="(1 - p)*2*S*I/(S + E + I + R) - E",
        I="p*2*S*I/(S + E + I + R) + E - I/2",
        R="I/2 - R/10",
    ),
    "both ways": system(a="-sin(6*t)*a*b", b="sin(6*t)*a*b"),
    "two losers": system(A="2*C - (2 + cos(t))*A*B", B="C - A*B", C="(3 + cos(t))*A*B - 3*C")
    | {"conserved": {"total": "A + B + C"}},
}
MODELS = CLOSED | {
    **{name: tables(name) for name in ("seir-seasonal", "lotka-volterra", "hires", "van-der-pol")},
    "shrinking": with_births(0.05),
    "growing": with_births(0.3),
    "virus": system(T="1 - T/10 - 2*T*V", I="2*T*V - I/2", V="20*I - 3*V"),
    "logarithm": system(initial={"a": 1, "b": 0}, a="a*log(5/a) - a/(1 + b)", b="a/(1 + b) - exp(-a)*b"),
    "forcing": system({"a": 2, "b": 1}, x="a - x - b", y="x - y"),
}
STEP = {"robertson": 1e-3, "seir-seasonal": 0.01, "van-der-pol": 1e-4, "hires": 0.05}


def rewritten(table, random, named):
    """Returns it with an accumulator, reordered and rescaled, and the factors of its states and time."""
    counted = with_accumulator(table, "*".join(list(table["equations"])[:2]), first=random.random() < 0.5)
    factors = {state: 10 ** random.uniform(-12, 12) for state in counted["equations"]}
    clock = 10 ** random.uniform(-6, 6)
    return rescaled(shuffled(counted, random), factors, clock, named), factors, clock


def end_states(model, solver, h):
    """Returns each state after a few steps, or the class of the exception that says why there are none."""
    model = bench.load_model(model) if isinstance(model, dict) else model
    try:
        run, y = bench.Run(model, SOLVERS[solver], h), model.initial[None]
        for step in range(STEPS):
            y = run.hop(float(step * h), y, h)
            if np.isnan(y).any():
                return bench.GaveUp
    except bench.Skip:
        return bench.Skip
    return dict(zip(model.states, y[0]))


@functools.cache
def versions(name):
    """Returns a model, and two rewritings of it with their factors. All solvers share their analysis."""
    random = np.random.default_rng(list(name.encode()))
    rewritings = [rewritten(MODELS[name], random, named) for named in (False, True)]
    return bench.load_model(MODELS[name]), [(bench.load_model(table), *rest) for table, *rest in rewritings]


@pytest.mark.parametrize("solver", ["mpe", "mprk43", "nsfd", "trapezoid", "implicit-euler", "madm"])
@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in MODELS])
def test_a_rewritten_model_has_the_same_trajectory(name, solver):
    (original, rewritings), h = versions(name), STEP.get(name, 0.2)
    expected = end_states(original, solver, h)
    for model, factors, clock in rewritings:
        actual = end_states(model, solver, h * clock)
        if isinstance(expected, dict):
            actual = {state: actual[state] / factors[state] for state in expected}
            assert actual == pytest.approx(expected, rel=ROUND_OFF, abs=0)
        else:
            assert actual is expected is bench.Skip


@pytest.mark.parametrize("name", CLOSED)
@pytest.mark.parametrize("h", [1, 1e9])
def test_patankar_keeps_a_total_in_mixed_units_at_any_step(name, h):
    table, factors, clock = rewritten(CLOSED[name], np.random.default_rng(1), named=False)
    actual, model = end_states(table, "mprk22", h * clock), bench.load_model(CLOSED[name])
    assert min(actual.values()) >= 0
    assert sum(actual[s] / factors[s] for s in model.states) == pytest.approx(model.initial.sum(), rel=1e-13)


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"van-der-pol"}))
def test_flows_and_exchanges_each_add_up_to_the_equations(name):
    table, factors, _ = rewritten(MODELS[name], np.random.default_rng(2), named=True)
    ode = Ode(bench.load_model(table))
    y = np.array([factors[state] for state in ode.model.states]) * np.linspace(0.3, 0.9, len(factors))
    sources, targets = np.transpose(ode.routes)
    assert len(set(ode.routes)) == len(ode.routes)
    for lost, gained in (ode.exchanges(0.1, y).T, [ode.flows(0.1, y)] * 2):
        assert min(*lost, *gained) >= 0
        # Counted from the outside, which is -1.
        out, into = (
            np.bincount(ends + 1, rates, len(y) + 1)[1:]
            for ends, rates in ((sources, lost), (targets, gained))
        )
        assert np.all(np.abs(into - out - ode.slope(0.1, y)) <= 1e-13 * (into + out))


def test_an_ensemble_and_a_control_pair_as_the_model_alone_does():
    table = system({"d": 2}, A="-A*B", B="-A*B", C="d*A*B - C", P="C/d") | {"t_end": 2}
    model, d = bench.load_model(table), np.array([0.5, 3e6])
    ensemble = Ensemble(model, {"d": d}, {"d": (0.5, 3e6)})
    actual = ensemble.solve(bench.Run(ensemble.model, SOLVERS["mpe"], 2 / STEPS))[0][-1]
    for value, member in zip(d, actual):
        alone = list(end_states(model.with_values({"d": value}), "mpe", 2 / STEPS).values())
        assert member == pytest.approx(alone, rel=ROUND_OFF)

    signal = symbol("#d")
    driven = model.driven({model.parse("d"): signal}, [signal], {model.parse("d"): (0.5, 3e6)})
    run = bench.Run(driven, SOLVERS["mpe"], 2 / STEPS).with_inputs(np.full((STEPS, 1), d[-1]))
    assert run.points()[1][-1] == pytest.approx(alone, rel=ROUND_OFF)


def test_an_accumulator_takes_no_flow_from_a_state():
    ode = Ode(bench.load_model(with_accumulator(tables("sir"), "beta*S*I", first=True)))
    flowing = {route for route, rate in zip(ode.routes, ode.flows(0, [1, 1, 1, 1])) if rate}
    assert flowing == {(1, 2), (2, 3), (-1, 0)}
    actual = end_states(ode.model, "mprk22", 5)
    assert actual["tally"] == pytest.approx(0.99 - actual["S"], rel=1e-14)


def test_a_long_chain_that_leaks_is_paired_in_mixed_units():
    n, random = 400, np.random.default_rng(3)
    chain = system(**{f"x{i}": f"x{max(i - 1, 0)} + x{min(i + 1, n - 1)} - 100*x{i}" for i in range(n)})
    factors = {state: 10 ** random.uniform(-12, 12) for state in chain["equations"]}
    actual = end_states(rescaled(chain, factors), "mpe", 0.01)
    actual = {state: value / factors[state] for state, value in actual.items()}
    assert actual == pytest.approx(end_states(chain, "mpe", 0.01), rel=ROUND_OFF, abs=0)


def test_signs_are_sampled_as_far_as_each_state_can_reach():
    table = system(initial={"S": 1, "I": 1e-9, "C": 0}, S="-S*I", I="S*I", C="1e-20*I")
    model = bench.load_model(rescaled(table, {"S": 1e12, "I": 1e-6, "C": 1}))
    points = Samples(model).points
    assert [points[state].max() for state in model.y] == pytest.approx([1e14, 1e-4, 1e-17], rel=0.95, abs=0)


def test_a_difference_jacobian_shifts_each_state_in_its_own_unit():
    units = np.array([1e12, 1e-12, 1e-6])

    def slope(t, y):
        a, b, c = y / units
        return units * [-a * a, a - b * b - b, b - c * c - c]

    model = bench.Model.from_function("mixed", slope, {"a": 1e12, "b": 0, "c": 0}, t_end=1, trace=False)
    for y, diagonal in (([1, 0, 0], [-2, -1, -1]), ([1, 2, 3], [-2, -5, -7])):
        assert np.diag(Ode(model).jacobian(0, units * y)) == pytest.approx(diagonal, rel=1e-3)


@pytest.mark.parametrize("size", [1, 1e15])
def test_a_large_state_hides_no_failure_in_a_small_one(size):
    beside = {"t_end": 10, "initial": {"y": 1, "big": size}}
    assert (
        end_states(beside | {"equations": {"y": "y^2", "big": "-big"}}, "implicit-euler", 0.6) is bench.GaveUp
    )
    assert end_states(beside | {"equations": {"y": "sin(3000*t)", "big": "-big"}}, "madm", 1) is bench.GaveUp


@pytest.mark.parametrize("solver", ["implicit-euler", "trapezoid", "madm"])
def test_rounding_in_the_right_hand_side_is_not_a_failure(solver):
    start = {"a": 1, "b": 1, "gap": 0}
    cancelling = system(initial=start, a="-a", b="-b", gap="a*(1 + t)/3 - b/3 - b*t/3")
    assert end_states(cancelling, solver, 0.3)["gap"] == pytest.approx(0, abs=1e-14)
    if solver != "madm":
        assert end_states(system(y="1 - exp(9*y)"), solver, 0.2 if solver == "trapezoid" else 2)["y"] < 1e-9
