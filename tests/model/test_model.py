"""Building a model from its tables, and what is said of a wrong one."""

import numpy as np
import pytest

import bench
from helpers import scalar


def test_names_resolve_in_any_order_and_overrides_carry_through():
    tables = {
        "parameters": {"rate": "2*k", "k": 1, "N": "initial(a + b)"},
        "definitions": {"out": "share*rate", "share": "a/N"},
        "initial": {"a": "10 - b", "b": "k"},
        "equations": {"a": "-out", "b": "out"},
    }
    model = bench.load_model(tables, parameters={"k": 3})
    assert model.parameters == {"rate": 6, "k": 3, "N": 10}
    assert model.evaluate(model.rates, 0, model.initial) == pytest.approx([-4.2, 4.2])


def test_a_family_of_states_follows_its_count():
    model = bench.load_model("obesity-age-pde", parameters={"cells": 5})
    assert model.states == ("r[1]", "r[2]", "r[3]", "r[4]", "r[5]")
    assert model.initial[-1] == pytest.approx(0.5 / (1 + np.exp(3.2 - 6.5)))
    assert model.parse("r[cells]") is model.y[-1]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (scalar("-y", 1, paramters={}), "unknown key 'paramters'. Did you mean 'parameters'"),
        (scalar("-k*y", 1), "equations.y: unknown name 'k'"),
        (scalar("a", 1, definitions={"a": "b", "b": "a"}), "circle: a → b → a"),
        (scalar("-y", "y + 1"), "circle"),
        (scalar("-y", 1, parameters={"y": 2}), r"also in \[parameters\]"),
        (scalar("-y", 1, parameters={"pi": 2}), "'pi' always means"),
        (scalar("-k", 1, parameters={"k": "2*y"}), "parameters.k: this must be constant"),
        (scalar("-y", True), "initial.y: expected a number"),
        (scalar("-y", float("nan")), "not a finite number"),
        (scalar("-y", -1, nonnegative=True), "is negative"),
        (scalar("-y", 1, infected=["Y"]), "Did you mean 'y'"),
        (scalar("-y", 1, exact={"y": "y*exp(-t)"}), r"initial\(y\)"),
        (scalar("-y", 1, schemes={"s": {"updates": {"y": "next(y)"}}}), "below the update of y"),
        (scalar("-y", 1, controls={"u": {"min": 1, "max": 0}}), "above max"),
        (scalar("-y", 1) | {"initial": {}}, "the state 'y' is missing"),
        (scalar("sqrt(y - 2)", 1), "equations.y: the right-hand side at the start"),
    ],
)
def test_a_wrong_model_names_the_key_and_the_cause(tables, message):
    with pytest.raises(bench.InputError, match=message):
        bench.load_model(tables)


def test_a_python_function_runs_where_no_equations_are_needed():
    model = bench.Model.from_function(
        "swap", lambda t, y: [y[1] - y[0], y[0] - y[1]], {"a": 1, "b": 0}, t_end=1, trace=False
    )
    for solver, size in (("rk4", {"step": 0.01}), ("trapezoid", {"step": 0.001}), ("scipy-radau", {})):
        solution = bench.solve(model, solver, **size)
        assert (solution.backend, solution["a"][-1]) == ("python", pytest.approx((1 + np.exp(-2)) / 2))
    assert bench.Truth(model).attractor == pytest.approx([0.5, 0.5])
    for solver in ("dtm", "madm", "nsfd", "mpe"):
        with pytest.raises(bench.Skip, match="Python function"):
            bench.solve(model, solver, step=0.1)
