"""Writes and reads the CSV files of a result folder, in a form that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from bench.study.stored import CASE_KEY

# How a formula starts. The apostrophe is there so that text which starts with one survives being read back.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r']")
_MAX_FIELD_SIZE = 2**30


def escape_formula(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would take for a formula. Reading drops it again."""
    return f"'{text}" if _FORMULA.match(text) else text


def to_csv(rows: Iterable[Iterable[object]]) -> bytes:
    """Returns rows of cells as CSV in UTF-8. The cells are written as they are."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode(errors="replace")


def write_table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Returns a CSV file with a header. A column that a row lacks is left empty."""
    lines = ([_write_cell(row.get(column)) for column in columns] for row in rows)
    return to_csv([map(escape_formula, columns), *lines])


def _write_cell(value: object) -> object:
    if isinstance(value, str):
        return escape_formula(value.replace("\r", " "))
    return str(value).lower() if isinstance(value, bool) else value


def read_table(text: str, text_columns: Collection[str]) -> list[dict[str, Any]]:
    """Returns the rows of a file from `write_table`, with None for an empty cell.

    A cell that looks like a number or a boolean becomes one, unless it is in one of the `text_columns`.
    """
    csv.field_size_limit(_MAX_FIELD_SIZE)
    header, *lines = csv.reader(io.StringIO(text))
    columns = [heading.removeprefix("'") for heading in header]
    return [
        {column: _read_cell(cell, column, text_columns) for column, cell in zip(columns, line, strict=True)}
        for line in lines
        if line
    ]


def _read_cell(cell: str, column: str, text_columns: Collection[str]) -> Any:
    if cell and column not in text_columns:
        if cell.lower() in ("true", "false"):
            return cell.lower() == "true"
        try:
            # A step size or a tolerance is a float, however it is written.
            return int(cell) if cell.isdecimal() and column not in CASE_KEY else float(cell)
        except ValueError:
            pass
    return cell.removeprefix("'") or None
