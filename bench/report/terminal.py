"""A report's tables in the terminal, with the verdict last."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bench.report import cells
from bench.report.document import Document
from bench.study.exhibits import Answer, Table

_STYLES = {"": "", "good": "green", "bad": "red"}
MOST_ROWS, MOST_NOTES = 60, 10


def say(console: Console, text: str, style: str = "") -> None:
    """Prints a user's text as text, never as markup."""
    console.print(Text(cells.printable(text), style))


def print_table(console: Console, table: Table, most_rows: int | None = None) -> None:
    console.print()
    say(console, table.title, "bold")
    numeric = cells.numeric_columns(table)
    for block in cells.blocks(table, console.width - 2):
        shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for j in block:
            widest = max((len(cells.text(row[j])) for row in table.rows), default=0)
            heading, side = Text(cells.printable(table.columns[j])), "right" if numeric[j] else "left"
            shown.add_column(heading, justify=side, overflow="fold", no_wrap=numeric[j] and widest <= 32)  # type: ignore[arg-type]
        for row in table.rows[:most_rows]:
            shown.add_row(*(Text(cells.text(row[j]), _STYLES[cells.as_cell(row[j]).mark]) for j in block))
        console.print(shown)
    if most_rows and len(table.rows) > most_rows:
        say(console, f"… and {len(table.rows) - most_rows} more rows in the report.", "dim")
    if table.note:
        say(console, table.note, "dim")


def print_report(console: Console, document: Document, location: str) -> None:
    for section in document.sections:
        console.print()
        console.rule(Text(cells.printable(section.title), "bold"), align="left")
        for block in section.blocks:
            if isinstance(block, str):
                say(console, block)
            elif isinstance(block, Table) and block.place != "detail":
                print_table(console, block, MOST_ROWS)
        for note in section.notes[:MOST_NOTES]:
            say(console, note, "dim")
        if len(section.notes) > MOST_NOTES:
            say(console, f"… and {len(section.notes) - MOST_NOTES} more notes in the report.", "dim")
    for table in (*document.overview, *document.checks):
        if table.place != "detail":
            print_table(console, table)
    console.print()
    say(console, document.summary)
    print_location(console, location)
    if document.verdict:
        console.print()
        console.rule("Verdict", align="left")
    for table in document.verdict:
        print_table(console, table)
    for title, answers in document.answers:
        console.print()
        if title:
            say(console, title, "bold")
        print_answers(console, answers)


def print_location(console: Console, location: str) -> None:
    console.print(Text(f"Report: {cells.printable(location)}"), soft_wrap=True)


def print_answers(console: Console, answers: Sequence[Answer]) -> None:
    for answer in answers:
        say(console, answer.text)
        if answer.command:  # on one line, so that it can be copied
            console.print(Text(f"    {cells.printable(answer.command)}", "cyan"), soft_wrap=True)
