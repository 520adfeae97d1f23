"""Runs every bundled suite and writes docs/published.md from their expectations.

With --check it writes nothing, and fails if the page is out of date. A failed suite always fails.
"""

import json
import math
import re
import sys
import time
from pathlib import Path
from typing import Any

import bench
from bench.registry.bundled import bundled_suites
from bench.report.pages import markdown_text

PAGE = Path(__file__).parents[1] / "docs/published.md"
INTRODUCTION = """# The published tables

Every expectation in the bundled suites: the stated value, ours, and the verdict. `make published`
writes this page. An erratum is a printed number that the printed equations and inputs do not give;
the suite then holds our value to one computed apart from this project. Inputs that a paper leaves
out are marked as assumed.
"""


def formatted(value: object, tolerance: float | None = None) -> str:
    """Returns a value as text. A float has one digit more than the tolerance can judge."""
    if not isinstance(value, float):
        return markdown_text(str(value).lower() if isinstance(value, bool) else value)
    if tolerance == 0:  # the check has no tolerance to go by
        digits = 3
    elif value and tolerance:
        digits = math.ceil(math.log10(abs(value) / tolerance)) + 1
    else:
        digits = 10
    return f"{value:.{min(max(digits, 2), 12)}g}"


def remarks(suite: dict[str, Any]) -> list[str]:
    """Returns the descriptions of a stored suite, its models and its studies, each once."""
    lines = [suite["description"]]
    for study in suite["studies"]:
        spec = study["model"]["spec"] if "model" in study else {}
        if "source" in spec:
            lines.append(f"{spec['name']}: {spec['description'].rstrip('.')}. Source: {spec['source']}.")
        if study["description"]:
            lines.append(f"{study['name']}: {study['description']}")
    return [line for line in dict.fromkeys(lines) if line]


def table_row(check: dict[str, Any]) -> str:
    """Returns the line of the table for one expectation."""
    what = f"{check['study']}: {check['metric']}" + (f" at {check['where']}" if check["where"] else "")
    stated = check["expected"] if check["published"] is None else check["published"]
    ours = formatted(check["actual"], check["tolerance"] or 0)
    verdict = check["status"] + (f": {markdown_text(check['note'])}" if check["note"] else "")
    cells = [markdown_text(check["source"]), markdown_text(what), formatted(stated), ours, verdict]
    return f"| {' | '.join(cells)} |"


def section(name: str) -> tuple[str, bool]:
    """Runs a bundled suite. Returns its section of the page, and whether it passed."""
    began = time.perf_counter()
    frame = bench.run(name)
    checks = frame.attrs["checks"]
    has_error = frame.status.isin(["error", "timeout"]).any()
    passed = not has_error and all(check["status"] != "fail" for check in checks)
    print(f"{name}: {'passed' if passed else 'FAILED'} in {time.perf_counter() - began:.0f} s", flush=True)
    suite = json.loads(Path(frame.attrs["folder"], "run.json").read_text())["suite"]
    lines = [
        f"\n## `bench run {name}`\n",
        *(f"- {markdown_text(remark)}" for remark in remarks(suite)),
        "",
        "| source | what | stated | ours | verdict |",
        "|---|---|--:|--:|---|",
        *map(table_row, checks),
    ]
    return "\n".join(lines) + "\n", passed


def without_ours(page: str) -> str:
    """Returns the page without our values, whose last digits differ between machines."""
    return re.sub(r"\| [^|]* (\| (match|erratum|fail))", r"\1", page)


def main(check: bool) -> int:
    sections, passed = zip(*map(section, bundled_suites()))
    page = INTRODUCTION + "".join(sections)
    if not check:
        PAGE.write_text(page)
    elif without_ours(page) != without_ours(PAGE.read_text()):
        sys.exit("docs/published.md is out of date: run `make published`")
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main("--check" in sys.argv))
