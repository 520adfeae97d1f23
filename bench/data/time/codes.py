"""Recognises numbers that stand for a date, a week or a time of day."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from bench.base.errors import InputError
from bench.data.cells import periods
from bench.data.cells.clocks import is_hhmm, is_padded
from bench.data.cells.dates import YEARS
from bench.data.columns import Column
from bench.data.headings import DATE_WORDS, words
from bench.data.sheet import Cell
from bench.data.time.context import TimeContext
from bench.data.time.parts import key_for_one

_SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days
_MIN_SERIAL, _MAX_SERIAL = 10_000, 80_000  # from 1927 to 2119
_MONTH, _DAY = r"(0[1-9]|1[0-2])", r"([0-2]?\d|3[01])"
_CUT_SHORT = re.compile(rf"{_DAY}\.{_MONTH}|\d\d{_MONTH}\d\d")  # 25.03, 210325 or 250321


def decode_numbers(column: Column, context: TimeContext, is_alone: bool = True) -> Column:
    """Return a column of numbers as the dates, periods or clock times that they stand for, if they do.

    A clock that is not alone, but one of the columns of a time, is left to be read with the others.
    """
    if column.kind != "numbers":
        return column
    values = column.filled_numbers(context.mark)
    decoded = _as_serial_dates(column, values, context) or _as_periods(column, values, context)
    if is_alone:
        decoded = decoded or _as_clock_times(column, values, context)
    if not decoded:
        return column
    cells = iter(decoded)
    return column.with_cells(["" if value is None else next(cells) for value in column.numbers(context.mark)])


def _as_serial_dates(column: Column, values: list[float], context: TimeContext) -> list[Cell]:
    """Read the count of days that a spreadsheet leaves when it loses a date's format."""
    keys = context.keys
    if DATE_WORDS.isdisjoint(words(column.heading)) or isinstance(keys.epoch, float):
        return []
    if all(_MIN_SERIAL < value < _MAX_SERIAL for value in values):
        return [_SERIAL_ZERO + timedelta(value) for value in values]
    is_settled = keys.dates is not None or isinstance(keys.time, list)
    if not is_settled and all(_CUT_SHORT.fullmatch(str(cell).removesuffix(".0")) for cell in column.filled):
        raise InputError(
            f"the column '{column.heading}' seems to hold dates that are cut short, such as "
            f"{column.filled[0]}. Write them in full, as 2021-03-25. If they are plain numbers, set "
            f"{key_for_one(column)}."
        )
    return []


def _as_periods(column: Column, values: list[float], context: TimeContext) -> list[Cell]:
    """Read weeks or months that are written as 202103 or 2021.03."""
    keys = context.keys
    form = keys.dates if keys.dates in periods.STATED_FORMS else periods.form_named(column.heading)
    if form and all(value // 1 in YEARS for value in values) and _have_two_decimals(column.filled):
        values = [round(100 * value, 6) for value in values]
    if not all(value % 1 == 0 and 1 <= value % 100 <= 53 and value // 100 in YEARS for value in values):
        return []
    if form and not isinstance(keys.epoch, float):
        return [f"{value // 100:.0f}-{value % 100:02.0f}" for value in values]
    if min(values) // 100 != max(values) // 100 and not isinstance(keys.time, list):
        raise InputError(
            f"the column '{column.heading}' looks like years with a week or a month, which as numbers jump "
            'at the new year. Set dates = "weeks" or dates = "months", and give any `epoch` as a date. '
            f"If they are plain numbers, set {key_for_one(column)}."
        )
    return []


def _have_two_decimals(cells: Sequence[Cell]) -> bool:
    """Tell whether all are written as 2021.10 is. A workbook's numbers do not show it, and pass."""
    return all(isinstance(cell, float) or str(cell)[-3:-2] in (".", ",") for cell in cells)


def _as_clock_times(column: Column, values: list[float], context: TimeContext) -> list[Cell]:
    """Read times of day that are written as 0830."""
    is_stated = context.keys.dates == "h:mm" or "hhmm" in words(column.heading)
    if not (is_stated or is_padded(column.filled)) or not all(map(is_hhmm, values)):
        return []
    if is_stated:
        return [f"{value // 100:.0f}:{value % 100:02.0f}" for value in values]
    has_leading_zero = min(values) < 1000
    if has_leading_zero and max(values) >= 100 and not isinstance(context.keys.time, list):
        raise InputError(
            f"the column '{column.heading}' looks like hours and minutes without a colon. If it is, set "
            f'dates = "h:mm". If it holds plain numbers, set {key_for_one(column)}.'
        )
    return []
