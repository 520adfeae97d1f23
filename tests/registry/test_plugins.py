"""Installed plugins, set up here as a folder with a package's metadata."""

import math
import os

import pytest

import bench
from bench.registry.plugins import Registry
from helpers import ROOT, command, write

SOLVER = """
import bench
@bench.hookimpl
def {hook}({arguments}):
    return [bench.Solver("{name}", tableau=bench.Tableau([[]], [1]))]
"""
BAD = {
    "crashes": ("import nothing_of_the_kind", "ModuleNotFoundError"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "misspelt": (SOLVER.format(hook="bench_solver", arguments="", name="a"), "Did you mean 'bench_solvers'"),
    "invalid": (SOLVER.format(hook="bench_solvers", arguments="x", name="b"), "PluginValidationError"),
    "unmarked": ("def bench_solvers(): return []", "@bench.hookimpl"),
    "wrong_type": (
        SOLVER.format(hook="bench_models", arguments="", name="c"),
        "must return a list of bench.Model",
    ),
    "clashes": (
        SOLVER.format(hook="bench_solvers", arguments="", name="RK4"),
        "stepbench already has that name",
    ),
}


def test_a_bad_plugin_is_named_and_the_rest_work(tmp_path):
    sources = {name: source for name, (source, _) in BAD.items()}
    sources["zealous"] = SOLVER.format(hook="bench_solvers", arguments="", name="fine")
    sources["earlier"] = SOLVER.format(hook="bench_solvers", arguments="", name="tsit5")
    for name, source in sources.items():
        write(f"{name}.py", source)
        write(f"{name}-1.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        write(f"{name}-1.dist-info/entry_points.txt", f"[bench]\n{name} = {name}\n")
    done = command("list", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    for name, (_, cause) in BAD.items():
        assert any(name in line and cause in line for line in done.stderr.splitlines()), name
    listed = [line.split()[:2] for line in done.stdout.splitlines()]
    assert ["fine", "zealous"] in listed and ["rk4", "stepbench"] in listed
    assert ["tsit5", "earlier"] in listed and ["tsit5", "stepbench"] not in listed
    assert "tsit5" not in done.stderr
    assert not {"a", "b", "c", "RK4"} & {line[0] for line in listed}


@pytest.mark.parametrize("name", sorted(set(BAD) - {"wrong_type"}))
def test_a_bad_local_plugin_is_an_error(name):
    with pytest.raises(bench.InputError, match=BAD[name][1]):
        Registry([write(f"{name}.py", BAD[name][0]).resolve()]).all("solvers")


def test_one_local_plugin_may_take_a_name_that_is_not_reserved():
    source = SOLVER.format(hook="bench_solvers", arguments="", name="Gauss4")
    first, second = (write(name, source).resolve() for name in ("first.py", "second.py"))
    registry = Registry([first])
    assert registry.get("solvers", "gauss4").package == "first.py" and not registry.warnings
    with pytest.raises(bench.InputError, match=r"first\.py already has that name"):
        Registry([first, second]).all("solvers")


def test_a_hook_may_be_named_by_specname():
    source = "import bench\n@bench.hookimpl(specname='bench_solvers')\ndef mine():\n"
    plugin = write(
        "named.py", source + "    return [bench.Solver('named', tableau=bench.Tableau([[]], [1]))]"
    )
    assert Registry([plugin.resolve()]).get("solvers", "named").package == "named.py"


def test_plugins_of_the_first_release_still_work(no_figures):
    rows = bench.run(ROOT / "tests/data/release-1/suite.toml").to_dict("records")
    # Gompertz's y is 0.1^exp(-t), which passes 0.5 at t = 1.2005.
    assert rows[0]["peak"] == pytest.approx(0.1 ** math.exp(-5), abs=1e-4)
    assert rows[0]["observed_order"] == pytest.approx(2, abs=0.1)
    assert rows[2]["passes_at"] == pytest.approx(1.3) and rows[3]["error_max"] < 1e-9


def test_each_local_plugin_gets_the_helper_in_its_own_folder():
    source = "from its_helper import NAME" + SOLVER.format(hook="bench_solvers", arguments="", name="")
    for name in ("first", "second", "first"):
        write(f"{name}/its_helper.py", f"NAME = {name!r}")
        plugin = write(f"{name}/mine.py", source.replace('""', "NAME"))
        assert name in Registry([plugin.resolve()]).all("solvers")
