"""What the tests share."""

import csv
import json
import re
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import bench
from bench.registry.plugins import Registry
from bench.report import cells
from bench.runner.dispatch import run_suite
from bench.runner.execute import execute
from bench.runner.timing import Race
from bench.study import folder
from bench.suite.load import load_suite

ROOT = Path(__file__).parents[1]
EXPECTED = json.loads((ROOT / "tests/data/expected.json").read_text())
"""Computed apart from this project: by DOP853, complex-step Jacobians and IPOPT."""

BUNDLED = {
    name: found.item for name, found in Registry().all("solvers").items() if found.package == "stepbench"
}
SOLVERS = {name: solver for name, solver in BUNDLED.items() if "(extra:" not in solver.description}
ADAPTIVE = [name for name, solver in SOLVERS.items() if solver.adaptive]
BENCH = [sys.executable, "-m", "bench"]


def public_api():
    """The names that the manual promises, each with the members that it lists."""
    table = (ROOT / "docs/plugins.md").read_text().split("## The public API")[1]
    promised = {}
    for names, members in re.findall(r"^\| (`.*?) \|(.*)\|$", table, re.MULTILINE):
        promised |= dict.fromkeys(re.findall(r"`(\w+)`", names), re.findall(r"`(\w+)`", members))
    return promised


def scalar(equation, start, **keys):
    """The tables of a model with one state, y."""
    return {"initial": {"y": start}, "equations": {"y": equation}, **keys}


def truth(model, **overrides):
    return bench.Truth(bench.load_model(model, **overrides))


class InProcess:
    """A pool with no workers, for tests of what is measured rather than of how it is run."""

    alike = 1

    def machines(self):
        return []

    def place(self):
        return "here"

    def run(self, tasks, plugins, timeout):
        """Races are left out, so a time is that of one solve."""
        cases = ((index, task) for index, task in enumerate(tasks) if not isinstance(task, Race))
        return ((index, execute(task, tuple(plugins))) for index, task in cases)


def measure(model, **study):
    """The results of a suite with one study."""
    return measure_suite({"model": model, "study": [study]})


def measure_suite(suite):
    results = run_suite(load_suite(suite, print), InProcess(), 600, True, lambda *_: None)
    assert [row["message"] for row in results.rows if row["status"] == "error"] == []
    return results


def exhibits(results):
    """What the first study presents, from its results as they are stored."""
    record, study = next(
        folder.parse({name: text.decode() for name, text in results.files().items()}).studies()
    )
    return list(Registry().get("studies", record["kind"]).item.present(study))


def answered(results):
    return [each for each in exhibits(results) if isinstance(each, bench.Answer)]


def presented(results):
    """The tables of the first study by name, as rows of text. The headings come first and the note last."""
    return {
        each.name: [
            list(each.columns),
            *([cells.text(cell) for cell in row] for row in each.rows),
            [each.note],
        ]
        for each in exhibits(results)
        if isinstance(each, bench.Table)
    }


def pick(rows, **wanted):
    (row,) = (row for row in rows if all(row.get(key) == value for key, value in wanted.items()))
    return row


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text))
    return path


def command(*arguments, status=0, **options):
    done = subprocess.run(
        [*BENCH, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def read_csv(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
