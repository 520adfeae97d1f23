"""Positive schemes on flows with a factor such as 1 - exp(-P), which is a sum that vanishes with a state."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bench
from bench.algebra.expr import ZERO
from bench.model.flows.network import flows
from bench.model.flows.signs import production_and_loss
from bench.model.structure.zero_states import with_zero_states_fixed

PARAMETERS = {"a": 1.3, "b": 0.4, "K": 0.7, "p": 0.2, "n": 2.5}
POINTS = np.array([[0.8, 0.5, 0.3], [1e-9, 2, 1], [3, 1e-9, 0], [0, 1, 1], [1, 0.5, 0], [40, 7, 2]])
RESPONSES = [
    "Z*(1 - exp(-a*P))",
    "Z - Z*exp(-P)",
    "1 - exp(-P)",
    "-Z*(exp(-P) - 1)",
    "Z*(1 - 1/exp(P))",
    "Z*(1 - 1/(1 + P))",
    "Z*(1 - K/(K + P))",
    "Z - 0.3*Z/(0.3 + P)",
    "Z*(1 - (a + b)/(a + b + P))",
    "Z*(1 - K^n/(K^n + P^n))",
    "Z*(1 - 1/(1 + (P/K)^2))",
    "Z*(1 - Z/(Z + P))",
    "Z*(sqrt(1 + P) - 1)",
    "Z*(sqrt(K^2 + P) - K)",
    "Z*(exp(P/10) - 1)",
    "Z*(log(K + P) - log(K))",
    "Z*(1/(1 + exp(-P)) - 0.5)",
    "Z*(1 - cos(P))",
    "P*(1 - (1 - p)^Z)",
    "P - P*exp(-P)",
    "Z*(1 - exp(-P/Z))",
    "P*(1 - exp(-(Z + D)/(P + Z + D)))",
    "Z*(1 - exp(-P))^2",
    "(1 - exp(-P))*(1 - exp(-Z))",
    "Z*(1 - p*exp(-P) - (1 - p)*exp(-a*P))",
    "(2 + sin(t))*Z*(1 - exp(-P))",
    "Z*(exp(-P) - exp(-2*P))",
    "P - log(1 + P)",
    "1 - (1 + P)*exp(-P)",
    "P*(1 - D/(K + D))",
]


def plankton(response, **equations):
    rates = {"P": "b*D - grazing", "Z": "p*grazing - 0.1*Z", "D": "(1 - p)*grazing + 0.1*Z - b*D"}
    tables = {"definitions": {"grazing": response}, "equations": rates | equations, "parameters": PARAMETERS}
    return bench.load_model(tables | {"initial": {"P": 1, "Z": 0.5, "D": 0.2}, "t_end": 2})


def routes_of(model):
    """Check that the flows are nonnegative and add up to the equations, and return their routes."""
    found, net = flows(model), np.zeros((len(POINTS), 4))
    for (source, target), flow in found.items():
        lost, gained = model.evaluate([flow.lost, flow.gained], 0.3, POINTS).T
        assert min(lost.min(), gained.min()) >= 0
        assert source == -1 or not lost[POINTS[:, source] == 0].any()
        net[:, source] -= lost
        net[:, target] += gained
    assert net[:, :3] == pytest.approx(model.evaluate(model.rates, 0.3, POINTS), rel=1e-9, abs=1e-12)
    return set(found)


@pytest.mark.parametrize("response", RESPONSES)
def test_the_flow_stays_in_one_piece(response):
    model = plankton(response)
    assert routes_of(model) == {(0, 1), (0, 2), (1, 2), (2, 0)}
    gains, losses = (model.evaluate(each, 0.3, POINTS) for each in production_and_loss(model))
    assert min(gains.min(), losses.min()) >= 0
    rates = model.evaluate(model.rates, 0.3, POINTS)
    assert gains - POINTS * losses == pytest.approx(rates, rel=1e-9, abs=1e-12)


def test_a_gain_pairs_with_a_loss_that_is_typed_another_way():
    model = plankton("Z*(1 - exp(-P))", P="b*D - Z + Z*exp(-P)", Z="0.1*Z + 0.2*Z*(-exp(-P))")
    assert routes_of(model) == {(0, 1), (0, 2), (1, 2), (2, 0)}


def test_a_flow_that_branches_by_a_saturating_share():
    model = plankton("0", P="-a*P", Z="a*P*exp(-D)", D="a*P*(1 - exp(-D))")
    assert routes_of(model) == {(0, 1), (0, 2)}


@pytest.mark.parametrize("solver", ["mprk22", "nsfd"])
def test_the_steps_are_those_of_the_same_flow_typed_with_expm1(solver):
    typed, whole = (plankton(each) for each in ("Z*(1 - exp(-a*P))", "-Z*expm1(-a*P)"))
    ours, wanted = (bench.solve(model, solver, step=0.01).y for model in (typed, whole))
    assert ours == pytest.approx(wanted, rel=1e-12)
    true = solve_ivp(lambda t, y: typed.evaluate(typed.rates, t, y), (0, 2), typed.initial, rtol=1e-9)
    assert np.ravel(ours[-1]) == pytest.approx(true.y[:, -1], rel=0.01)


@pytest.mark.parametrize(
    "response",
    [
        "Z*(1.1 - exp(-P))",
        "Z*exp(-P)",
        "Z*(1 - exp(-D))",
        "Z*(1 - K/(a + P))",
        "1 - exp(-P - Z)",
        "Z/(1 + P)",
    ],
)
def test_a_flow_that_does_drain_an_empty_state_is_refused(response):
    with pytest.raises(bench.Skip, match=r"P can lose .* even when it is 0"):
        flows(plankton(response))
    with pytest.raises(bench.Skip, match="where P is 0"):
        production_and_loss(plankton(response))


@pytest.mark.parametrize("incidence", ["S*(1 - exp(-a*I))", "S - S*exp(-I/(S + R))", "S*(1 - K/(K + I))"])
def test_an_infection_that_nobody_brings_in_stays_at_zero(incidence):
    equations = {"S": f"1e3*R - 10*S - ({incidence})", "I": f"{incidence} - I/2", "R": "I/2 - 1e3*R + 10*S"}
    tables = {"equations": equations, "parameters": PARAMETERS, "t_end": 500}
    absent = bench.load_model(tables | {"initial": {"S": 1, "I": 0, "R": 0}})
    assert with_zero_states_fixed(absent).equations[1] is ZERO
    assert bench.Truth(absent).negative_states() == []
    seeded = tables | {"equations": equations | {"I": "S*(1 - exp(-R)) - I"}}
    model = bench.load_model(seeded | {"initial": {"S": 1, "I": 0, "R": 0}})
    assert with_zero_states_fixed(model) is model
