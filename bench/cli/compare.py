"""`bench compare`."""

from pathlib import Path
from typing import Any

from bench.cli.console import output
from bench.report.compare import changes
from bench.report.terminal import print_table
from bench.study import folder
from bench.study.exhibits import Cell, Table


def print_changes(before: Path, after: Path) -> int:
    def shown(value: Any) -> Any:
        return Cell(value, ".7g") if isinstance(value, float) else value

    found, console = changes(folder.read(before), folder.read(after)), output()
    worse = sum(change.worse for change in found)
    for title, wanted in (("Changes", False), ("Regressions", True)):
        rows = [[c.case, c.column, shown(c.before), shown(c.after)] for c in found if c.worse == wanted]
        if rows:
            print_table(
                console, Table("changes", title, ["case", "what", "before", "after"], rows, place="verdict")
            )
    print(f"\n{len(found)} change(s), of which {worse} for the worse." if found else "No changes.")
    return int(bool(worse))
