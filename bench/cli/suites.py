"""`bench run` and `bench report`."""

import sys
from pathlib import Path
from typing import Any

from bench import api
from bench.cli.console import complain, output, warn
from bench.report.progress import bar, status
from bench.report.terminal import print_report


def run_suite(
    suite: str, out: Path | None, jobs: int | None, timeout: float, fresh: bool, scheduler: str | None
) -> int:
    def log(done: int, total: int, row: dict[str, Any] | None) -> None:
        if row or done:
            complain(f"[{done}/{total}] {status(done, row)}")

    try:
        with bar(True) as live:
            progress = live if sys.stderr.isatty() else log
            results, document, where = api.run_and_report(
                suite, out, jobs, timeout, fresh, scheduler, warn, progress
            )
    except KeyboardInterrupt:
        complain("Interrupted. Finished cases are kept, and the same command goes on from them.")
        return 130
    print_report(output(), document, str(where / "report.html"))
    return int(results.failed)


def redraw_report(folder: Path) -> None:
    print_report(output(), api.redraw(folder), str(folder / "report.html"))
