"""Companions and driven models, and the names of conserved quantities."""

import math

import numpy as np
import pytest

import bench

DECAY = {"t_end": 2, "parameters": {"k": 1, "twice": "2*k"}, "initial": {"x": 1}, "equations": {"x": "-k*x"}}
DOSED = DECAY | {"events": [{"at": [1], "set": {"x": "x + 1"}}]}


def end(model):
    return bench.solve(model, "dop853", tol=1e-11).y[-1]


def test_a_companion_has_the_events_only_if_it_is_told_to():
    model = bench.load_model(DOSED)
    x, area = model.y[0], bench.symbol("area")
    rates = {x: model.rates[0], area: x}
    with pytest.raises(bench.Skip, match="events=True"):
        model.companion(rates, [1, 0])
    for events, dose in ((True, 1), (False, 0)):
        left = math.exp(-2) + dose * math.exp(-1)
        assert end(model.companion(rates, [1, 0], events=events)) == pytest.approx([left, 1 + dose - left])
    with pytest.raises(bench.InputError, match="'x', which is no state of the companion"):
        model.companion({area: model.t}, events=True)


def test_a_companion_takes_new_values():
    model = bench.load_model(DECAY)
    z = bench.symbol("z")
    companion = model.companion({z: model.parse("twice") * z}, [1])
    other = companion.with_values({"k": 0.25, "z": 3})
    assert other.states == ("z",) and end(other) == pytest.approx([3 * math.e])
    for values in ({"twice": 5}, {"x": 2}):  # neither is in its equations under that name
        with pytest.raises(bench.InputError, match="with_values on the model first"):
            companion.with_values(values)


def test_a_derived_model_is_never_taken_for_the_original():
    model = bench.load_model(DECAY)
    with pytest.raises(bench.InputError, match="with_values first"):
        model.driven({model.parse("k"): model.t}, [], {}).with_values({"x": 2})
    suite = {"model": model.companion({model.y[0]: model.t}), "study": [{"solvers": ["euler"], "steps": [1]}]}
    with pytest.raises(bench.InputError, match="made by `companion`"):
        bench.run(suite)


def test_an_expression_can_name_a_conserved_quantity():
    conserved = {"energy": "p^2/2 - cos(q)", "p": "2*p", "not a name": "q", "part[i]": "w[i]*q"}
    tables = {"initial": {"q": 1, "p": 0}, "equations": {"q": "p", "p": "-sin(q)"}, "indices": {"i": [1, 2]}}
    model = bench.load_model(tables | {"conserved": conserved, "parameters": {"w[i]": [1, 2]}})
    found = [model.parse(text) for text in ("energy", "energy - initial(energy)", "p", "sum(i, part[i])")]
    assert model.evaluate(found, 0, np.array([0.0, 3.0])) == pytest.approx([3.5, 3.5 + math.cos(1), 3, 0])
    assert model.evaluate(found[3:], 0, np.array([2.0, 0.0])) == [6]
