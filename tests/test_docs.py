"""Follows each page of the manual: writes its files, and runs its commands and its Python."""

import contextlib
import io
import re
import shlex
import site
import subprocess
import venv
from pathlib import Path

import pytest

import bench
from helpers import ROOT, command, public_api, write

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PLAIN_COMMAND = re.compile(r'bench (?:[\w ./=,-]|"[^"$`]*")+')  # with nothing for a shell to do
PAGES_WITH_EXAMPLES = [
    page for page in PAGES if re.search(r"^```(sh|python)$", page.read_text(), re.MULTILINE)
]


def run_here(language, text):
    """Runs a block of Python, or of plain `bench` commands, in this process. Returns what it prints."""
    if language == "sh":
        return "".join(command(*shlex.split(line, comments=True)[1:]).stdout for line in text.splitlines())
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(text, {"__name__": "__main__"})
    return output.getvalue()


def in_new_environment():
    """Returns a function like `run_here`, for a page that installs packages or uses other programs.

    It runs each block in a virtual environment of its own, which sees the packages of this one.
    """
    venv.create("environment", symlinks=True)
    (packages,) = Path("environment").glob("lib/*/site-packages")
    (packages / "outer.pth").write_text(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")
    python = Path("environment/bin/python").absolute()
    shell = "set -e; export PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0\n"
    shell += "".join(f'{name}() {{ "{python}" -m {name} "$@"; }}\n' for name in ("bench", "pip", "pytest"))

    def run(language, text):
        arguments = ["bash", "-c", shell + text] if language == "sh" else [python, "-c", text]
        done = subprocess.run(arguments, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, no_figures):
    blocks = BLOCK.findall(page.read_text())
    lines = [
        line for language, file, text in blocks if language == "sh" and not file for line in text.splitlines()
    ]
    run = run_here if all(PLAIN_COMMAND.fullmatch(line) for line in lines) else in_new_environment()
    for language, file, text in blocks:
        if file:
            write(file, text)
        elif language in ("sh", "python"):
            assert "shown as stored" not in run(language, text)
        elif language == "latex":
            assert all(Path(name).exists() for name in re.findall(r"\{(reports/.*)\}", text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"(?<!\\)\]\(([^#)]+)#?([^)]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text(), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
        assert not anchor or anchor in anchors


def test_the_public_api_is_the_one_that_the_manual_promises():
    promised = public_api()
    assert set(promised) == set(bench.__all__)

    model = bench.load_model("sir")
    solver = bench.Solver("euler", tableau=bench.Tableau([[]], [1]))
    examples = {
        "Model": model,
        "Solution": bench.solve(model, solver, step=1),
        "Run": bench.Run(model, solver, 1),
        "Advice": bench.Advice("", None, None, None),
        "Region": bench.Region(solver),
        "Ensemble": bench.Ensemble(model, {"beta": model.initial}, {}),
    }
    for name, members in promised.items():
        assert set(members) <= set(dir(examples.get(name, getattr(bench, name)))), name
