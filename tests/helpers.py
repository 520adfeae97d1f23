"""What the tests share: small models, ways to run a study or a command, and ways to read the results."""

import csv
import ctypes
import io
import json
import os
import pkgutil
import re
import subprocess
import sys
import tempfile
import textwrap
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest

import bench
from bench.base import cache
from bench.cli.main import run_command
from bench.registry.plugins import Registry
from bench.report import cells
from bench.runner import execute
from bench.runner.dispatch import run_suite
from bench.runner.timing import TimingBatch
from bench.study import folder
from bench.suite.load import load_suite

ROOT = Path(__file__).parents[1]
EXPECTED = json.loads((ROOT / "tests/data/expected.json").read_text())
"""Computed apart from this project: by DOP853, complex-step Jacobians and IPOPT."""

BUNDLED = {
    name: offer.item for name, offer in Registry().all("solvers").items() if offer.package == "stepbench"
}
SOLVERS = {name: solver for name, solver in BUNDLED.items() if "(extra:" not in solver.description}
ADAPTIVE = [name for name, solver in SOLVERS.items() if solver.adaptive]
BENCH = [sys.executable, "-m", "bench"]


def public_api():
    """Returns the names that the manual promises, each with the members that it lists."""
    table = (ROOT / "docs/plugins.md").read_text().split("## The public API")[1]
    promised = {}
    for names, members in re.findall(r"^\| (`.*?) \|(.*)\|$", table, re.MULTILINE):
        promised |= dict.fromkeys(re.findall(r"`(\w+)`", names), re.findall(r"`(\w+)`", members))
    return promised


def scalar(equation, start, **keys):
    """Returns the tables of a model with one state, y."""
    return {"initial": {"y": start}, "equations": {"y": equation}, **keys}


def truth(model, **overrides):
    """Returns the `Truth` of anything that `load_model` takes."""
    return bench.Truth(bench.load_model(model, **overrides))


class InProcess:
    """A pool with no workers, for tests of what is measured rather than of how it is run.

    conftest.py puts it in the place of `LocalPool`, except in tests that use the fixture `workers`.
    """

    comparable_workers = 1

    def __init__(self, jobs=None):
        execute.load_registry.cache_clear()  # a new worker would read the local plugins again

    def machines(self):
        return [cache.environment()]

    def platform(self):
        return cache.environment()

    def run(self, tasks, plugins, timeout):
        """Leaves the timing batches out, so a time is that of one solve. There is no time limit."""
        for index, task in enumerate(tasks):
            if not isinstance(task, TimingBatch):
                outcome = execute.execute(task, tuple(plugins))
                outcome["columns"]["host"] = cache.environment()["host"]
                yield index, outcome

    def map(self, function, calls):
        return [pkgutil.resolve_name(function)(*arguments) for arguments in calls]

    def close(self):
        pass


def measure(model, **study):
    """Returns the results of a suite with one study, which has these keys."""
    return measure_suite({"model": model, "study": [study]})


def measure_suite(suite):
    """Returns the results of a suite, with no report. No case may end in an error."""
    results = run_suite(load_suite(suite, print), InProcess(), 600, True, lambda *_: None)
    assert [row["message"] for row in results.rows if row["status"] == "error"] == []
    return results


def exhibits(results):
    """Returns what the first study presents, from its results as they are stored."""
    record, study = next(
        folder.parse({name: text.decode() for name, text in results.files().items()}).studies()
    )
    return list(Registry().get("studies", record["kind"]).item.present(study))


def answered(results):
    """Returns the answers of the first study."""
    return [block for block in exhibits(results) if isinstance(block, bench.Answer)]


def presented(results):
    """Returns the first study's tables by name, as rows of text: the headings, the body and then the note."""
    return {
        table.name: [
            list(table.columns),
            *([cells.text(cell) for cell in row] for row in table.rows),
            [table.note],
        ]
        for table in exhibits(results)
        if isinstance(table, bench.Table)
    }


def pick(rows, **wanted):
    """Returns the only row that has these values."""
    (row,) = (row for row in rows if all(row.get(key) == value for key, value in wanted.items()))
    return row


def write(name, text):
    """Writes a file, without the common indentation of its lines, and returns its path."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text))
    return path


def command(*arguments, status=0, **options):
    """Runs a `bench` command, checks its exit status, and returns its `stdout` and `stderr`.

    It runs in this process, unless it has `options` for `subprocess.run` or is expected to die.
    """
    if options or status not in (0, 1, 2):
        return command_in_subprocess(*arguments, status=status, **options)
    with _captured("stdout", 1) as stdout, _captured("stderr", 2) as stderr, _warnings_on_stderr():
        cache.unwritable.clear()
        with pytest.raises(SystemExit) as ending:
            run_command(list(map(str, arguments)))
    done = subprocess.CompletedProcess(arguments, ending.value.code, stdout.getvalue(), stderr.getvalue())
    return _checked(done, status)


def command_in_subprocess(*arguments, status=0, **options):
    """Runs a command as `command` does, but in a new interpreter and with real workers."""
    done = subprocess.run(
        [*BENCH, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    return _checked(done, status)


def _checked(done, status):
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def _captured(stream, descriptor):
    """Collects what Python or a C library writes to a standard stream. The text is there at the end."""
    text, saved = io.StringIO(), os.dup(descriptor)
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as file:
        os.dup2(file.fileno(), descriptor)
        try:
            with mock.patch.object(sys, stream, file):
                yield text
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(saved, descriptor)
            os.close(saved)
            file.seek(0)
            text.write(file.read())


@contextmanager
def _warnings_on_stderr():
    """Shows warnings as a new interpreter does, where pytest would collect them."""
    with warnings.catch_warnings():
        for category in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = lambda *warning: sys.stderr.write(warnings.formatwarning(*warning[:4]))
        yield


def read_csv(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def wait_until(condition, seconds=120):
    """Returns as soon as a condition holds. The time limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
