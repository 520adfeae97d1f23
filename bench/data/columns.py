"""The named columns of a sheet, below any title and any row of units."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Literal, NamedTuple

from bench.base.errors import InputError, unknown
from bench.data.cells.clocks import parse_clock
from bench.data.cells.dates import date_readings
from bench.data.cells.numbers import is_missing, is_number, parse_number
from bench.data.cells.periods import period_readings
from bench.data.headings import alike
from bench.data.sheet import SAMPLE_ROWS, Cell, Row, Sheet, is_comment, is_value, is_value_or_time

Kind = Literal["dates", "periods", "clock", "numbers", "text", "empty"]


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under one heading, each with its place in the file."""

    heading: str
    unit: str  # from a row of units
    places: Sequence[str]
    cells: Sequence[Cell]
    _numbers: dict[str, list[float | None]] = field(default_factory=dict)  # by decimal mark

    @functools.cached_property
    def filled(self) -> Sequence[Cell]:
        """The cells that are not missing."""
        missing = set(filter(is_missing, set(self.cells)))
        return [cell for cell in self.cells if cell not in missing] if missing else self.cells

    @functools.cached_property
    def varies(self) -> bool:
        """Whether it holds more than one value."""
        return any(cell != self.filled[0] for cell in self.filled)

    @functools.cached_property
    def kind(self) -> Kind:
        """What most of its cells are."""
        sample = self.filled[:: 1 + len(self.filled) // SAMPLE_ROWS]
        if not sample:
            return "empty"

        def mostly(answers: Iterable[object]) -> bool:
            return 2 * sum(map(bool, answers)) >= len(sample)

        # 20210325 is a date only among its like.
        could_be_number = [is_number(cell) and str(cell).count(".") < 2 for cell in sample]
        could_be_date = [bool(date_readings(cell)) for cell in sample]
        only_date = (date and not number for date, number in zip(could_be_date, could_be_number))
        if all(could_be_date) or mostly(only_date):
            return "dates"
        if all(map(period_readings, sample)):  # before numbers, which 2021 03 looks like
            return "periods"
        if mostly(map(is_number, sample)):
            return "numbers"
        if mostly(map(period_readings, sample)):
            return "periods"
        return "clock" if mostly(parse_clock(cell) is not None for cell in sample) else "text"

    def place(self, row: int) -> str:
        """Say where a cell is, for a message."""
        return f"{self.places[row]}, column '{self.heading}'"

    def numbers(self, mark: str) -> list[float | None]:
        """Read the cells with this decimal mark. A missing value gives None."""
        if mark not in self._numbers:
            value_of: dict[Cell, float | None] = dict.fromkeys(self.cells)
            try:
                for cell in value_of:
                    value_of[cell] = parse_number(cell, mark)
            except InputError as error:
                raise InputError(f"{self.place(self.cells.index(cell))}: {error}") from None
            self._numbers[mark] = [value_of[cell] for cell in self.cells]
        return self._numbers[mark]

    def filled_numbers(self, mark: str) -> list[float]:
        """Read the cells that are not missing, with this decimal mark."""
        return [value for value in self.numbers(mark) if value is not None]

    def only(self, rows: Sequence[int]) -> "Column":
        """Return the column with these of its rows, which are in order."""
        if len(rows) == len(self.cells):
            return self
        return Column(self.heading, self.unit, [self.places[k] for k in rows], [self.cells[k] for k in rows])

    def with_cells(self, cells: Sequence[Cell]) -> "Column":
        """Return the column with other cells in the same places."""
        return Column(self.heading, self.unit, self.places, cells)


def column_named(columns: Sequence[Column], name: str) -> Column:
    """Find the column that a user means by `name`."""
    matches = [column for column in columns if column.heading == name]
    matches = matches or [column for column in columns if alike(column.heading, name)]
    if len(matches) > 1:
        raise InputError(
            f"'{name}' could be the column '{matches[0].heading}' or '{matches[1].heading}'. "
            "Give its heading exactly."
        )
    if not matches:
        raise unknown("column", name, filter(None, (column.heading for column in columns)))
    return matches[0]


def split_columns(
    sheet: Sheet, is_known: Callable[[str], bool], all_rows: bool
) -> tuple[list[Column], list[Row]]:
    """Return the columns, and the rows of values that were left out of them because they start with #.

    `is_known` says whether a heading is expected, which tells the names from a title or from units.
    With `all_rows`, no row of values is taken for a comment.
    """
    (place, names), units, below = _find_header(sheet.rows, is_known)
    headings = [f"{name:g}" if isinstance(name, float) else str(name) for name in names]
    body, commented = _without_comments(below, len(headings), all_rows)
    while len(body) > 1 and _is_footnote(body[-1][1]):
        body.pop()
    if _has_row_names(body, len(headings), sheet.delimiter):
        headings = ["", *headings]
    nonempty = list(filter(None, headings))
    if len(set(nonempty)) < len(nonempty):
        raise InputError(f"{place}: two columns have the same name. Rename one of them.")
    _require_headings(body, headings)
    places = [place for place, _ in body]
    columns = [
        Column(
            heading, "".join(units[k : k + 1]), places, [row[k] if k < len(row) else "" for _, row in body]
        )
        for k, heading in enumerate(headings)
        if heading or k == 0
    ]
    return columns, commented


def _without_comments(rows: list[Row], width: int, all_rows: bool) -> tuple[list[Row], list[Row]]:
    """Return the rows that count, and the rows of values that are taken for comments."""
    body = [row for row in rows if not is_comment(row[1])]
    if all_rows or not body:
        return [row for row in rows if not is_comment(row[1]) or _could_be_data(row[1], width)], []
    return body, [row for row in rows if is_comment(row[1]) and _could_be_data(row[1], width)]


def _require_headings(body: list[Row], headings: list[str]) -> None:
    """Refuse a value past the last heading, which may be the decimals of the number before it."""
    width = max(k + 1 for k, heading in enumerate(headings) if heading)
    are_row_numbers = all(cells[width:] in ([str(k)], [float(k)]) for k, (_, cells) in enumerate(body, 1))
    if are_row_numbers and len(headings) > width:
        return
    for place, cells in body:
        if len(cells) > width and any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{place} has a value under no column name. If the numbers have decimal commas, "
                "separate the columns with semicolons."
            )


