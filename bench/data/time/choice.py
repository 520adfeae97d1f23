"""Chooses the time column. That is never a guess between two."""

import datetime
from collections.abc import Sequence
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.clocks import parse_clock
from bench.data.cells.dates import possible_dates
from bench.data.cells.numbers import is_missing
from bench.data.cells.periods import MONTHS, YEARLESS, form_named, period_readings
from bench.data.columns import Column
from bench.data.headings import Part, is_label, part_named, says_time
from bench.data.rows import is_flag
from bench.data.sheet import MAX_CHOICES, SAMPLE_ROWS
from bench.data.time.context import TimeContext
from bench.data.time.parts import has_month_names, key_for, parts_of

_PLAIN_HEADINGS = ("t", "time", "Time", "TIME")
_RTOL = 1e-9  # for the round-off in a count of days
_PARTS_OF_A_DATE = (Part.YEAR, Part.MONTH, Part.WEEK, Part.DAY_OF_YEAR, Part.WEEKDAY)


def time_column(columns: Sequence[Column], context: TimeContext) -> Column:
    """Choose among the columns that are not measured.

    Of dates and the days since the first, the dates are taken only if t = 0 is given as a date.
    """
    usable = [column for column in columns if column.kind in ("numbers", "dates", "periods", "clock")]
    unreadable = [column for column in columns if column.kind == "text" and says_time(column.heading)]
    candidates = (
        _dates_or_headed_numbers(usable, context)
        or _headed_clocks_or_periods(usable, context)
        or unreadable[:1]  # so that the message is about its cells
        or _unheaded(usable, context)
    )
    if len(candidates) == 2:
        counts, dates = sorted(candidates, key=lambda column: column.kind != "numbers")
        if date_of_zero(dates, counts, context, must_be_first=True):
            return dates if context.has_date_epoch else counts
    if len(candidates) != 1:
        raise _unclear(candidates or usable, columns)
    return candidates[0]


def _unclear(candidates: Sequence[Column], columns: Sequence[Column]) -> InputError:
    if not candidates:
        return InputError("no column holds times, as numbers or as dates")
    choices = " or ".join(f'time = "{column.heading}"' for column in candidates[:MAX_CHOICES])
    parts = {column: part for column, part in parts_of(columns).items() if column.varies or part is Part.YEAR}
    if len(set(parts.values())) == len(parts) > 1:
        choices += f". If the time is spread over several columns, name them, as in {key_for(parts)}"
    return InputError(f"it is not clear which column is time. Set {choices}.")


def _dates_or_headed_numbers(usable: Sequence[Column], context: TimeContext) -> list[Column]:
    """Return the columns of dates, and those of numbers under a word for time."""
    dated = [column for column in usable if column.kind == "dates"]
    if not any(column.varies for column in dated):
        dated += [column for column in usable if column.kind == "periods" and _is_calendar(column)]
    candidates = [
        column
        for column in usable
        if column in dated or (column.kind == "numbers" and says_time(column.heading))
    ]
    candidates = [column for column in candidates if len(set(column.cells)) > 1] or candidates
    if any(column.heading == "t" for column in candidates):  # then T is a temperature
        candidates = [column for column in candidates if column.heading != "T"]
    if plain := [column for column in candidates if column.heading in _PLAIN_HEADINGS]:
        other_dates = [column for column in candidates if column in dated and column not in plain]
        # A time that starts again with each date is only a part of the time.
        rivals = [column for column in other_dates if not _rise_together(column, plain[0], context)]
        if context.has_date_epoch and other_dates and len(plain) == 1 and not rivals:
            return other_dates
        return plain + rivals
    if len(dated) == 1 and any(_is_year_of(dated[0], column, context) for column in usable):
        # The year, month and week are written out beside each date.
        return [
            column
            for column in candidates
            if column in dated or part_named(column.heading) not in _PARTS_OF_A_DATE
        ]
    return candidates


def _is_calendar(column: Column) -> bool:
    """Tell periods from labels that look like them, such as sample 2021-15."""
    readings = [period_readings(cell) for cell in column.filled[:SAMPLE_ROWS]]
    if _is_headed_as_time(column):
        return not any(reading.keys() == {YEARLESS} for reading in readings)
    return all(MONTHS in reading and YEARLESS not in reading for reading in readings)


