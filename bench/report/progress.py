"""A progress bar, for a notebook or a terminal."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from bench.report.cells import printable
from bench.study.stored import Row, StudyResults

Update = Callable[[int, int, Row | None], None]
"""Takes the number of cases done, their total, and the latest row, which is None for cached cases."""

_NOTEBOOK_INTERVAL = 0.1  # seconds between two updates


def bar(enabled: bool) -> AbstractContextManager[Update]:
    """Returns a context that shows a bar and then removes it. Nothing is written to a file or a pipe."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if enabled and hasattr(shell, "kernel"):
        return _notebook_bar()
    if enabled and sys.stderr and sys.stderr.isatty():
        return _terminal_bar()
    return nullcontext(lambda *_: None)


def status(done: int, row: Row | None) -> str:
    """Returns a line that names the latest case and its status."""
    if not row:
        return f"{done} reused from the cache"
    case = " ".join(filter(None, [row["model"], row["scenario"], row["label"], StudyResults.setting(row)]))
    return printable(f"{row['study']}: {case}: {row['status']}")


def _description(done: int, total: int, row: Row | None) -> str:
    return status(done, row) if done < total else "timing and drawing"


@contextmanager
def _notebook_bar() -> Iterator[Update]:
    from IPython.display import HTML, display

    handle = display(HTML("<progress></progress>"), display_id=True)
    last_update = 0.0

    def update(done: int, total: int, row: Row | None) -> None:
        nonlocal last_update
        if done == total or time.monotonic() - last_update > _NOTEBOOK_INTERVAL:
            last_update = time.monotonic()
            text = html.escape(_description(done, total, row))
            handle.update(HTML(f'<progress value="{done}" max="{total}"></progress> {done}/{total} {text}'))

    try:
        yield update
    finally:
        handle.update(HTML(""))


@contextmanager
def _terminal_bar() -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    description = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), description)
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("reading the suite", total=None)

        def update(done: int, total: int, row: Row | None) -> None:
            progress.update(task, completed=done, total=total, description=_description(done, total, row))

        yield update
