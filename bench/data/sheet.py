"""A file's rows of cells: delimited text, a sheet of a workbook, or columns from Python."""

import csv
import datetime
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, unknown
from bench.base.text import read_text
from bench.data.cells.clocks import parse_clock
from bench.data.cells.dates import date_readings
from bench.data.cells.numbers import is_number
from bench.data.cells.periods import period_readings
from bench.data.workbook import Worksheet, too_many_rows, worksheets

Cell = str | float | datetime.datetime | datetime.timedelta
Row = tuple[str, list[Cell]]  # with its place, such as "line 3"

SAMPLE_ROWS = 200  # from which the layout is told
MAX_CHOICES = 6  # that a message offers

_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": ""})
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # but for a spreadsheet's errors
_LINE_WITH_A_DIGIT = re.compile(r"^(?!#)[^\n\d]*+\d", re.MULTILINE)


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not empty, comments included, and where they came from."""

    rows: list[Row]
    delimiter: str = ""
    title: str = ""  # in a workbook of several
    others: tuple[str, ...] = ()  # the titles of its other sheets
    is_hidden: bool = False
    hidden_rows: frozenset[str] = frozenset()  # by their place


def is_value(cell: Cell) -> bool:
    """Tell whether the cell is a number or a date, and so no heading."""
    return is_number(cell) or isinstance(cell, datetime.timedelta) or bool(date_readings(cell))


def is_value_or_time(cell: Cell) -> bool:
    """Like `is_value`, but also true of cells such as 0:30 and Mar-21, which can be headings too."""
    return is_value(cell) or parse_clock(cell) is not None or bool(period_readings(cell))


def is_comment(cells: list[Cell]) -> bool:
    """Tell whether a row starts with #."""
    first = cells[0]
    return isinstance(first, str) and first.startswith("#") and bool(_COMMENT.match(first))


def read_sheet(path: Path, title: str | None = None, max_rows: int | None = None) -> Sheet:
    """Read a text file or a workbook. One with well over `max_rows` is refused before it is parsed."""
    row_limit = None if max_rows is None else max_rows + SAMPLE_ROWS  # for a title and the headings
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        try:
            return _chosen_sheet(worksheets(path), title, row_limit)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read this file: {error.strerror or error}") from None
        except Exception as error:  # a damaged workbook fails in many ways
            raise InputError(f"this is not a workbook that can be read: {error}") from None
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError("this kind of workbook cannot be read. Save it as .xlsx or .csv.")
    text = read_text(path)
    if row_limit is not None and next(islice(_LINE_WITH_A_DIGIT.finditer(text), row_limit, None), None):
        lines = text.rstrip().count("\n") + 1
        raise too_many_rows(f"the file has {lines:,} lines")
    return delimited(text)


