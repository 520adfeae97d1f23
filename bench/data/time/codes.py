"""Numbers that stand for a date, a week or a time of day."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from bench.base.errors import InputError
from bench.data.cells import periods
from bench.data.cells.clocks import is_hhmm, is_padded
from bench.data.cells.dates import YEARS
from bench.data.columns import Column
from bench.data.headings import DATE, words
from bench.data.sheet import Cell
from bench.data.time.context import Reading

_SERIAL_ZERO, _SERIALS = datetime(1899, 12, 30), (10_000, 80_000)  # from 1927 to 2119
_MONTH, _DAY = r"(0[1-9]|1[0-2])", r"([0-2]?\d|3[01])"
_CUT_SHORT = re.compile(rf"{_DAY}\.{_MONTH}|\d\d{_MONTH}\d\d")  # 25.03, 210325 or 250321


def decoded(column: Column, reading: Reading, is_alone: bool = True) -> Column:
    """Return a column of numbers as the dates, periods or clock times that they stand for, if they do.

    A clock that is not alone, but one of the columns of a time, is left to be read with the others.
    """
    if column.kind != "numbers":
        return column
    numbers = column.numbers(reading.mark)
    values = [each for each in numbers if each is not None]
    found = _serials(column, values, reading) or _periods(column, values, reading)
    if is_alone:
        found = found or _hhmm(column, values, reading)
    if not found:
        return column
    cells = iter(found)
    return Column(
        column.heading, column.unit, column.places, ["" if n is None else next(cells) for n in numbers]
    )


def _serials(column: Column, values: list[float], reading: Reading) -> list[Cell]:
    """A spreadsheet that loses a date's format leaves its count of days."""
    is_dated = not DATE.isdisjoint(words(column.heading)) and not isinstance(reading.keys.epoch, float)
    if is_dated and all(_SERIALS[0] < day < _SERIALS[1] for day in values):
        return [_SERIAL_ZERO + timedelta(day) for day in values]
    is_asked = is_dated and reading.keys.dates is None and not isinstance(reading.keys.time, list)
    if is_asked and all(_CUT_SHORT.fullmatch(str(cell).removesuffix(".0")) for cell in column.filled):
        raise InputError(
            f"the column '{column.heading}' seems to hold dates that are cut short, such as "
            f"{column.filled[0]}. Write them in full, as 2021-03-25. If they are plain numbers, set time = "
            f'["{column.heading}"].'
        )
    return []


def _periods(column: Column, values: list[float], reading: Reading) -> list[Cell]:
    """Weeks and months are often written as 202103 or 2021.03."""
    keys = reading.keys
    form = keys.dates if keys.dates in (periods.MONTHS, periods.WEEKS) else periods.form_named(column.heading)
    if form and all(each // 1 in YEARS for each in values) and _has_two_decimals(column.filled):
        values = [round(100 * each, 6) for each in values]
    if not all(each % 1 == 0 and 1 <= each % 100 <= 53 and each // 100 in YEARS for each in values):
        return []
    if form and not isinstance(keys.epoch, float):
        return [f"{each // 100:.0f}-{each % 100:02.0f}" for each in values]
    if min(values) // 100 != max(values) // 100 and not isinstance(keys.time, list):
        raise InputError(
            f"the column '{column.heading}' looks like years with a week or a month, which as numbers jump "
            'at the new year. Set dates = "weeks" or dates = "months", and give any `epoch` as a date. '
            f'If they are plain numbers, set time = ["{column.heading}"].'
        )
    return []


def _hhmm(column: Column, values: list[float], reading: Reading) -> list[Cell]:
    """A time of day may be written as 0830."""
    is_said = reading.keys.dates == "h:mm" or "hhmm" in words(column.heading)
    if not (is_said or is_padded(column.filled)) or not all(map(is_hhmm, values)):
        return []
    if is_said:
        return [f"{each // 100:.0f}:{each % 100:02.0f}" for each in values]
    if max(values) >= 100 and min(values) < 1000 and not isinstance(reading.keys.time, list):
        raise InputError(
            f"the column '{column.heading}' looks like hours and minutes without a colon. If it is, set "
            f'dates = "h:mm". If it holds plain numbers, set time = ["{column.heading}"].'
        )
    return []


def _has_two_decimals(cells: Sequence[Cell]) -> bool:
    return all(isinstance(cell, float) or str(cell)[-3:-2] in (".", ",") for cell in cells)
