"""The reference solution of problems that mislead an integrator, against known values."""

import math

import pytest

from bench.problem.equations import EquationProblem
from helpers import EXPECTED, measure, presented, scalar, truth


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
    monkeypatch.setattr(EquationProblem, "jacobian", None)
    model = {"t_end": 0.1, "indices": {"i": [1, 299]}, "definitions": {"u[0]": "0", "u[300]": "0"}}
    model |= {"initial": {"u[i]": "sin(pi*i/300)"}, "equations": {"u[i]": "300^2*(u[i-1] - 2*u[i] + u[i+1])"}}
    reference = truth(model).reference
    assert reference([0.1])[0, 149] == pytest.approx(
        math.exp(-0.4 * (300 * math.sin(math.pi / 600)) ** 2), rel=1e-10
    )
