"""The pairing of gains with losses, and the linear invariants that the flows must keep."""

import numpy as np
import pytest

import bench
from bench.model.flows.network import flows
from bench.model.structure.invariants import linear_invariants
from helpers import truth


def system(parameters=None, **equations):
    return bench.load_model(
        {"parameters": parameters or {}, "initial": dict.fromkeys(equations, 1), "equations": equations}
    )


@pytest.mark.parametrize(
    "model",
    [
        system(S="-3*S*I", E="0.3*3*S*I", I="2.1*I*S"),
        system({"p": 0.25, "q": 0.75}, S="-S*I", E="p*S*I", I="q*S*I"),
        system({"p": 0.2}, S="-S*I/(S + I)", E="(1 - p)*S*I/(I + S)", I="p*I*S/(S + I)"),
        system({"p": 0.2, "q": 0.3}, S="-S*I", E="(1 - p - q)*S*I", A="q*S*I", I="p*S*I"),
        system({"b": 0.5}, S="I - (1 + b*cos(t))*S*I", I="S*I + b*cos(t)*I*S - I"),
    ],
)
def test_flows_of_a_closed_system_pair_up_and_add_up_to_its_equations(model):
    routes, y = flows(model), np.linspace(0.3, 0.9, len(model.y))
    rates = [flow.rate for flow in routes.values()]
    net_rates = np.zeros(len(y))
    for (source, target), rate in zip(routes, model.evaluate(rates, 2.5, y)):
        assert min(source, target) >= 0 and rate >= 0
        net_rates[[source, target]] += -rate, rate
    assert net_rates == pytest.approx(model.evaluate(model.rates, 2.5, y))
    basis = linear_invariants(model)
    assert basis.T @ np.linalg.lstsq(basis.T, np.ones(len(y)))[0] == pytest.approx(1)


def test_a_long_force_of_infection_still_pairs():
    groups = range(20)
    force = f"({' + '.join(f'I{j}' for j in groups)})"
    model = system(
        **{f"S{i}": f"-S{i}*{force}" for i in groups}, **{f"I{i}": f"{force}*S{i}" for i in groups}
    )
    assert set(flows(model)) == {(i, 20 + i) for i in groups}
    assert len(linear_invariants(model)) == 20


def test_invariants_are_exact_not_approximate():
    assert linear_invariants(system(A="-2*A^2 + 2*B", B="A^2 - B")) == pytest.approx(np.array([[1, 2]]))
    assert len(linear_invariants(system(A="-1e7*A*B - 1e-12*A", B="1e7*A*B"))) == 0
    assert len(linear_invariants(bench.load_model("obesity"))) == 0
    assert list(truth("hires").conserved) == ["y7 + y8"]
