"""Recognises numbers that stand for a date, a week or a time of day."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells import periods
from bench.data.cells.clocks import is_hhmm, is_padded
from bench.data.cells.dates import YEARS
from bench.data.columns import Column
from bench.data.headings import DATE_WORDS, Part, part_named, words
from bench.data.keys import DataKeys
from bench.data.sheet import Cell
from bench.data.time.context import TimeContext
from bench.data.time.parts import key_for_one

_SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days
_MIN_SERIAL, _MAX_SERIAL = 10_000, 80_000  # from 1927 to 2119
_MONTH, _DAY = r"(0[1-9]|1[0-2])", r"([0-2]?\d|3[01])"
_COMPACT_FORMATS = {7: "%Y%j", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by number of digits
_YEAR_LAST = re.compile(r"(\d\d?)\.(\d{4})")  # 03.2021
_YEAR_FIRST = re.compile(r"(\d{4})\.(\d\d?)")  # 2021.03 or 2021.3
_CUT_SHORT = re.compile(rf"{_DAY}\.{_MONTH}|\d\d{_MONTH}\d\d")  # 25.03, 210325 or 250321


def decode_numbers(column: Column, context: TimeContext, is_alone: bool = True) -> Column:
    """Return a column of numbers as the dates, periods or clock times that they stand for, if they do.

    A clock that is not alone, but one of the columns of a time, is left to be read with the others.
    """
    if column.kind != "numbers":
        return column
    # These come first, since beside decimal commas they cannot be read as numbers.
    if periods_by_cell := year_last_periods(column, context.keys):
        return column.with_cells([periods_by_cell.get(cell, "") for cell in column.cells])
    values = column.filled_numbers(context.mark)
    decoded = (
        _as_serial_dates(column, values, context)
        or _as_compact_dates(column, values, context)
        or _as_quarters(column, values, context)
    )
    if not decoded:
        _refuse_unclear_periods(column, context)
        decoded = _as_periods(column, values, context)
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


def _as_compact_dates(column: Column, values: list[float], context: TimeContext) -> list[Cell]:
    """Read dates such as 202103251430, or 2021084 for a day of the year. `dates.py` reads 20210325."""
    digits = len(f"{values[0]:.0f}")
    if digits not in _COMPACT_FORMATS or isinstance(context.keys.epoch, float):
        return []
    if digits == 7 and part_named(column.heading) not in (Part.DATE, Part.DAY_OF_YEAR):  # too likely a count
        return []
    dates: list[Cell] = []
    for value in values:
        text = f"{value:.0f}"
        if not value.is_integer() or len(text) != digits or int(text[:4]) not in YEARS:
            return []
        try:
            date = datetime.strptime(text, _COMPACT_FORMATS[digits])
        except ValueError:
            return []
        if f"{date:{_COMPACT_FORMATS[digits]}}" != text:  # strptime also takes fields of one digit
            return []
        dates.append(date)
    return dates


def _as_quarters(column: Column, values: list[float], context: TimeContext) -> list[Cell]:
    """Read quarters that are written as 2021.3 or 20213, under a heading that says so."""
    if periods.form_named(column.heading) != periods.QUARTERS or isinstance(context.keys.epoch, float):
        return []
    codes = [round(10 * value, 6) if value // 1 in YEARS else value for value in values]
    if all(code // 10 in YEARS and code % 10 in (1, 2, 3, 4) for code in codes):
        return [f"{code // 10:.0f}Q{code % 10:.0f}" for code in codes]
    return []


def year_last_periods(column: Column, keys: DataKeys) -> dict[Cell, Cell]:
    """Read weeks or months such as 03.2021, and return each cell's reading."""
    is_named = _stated_or_headed_form(column, keys) or part_named(column.heading) is Part.DATE
    if not is_named or isinstance(keys.epoch, float):
        return {}
    readings: dict[Cell, Cell] = {}
    for cell in column.filled:
        match = _YEAR_LAST.fullmatch(str(cell))
        if not match or int(match[2]) not in YEARS:
            return {}
        readings[cell] = f"{match[2]}-{match[1]}"
    return readings


def _refuse_unclear_periods(column: Column, context: TimeContext) -> None:
    """Refuse weeks or months such as 2021.1, since that may be 2021.10."""
    keys, texts = context.keys, list(map(str, column.filled))
    if isinstance(keys.epoch, float):
        return
    form = _stated_or_headed_form(column, context.keys)
    year_first = [match for match in map(_YEAR_FIRST.fullmatch, texts) if match and int(match[1]) in YEARS]
    if (
        len(year_first) < len(texts)
        or isinstance(keys.time, list)
        or (form and _have_two_decimals(column.filled))
    ):
        return
    counts = [int(match[2]) for match in year_first]
    last = 53 if form else 12
    # Without a heading to say so, decimal years are told from months by a step from .12 to .01.
    is_likely = bool(form) or (_have_two_decimals(column.filled) and (12, 1) in pairwise(counts))
    if is_likely and all(1 <= count <= last for count in counts):
        raise InputError(
            f"the column '{column.heading}' looks like years with a week or a month after a point, such as "
            f"{texts[-1]}. Write them as 2021-03, and say which they are with "
            'dates = "weeks" or '
            f'dates = "months". If they are plain numbers, set {key_for_one(column)}.'
        )


def _stated_or_headed_form(column: Column, keys: DataKeys) -> str | None:
    """Return the form of weeks or months that the key `dates` or the heading names."""
    forms = (keys.dates, periods.form_named(column.heading))
    return next((form for form in forms if form in periods.STATED_FORMS), None)


def _as_periods(column: Column, values: list[float], context: TimeContext) -> list[Cell]:
    """Read weeks or months that are written as 202103 or 2021.03."""
    keys = context.keys
    form = _stated_or_headed_form(column, context.keys)
    if form and not isinstance(keys.time, list):
        _refuse_short_years(column, values)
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


def _refuse_short_years(column: Column, values: list[float]) -> None:
    """Refuse weeks or months such as 2152 and 2201, which show by their jump at the new year."""
    for before, after in pairwise(values):
        is_new_year = before % 100 in (12, 52, 53) and after == 100 * (before // 100 + 1) + 1
        if is_new_year and 100 < before < 10_000 and all(1 <= value % 100 <= 53 for value in values):
            raise InputError(
                f"the column '{column.heading}' seems to have years of two digits, as {after:g} follows "
                f"{before:g}. Write them in full, as 2021-03. If they are plain numbers, set "
                f"{key_for_one(column)}."
            )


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
