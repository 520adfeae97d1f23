"""`bench run`, `bench advise` and `bench report`: the commands that write a result folder."""

import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench import api
from bench.cli.arguments import parse_assignments
from bench.cli.console import print_message, rich_console, warn
from bench.report.progress import bar, status
from bench.report.terminal import print_answers, print_location, print_report


def run_suite(
    suite: str, out: Path | None, jobs: int | None, timeout: float, fresh: bool, scheduler: str | None
) -> int:
    """Runs a suite and prints its report. It fails if an expectation does, or a case ends in an error."""
    try:
        with bar(True) as progress_bar:
            finished = api.run_and_report(
                suite,
                out,
                jobs=jobs,
                timeout=timeout,
                fresh=fresh,
                scheduler=scheduler,
                warn=warn,
                progress=progress_bar if sys.stderr.isatty() else _log_progress,
            )
    except KeyboardInterrupt:
        return _interrupted()
    print_report(rich_console(), finished.document, str(finished.folder / "report.html"))
    return 1 if finished.results.failed else 0


def print_advice(
    model: str,
    t_end: float | None,
    targets: Sequence[float] | None,
    out: Path | None,
    assignments: Sequence[str],
    plugins: Sequence[Path],
    jobs: int | None,
) -> int:
    """Prints the advice. It fails if no solver meets any target, or a case ends in an error."""
    from bench import advice  # it loads SciPy's integrators, which the other two commands do not need

    values = parse_assignments("--set", assignments)
    suite, folder = advice.write_suite(
        model, t_end=t_end, targets=targets, out=out, values=values, plugins=plugins
    )
    try:
        with bar(True) as progress_bar:
            finished = api.run_and_report(
                suite, folder, jobs=jobs, timeout=advice.TIMEOUT, warn=warn, progress=progress_bar
            )
    except KeyboardInterrupt:
        return _interrupted()
    console = rich_console()
    print_answers(console, advice.answers(finished.results, finished.document))
    print_location(console, str(folder / "report.html"))
    return 1 if finished.results.failed or not advice.meets_any_target(finished.results) else 0


def redraw_report(folder: Path) -> None:
    """Draws the report of a result folder again, and prints it."""
    print_report(rich_console(), api.redraw(folder), str(folder / "report.html"))


def _log_progress(done: int, total: int, row: dict[str, Any] | None) -> None:
    """Prints a line for each case, since a file or a pipe cannot show a progress bar."""
    if row or done:
        print_message(f"[{done}/{total}] {status(done, row)}")


def _interrupted() -> int:
    print_message("Interrupted. Finished cases are kept, and the same command goes on from them.")
    return 128 + signal.SIGINT  # as shells report it
