import math

import numpy as np
import pytest

import bench
from helpers import EXPECTED, SOLVERS, measure, presented, scalar, truth

SIRS = {
    "infected": ["I"],
    "initial": {"S": 0.9, "I": 0.1, "R": 0},
    "equations": {"S": "R/4 - 2*S*I", "I": "2*S*I - I", "R": "I - R/4"},
}


def test_the_reference_knows_its_own_error():
    reference = truth("obesity-seasonal").reference
    for t, expected in EXPECTED["obesity-seasonal"]["solution"].items():
        assert reference([float(t)])[0] == pytest.approx(list(expected.values()), abs=1e-13)
    assert 0 < reference.error < 1e-12


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (scalar("y*(1 - y)", 1e-12, t_end=30), 0.91443099516256),
        (scalar("exp(-((t - 37.3)/0.01)^2)/(0.01*sqrt(pi))", 0, t_end=100), 1),
        (scalar("exp(-((t - 37.3)/0.0005)^2)/(0.0005*sqrt(pi))", 0, t_end=100), 1),
        (scalar("where(t > 3 and t < 3 + 1/1024^2, 1024^2, 0)", 0, t_end=100), 1),
        (scalar("1 + y", 0, t_end=100), math.expm1(100)),
        (scalar("(t - 20)*y", 1, t_end=40), 1),
        (scalar("-1e6*(y - cos(t)) - sin(t)", 1, t_end=10), math.cos(10)),
        (scalar("-y", 1e-25, t_end=1), 1e-25 / math.e),
        (scalar("-y", 1, t_end=1, exact={"y": "exp(-2*t)"}), 1 / math.e),
    ],
    ids=[
        "seed",
        "pulse",
        "narrower",
        "square",
        "growth",
        "deep trough",
        "stiff",
        "tiny",
        "wrong closed form",
    ],
)
def test_the_reference_copes_unasked(model, expected):
    reference = truth(model).reference
    assert reference([model["t_end"]])[0, 0] == pytest.approx(expected, rel=1e-9, abs=0)


def test_states_of_very_different_sizes():
    final = truth("robertson").reference([1e11])[0]
    assert final == pytest.approx(
        [2.083340149701255e-08, 8.333360770334713e-14, 0.999999979166505], rel=1e-7, abs=0
    )


def test_chaos_puts_the_reference_in_doubt(monkeypatch):
    monkeypatch.setattr("bench.analysis.reference.integration._RADAU", None)  # a slower checker cannot help
    lorenz = {
        "t_end": 40,
        "initial": dict.fromkeys("xyz", 5),
        "equations": {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"},
    }
    assert "in doubt" in truth(lorenz).reference.note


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


def test_the_reference_keeps_its_digits_through_deep_troughs():
    model = {
        "t_end": 400,
        "initial": {"x": 10, "y": 0.01},
        "equations": {"x": "x - x*y", "y": "0.2*x*y - 0.1*y"},
    }
    assert truth(model).reference([200, 400])[:, 1] == pytest.approx([1.30804524, 0.163730907], rel=1e-8)


def test_round_off_does_not_seed_a_state_that_stays_empty():
    equations = {"seed": "seed", "x": "1e3*(1 + seed - x) - x*y", "y": "1e4*(x - y) + 50*seed"}
    reference = truth(
        {"t_end": 100, "initial": dict.fromkeys(equations, 0), "equations": equations}
    ).reference
    assert (
        reference([100])[0] == pytest.approx([0, *[math.sqrt(251_000) - 500] * 2]) and reference.error < 1e-10
    )


@pytest.mark.parametrize(
    ("slope", "cause"),
    [
        ("y^2", "blows up at t = 1,"),
        ("800*y", "blows up"),
        ("-1/(2*y)", "cannot pass t = 1,"),
        ("sqrt(1 - t)", "cannot pass"),
    ],
)
def test_only_a_solution_that_blows_up_is_said_to(slope, cause):
    note = truth(scalar(slope, 1, t_end=2)).reference.note
    assert cause in note and ("blows up" in note) == ("blows" in cause)


def test_a_reference_that_sees_nothing_move_proves_nothing():
    results = measure(scalar("-y", 0, t_end=1), solvers=["euler"], steps=[0.1])
    assert results.rows[0]["error_max"] is None and "sees no state move" in results.rows[0]["notes"]
    assert "< 0" not in str(presented(results))


def test_a_large_sparse_model_needs_no_dense_matrix(monkeypatch):
    monkeypatch.delattr(bench.Ode, "jacobian")
    model = {"t_end": 0.1, "indices": {"i": [1, 299]}, "definitions": {"u[0]": "0", "u[300]": "0"}}
    model |= {"initial": {"u[i]": "sin(pi*i/300)"}, "equations": {"u[i]": "300^2*(u[i-1] - 2*u[i] + u[i+1])"}}
    reference = truth(model).reference
    assert reference([0.1])[0, 149] == pytest.approx(
        math.exp(-0.4 * (300 * math.sin(math.pi / 600)) ** 2), rel=1e-10
    )
