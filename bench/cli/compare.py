"""`bench compare`: lists what changed between two result folders."""

from pathlib import Path
from typing import Any

from bench.cli.console import rich_console
from bench.report.compare import changes
from bench.report.terminal import print_table
from bench.study import folder
from bench.study.exhibits import Cell, Table

_COLUMNS = ["case", "what", "before", "after"]


def print_changes(before: Path, after: Path) -> int:
    """Prints the harmless changes and then the regressions. It fails if there is a regression."""
    all_changes = changes(folder.read(before), folder.read(after))
    harmless = [change for change in all_changes if not change.worse]
    regressions = [change for change in all_changes if change.worse]
    console = rich_console()
    for title, group in (("Changes", harmless), ("Regressions", regressions)):
        rows = [[change.case, change.column, _cell(change.before), _cell(change.after)] for change in group]
        if rows:
            print_table(console, Table("changes", title, _COLUMNS, rows, place="verdict"))
    if all_changes:
        print(f"\n{len(all_changes)} change(s), of which {len(regressions)} for the worse.")
    else:
        print("No changes.")
    return 1 if regressions else 0


def _cell(value: Any) -> Any:
    """Gives a float more digits than a report does, so that a small change can be seen."""
    return Cell(value, ".7g") if isinstance(value, float) else value
