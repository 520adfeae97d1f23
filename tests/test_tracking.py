"""What asv relies on to compare two commits whose solvers differ."""

import json
import runpy
import sys

import pytest
from asv_runner.benchmarks.mark import SkipNotImplemented

from helpers import BUNDLED, ROOT, write


def benchmarks(monkeypatch, command):
    monkeypatch.setenv("ASV_CONF_DIR", ".")
    monkeypatch.setattr(sys, "argv", ["benchmark.py", command])
    return runpy.run_path(str(ROOT / "tests/asv/solvers.py"))


def test_each_commit_uses_the_list_that_asv_discovered(monkeypatch):
    listing = write(".asv/all.json", json.dumps(["of-another-commit", "rk4", "euler"]))
    solve = benchmarks(monkeypatch, "run")["Solve"]()
    assert solve.params == ["of-another-commit", "rk4", "euler"]
    with pytest.raises(SkipNotImplemented, match="no solver 'of-another-commit'"):
        solve.setup(solve.params[0])
    solve.setup(solve.params[1])
    assert solve.run.solver.name == "rk4"

    assert benchmarks(monkeypatch, "discover")["Solve"].params == json.loads(listing.read_text())
    assert set(BUNDLED) <= set(json.loads(listing.read_text()))
