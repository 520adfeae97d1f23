"""How a table's cells read, in every format."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from bench.study.exhibits import Cell, Table
from bench.study.folder import inert, to_csv

_LONGEST_NUMBER = 26  # characters; a float has no more to say


def printable(text: object) -> str:
    """On one line, with no control character that a terminal or a typesetter would act on."""
    kept = (" " if each.isspace() else each for each in str(text))
    return "".join(each for each in kept if unicodedata.category(each) not in ("Cc", "Cf", "Cs"))


def as_cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return Cell(str(value).lower())
    return value if isinstance(value, Cell) else Cell(value, "d" if isinstance(value, int) else ".4g")


def is_number(cell: Cell) -> bool:
    return isinstance(cell.value, (int, float)) and math.isfinite(cell.value)


def value_text(cell: Cell) -> str:
    if cell.value is None:
        return ""
    if not is_number(cell):
        return printable(cell.value)
    if cell.value == 0 and not cell.format.endswith("%"):
        return "0"
    # A whole number may have been read back as a float, and a format may not suit the value at all.
    for value in (cell.value, *[int(cell.value)] * (cell.value == int(cell.value))):
        with suppress(ValueError, OverflowError):
            if len(shown := printable(format(value, cell.format)).strip()) <= _LONGEST_NUMBER:
                return shown
    return format(cell.value, ".6g")


def text(value: Any) -> str:
    cell = as_cell(value)
    return "< " * cell.below + value_text(cell) + (f" ({printable(cell.aside)})" if cell.aside else "")


def numeric_columns(table: Table) -> list[bool]:
    return [any(is_number(as_cell(row[j])) for row in table.rows) for j in range(len(table.columns))]


def blocks(table: Table, width: int) -> Iterator[list[int]]:
    """The columns in groups that fit a width. Each group repeats the key columns; headings may wrap."""
    widths = [
        2 + min(32, max([*map(len, heading.split()), *(len(text(row[j])) for row in table.rows), 1]))
        for j, heading in enumerate(table.columns)
    ]
    if len(widths) <= 6 and (table.place == "verdict" or max(widths) > 32):  # prose, which wraps instead
        yield list(range(len(widths)))
        return
    yield from even_groups(widths, table.keys, width)


def even_groups(widths: Sequence[float], keys: int, room: float) -> list[list[int]]:
    """Of columns, each after the `keys`. They are the fewest that fit, as alike in size as can be."""
    first, rest = list(range(keys)), range(keys, len(widths))
    for count in range(1, len(rest) + 1):
        size = math.ceil(len(rest) / count)
        groups = [[*first, *rest[at : at + size]] for at in range(0, len(rest), size)]
        if size == 1 or all(sum(widths[j] for j in group) <= room for group in groups):
            return groups
    return [first]


def csv_file(table: Table) -> bytes:
    def line(row: Sequence[Any]) -> list[str]:
        return [
            text(cell) if is_number(as_cell(cell)) and not as_cell(cell).aside else inert(text(cell))
            for cell in row
        ]

    return to_csv(map(line, [table.columns, *table.rows]))


def slug(text: str, taken: set[str]) -> str:
    """A file name that is safe everywhere and not yet taken, in any letter case."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = name = re.sub(r"[^\w]+", "-", plain).strip("-")[:80] or "exhibit"
    count = 1
    while name.lower() in taken:
        count += 1
        name = f"{stem}-{count}"
    taken.add(name.lower())
    return name
