"""A progress bar, for a notebook or a terminal."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from bench.report.cells import printable
from bench.study.stored import StudyResults

Report = Callable[[int, int, dict[str, Any] | None], None]

_PAUSE = 0.1  # seconds between two updates of a notebook


def status(done: int, row: dict[str, Any] | None) -> str:
    if not row:
        return f"{done} reused from the cache"
    case = " ".join(filter(None, [row["model"], row["scenario"], row["label"], StudyResults.setting(row)]))
    return printable(f"{row['study']}: {case}: {row['status']}")


def bar(wanted: bool) -> AbstractContextManager[Report]:
    """It shows nothing in a file or a pipe, and leaves nothing behind."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if wanted and hasattr(shell, "kernel"):
        return _in_a_notebook()
    return _in_a_terminal() if wanted and sys.stderr and sys.stderr.isatty() else nullcontext(lambda *_: None)


@contextmanager
def _in_a_notebook() -> Iterator[Report]:
    from IPython.display import HTML, display

    handle, last = display(HTML("<progress></progress>"), display_id=True), 0.0

    def report(done: int, total: int, row: dict[str, Any] | None) -> None:
        nonlocal last
        if done == total or time.monotonic() - last > _PAUSE:
            text = html.escape(status(done, row)) if done < total else "timing and drawing"
            last = time.monotonic()
            handle.update(HTML(f'<progress value="{done}" max="{total}"></progress> {done}/{total} {text}'))

    try:
        yield report
    finally:
        handle.update(HTML(""))


@contextmanager
def _in_a_terminal() -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as shown:
        task = shown.add_task("reading the suite", total=None)
        yield lambda done, total, row: shown.update(
            task,
            completed=done,
            total=total,
            description=status(done, row) if done < total else "timing and drawing",
        )