def delimited(text: str) -> Sheet:
    """Split text by the delimiter that gives the most rows with numbers or dates."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_SPACES)
    lines = [line for line in text.split("\n") if line.strip(',;|\t "')]
    sample = "\n".join(lines if len(lines) <= 2 * SAMPLE_ROWS else lines[:SAMPLE_ROWS] + lines[-SAMPLE_ROWS:])
    best = max((_split(sample, delimiter) for delimiter in ";\t|,"), key=_score)
    # A date or a name may hold a space, so that is the last resort.
    spaced = _split(sample, " ")
    if _has_names(best):
        is_spaced = _score(spaced) > tuple(2 * count for count in _score(best))
    else:
        is_spaced = any(_score(spaced)) and _score(spaced) >= _score(best)
    return _split(text, " " if is_spaced else best.delimiter)


def _split(text: str, delimiter: str) -> Sheet:
    spaced = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(spaced), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows.append((f"line {reader.line_num}", list(cells)))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return Sheet(rows, delimiter)


def _score(sheet: Sheet) -> tuple[int, int]:
    """Say how well a delimiter fits, by the rows that have several cells and a value.

    The first count is of rows that are no comments. Only if there are none, the second is of all rows.
    """

    def count(rows: list[list[Cell]]) -> int:
        if not any(len(cells) > 1 for cells in rows[: 1 + len(rows) // 2]):  # no row of names
            return 0
        return sum(len(cells) > 1 and any(map(is_value, cells)) for cells in rows[-SAMPLE_ROWS:])

    rows = [cells for _, cells in sheet.rows]
    uncommented = count([cells for cells in rows if not is_comment(cells)])
    return uncommented, 0 if uncommented else count(rows)


def _has_names(sheet: Sheet) -> bool:
    """Tell whether some row could be headings. Values that were split at the wrong place are none."""
    return any(
        len(cells) > 1
        and not any(map(is_value, cells))
        and not all(str(cell)[:1].isdigit() for cell in cells)
        for _, cells in sheet.rows[:SAMPLE_ROWS]
    )


def from_columns(columns: Mapping[Any, Any]) -> Sheet:
    """Make a sheet of lists by their headings."""
    are_lists = all(isinstance(column, list) for column in columns.values())
    if not are_lists or len(set(map(len, columns.values()))) > 1:
        raise InputError("give a column of times and at least one other, as lists of the same length")
    rows = [(f"row {k}", list(map(as_cell, row))) for k, row in enumerate(zip(*columns.values()), 1)]
    return Sheet([("the names", [str(name) for name in columns]), *rows])


def as_cell(value: Any) -> Cell:
    """Convert a value from Python or from a workbook."""
    if value is None or value != value:  # NaN, or pandas' NaT
        return ""
    if isinstance(value, (int, float)) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    value = getattr(value, "start_time", value)  # of a pandas Period
    if isinstance(value, (datetime.datetime, datetime.timedelta)):
        return value
    if isinstance(value, datetime.date):
        return datetime.datetime(value.year, value.month, value.day)
    return str(value).translate(_SPACES).strip()


def _chosen_sheet(book: list[Worksheet], title: str | None, max_rows: int | None) -> Sheet:
    """Read the sheet that is named, or else the first if it shows a table, or else the only one that does."""

    def read(worksheet: Worksheet) -> Sheet:
        values, hidden_rows = worksheet.read(max_rows)
        rows = [(f"row {number}", list(map(as_cell, row))) for number, row in enumerate(values, 1)]
        others = tuple(other.title for other in book if other is not worksheet)
        return Sheet(
            [row for row in rows if any(cell != "" for cell in row[1])],
            title=worksheet.title if others else "",
            others=others,
            is_hidden=worksheet.hidden,
            hidden_rows=frozenset(f"row {number}" for number in hidden_rows),
        )

    def tables(worksheets: Iterable[Worksheet]) -> list[Sheet]:
        return list(filter(_holds_a_table, map(read, worksheets)))

    if title is not None:
        titles = [worksheet.title for worksheet in book]
        if title not in titles:
            raise unknown("sheet", title, titles)
        return read(book[titles.index(title)])
    if len(book) == 1:
        return read(book[0])
    candidates = (
        tables(worksheet for worksheet in book[:1] if not worksheet.hidden)
        or tables(worksheet for worksheet in book[1:] if not worksheet.hidden)
        or tables(worksheet for worksheet in book if worksheet.hidden)
    )
    if len(candidates) > 1:
        choices = " or ".join(f'sheet = "{sheet.title}"' for sheet in candidates[:MAX_CHOICES])
        raise InputError(f"it is not clear which sheet holds the data. Set {choices}.")
    return candidates[0] if candidates else read(min(book, key=lambda worksheet: worksheet.hidden))


def _holds_a_table(sheet: Sheet) -> bool:
    """Tell a sheet of data, which has a time and a value in one row, from one of notes."""
    return any(sum(map(is_value_or_time, cells)) > 1 for _, cells in sheet.rows)
