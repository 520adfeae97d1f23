"""How a run shows in a notebook: its verdict and its main figure."""

import html
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.report import cells
from bench.report.document import Document
from bench.report.pages import embedded
from bench.study.exhibits import Figure, Table

_MOST_TABLES, _MOST_ROWS = 4, 24
_MARKS = {"": "", "good": "", "bad": "color: #c2410c; font-weight: 600"}


def image(svg: bytes, title: str) -> str:
    source = embedded(svg)
    return f'<img src="{source}" alt="{html.escape(title)}" style="max-width: 100%; background: white">'


def attach_display(frame: Any, document: Document, where: Path) -> None:
    """On this one DataFrame, so that whatever is derived from it shows as a table."""
    head = run_html(document, where)

    def display() -> str:
        rows = type(frame)._repr_html_(frame.dropna(axis="columns", how="all").head(_MOST_ROWS // 2)) or ""
        return f"<div>{head}<details><summary>The first of {len(frame)} rows</summary>{rows}</details></div>"

    object.__setattr__(frame, "_repr_html_", display)


def run_html(document: Document, where: Path) -> str:
    blocks = [block for section in document.sections for block in section.blocks]
    failed = [table for table in document.checks if table.name == "failed-expectations"]
    tables = [*failed, *(document.verdict or [block for block in blocks if isinstance(block, Table)][:1])]
    parts = [f"<p><b>{_text(document.title)}</b>: {_text(document.summary)}</p>"]
    for answer in (answer for _, answers in document.answers[:1] for answer in answers):
        parts.append(
            f"<p>{_text(answer.text)}</p>" + f"<pre>{_text(answer.command)}</pre>" * bool(answer.command)
        )
    parts += map(_table, tables[:_MOST_TABLES])
    figures = [block for block in blocks if isinstance(block, Figure)]
    for figure in [document.lead] if document.lead else figures[:1]:
        with suppress(OSError):
            picture = image((where / "figures" / f"{figure.name}.svg").read_bytes(), figure.title)
            parts.append(f"<p><b>{_text(figure.title)}</b></p>{picture}")
    return "".join([*parts, f"<p>The whole report is {_text(where / 'report.html')}.</p>"])


def _text(text: object) -> str:
    return html.escape(cells.printable(text)).replace("$", "<span>$</span>")  # which would start mathematics


def _table(table: Table) -> str:
    def cell(value: Any) -> str:
        return f'<td style="{_MARKS[cells.as_cell(value).mark]}">{_text(cells.text(value))}</td>'

    head = "".join(f"<th>{_text(column)}</th>" for column in table.columns)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in table.rows[:_MOST_ROWS])
    note = f"The first {_MOST_ROWS} of {len(table.rows)} rows. " * (len(table.rows) > _MOST_ROWS) + table.note
    grid = f"<table><tr>{head}</tr>{body}</table>"
    return f"<p><b>{_text(table.title)}</b></p>{grid}<p><small>{_text(note)}</small></p>"
