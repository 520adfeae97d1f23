"""Runs the examples in the docstrings of bench/ and plugins/."""

import doctest
import importlib

import pytest

from helpers import ROOT


def modules_with_examples():
    for package, top in ((ROOT / "bench", ROOT), (ROOT / "plugins", ROOT / "plugins")):
        for file in sorted(package.rglob("*.py")):
            if ">>>" in file.read_text():
                yield ".".join(file.relative_to(top).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_give_what_they_show(name, no_figures, monkeypatch):
    if name == "bench.advice":  # its example shows nothing that depends on which solvers are searched
        monkeypatch.setattr("bench.advice._SOLVERS", ["tsit5", "rk4"])
    # The options are those of `pytest --doctest-modules`.
    results = doctest.testmod(importlib.import_module(name), verbose=False, optionflags=doctest.ELLIPSIS)
    assert results.attempted and not results.failed
