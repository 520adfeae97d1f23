"""The text of a table's cells, and the splitting of a wide table, which every format shares."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

from bench.study.csv_files import escape_formula, to_csv
from bench.study.exhibits import Cell, Table

CellValue = Cell | float | str | None
"""Whatever may stand in a row of a `Table`."""

MAX_COLUMN_WIDTH = 32
"""The number of characters beyond which a column of text wraps."""

_COLUMN_GAP = 2  # characters
_MAX_PROSE_COLUMNS = 6  # a table of sentences with no more columns than this wraps, and is not split
_MAX_NUMBER_LENGTH = 26  # characters, which is enough for any float
_MAX_SLUG_LENGTH = 80
_CONTROL_CATEGORIES = ("Cc", "Cf", "Cs")  # of Unicode: control, format and surrogate


def printable(text: object) -> str:
    """Returns the text on one line, with no control character that a terminal or TeX would act on."""
    characters = (" " if character.isspace() else character for character in str(text))
    return "".join(c for c in characters if unicodedata.category(c) not in _CONTROL_CATEGORIES)


def as_cell(value: CellValue) -> Cell:
    """Returns a plain value as a `Cell` with the default format for its type."""
    if isinstance(value, Cell):
        return value
    if isinstance(value, bool):
        return Cell(str(value).lower())
    return Cell(value, "d" if isinstance(value, int) else ".4g")


def is_number(cell: Cell) -> bool:
    return isinstance(cell.value, (int, float)) and math.isfinite(cell.value)


def value_text(cell: Cell) -> str:
    """Returns the cell's value in its format, or in a general one if that does not suit the value."""
    if cell.value is None:
        return ""
    if not is_number(cell):
        return printable(cell.value)
    if cell.value == 0 and not cell.format.endswith("%"):
        return "0"
    values = [cell.value]
    if cell.value == int(cell.value):  # an integer may have been read back as a float
        values.append(int(cell.value))
    for value in values:
        with suppress(ValueError, OverflowError):
            formatted = printable(format(value, cell.format)).strip()
            if len(formatted) <= _MAX_NUMBER_LENGTH:
                return formatted
    return format(cell.value, ".6g")


def text(value: CellValue) -> str:
    """Returns all of a cell's text: the sign of an upper bound, the value, and the aside in brackets."""
    cell = as_cell(value)
    bound = "< " if cell.below else ""
    aside = f" ({printable(cell.aside)})" if cell.aside else ""
    return bound + value_text(cell) + aside


def numeric_columns(table: Table) -> list[bool]:
    """Returns whether each column has a number in it, and so is aligned to the right."""
    return [any(is_number(as_cell(row[j])) for row in table.rows) for j in range(len(table.columns))]


def blocks(table: Table, width: int) -> list[list[int]]:
    """Returns the indices of the columns in blocks that fit a width in characters. Headings may wrap."""
    widths = []
    for j, heading in enumerate(table.columns):
        unbreakable = [*heading.split(), *(text(row[j]) for row in table.rows)]
        widths.append(_COLUMN_GAP + min(MAX_COLUMN_WIDTH, max([1, *map(len, unbreakable)])))
    is_prose = table.place == "verdict" or max(widths) > MAX_COLUMN_WIDTH
    if is_prose and len(widths) <= _MAX_PROSE_COLUMNS:
        return [list(range(len(widths)))]
    return even_blocks(widths, table.keys, width)


def even_blocks(widths: Sequence[float], keys: int, max_width: float) -> list[list[int]]:
    """Splits columns into the fewest blocks that fit a width, with as equal numbers of columns as can be.

    Each block is a list of indices, and starts by repeating the first `keys` columns.
    """
    key_columns, others = list(range(keys)), range(keys, len(widths))
    for count in range(1, len(others) + 1):
        size = math.ceil(len(others) / count)
        split = [[*key_columns, *others[start : start + size]] for start in range(0, len(others), size)]
        if size == 1 or all(sum(widths[j] for j in block) <= max_width for block in split):
            return split
    return [key_columns]


def csv_file(table: Table) -> bytes:
    """Returns the table as CSV, with no text that a spreadsheet would run as a formula."""

    def field(value: CellValue) -> str:
        cell = as_cell(value)
        return text(cell) if is_number(cell) and not cell.aside else escape_formula(text(cell))

    rows: list[Sequence[CellValue]] = [table.columns, *table.rows]
    return to_csv([field(value) for value in row] for row in rows)


def slug(text: str, taken: set[str]) -> str:
    """Returns a file name that is safe everywhere and is not in `taken` in any letter case, and adds it."""
    ascii_text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = name = re.sub(r"[^\w]+", "-", ascii_text).strip("-")[:_MAX_SLUG_LENGTH] or "exhibit"
    count = 1
    while name.lower() in taken:
        count += 1
        name = f"{stem}-{count}"
    taken.add(name.lower())
    return name
