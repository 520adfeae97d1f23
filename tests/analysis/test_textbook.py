"""Equilibria and R0 of models from textbooks, against their known values."""

import tomllib

import pytest

from helpers import ROOT, truth

MODELS = tomllib.loads((ROOT / "tests/data/textbook.toml").read_text())


@pytest.mark.parametrize("name", MODELS)
def test_textbook_answers(name):
    case = MODELS[name]
    found = truth(case["model"])
    if "R0" in case:
        assert pytest.approx(case["R0"], rel=1e-9) == found.reproduction.R0
    if case.get("continuum"):
        search = found.find_equilibria()
        assert search.doubt and not any(each.isolated for each in search.equilibria)
    if "equilibria" in case:
        equilibria = found.equilibria([])
        assert len(equilibria) == len(case["equilibria"])
        for wanted in case["equilibria"]:
            places = list(map(found.model.states.index, wanted["state"]))
            state = pytest.approx(list(wanted["state"].values()), rel=1e-9, abs=0)
            (match,) = (each for each in equilibria if each.state[places] == state)
            assert match.kind == wanted["kind"]
            assert match.eigenvalues[-1].real == pytest.approx(wanted["leading"], rel=1e-7, abs=0)
