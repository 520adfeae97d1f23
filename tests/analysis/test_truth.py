"""What `Truth` says about equilibria, R0, orbits and attractors."""

import numpy as np
import pytest

import bench
from helpers import EXPECTED, SOLVERS, scalar, truth

SIRS = {
    "infected": ["I"],
    "initial": {"S": 0.9, "I": 0.1, "R": 0},
    "equations": {"S": "R/4 - 2*S*I", "I": "2*S*I - I", "R": "I - R/4"},
}


def test_equilibria_and_eigenvalues():
    expected = EXPECTED["obesity"]
    free, endemic = truth("obesity").summary()["equilibria"]
    assert (free["stable"], endemic["stable"]) == (False, True)
    assert endemic["state"] == pytest.approx(expected["endemic_equilibrium"], rel=1e-10)
    assert np.array(free["eigenvalues"]) == pytest.approx(np.array(expected["eigenvalues_free"]), rel=1e-9)
    assert np.array(endemic["eigenvalues"]) == pytest.approx(
        np.array(expected["eigenvalues_endemic"]), rel=1e-9
    )


@pytest.mark.parametrize(
    "name", ["obesity", "obesity-treatment", "obesity-prevention", "obesity-intervention"]
)
def test_r0_of_the_published_models(name):
    assert pytest.approx(EXPECTED[name]["R0"], rel=1e-10) == truth(name).reproduction.R0


def test_elasticities():
    assert truth("obesity-intervention").elasticities() == pytest.approx(
        EXPECTED["obesity-intervention"]["R0_elasticities"], rel=1e-8
    )


@pytest.mark.parametrize(
    ("equations", "infected", "expected"),
    [
        ({"S": "0.1 - 0.4*S - 6*S*I", "V": "0.3*S - 0.1*V", "I": "6*S*I - I"}, "I", 1.5),
        ({"S": "1 - S - 6*S*I/(S + E + I)", "E": "6*S*I/(S + E + I) - 3*E", "I": "2*E - 2*I"}, "EI", 2),
        ({"S": "H - 3*S*W", "H": "3*S*W - H", "V": "2*W - 6*V*H", "W": "6*V*H - 2*W"}, "HW", 3),
        ({"T": "1 - T - T*V", "I": "T*V - 2*I", "V": "40*I - 5*V"}, "IV", 4),
        (
            {"S": "1 - S - S*(4*I + 2*A)", "I": "(1 - p)*S*(4*I + 2*A) - I", "A": "p*S*(4*I + 2*A) - A/2"},
            "IA",
            4,
        ),
    ],
    ids=["vaccination", "latency", "host and vector", "within a host", "two shares"],
)
def test_r0_has_its_textbook_value(equations, infected, expected):
    initial = dict.fromkeys(equations, 0.5)
    assert (
        pytest.approx(expected, rel=1e-9)
        == truth(
            {"initial": initial, "equations": equations, "infected": list(infected), "parameters": {"p": 0.3}}
        ).reproduction.R0
    )


def test_the_periodic_orbit():
    expected, found = EXPECTED["obesity-seasonal"], truth("obesity-seasonal")
    assert found.summary()["periodic_orbit"] == pytest.approx(
        expected["periodic_orbit_at_phase_0"], rel=1e-10
    )
    assert found.summary()["floquet_moduli"] == pytest.approx(expected["floquet_moduli"], rel=1e-9)
    radius = found.spectral_radius(bench.Run(found.model, SOLVERS["rk4"], 0.25))
    assert radius == pytest.approx(expected["floquet_moduli"][0], rel=1e-8)


def test_an_invariant_brings_no_eigenvalue_one():
    found = truth(SIRS)
    assert found.attractor == pytest.approx([0.5, 0.1, 0.4])
    rates = np.roots([1, 0.45, 0.25])  # of the system in S and I alone
    assert found.spectral_radius(bench.Run(found.model, SOLVERS["euler"], 0.5)) == pytest.approx(
        np.abs(1 + 0.5 * rates).max(), rel=1e-9
    )


def test_the_attractor_is_the_one_that_the_solution_approaches():
    assert [
        truth(scalar("y*(1 - y)*(y - 0.3)", start)).attractor[0] for start in (0.29, 0.31)
    ] == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("sir", "not isolated"),
        ("brusselator", "no equilibrium"),
        (scalar("1", 0), "no equilibrium"),
        (scalar("-y^3", 1), "zero eigenvalue"),
        (scalar("y", 0), "not asymptotically stable"),
        (scalar("cos(t) - y", 0), "depend on time"),
        (scalar("cos(t) - y", 0, period=6), "do not repeat"),
        (scalar("1 + cos(2*pi*t)", 0, period=1), "no isolated stable orbit"),
    ],
)
def test_no_attractor_has_a_reason(model, reason):
    with pytest.raises(bench.Skip, match=reason):
        truth(model).attractor  # noqa: B018
