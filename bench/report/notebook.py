"""How a run shows in a notebook: its answer, its verdict and its main figure."""

import html
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bench.report import cells
from bench.report.document import Document
from bench.report.pages import data_url
from bench.study.exhibits import Figure, Table

if TYPE_CHECKING:
    import pandas

_MAX_TABLES, _MAX_TABLE_ROWS, _MAX_FRAME_ROWS = 4, 24, 12
_MARK_STYLES = {"": "", "good": "", "bad": "color: #c2410c; font-weight: 600"}


def image(svg: bytes, title: str) -> str:
    """Returns an HTML element that contains an SVG image."""
    return (
        f'<img src="{data_url(svg)}" alt="{html.escape(title)}" style="max-width: 100%; background: white">'
    )


def attach_display(frame: "pandas.DataFrame", document: Document, folder: Path) -> None:
    """Makes this one DataFrame show as the run's report. A frame that is derived from it shows as a table."""
    report = run_html(document, folder)

    def display() -> str:
        first_rows = frame.dropna(axis="columns", how="all").head(_MAX_FRAME_ROWS)
        table = type(frame)._repr_html_(first_rows) or ""
        details = f"<details><summary>The first of {len(frame)} rows</summary>{table}</details>"
        return f"<div>{report}{details}</div>"

    object.__setattr__(frame, "_repr_html_", display)


def run_html(document: Document, folder: Path) -> str:
    """Returns the short form of the report that is in this result folder."""
    blocks = [block for section in document.sections for block in section.blocks]
    parts = [f"<p><b>{_escape(document.title)}</b>: {_escape(document.summary)}</p>"]
    for answer in document.answers[0][1] if document.answers else ():
        parts.append(f"<p>{_escape(answer.text)}</p>")
        if answer.command:
            parts.append(f"<pre>{_escape(answer.command)}</pre>")

    failed_checks = [table for table in document.checks if table.name == "failed-expectations"]
    main_tables = document.verdict or [block for block in blocks if isinstance(block, Table)][:1]
    parts += map(_table_html, [*failed_checks, *main_tables][:_MAX_TABLES])

    figure = document.lead or next((block for block in blocks if isinstance(block, Figure)), None)
    if figure:
        with suppress(OSError):
            svg = (folder / "figures" / f"{figure.name}.svg").read_bytes()
            parts.append(f"<p><b>{_escape(figure.title)}</b></p>{image(svg, figure.title)}")
    parts.append(f"<p>The whole report is {_escape(folder / 'report.html')}.</p>")
    return "".join(parts)


def _escape(text: object) -> str:
    """Escapes text for a notebook, in which a bare dollar sign would start mathematics."""
    return html.escape(cells.printable(text)).replace("$", "<span>$</span>")


def _table_html(table: Table) -> str:
    def cell_html(value: cells.CellValue) -> str:
        return f'<td style="{_MARK_STYLES[cells.as_cell(value).mark]}">{_escape(cells.text(value))}</td>'

    head = "".join(f"<th>{_escape(column)}</th>" for column in table.columns)
    body = "".join(f"<tr>{''.join(map(cell_html, row))}</tr>" for row in table.rows[:_MAX_TABLE_ROWS])
    note = table.note
    if len(table.rows) > _MAX_TABLE_ROWS:
        note = f"The first {_MAX_TABLE_ROWS} of {len(table.rows)} rows. {note}"
    grid = f"<table><tr>{head}</tr>{body}</table>"
    return f"<p><b>{_escape(table.title)}</b></p>{grid}<p><small>{_escape(note)}</small></p>"
