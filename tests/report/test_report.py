"""A whole report, in each of its formats, and the folders that earlier releases stored."""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

import bench
from bench.algebra import typeset as equations
from bench.algebra.syntax import parse
from bench.study import folder
from helpers import ROOT, command, read_csv, scalar

pytestmark = pytest.mark.xdist_group("report")


def table(report, name):
    (file,) = report.glob(f"tables/*-{name}.csv")
    return list(csv.reader(file.read_text().splitlines()))


def test_the_verdict_and_the_grid(report):
    verdict = {row[0]: row[1:] for row in table(report, "verdict")}
    assert verdict["euler"] == ["h = 2", "none", "unknown", "h = 11: negative (D_O = -0.00518)"]
    assert table(report, "properties")[1] == ["euler", "ok (1e-02)", "ok (1e-02)", "negative", "diverged"]
    assert table(report, "cheapest")[-1][1] == "the reference is not this accurate"
    header, *body = table(report, "error")
    assert header[1:3] == ["euler", "nsfd scheme=thesis"] and [row[0] for row in body] == [
        "26",
        "11",
        "2",
        "1",
    ]
    assert body[0][1] == "diverged" and re.fullmatch(r"\d\.\d\de-04 \(1\.\d\d\)", body[-1][1])


def test_an_error_below_the_reference_is_shown_as_a_bound(no_figures):
    study = {"name": "s", "solvers": ["rk4"], "steps": [0.5], "metrics": ["accuracy"]}
    bench.run({"model": scalar("1", 0, t_end=1), "study": [study]}, "out")
    assert table(Path("out"), "error")[1][1].startswith("< ")


def test_in_a_browser(report, chromium, awkward):
    playwright = pytest.importorskip("playwright.sync_api")
    alone = Path(shutil.copy(report / "report.html", "alone.html")).resolve()
    with playwright.sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update"]
        page = driver.chromium.launch(executable_path=chromium, args=flags).new_page(
            viewport={"width": 375, "height": 700}
        )
        problems, requests = [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(alone.as_uri())

        verdict = page.locator("figure", has_text="Largest error (observed order)").locator("table")
        orders = []
        for _ in range(2):
            verdict.get_by_role("button", name="nsfd scheme=thesis").click()
            orders.append(
                [float(text.split()[0]) for text in verdict.locator("td:nth-child(3)").all_inner_texts()]
            )
        assert orders == [sorted(orders[0]), sorted(orders[0], reverse=True)] and len(orders[0]) == 4

        chart = page.locator("#answer .chart")
        point = chart.locator('.point[aria-label^="euler, h = 1:"] polygon')
        point.hover(force=True)
        assert re.fullmatch(r".*h = \d+: error \S+, \S+ [µm]s", chart.locator(".tip").inner_text())
        for shown in (False, True):
            chart.get_by_role("button", name="euler").click()
            assert point.is_visible() == shown
        assert chart.locator("g.front").count() == 1 and chart.locator("g.muted").count() > 0
        assert "the quickest trusted case is" in page.locator("main p").first.inner_text()

        assert page.locator("h1").inner_text() == awkward.replace("\x1b", "")
        assert page.locator("math mfrac").count() == 6
        assert (
            page.evaluate(
                "[...document.images].every(image => image.naturalWidth > 0) && document.images.length"
            )
            == 5
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.evaluate(
            "[...document.querySelectorAll('nav a')].every(a => document.getElementById(a.hash.slice(1)))"
        )
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]


def test_the_tables_compile(report, pdflatex):
    inputs = "".join(f"\\input{{{file}}}\\clearpage\n" for file in sorted(report.glob("tables/*.tex")))
    Path("paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs,siunitx}}\\begin{{document}}\n{inputs}\\end{{document}}"
    )
    done = subprocess.run(
        [pdflatex, "-halt-on-error", "-interaction=batchmode", "paper.tex"], capture_output=True
    )
    assert done.returncode == 0, Path("paper.log").read_text(errors="replace")[-2000:]
    assert "Overfull" not in Path("paper.log").read_text(errors="replace")
    assert inputs.count("input{/") > 10


def test_a_users_text_stays_text(report, awkward, no_figures):
    assert all(re.fullmatch(r"[\w.-]+", file.name, re.ASCII) for file in report.rglob("*"))
    for file in report.rglob("*.csv"):
        cells = [cell for row in csv.reader(file.read_text().splitlines()) for cell in row]
        assert not any(re.match(r"[=+@]|-\D", cell) for cell in cells), file
    assert folder.read(report).rows[0]["study"] == awkward
    rendered = MarkdownIt("commonmark").enable("table").render((report / "report.md").read_text())
    assert "<img src=x" not in rendered and "<em>" not in rendered and "| ../up" in rendered
    (figure,) = report.glob("figures/*-error.svg")
    assert "<img src=x" in "".join(ElementTree.parse(figure).getroot().itertext())
    shutil.copytree(report, "copy")
    shown = command("report", "copy").stdout
    assert "[bold]b[/]" in shown and "\x1b" not in shown
    assert shown.rindex("Verdict") > shown.rindex("Report:")


def test_the_report_is_drawn_again_from_stored_results_alone(report):
    shutil.copytree(report, "copy", ignore=shutil.ignore_patterns("tables", "figures", "report.*"))
    Path("copy/mine.txt").write_text("kept")
    command("report", "copy")
    for file in (file for file in report.rglob("*") if file.is_file() and file.suffix != ".pdf"):
        assert Path("copy", file.relative_to(report)).read_bytes() == file.read_bytes(), file
    assert Path("copy/mine.txt").exists() and not Path(".cache/cases").exists()


def test_a_folder_of_format_version_1_opens_whole():
    shutil.copytree(ROOT / "tests/data/format-1", "old")
    shown = command("report", "old").stdout
    kinds = {study["kind"] for study in folder.read(Path("old")).record["suite"]["studies"]}
    assert kinds == {
        "sweep",
        "stability",
        "trajectory",
        "equilibria",
        "refinement",
        "control",
        "fit",
        "ensemble",
    }
    assert "shown as stored" not in shown
    assert all(
        list(Path("old").glob(f"figures/{kind}-*.svg")) and list(Path("old").glob(f"tables/{kind}-*"))
        for kind in kinds
    )
    assert "No changes" in command("compare", "old", ROOT / "tests/data/format-1").stdout


def test_the_first_releases_suite_still_gives_its_columns_and_no_regression(no_figures):
    shutil.copytree(ROOT / "tests/data/format-1", "old")
    assert set(read_csv("old/results.csv")[0]) <= set(bench.run(ROOT / "tests/data/format-1.toml", "new"))
    command("compare", "old", "new")


def test_a_newer_or_damaged_folder_gets_a_message():
    shutil.copytree(ROOT / "tests/data/format-1", "folder")
    Path("folder/results.csv").write_text("study\n")
    assert "damaged" in command("report", "folder", status=2).stderr
    Path("folder/run.json").write_text(json.dumps({"format_version": 2}))
    assert "Upgrade stepbench" in command("report", "folder", status=2).stderr
    assert "not a result folder" in command("compare", ".", ".", status=2).stderr


def test_equations_are_typeset_from_their_text():
    tex = equations.typeset(parse("-beta*S_1*(I + 2e-3)/(1 + x^(a + b))"), equations.TEX)
    assert re.sub(r"[{} ]", "", tex) == r"\frac-\beta\,S_1\,\left(I+2\cdot10^-3\right)1+x^a+b"
