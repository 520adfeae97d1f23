"""Reads a table of measurements as spreadsheets and people write it."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection

import bench

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or so, or about one
_MISSING = ("", "na", "n/a", "nan", "-", "#n/a")
_DASHES = str.maketrans("−–", "--")

Line = tuple[int, list[str]]


def read_columns(
    text: str, decimal: str | None, observed: Collection[str] = ()
) -> dict[str, list[float | None]]:
    """The columns by their headings. An empty cell is None.

    If some are named as `observed`, only they and the times are read, so others may hold text.
    """
    delimiter, lines = _lines(text)
    first = next((index for index, (_, cells) in enumerate(lines) if _is_data(cells)), 0)
    if not first:
        raise bench.InputError("expected a row of column names, such as t,I, and rows of numbers below it")
    (_, header), body = lines[first - 1], lines[first:]
    mark = decimal or _decimal_mark(body, delimiter)
    names = [name for name in header if name]
    if observed and set(observed) <= set(names):
        names = [name for name in names if name in (*observed, time_column(names, observed))]
    columns: dict[str, list[float | None]] = {name: [] for name in names}
    if len(columns) < len(names):
        raise bench.InputError(f"line {lines[first - 1][0]}: two columns have the same name")
    for number, cells in body:
        if any(cell and not name for name, cell in zip(header + [""] * len(cells), cells)):
            raise bench.InputError(
                f"line {number} has a value under no column name. If the numbers have decimal commas, "
                "separate the columns with semicolons."
            )
        for name, cell in zip(header, cells + [""] * len(header)):
            if name in columns:
                columns[name].append(_value(cell, mark, f"line {number}, column '{name}'"))
    return columns


def time_column(names: Collection[str], observed: Collection[str]) -> str:
    """The one called t or time, or else the first that is not observed."""
    return min(names, key=lambda name: (name.casefold() not in ("t", "time"), name in observed))


def _lines(text: str) -> tuple[str, list[Line]]:
    """By the delimiter that gives the most rows of numbers."""
    text = (
        unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("\u202f", " ").replace("\u200b", "")
    )

    def split(delimiter: str) -> tuple[str, list[Line]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise bench.InputError(f"line {reader.line_num}: {error}") from None
        return delimiter, [(number, row) for number, row in rows if any(row) and not row[0].startswith("#")]

    return max(map(split, ";\t|, "), key=lambda found: sum(_is_data(cells) for _, cells in found[1]))


def _is_data(cells: list[str]) -> bool:
    filled = [cell.translate(_DASHES) for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return (
        len(cells) > 1
        and numbers > 0
        and 2 * numbers >= len(filled)
        and (numbers > 1 or bool(_NUMBER.fullmatch(filled[0])))
    )


def _decimal_mark(body: list[Line], delimiter: str) -> str:
    cells = [
        (number, cell) for number, row in body for cell in row if _NUMBER.fullmatch(cell.translate(_DASHES))
    ]
    clear = {
        cell[max(cell.rfind("."), cell.rfind(","))]: (number, cell)
        for number, cell in cells
        if _is_clear(cell)
    }
    if len(clear) > 1:
        places = " and ".join(f"line {number} has {cell}" for number, cell in clear.values())
        raise bench.InputError(f"{places}. Use one decimal mark throughout.")
    if clear:
        return next(iter(clear))
    for number, cell in cells:
        if _GROUPED.fullmatch(cell) and ("," in cell or delimiter == ";"):
            raise bench.InputError(
                f"line {number}: {cell} could have a decimal mark or a thousands separator. "
                'Say which mark is the decimal one in the study, with decimal = "," or decimal = ".".'
            )
    return "."


def _is_clear(cell: str) -> bool:
    last = max(cell.rfind("."), cell.rfind(","))
    return last >= 0 and cell.count(cell[last]) == 1 and not _GROUPED.fullmatch(cell.translate(_DASHES))


def _value(cell: str, mark: str, place: str) -> float | None:
    plain = cell.translate(_DASHES)
    if plain.casefold() in _MISSING:
        return None
    group = re.escape("," if mark == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)"
    if not re.fullmatch(
        rf"[+-]?{whole}({re.escape(mark)}\d*)?([eE][+-]?\d{{1,2}})?", plain
    ) or not _NUMBER.fullmatch(plain):
        raise bench.InputError(
            f"{place}: '{cell[:40]}' is not a number. Correct it, or name the columns to use in `observe`."
        )
    return float(re.sub(rf"[{group}' ]", "", plain).replace(",", "."))
