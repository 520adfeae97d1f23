"""A plugin or a figure that fails costs its own exhibit, and never the results."""

from pathlib import Path

from helpers import command, read_csv, write

PLUGIN = """
import os
import bench
from bench import Figure, Line, Panel, Table

def summarise(rows):
    rows[0]["answer"] = 0
    raise KeyError("lost")

def present(results):
    if "DIE" in os.environ:
        os._exit(9)
    yield Figure("uneven", "Uneven", [Panel("x", "y", [Line("a", [1, 2], [1])])])
    yield Table("ragged", "Ragged", ["a", "b"], [[1]])
    yield 7
    yield Figure("fine", "Fine", [Panel("x", "y", [Line("a", [1, 2], [1, 2])])])
    yield Table("fine", "Fine", ["a"], [[1]])
    raise RuntimeError("too late")

@bench.hookimpl
def bench_studies():
    keys = {"present": present, "summarise": summarise, "solvers": "none"}
    return [bench.StudyKind("odd", "", measure=lambda case: bench.Outcome({"answer": 42}), **keys)]
"""


def test_each_failure_is_named_and_the_rest_is_there(monkeypatch):
    write("odd.py", PLUGIN)
    write("s.toml", 'plugins = ["odd.py"]\nmodel = "sir"\n[[study]]\nkind = "odd"')
    command("run", "s.toml")
    page = Path("reports/s/report.html").read_text()
    assert page.count("could not be drawn") == 3 and "too late" in page and "could not summarise" in page
    assert {file.stem for file in Path("reports/s").glob("[tf]*/*")} == {"odd-fine", "odd-rows"}
    assert read_csv("reports/s/results.csv")[0]["answer"] == "42"

    monkeypatch.setenv("DIE", "1")
    command("run", "s.toml", "--out", "died", status=9)
    assert read_csv("died/results.csv")[0]["answer"] == "42"
    assert "bench report" in Path("died/report.html").read_text()
