import io
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas
import pytest
from typer.testing import CliRunner

import bench
from bench import advice, api
from bench.cli.main import app
from bench.registry.plugins import Registry
from bench.report.document import arrange
from helpers import command, measure, read_csv, scalar, write

pytestmark = pytest.mark.usefixtures("no_figures")


def test_each_printed_command_meets_its_target():
    """Doses of 1e-9 at t = 2 and 4, which decay at the rate k."""
    text = 'parameters.k = 9\ninitial.y = 1e-9\nequations.y = "-k*y"\n'
    text += 'events = [{ at = [2, 4], set.y = "y + 1e-9" }]'
    write("my models/dose.toml", text)
    shown = command(
        "advise", "my models/dose.toml", "--t-end", 5, "--target", 1e-7, "--target", 1e-2, "--set", "k=0.5"
    ).stdout
    prose = " ".join(shown.split())
    for words in (
        "has 1 state",
        "not stiff",
        "2 events",
        "nonnegative",
        "The best that SciPy offers",
        "avoid",
    ):
        assert words in prose
    lines = [shlex.split(line) for line in shown.splitlines() if line.startswith("    bench solve")]
    for target, words in zip([1e-2, 1e-7], lines, strict=True):
        found = pandas.read_csv(io.StringIO(command(*words[1:], "--every", 0.7).stdout))
        exact = sum(1e-9 * np.exp(-0.5 * (found.t - at)) * (found.t >= at) for at in (0, 2, 4))
        assert found.t.iloc[-1] == 5 and np.abs(found.y - exact).max() <= target * 1e-9 * (
            1 + np.exp(-1) + np.exp(-2)
        )

    first = read_csv("reports/advice-dose/results.csv")
    again = command("run", "reports/advice-dose/suite.toml", "--out", "again").stdout
    assert (
        f"{len(first)} reused" in again
        and "No changes" in command("compare", "reports/advice-dose", "again").stdout
    )


def test_jobs_sets_the_number_of_workers(monkeypatch):
    class Started(Exception):
        pass

    def pool(jobs):
        raise Started(jobs)

    monkeypatch.setattr(api, "LocalPool", pool)
    with pytest.raises(Started, match="1"):
        bench.advise("detest-a1", jobs=1)
    assert CliRunner().invoke(app, ["advise", "detest-a1", "--jobs", "1"]).exception.args == (1,)
    with pytest.raises(bench.InputError, match="jobs must be positive"):
        bench.advise("detest-a1", jobs=0)


def test_from_python_with_a_function(monkeypatch):
    monkeypatch.setattr(advice, "_SOLVERS", ["euler", "tsit5"])
    model = bench.Model.from_function("logistic", lambda t, y: y * (1 - y), [0.1])
    found = bench.advise(model, t_end=8, targets=1e-8, out="out")
    assert list(found.choices.solver) == ["tsit5"] and list(found.results.status) == ["failed", "ok"]
    assert "bench solve out/model.toml --solver tsit5" in str(found) and "avoid euler" in found._repr_html_()
    solution = bench.solve("out/model.toml", "tsit5", tol=found.choices.tol.item(), t_end=8)
    assert solution.y[:, 0] == pytest.approx(1 / (1 + 9 * np.exp(-solution.t)), abs=1e-8)


def test_times_that_did_not_settle_are_owned_up_to():
    results = measure("sir", kind="targets", solvers=["rk4"], targets=[1e-3])
    document = arrange(results, Registry())
    assert "too busy" not in advice.answers(results, document)[-1].text
    results.record["unsettled_times"] = 3
    assert "too busy for 3 of the times" in advice.answers(results, document)[-1].text


def test_a_plugins_solver_joins_in():
    source = "import bench\n@bench.hookimpl\ndef bench_solvers():\n"
    plugin = write("mine.py", source + "    return [bench.Solver('mine', tableau=bench.Tableau([[]], [1]))]")
    suite, _ = advice.write_suite("sir", out="out", values={}, plugins=[plugin])
    tables = tomllib.loads(suite.read_text())
    assert tables["plugins"] == ["../mine.py"] and tables["study"][0]["solvers"][-1] == "mine"


@pytest.mark.parametrize(
    ("model", "keys", "cause"),
    [
        (scalar("-y", 1), {}, "no end time"),
        ("sir", {"targets": [1e-3, 5]}, "between 0 and 1"),
        ("sir", {"parameters": {"betta": 1}}, "Did you mean 'beta'"),
        ("sir", {"out": "."}, "not advise's own"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(model, keys, cause):
    write("suite.toml", "mine")
    with pytest.raises(bench.InputError, match=cause):
        bench.advise(model, **keys)
    assert Path("suite.toml").read_text() == "mine"
