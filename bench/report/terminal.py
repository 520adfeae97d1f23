"""Prints a report's tables in the terminal. The verdict comes last, where it stays on the screen."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bench.report import cells
from bench.report.document import Document, Section
from bench.study.exhibits import Answer, Table

_MARK_STYLES = {"": "", "good": "green", "bad": "red"}
_MAX_ROWS, _MAX_NOTES = 60, 10  # in a section; the report's files have them all


def print_report(console: Console, document: Document, location: str) -> None:
    """Prints the document without its figures and detailed tables, and says where the full report is."""
    for section in document.sections:
        _print_section(console, section)
    for table in (*document.overview, *document.checks):
        if table.place != "detail":
            print_table(console, table)
    console.print()
    _print_text(console, document.summary)
    print_location(console, location)
    if document.verdict:
        console.print()
        console.rule("Verdict", align="left")
    for table in document.verdict:
        print_table(console, table)
    for title, answers in document.answers:
        console.print()
        if title:
            _print_text(console, title, "bold")
        print_answers(console, answers)


def _print_section(console: Console, section: Section) -> None:
    console.print()
    console.rule(Text(cells.printable(section.title), "bold"), align="left")
    for block in section.blocks:
        if isinstance(block, str):
            _print_text(console, block)
        elif isinstance(block, Table) and block.place != "detail":
            print_table(console, block, _MAX_ROWS)
    for note in section.notes[:_MAX_NOTES]:
        _print_text(console, note, "dim")
    if len(section.notes) > _MAX_NOTES:
        _print_text(console, f"… and {len(section.notes) - _MAX_NOTES} more notes in the report.", "dim")


def print_table(console: Console, table: Table, max_rows: int | None = None) -> None:
    """Prints a table, in several blocks if it is wider than the terminal."""
    console.print()
    _print_text(console, table.title, "bold")
    numeric = cells.numeric_columns(table)
    for block in cells.blocks(table, console.width - 2):
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for j in block:
            width = max((len(cells.text(row[j])) for row in table.rows), default=0)
            grid.add_column(
                Text(cells.printable(table.columns[j])),
                justify="right" if numeric[j] else "left",
                overflow="fold",
                no_wrap=numeric[j] and width <= cells.MAX_COLUMN_WIDTH,
            )
        for row in table.rows[:max_rows]:
            grid.add_row(*(Text(cells.text(row[j]), _MARK_STYLES[cells.as_cell(row[j]).mark]) for j in block))
        console.print(grid)
    if max_rows and len(table.rows) > max_rows:
        _print_text(console, f"… and {len(table.rows) - max_rows} more rows in the report.", "dim")
    if table.note:
        _print_text(console, table.note, "dim")


def print_location(console: Console, location: str) -> None:
    console.print(Text(f"Report: {cells.printable(location)}"), soft_wrap=True)


def print_answers(console: Console, answers: Sequence[Answer]) -> None:
    for answer in answers:
        _print_text(console, answer.text)
        if answer.command:  # on one line, so that it can be copied
            console.print(Text(f"    {cells.printable(answer.command)}", "cyan"), soft_wrap=True)


def _print_text(console: Console, text: str, style: str = "") -> None:
    """Prints text that may be a user's, and so must never be read as markup."""
    console.print(Text(cells.printable(text), style))
