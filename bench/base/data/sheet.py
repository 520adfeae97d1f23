"""A file's rows of cells: delimited text, or a sheet of a workbook."""

import csv
import datetime
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.base import limits
from bench.base.data.dates import readings
from bench.base.data.numbers import is_number
from bench.base.errors import InputError, unknown
from bench.base.text import read_text

Cell = str | float | datetime.datetime
Row = tuple[str, list[Cell]]  # with its place, such as "line 3"

_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": ""})
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # but for a spreadsheet's errors
_SAMPLE = 200  # rows, from which the delimiter is told
_UNPACKED = 10  # times the limit on a file, to which a workbook may unpack


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]  # without the empty ones and comments
    delimiter: str = ""
    title: str = ""  # in a workbook of several


def is_value(cell: Cell) -> bool:
    return is_number(cell) or bool(readings(cell))


def read_sheet(path: Path, title: str | None = None) -> Sheet:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _workbook(path, title)
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError("this kind of workbook cannot be read. Save it as .xlsx or .csv.")
    return delimited(read_text(path))


def delimited(text: str) -> Sheet:
    """By the delimiter that gives the most rows with numbers or dates."""
    text = unicodedata.normalize("NFC", text).translate(_SPACES)

    def split(delimiter: str) -> Sheet:
        spaced = text.replace("\t", " ") if delimiter == " " else text
        reader = csv.reader(io.StringIO(spaced), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(f"line {reader.line_num}", [_cell(cell) for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        return Sheet(_filled(rows), delimiter)

    def fit(sheet: Sheet) -> int:
        widths = [len(cells) for _, cells in sheet.rows]
        if sum(width > 1 for width in widths[: 1 + len(widths) // 2]) == 0:  # no row of names
            return 0
        return sum(len(cells) > 1 and any(map(is_value, cells)) for _, cells in sheet.rows[-_SAMPLE:])

    # A date or a name may hold a space, so that is the last resort.
    best = max(map(split, ";\t|,"), key=fit)
    return max(
        best, split(" "), key=lambda sheet: fit(sheet) * (2 if sheet is best and _has_names(best) else 1)
    )


def _has_names(sheet: Sheet) -> bool:
    return any(len(cells) > 1 and not any(map(is_value, cells)) for _, cells in sheet.rows[:_SAMPLE])


def from_columns(columns: Mapping[Any, Any]) -> Sheet:
    if (
        not all(isinstance(each, list) for each in columns.values())
        or len(set(map(len, columns.values()))) > 1
    ):
        raise InputError("give a column of times and at least one other, as lists of the same length")
    rows = [(f"row {k}", list(map(_cell, row))) for k, row in enumerate(zip(*columns.values()), 1)]
    return Sheet([("the names", [str(name) for name in columns]), *rows])


def _cell(value: Any) -> Cell:
    if value is None or value != value:
        return ""
    if isinstance(value, datetime.date):
        return value if isinstance(value, datetime.datetime) else datetime.datetime(*value.timetuple()[:3])
    if isinstance(value, (int, float)) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return str(value).translate(_SPACES).strip()


def _filled(rows: list[Row]) -> list[Row]:
    """A comment just above the values holds their names if nothing else does, as with np.savetxt."""
    rows = [row for row in rows if any(cell != "" for cell in row[1])]
    kept = [row for row in rows if not _COMMENT.match(str(row[1][0]))]
    if kept and kept[0] is not rows[0] and all(map(is_value, kept[0][1])):
        place, (first, *others) = rows[rows.index(kept[0]) - 1]
        names = [str(first).lstrip("# "), *others]
        kept.insert(0, (place, names[-len(kept[0][1]) :] if not names[0] else names))
    return kept


def _workbook(path: Path, title: str | None) -> Sheet:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(each.file_size for each in archive.infolist())
        limits.at_most(_UNPACKED * limits.FILE_BYTES, size, "bytes in the unpacked workbook")
        (name, shown), (_, typed) = _grid(path, title, computed=True), _grid(path, title, computed=False)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read this file: {error.strerror or error}") from None
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"this is not a workbook that can be read: {error}") from None
    rows: list[Row] = []
    for number, pairs in enumerate(map(zip, shown, typed), 1):
        # A formula that was never computed must not pass for an empty cell.
        cells = [
            own.value if cell.value is None and cell.data_type != "str" else cell.value for cell, own in pairs
        ]
        rows.append((f"row {number}", list(map(_cell, cells))))
    return Sheet(_filled(rows), title=name)


def _grid(path: Path, title: str | None, computed: bool) -> tuple[str, list[Any]]:
    """The sheet's title if there are several, and its rows."""
    import openpyxl

    with (
        warnings.catch_warnings(action="ignore"),
        closing(openpyxl.load_workbook(path, True, data_only=computed)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if title is not None and title not in sheets:
            raise unknown("sheet", title, sheets)
        sheet, rows, cells = sheets[title or next(iter(sheets))], [], 0
        sheet.reset_dimensions()  # which some programs write wrongly
        for row in sheet.iter_rows():
            limits.at_most(limits.FILE_BYTES // 10, cells := cells + 1 + len(row), "cells")
            rows.append(row)
    return sheet.title * (len(sheets) > 1), rows
