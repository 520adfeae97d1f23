"""Finding equilibria, and classifying them."""

import math

import numpy as np
import pytest

import bench
from bench.analysis.equilibria import search
from helpers import command, scalar, truth, write

TUMOUR = {
    "t_end": 100,
    "nonnegative": True,
    "initial": {"E": 3.2e5, "T": 1e4},
    "equations": {
        "E": "13000 + 0.1245*E*T/(2.019e7 + T) - 3.422e-10*E*T - 0.0412*E",
        "T": "0.18*T*(1 - 2e-9*T) - 1.101e-7*E*T",
    },
}


def model(equations, initial=None, **keys):
    return {"t_end": 10, "initial": initial or dict.fromkeys(equations, 0), "equations": equations, **keys}


@pytest.mark.parametrize("exact", [True, False])
def test_a_distant_stable_state_is_found_with_exact_algebra_or_without(exact, monkeypatch):
    def refuse(system):
        raise bench.Skip("it is switched off")

    if not exact:
        monkeypatch.setattr(search, "exact_roots", refuse)
    found = truth(TUMOUR).find_equilibria()
    assert [each.stable for each in found.equilibria] == [False, False, True, True]
    assert found.equilibria[-1].state == pytest.approx([173213, 4.47026e8], rel=5e-6)
    assert bool(found.doubt) != exact


def test_a_small_state_does_not_hide_a_large_residual():
    equations = {"C": "1e-10 - 0.1*C", "T": "0.3*T*(1 - T/1e10) - 0.2*C/(1e-9 + C)*T"}
    found = truth(model(equations, {"C": 0, "T": 1e9}, nonnegative=True)).equilibria()
    assert np.array([each.state for each in found]) == pytest.approx(
        np.array([[1e-9, 0], [1e-9, 2e10 / 3]]), rel=1e-9, abs=0
    )
    assert [each.kind for each in found] == ["unstable", "stable"]


@pytest.mark.parametrize(
    ("equations", "kind", "leading"),
    [
        ({"x": "1e9*(y - x)", "y": "1e-4*(1 - y)"}, "stable", -1e-4),
        ({"x": "1e9*(y - x)", "y": "1e9*(x - y) + 1e-3*(1 - y)"}, "stable", -5e-4),
        ({"x": "1e12*(y - x)", "y": "1e3*(z - y) + x - y", "z": "1e-9*(1 - x)"}, "stable", -1e-9),
        ({"x": "1 - x", "y": "x - y", "z": "y - z"}, "stable", -1),
        ({"x": "v", "v": "1 - x - 1e-12*v"}, "stable", -5e-13),
        ({"x": "0.3*x + 0.7*v", "v": "1 - 1.1*x - 0.3*v"}, "centre", 0),
        ({"x": "(1 - x)^3"}, "zero eigenvalue", 0),
        ({"x": "x^2 - 0.2*x + 0.01"}, "zero eigenvalue", 0),
        ({"x": "(1 - 3*x + 3*x^2 - x^3)*exp(x/9)"}, "zero eigenvalue", 0),
    ],
)
def test_slow_zero_and_imaginary_eigenvalues_are_told_apart(equations, kind, leading):
    (found,) = truth(model(equations)).equilibria([])
    assert (found.kind, found.eigenvalues[-1].real) == (kind, pytest.approx(leading, rel=1e-3, abs=0))
    assert found.isolated == (kind != "zero eigenvalue")


@pytest.mark.parametrize(
    "table", [scalar("-abs(y - 1)", 2, t_end=9), scalar("-sqrt(y)", 2, t_end=1, nonnegative=True)]
)
def test_no_stability_is_claimed_without_a_derivative(table):
    (found,) = truth(table).equilibria([])
    assert (found.kind, found.stable, len(found.eigenvalues)) == ("no derivative", False, 0)


@pytest.mark.parametrize("slope", ["exp(-y^2)", "1 - y/(1 + y)", "exp(-y)"])
def test_a_slope_that_only_underflows_or_saturates_has_no_root(slope):
    assert truth(scalar(slope, 0, t_end=10, nonnegative=True)).equilibria() == []


def test_roots_far_from_the_solution_and_close_together():
    assert truth(scalar("y*log(1e12/y)", 1, t_end=0.1)).equilibria([])[0].state == pytest.approx([1e12])
    found = truth(scalar("y*(y - 1e-9)*(1 - y)*exp(y)", 0.5, t_end=9)).equilibria()
    assert [each.state[0] for each in found] == pytest.approx([1e-9, 1, 0], rel=1e-9, abs=0)


def test_endless_equilibria_are_cut_short_and_that_is_said():
    found = truth(model({"q": "p", "p": "-sin(q)"}, {"q": 1, "p": 0})).find_equilibria([])
    turns = {round(each.state[0] / math.pi): each.kind for each in found.equilibria}
    assert (turns[0], turns[1]) == ("centre", "unstable") and "nearest" in found.doubt


def test_accumulators_stay_out():
    equations = {"x": "2 - x", "area": "x", "cost": "exp(-t)*area", "spent": "x - 2"}
    found = truth(model(equations))
    (only,) = found.summary()["equilibria"]
    assert (only["state"], only["eigenvalues"], only["stable"]) == ({"x": 2, "spent": -2}, [[-1, 0]], True)
    assert found.attractor[0] == 2


def test_a_python_function_in_mixed_units():
    def slope(t, y):
        return [1e-10 - 0.1 * y[0], 0.3 * y[1] * (1 - y[1] / 1e10) - 0.2 * y[0] / (1e-9 + y[0]) * y[1], y[1]]

    found = bench.Truth(
        bench.Model.from_function(
            "f", slope, {"C": 0, "T": 1e9, "sum": 0}, trace=False, t_end=100, nonnegative=True
        )
    )
    free, settled = found.equilibria()
    assert (free.kind, settled.kind) == ("unstable", "stable")
    assert settled.state[:2] == pytest.approx([1e-9, 2e10 / 3], rel=1e-9, abs=0)
    assert settled.eigenvalues == pytest.approx([-0.2, -0.1])


def test_inspect_says_whether_the_list_is_complete():
    for slope, words in (("y - y^3", "is complete"), ("2*tanh(y) - y", "not known to be complete")):
        shown = command("inspect", write("m.toml", f'initial.y = 1\nequations.y = "{slope}"')).stdout
        assert shown.count("Equilibrium, stable") == 2 and words in shown