def _is_headed_as_time(column: Column) -> bool:
    heading = column.heading
    return says_time(heading) or part_named(heading) is not None or heading in ("", "index")


def _headed_clocks_or_periods(usable: Sequence[Column], context: TimeContext) -> list[Column]:
    """Return such columns as rise. One that does not is returned only if no column of numbers rises."""
    candidates = [column for column in usable if column.kind != "numbers" and _is_headed_as_time(column)]
    rising = [column for column in candidates if _rises(column, context)]
    has_rival = any(
        column.kind == "numbers" and _rises(column, context) for column in _unheaded(usable, context)
    )
    return rising if rising or has_rival else candidates


def _unheaded(usable: Sequence[Column], context: TimeContext) -> list[Column]:
    """Return the only column that is no label, or else those that rise. Periods are likely to be labels."""

    def could_be_time(column: Column) -> bool:
        marks_rows = is_label(column.heading) or is_flag(column)
        return (_is_time_index(column) or not marks_rows) and not has_month_names(column)

    candidates = list(filter(could_be_time, usable))
    if len(candidates) > 1:
        candidates = [column for column in candidates if _rises(column, context)]
    return [column for column in candidates if column.kind != "periods"] or candidates


def _is_time_index(column: Column) -> bool:
    """Tell whether the column is a DataFrame's index that does not just number the rows that were kept."""
    values = sorted(cell for cell in column.cells if isinstance(cell, float))
    if column.heading != "index" or len(values) < len(column.cells):
        return False
    return not all(map(float.is_integer, values)) or all(b - a != 1 for a, b in pairwise(values))


def _rises(column: Column, context: TimeContext) -> bool:
    """Tell whether numbers or clock times never fall and are not constant. Dates need only vary."""
    if column.kind == "numbers":
        values = column.filled_numbers(context.mark)
    elif column.kind == "clock":
        values = [time.total_seconds() for time in map(parse_clock, column.filled) if time is not None]
    else:
        return column.varies
    return values == sorted(values) and values[0] < values[-1]


def _dated_counts(
    dates: Column, counts: Column, context: TimeContext
) -> list[list[tuple[datetime.datetime, float]]]:
    """Return the sorted pairs of a date and a number in one row, once for each way of reading the dates."""
    if counts.kind != "numbers" or dates.kind not in ("dates", "periods"):
        return []
    rows = [
        (cell, count)
        for cell, count in zip(dates.cells, counts.numbers(context.mark))
        if count is not None and not is_missing(cell)
    ]
    if not rows:
        return []
    cells, numbers = zip(*rows)
    if dates.kind == "dates":
        ways = possible_dates(cells, context.keys.dates)
    else:
        readings, headed_form = list(map(period_readings, cells)), form_named(dates.heading)
        forms = [headed_form] if headed_form else sorted(readings[0].keys() - {YEARLESS})
        ways = [
            [reading[form] for reading in readings]
            for form in forms
            if all(form in reading for reading in readings)
        ]
    return [sorted(zip(days, numbers)) for days in ways]


def _rise_together(dates: Column, other: Column, context: TimeContext) -> bool:
    """Tell whether each later date has a larger number in the other column."""
    ways = _dated_counts(dates, other, context)
    if not ways and dates.kind == "periods":  # they may be labels
        return other.kind == "numbers"
    return any(
        all(day == next_day or count < next_count for (day, count), (next_day, next_count) in pairwise(pairs))
        for pairs in ways
    )


def _is_year_of(dates: Column, other: Column, context: TimeContext) -> bool:
    """Tell whether the other column holds the year of each date."""
    return part_named(other.heading) is Part.YEAR and any(
        all(year in (day.year, day.isocalendar().year) for day, year in pairs)
        for pairs in _dated_counts(dates, other, context)
    )


def date_of_zero(
    dates: Column, counts: Column, context: TimeContext, must_be_first: bool = False
) -> datetime.datetime | None:
    """Return the date at which `counts` is 0, if it counts the model's units of time along the dates.

    With `must_be_first`, that must also be the first of the dates.
    """
    unit = datetime.timedelta(context.unit or 1)
    for pairs in _dated_counts(dates, counts, context):
        first_day, first_count = pairs[0]
        offset = 0 if must_be_first else first_count
        if all(abs((day - first_day) / unit + offset - count) <= _RTOL * abs(count) for day, count in pairs):
            try:
                return first_day - offset * unit
            except OverflowError:
                return None
    return None
