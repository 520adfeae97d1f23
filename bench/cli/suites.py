"""`bench advise`, `bench run` and `bench report`."""

import sys
from pathlib import Path
from typing import Any

from bench import api
from bench.cli.console import complain, output, pairs, warn
from bench.report.progress import bar, status
from bench.report.terminal import print_answers, print_location, print_report

_INTERRUPTED = "Interrupted. Finished cases are kept, and the same command goes on from them."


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
        complain(_INTERRUPTED)
        return 130
    print_report(output(), document, str(where / "report.html"))
    return int(results.failed)


def print_advice(
    model: str,
    t_end: float | None,
    targets: list[float] | None,
    out: Path | None,
    settings: list[str],
    plugins: list[Path],
    jobs: int | None,
) -> int:
    from bench import advice

    suite, where = advice.prepared(model, t_end, targets, out, pairs("--set", settings), plugins)
    try:
        with bar(True) as progress:
            results, document, _ = api.run_and_report(
                suite, where, jobs, advice.TIMEOUT, False, None, warn, progress
            )
    except KeyboardInterrupt:
        complain(_INTERRUPTED)
        return 130
    console = output()
    print_answers(console, advice.answers(results, document))
    print_location(console, str(where / "report.html"))
    return int(results.failed or not advice.found_any(results))


def redraw_report(folder: Path) -> None:
    print_report(output(), api.redraw(folder), str(folder / "report.html"))