class _Header(NamedTuple):
    """A row that could hold the headings, with what follows it."""

    names: Row
    units: list[str]
    below: list[Row]


def _find_header(rows: list[Row], is_known: Callable[[str], bool]) -> _Header:
    """Choose the candidate with the most headings that are expected, or else the first."""

    def known_headings(header: _Header) -> int:
        return sum(is_known(cell) for cell in header.names[1] if isinstance(cell, str) and cell)

    if not (candidates := list(_header_candidates(rows))):
        raise InputError("expected a row of column names, such as t,I, and rows of numbers below it")
    return max(candidates, key=known_headings)


def _header_candidates(rows: list[Row]) -> Iterator[_Header]:
    """Yield the one or two rows above each block of values, and then the comments above the first block."""
    uncommented = [k for k, (_, cells) in enumerate(rows) if not is_comment(cells)]
    has_values = _value_test([rows[k][1] for k in uncommented[len(uncommented) // 2 :][:SAMPLE_ROWS]])
    if not any(has_values(rows[k][1]) for k in uncommented):  # the rows are labelled #1, #2 and so on
        uncommented = list(range(len(rows)))
        has_values = _value_test([cells for _, cells in rows[len(rows) // 2 :][:SAMPLE_ROWS]])
    top = uncommented[:SAMPLE_ROWS]
    is_values = [has_values(rows[k][1]) for k in top]
    # These and the next indices are positions in `top`.
    block_starts = [k for k in range(len(top)) if is_values[k] and not (k and is_values[k - 1])]
    for start in block_starts:
        for names in (start - 1, start - 2):
            if names >= 0 and not any(is_values[names:start]) and len(rows[top[names]][1]) > 1:
                units = list(map(str, rows[top[start - 1]][1])) if names == start - 2 else []
                yield _Header(rows[top[names]], units, rows[top[start - 1] + 1 :])
    if block_starts:  # a comment holds the names if nothing else does, as with np.savetxt
        first_values = top[block_starts[0]]
        width = max(len(rows[k][1]) for k in top if k >= first_values)
        for above in takewhile(
            lambda k: is_comment(rows[k][1]), reversed(range(first_values)[-SAMPLE_ROWS:])
        ):
            place, cells = rows[above]
            if headings := _names_in_comment(cells, width):
                yield _Header((place, headings), [], rows[above + 1 :])


def _value_test(late_rows: list[list[Cell]]) -> Callable[[list[Cell]], bool]:
    """Make a test of whether a row has values in the columns in which rows far down in the file do."""
    tests: dict[int, Callable[[Cell], bool]] = {}
    for k in range(max(map(len, late_rows), default=0)):
        for test in (is_value, is_value_or_time):
            if 2 * sum(test(cells[k]) for cells in late_rows if k < len(cells)) >= len(late_rows):
                tests[k] = test
                break
    return lambda cells: any(test(cells[k]) for k, test in tests.items() if k < len(cells))


def _names_in_comment(cells: list[Cell], width: int) -> list[Cell]:
    """Return the names in a comment, if it can be a row of names for `width` columns."""
    names = [str(cells[0]).lstrip("# "), *cells[1:]]
    if not names[0]:
        names = names[-width:]
    fits = len(names) > 1 and any(names) and not any(map(is_value, names))
    return names if fits else []


def _could_be_data(cells: list[Cell], width: int) -> bool:
    """Tell whether a row that starts with # could be a row of the table, rather than words about it."""
    cells = cells[1:] if cells[0] == "#" and len(cells) > width else cells
    return 1 < len(cells) <= width + 1 and any(map(is_value, cells[1:]))


def _is_footnote(cells: list[Cell]) -> bool:
    """Tell whether a row is only a line of text, such as a source below the table."""
    return not is_value_or_time(cells[0]) and all(cell == "" for cell in cells[1:])


def _has_row_names(body: list[Row], width: int, delimiter: str) -> bool:
    """Tell whether each row starts with a name that has no heading, as R's write.table gives it.

    With commas, an extra cell after a number is more likely to come from a decimal comma.
    """
    if any(len(cells) != width + 1 or cells[-1] == "" for _, cells in body):
        return False
    return delimiter != "," or not any(is_value_or_time(cells[0]) for _, cells in body)
