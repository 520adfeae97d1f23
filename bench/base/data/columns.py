"""The named columns of a sheet, below any title and any row of units."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

from bench.base.data.dates import readings, time_of_day
from bench.base.data.numbers import is_missing, is_number, number
from bench.base.data.sheet import Cell, Row, Sheet, is_value
from bench.base.errors import InputError, located

_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])")
_TOP = 200  # rows, among which the names are


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    unit: str  # from a row of units
    cells: list[tuple[str, Cell]]  # each with its place

    @property
    def bare(self) -> str:
        return without_unit(self.heading)

    @functools.cached_property
    def kind(self) -> str:
        """`dates`, `numbers`, `clock` or `text`, as most of its cells are; or `empty`."""
        filled = [cell for _, cell in self.cells if not is_missing(cell)]
        sample = filled[:: 1 + len(filled) // _TOP]
        if not filled:
            return "empty"
        # 20210325 is a date only among its like.
        plain = [is_number(cell) and str(cell).count(".") < 2 for cell in sample]
        dated = [bool(readings(cell)) for cell in sample]
        if all(dated) or 2 * sum(date and not other for date, other in zip(dated, plain)) >= len(sample):
            return "dates"
        if 2 * sum(map(is_number, sample)) >= len(sample):
            return "numbers"
        return "clock" if all(time_of_day(cell) is not None for cell in sample) else "text"

    def numbers(self, mark: str) -> list[float | None]:
        found = []
        for place, cell in self.cells:
            with located(f"{place}, column '{self.heading}'"):
                found.append(number(cell, mark))
        return found


def without_unit(heading: str) -> str:
    found = _UNIT.fullmatch(heading)
    return found[1] if found else heading


def columns(sheet: Sheet, is_known: Callable[[str], bool]) -> list[Column]:
    """`is_known` says whether a heading is expected, which tells the names from a title or from units."""
    top, first = _names_and_body(sheet.rows, is_known)
    (place, names), body = sheet.rows[top], sheet.rows[first:]
    header = [f"{name:g}" if isinstance(name, float) else str(name) for name in names]
    units = [str(unit) for unit in sheet.rows[first - 1][1]] if first - top > 1 else []
    while len(body) > 1 and _is_remark(body[-1][1]):
        body = body[:-1]
    if _has_row_names(body, len(header), sheet.delimiter):
        header.insert(0, "")
    named = list(filter(None, header))
    if len(set(named)) < len(named):
        raise InputError(f"{place}: two columns have the same name")
    width = max(k + 1 for k, name in enumerate(header) if name)
    # Past the last name, only the numbers of the rows are sure to be no decimals.
    counts = all(cells[width:] in ([str(k)], [float(k)]) for k, (_, cells) in enumerate(body, 1))
    for line, cells in body if not (counts and len(header) > width) else []:
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{line} has a value under no column name. If the numbers have decimal commas, "
                "separate the columns with semicolons."
            )
    return [
        Column(
            name,
            "".join(units[k : k + 1]),
            [(line, cells[k] if k < len(cells) else "") for line, cells in body],
        )
        for k, name in enumerate(header)
        if name or not k
    ]


def _names_and_body(rows: list[Row], is_known: Callable[[str], bool]) -> tuple[int, int]:
    """The row of names, and the first of values."""
    top, late = [cells for _, cells in rows[:_TOP]], [cells for _, cells in rows[len(rows) // 2 :][:_TOP]]
    valued = [
        k
        for k in range(max(map(len, late), default=0))
        if 2 * sum(is_value(cells[k]) for cells in late if k < len(cells)) >= len(late)
    ]
    has_values = [any(is_value(cells[k]) for k in valued if k < len(cells)) for cells in top]

    def known(row: int) -> int:
        return sum(is_known(cell) for cell in top[row] if isinstance(cell, str) and cell)

    pairs = [
        (names, first)
        for first in range(1, len(top))
        for names in (first - 1, first - 2)
        if names >= 0 and has_values[first] and not any(has_values[names:first]) and len(top[names]) > 1
    ]
    if not pairs:
        raise InputError("expected a row of column names, such as t,I, and rows of numbers below it")
    return max(pairs, key=lambda pair: known(pair[0]))


def _is_remark(cells: list[Cell]) -> bool:
    """Such as a source, below the table."""
    return not is_value(cells[0]) and all(cell == "" for cell in cells[1:])


def _has_row_names(body: list[Row], width: int, delimiter: str) -> bool:
    """R's write.table gives them no heading. With commas, an extra cell is more likely a decimal comma."""
    if any(len(cells) != width + 1 or cells[-1] == "" for _, cells in body):
        return False
    return delimiter != "," or not any(is_value(cells[0]) for _, cells in body)
