"""The named columns of a sheet, below any title and any row of units."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Literal

from bench.base.errors import InputError, unknown
from bench.data.cells.clocks import clock
from bench.data.cells.dates import readings
from bench.data.cells.numbers import is_missing, is_number, number
from bench.data.cells.periods import periods
from bench.data.headings import alike
from bench.data.sheet import SAMPLE, Cell, Row, Sheet, is_comment, is_value, is_value_or_time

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
        sample = self.filled[:: 1 + len(self.filled) // SAMPLE]
        if not sample:
            return "empty"

        def mostly(answers: Iterable[object]) -> bool:
            return 2 * sum(map(bool, answers)) >= len(sample)

        # 20210325 is a date only among its like.
        plain = [is_number(cell) and str(cell).count(".") < 2 for cell in sample]
        dated = [bool(readings(cell)) for cell in sample]
        if all(dated) or mostly(date and not other for date, other in zip(dated, plain)):
            return "dates"
        if all(map(periods, sample)):  # before numbers, which 2021 03 looks like
            return "periods"
        if mostly(map(is_number, sample)):
            return "numbers"
        if mostly(map(periods, sample)):
            return "periods"
        return "clock" if mostly(clock(cell) is not None for cell in sample) else "text"

    def place(self, row: int) -> str:
        """Say where a cell is, for a message."""
        return f"{self.places[row]}, column '{self.heading}'"

    def numbers(self, mark: str) -> list[float | None]:
        """Read the cells with this decimal mark. A missing value gives None."""
        if mark not in self._numbers:
            found: dict[Cell, float | None] = dict.fromkeys(self.cells)
            try:
                for cell in found:
                    found[cell] = number(cell, mark)
            except InputError as error:
                raise InputError(f"{self.place(self.cells.index(cell))}: {error}") from None
            self._numbers[mark] = [found[cell] for cell in self.cells]
        return self._numbers[mark]

    def only(self, rows: Sequence[int]) -> "Column":
        """Return the column with these of its rows, which are in order."""
        if len(rows) == len(self.cells):
            return self
        return Column(self.heading, self.unit, [self.places[k] for k in rows], [self.cells[k] for k in rows])


def named(every: Sequence[Column], name: str) -> Column:
    """Find the column that a user means by `name`."""
    exact = [each for each in every if each.heading == name]
    found = exact or [each for each in every if alike(each.heading, name)]
    if len(found) > 1:
        raise InputError(f"'{name}' could be the column '{found[0].heading}' or '{found[1].heading}'")
    if not found:
        raise unknown("column", name, filter(None, (each.heading for each in every)))
    return found[0]


def columns(sheet: Sheet, is_known: Callable[[str], bool], all_rows: bool) -> tuple[list[Column], list[Row]]:
    """Return the columns, and the rows of values that were left out of them because they start with #.

    `is_known` says whether a heading is expected, which tells the names from a title or from units.
    With `all_rows`, no row of values is taken for a comment.
    """
    (place, names), units, below = _layout(sheet.rows, is_known)
    header = [f"{name:g}" if isinstance(name, float) else str(name) for name in names]
    width = max(k + 1 for k, name in enumerate(header) if name)
    body = [row for row in below if not is_comment(row[1])]
    commented = [row for row in below if is_comment(row[1]) and _is_data(row[1], len(header))]
    if all_rows or not body:
        body, commented = (
            [row for row in below if not is_comment(row[1]) or _is_data(row[1], len(header))],
            [],
        )
    while len(body) > 1 and _is_remark(body[-1][1]):
        body.pop()
    if _has_row_names(body, len(header), sheet.delimiter):
        header, width = ["", *header], width + 1
    if len(set(filter(None, header))) < len(list(filter(None, header))):
        raise InputError(f"{place}: two columns have the same name")
    # Past the last name, only the numbers of the rows are sure to be no decimals.
    counts = all(cells[width:] in ([str(k)], [float(k)]) for k, (_, cells) in enumerate(body, 1))
    for line, cells in body if not (counts and len(header) > width) else []:
        if len(cells) > width and any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{line} has a value under no column name. If the numbers have decimal commas, "
                "separate the columns with semicolons."
            )
    places = [line for line, _ in body]
    found = [
        Column(name, "".join(units[k : k + 1]), places, [row[k] if k < len(row) else "" for _, row in body])
        for k, name in enumerate(header)
        if name or not k
    ]
    return found, commented


def _layout(rows: list[Row], is_known: Callable[[str], bool]) -> tuple[Row, list[str], list[Row]]:
    """Return the row of names, the units, and the rows below them."""

    def known(cells: list[Cell]) -> int:
        return sum(is_known(cell) for cell in cells if isinstance(cell, str) and cell)

    plain = [k for k, (_, cells) in enumerate(rows) if not is_comment(cells)]
    has_values = _value_test([rows[k][1] for k in plain[len(plain) // 2 :][:SAMPLE]])
    if not any(has_values(rows[k][1]) for k in plain):  # the rows are labelled #1, #2 and so on
        plain = list(range(len(rows)))
        has_values = _value_test([cells for _, cells in rows[len(rows) // 2 :][:SAMPLE]])
    top = plain[:SAMPLE]
    valued = [has_values(rows[k][1]) for k in top]
    choices: list[tuple[Row, list[str], list[Row]]] = []
    starts = [first for first in range(len(top)) if valued[first] and not (first and valued[first - 1])]
    for first in starts:
        for names in (first - 1, first - 2):
            if names >= 0 and not any(valued[names:first]) and len(rows[top[names]][1]) > 1:
                units = list(map(str, rows[top[first - 1]][1])) if first - names > 1 else []
                choices.append((rows[top[names]], units, rows[top[first - 1] + 1 :]))
    # A comment above the values holds their names if nothing else does, as with np.savetxt.
    for first in (top[each] for each in starts[:1]):
        width = max(len(rows[k][1]) for k in top if k >= first)
        for above in takewhile(lambda k: is_comment(rows[k][1]), reversed(range(first)[-SAMPLE:])):
            place, cells = rows[above]
            if names_in := _uncommented(cells, width):
                choices.append(((place, names_in), [], rows[above + 1 :]))
    if not choices:
        raise InputError("expected a row of column names, such as t,I, and rows of numbers below it")
    return max(choices, key=lambda choice: known(choice[0][1]))


def _value_test(late: list[list[Cell]]) -> Callable[[list[Cell]], bool]:
    """Make a test of whether a row has values in the columns in which the `late` rows do."""
    tests: dict[int, Callable[[Cell], bool]] = {}
    for k in range(max(map(len, late), default=0)):
        for test in (is_value, is_value_or_time):
            if 2 * sum(test(cells[k]) for cells in late if k < len(cells)) >= len(late):
                tests[k] = test
                break
    return lambda cells: any(test(cells[k]) for k, test in tests.items() if k < len(cells))


def _uncommented(cells: list[Cell], width: int) -> list[Cell]:
    """Return the names in a comment, if it can be a row of names for `width` columns."""
    names = [str(cells[0]).lstrip("# "), *cells[1:]]
    if not names[0]:
        names = names[-width:]
    fits = len(names) > 1 and any(names) and not any(map(is_value, names))
    return names if fits else []


def _is_data(cells: list[Cell], width: int) -> bool:
    """Tell whether a row that starts with # could be a row of the table, rather than words about it."""
    cells = cells[1:] if cells[0] == "#" and len(cells) > width else cells
    return 1 < len(cells) <= width + 1 and any(map(is_value, cells[1:]))


def _is_remark(cells: list[Cell]) -> bool:
    """Tell whether a row is such as a source, below the table."""
    return not is_value_or_time(cells[0]) and all(cell == "" for cell in cells[1:])


def _has_row_names(body: list[Row], width: int, delimiter: str) -> bool:
    """R's write.table gives them no heading. With commas, an extra cell is more likely a decimal comma."""
    if any(len(cells) != width + 1 or cells[-1] == "" for _, cells in body):
        return False
    return delimiter != "," or not any(is_value_or_time(cells[0]) for _, cells in body)
