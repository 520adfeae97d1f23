"""`bench run` and `bench report`."""

import sys
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bench import api
from bench.cli.console import complain, output, warn
from bench.report.cells import printable
from bench.report.terminal import print_report
from bench.study.stored import StudyResults


def run_suite(
    suite: str, out: Path | None, jobs: int | None, timeout: float, fresh: bool, scheduler: str | None
) -> int:
    live = sys.stderr.isatty()
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not live)
    task = bar.add_task("reading the suite", total=None)

    def progress(done: int, total: int, row: dict[str, Any] | None) -> None:
        text = f"{done} reused from the cache"
        if row:
            case = " ".join(filter(None, [row["scenario"], row["label"], StudyResults.setting(row)]))
            text = f"{row['study']}: {case}: {row['status']}"
        bar.update(
            task, completed=done, total=total, description=printable(text) if done < total else "drawing"
        )
        if not live and (row or done):
            complain(f"[{done}/{total}] {text}")

    try:
        with bar:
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
