"""Lists, matrices, sums and higher derivatives in model files."""

import numpy as np
import pytest
from scipy.linalg import expm

import bench
from helpers import command, measure, scalar, write

CONTACTS = {
    "t_end": 100,
    "infected": ["I[i]"],
    "indices": {"i": [1, 2], "j": [1, 2]},
    "parameters": {"g": 0.2, "C": [[0.6, 0.2], [0.1, 0.3]]},
    "definitions": {"force[i]": "sum(j, C[i,j]*I[j])"},
    "initial": {"S[i]": 0.99, "I": [0.01, 0.01], "R[i]": 0},
    "equations": {"S[i]": "-force[i]*S[i]", "I[i]": "force[i]*S[i] - g*I[i]", "R[i]": "g*I[i]"},
    "conserved": {"total[i]": "S[i] + I[i] + R[i]"},
}


def changed(**tables):
    return CONTACTS | {key: CONTACTS[key] | lines for key, lines in tables.items()}


def spectral_radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(
    ("overrides", "matrix"),
    [
        ({}, [[0.6, 0.2], [0.1, 0.3]]),
        ({"C[1, 2]": 0.9}, [[0.6, 0.9], [0.1, 0.3]]),
        ({"C": np.array([[1, 2], [3, 4]])}, [[1, 2], [3, 4]]),
        ({"C": 0.5}, [[0.5, 0.5], [0.5, 0.5]]),
    ],
)
def test_r0_of_a_contact_matrix(overrides, matrix):
    truth = bench.Truth(bench.load_model(CONTACTS, parameters=overrides))
    r0 = truth.reproduction.R0
    assert r0 == pytest.approx(spectral_radius(matrix) / 0.2) and "total[2]" in truth.conserved


def test_several_indices_and_the_most_specific_line():
    tables = {
        "t_end": 1,
        "indices": {"i": [0, 1], "j": [1, 3], "k": [1, "j"]},
        "parameters": {"a[i,j]": "10*i + j", "a[1,j]": 7, "a[1,3]": 5, "w[i]": [2, 3]},
        "initial": {"x[i,j]": "w[i]*sum(k, a[i][k])"},
        "equations": {"x[i,j]": "0"},
    }
    model = bench.load_model(tables)
    assert model.states[:4] == ("x[0,1]", "x[0,2]", "x[0,3]", "x[1,1]")
    assert model.initial.tolist() == [2, 6, 12, 21, 42, 57]


def test_families_wherever_states_are_listed():
    values = measure(
        CONTACTS, kind="trajectory", times=[0], quantities={"share[i]": "I[i]/S[i]", "R": "R"}
    ).values
    assert {each["quantity"] for each in values} >= {"share[1]", "share[2]", "R[1]", "R[2]"}
    keys = {"kind": "ensemble", "members": 16, "solvers": ["rk4"], "steps": [1]}
    assert measure(CONTACTS, vary={"C[i,j]": {"factor": 2}}, **keys).rows[0]["share_finished"] == 1
    write("m.toml", "t_end = 1\nindices.i = [1, 2]\n[initial]\nx = [1, 2]\n[equations]\nx[i] = '-x[i]'")
    lines = command(
        "solve", "m.toml", "--solver", "euler", "--step", 1, "--columns", "x[i],sum(i, x[i])"
    ).stdout
    assert lines.splitlines()[:2] == ['t,x[1],x[2],"sum(i, x[i])"', "0.0,1.0,2.0,3.0"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (changed(parameters={"C": [[1, 2], [3]]}), "parameters.C: row 2 has one value, but row 1 has 2"),
        (changed(parameters={"C": [[1, 2]]}), r"no C\[2,1\], as C has 1 by 2 values"),
        (changed(parameters={"C": np.ones((3, 3))}), "3 by 3 values, but i uses only 2"),
        (changed(parameters={"C": [1, 2]}), r"no C\[1,1\], as C has 2 values"),
        (changed(parameters={"w[i]": [1, 2, 3]}), "3 values, for 2 members"),
        (changed(initial={"I": [1, 2, 3]}), "more values than states"),
        (changed(definitions={"force[i]": "C[i,j]*I[j]"}), r"index j has no value here.*sum\(j"),
        (changed(definitions={"force[i]": "sum(I)"}), "sum takes a name from"),
        (changed(definitions={"force[i]": "C*I[i]"}), r"members such as C\[1,1\]"),
        (changed(indices={"i": [1, 3000], "j": [1, 3000]}), "too many characters"),
        (changed(indices={"i": [1, 9000], "j": [1, 9000]}, parameters={"a[i,j]": 1}), "too many members"),
        (scalar("y*(1 - y(t - 2))", 1), "delay equations are not supported"),
        (scalar("y*(1 - y[t - 2])", 1), "delay equations are not supported"),
        (changed(definitions={"force[i]": "I[i](t - 2)"}), "delay equations are not supported"),
        (scalar("-delay(y, 2)", 1), "delay equations are not supported"),
        (scalar("y(1 - y)", 1), "for a product"),
        ({"initial": {"y": 1}, "equations": {"D^0.9 y": "-y"}}, "fractional derivatives"),
        ({"initial": {"y": 1}, "equations": {"y''": "-y"}}, "the state 'y'' is missing"),
        (
            scalar("a(t)", 1, tables={"a": {"t": [0, 2, 1], "value": [1, 2, 3]}}),
            "sorted.*row 3 has 1 after 2",
        ),
        (scalar("a(t)", 1, tables={"a": {"t": [0, 2], "value": [1]}}), "t has 2, and value has 1"),
        (
            scalar(
                "a(t)", 1, tables={"a": {"t": range(10_001), "value": ["k"] * 10_001}}, parameters={"k": 1}
            ),
            "too many rows that depend on parameters",
        ),
    ],
)
def test_one_clear_message(tables, message):
    with pytest.raises(bench.InputError, match=message):
        bench.load_model(tables)


@pytest.mark.parametrize(
    "overrides", [{"C[3,1]": 1}, {"C": [[1]]}, {"C": np.ones((3, 3))}, {"g": [1, 2]}], ids=str
)
def test_an_override_of_the_wrong_shape_is_refused(overrides):
    with pytest.raises(bench.InputError):
        bench.load_model(CONTACTS, parameters=overrides)


def test_a_member_that_a_parameter_names_is_overridden_alone():
    tables = {
        "parameters": {"n": 3},
        "indices": {"i": [1, "n"]},
        "initial": {"u[i]": 1},
        "equations": {"u[i]": 0},
    }
    assert bench.load_model(tables, initial={"u[n]": 5}).initial.tolist() == [1, 1, 5]


def test_equations_of_higher_order():
    write("m.toml", 't_end = 10\n[initial]\nx = 1\nx\' = 0\n[equations]\nx″ = "-4*x - 0.1*x’"')
    found = bench.solve("m.toml", "dop853", tol=1e-12)
    assert found.y[-1] == pytest.approx(expm(10 * np.array([[0, 1], [-4, -0.1]]))[:, 0], rel=1e-9)
    assert "x″ = -4*x" in repr(bench.inspect("m.toml"))
    chain = {
        "indices": {"i": [1, 2]},
        "initial": {"u[i]": 0, "u'[i]": 0, "u[i]''": "i"},
        "equations": {"u[i]'''": 6},
    }
    assert bench.solve(chain, "rk4", step=1, t_end=2)["u[2]"][-1] == pytest.approx(12)
