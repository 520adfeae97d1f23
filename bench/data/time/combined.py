"""Makes one time from several columns, such as a year and a week, or a day and a clock."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from bench.base.errors import InputError
from bench.data.cells import periods
from bench.data.cells.clocks import is_hhmm, is_padded, parse_clock
from bench.data.cells.dates import full_year, month_named, parse_dates, weekday_named
from bench.data.cells.numbers import is_number
from bench.data.columns import Column
from bench.data.headings import LENGTHS, Part, part_named, says_shifted_year, words
from bench.data.sheet import Cell
from bench.data.time.context import TimeContext
from bench.data.time.parts import has_month_names, parts_of

_MIN_YEAR = 900  # a smaller number counts years from some start, and is no calendar year
_HALF_YEAR = timedelta(days=184)
_CALENDARS = [
    set(),
    {Part.QUARTER},
    {Part.MONTH},
    {Part.MONTH, Part.DAY},
    {Part.WEEK},
    {Part.WEEK, Part.DAY},
    {Part.WEEK, Part.WEEKDAY},
    {Part.DAY},
    {Part.DAY_OF_YEAR},
]
"""The sets of parts that make a date together with a year."""


class Dates(NamedTuple):
    """A date for each row, and notes on how they were read."""

    values: list[datetime]
    form: str  # of the periods that they stand for, or "" for plain dates
    notes: list[str]


class Elapsed(NamedTuple):
    """An elapsed time for each row, and notes on how they were read."""

    values: list[timedelta]
    unit: Part  # the coarsest of the parts
    notes: list[str]


def read_dates(column: Column, context: TimeContext) -> Dates:
    """Read a column of dates or periods."""
    places = list(map(column.place, range(len(column.cells))))
    if column.kind == "dates":
        dates, note = parse_dates(places, column.cells, context.keys.dates)
        notes = [note] if note else []
        return Dates(dates, "", notes + _zone_warning(column, context))
    is_weekly = context.unit == LENGTHS[Part.WEEK]
    form = periods.form_of(places, column.cells, column.heading, context.keys.dates, is_weekly)
    dates, notes = periods.first_days(column.cells, form)
    if form == periods.WEEKS and context.keys.dates != periods.WEEKS:
        notes += periods.epi_week_note(column.heading, context.has_date_epoch)
    return Dates(dates, form, notes)


def _zone_warning(column: Column, context: TimeContext) -> list[str]:
    """Warn if dates with a zone, which become UTC, count from an epoch that may be meant as local time."""
    if isinstance(context.keys.epoch, str):
        may_be_local = not _names_a_zone(context.keys.epoch)
    else:  # the model's is in UTC already, so one that had a zone is seldom at midnight
        may_be_local = context.model_epoch is not None and context.model_epoch.time() == datetime.min.time()
    if not (may_be_local and _names_a_zone(column.cells[0])):
        return []
    return [
        f"Warning: the times in '{column.heading}' have a time zone, and the date of t = 0 is taken to be in "
        "UTC. If it is a local time, write it with its zone, as in 2021-03-01T00:00+09:00."
    ]


def _names_a_zone(cell: object) -> bool:
    """Tell whether a date has an offset from UTC other than zero."""
    if isinstance(cell, datetime):
        return bool(cell.utcoffset())
    offset = re.search(r":\d\d(?:\.\d+)? ?[+-](\d\d):?(\d\d)?$", str(cell))
    return bool(offset and any(int(digits or 0) for digits in offset.groups()))


def read_clock_times(column: Column) -> list[timedelta]:
    """Read a column of times of day or elapsed times."""
    times = []
    for row, cell in enumerate(column.cells):
        time = timedelta() if cell in (0.0, "0") else parse_clock(cell)
        if time is None:
            raise InputError(f"{column.place(row)}: '{str(cell)[:40]}' is not a time such as 14:30")
        times.append(time)
    return times


def combine_parts(columns: Sequence[Column], context: TimeContext) -> Dates | Elapsed:
    """Combine the columns that `time` names. What each is comes from its cells and its heading."""
    parts = _identify_parts(columns, context)
    coarse = {part: column for part, column in parts.items() if part < Part.CLOCK}
    fine = {part: column for part, column in parts.items() if part >= Part.CLOCK}
    times, notes = _sum_within_day(fine, bool(coarse), len(columns[0].cells), context)
    if Part.DATE in coarse or Part.YEAR in coarse or {Part.MONTH, Part.DAY} <= coarse.keys():
        days = _combine_days(coarse, context)
        try:
            return Dates(
                [day + time for day, time in zip(days.values, times)], days.form, [*days.notes, *notes]
            )
        except OverflowError:
            raise InputError("a date with its time of day lies outside the years 1 to 9999") from None
    for part, column in coarse.items():
        counts = _counts(column, part, context)
        if part in (Part.DAY, Part.WEEKDAY) and Part.WEEK in coarse:
            _check_range(column, counts, 7, "a day of a week")
        times = [time + length for time, length in zip(times, _lengths(column, counts, part))]
    return Elapsed(times, min(parts), notes)


def _identify_parts(columns: Sequence[Column], context: TimeContext) -> dict[Part, Column]:
    guesses = parts_of(columns, all_are_parts=True)
    parts: dict[Part, Column] = {}
    for column in columns:
        part = guesses.get(column)
        if column.kind == "periods" and not has_month_names(column):
            part = Part.DATE
        if part is None:  # such as "Days since dose"
            part = next(filter(None, map(part_named, words(column.heading))), None)
        if part is Part.CLOCK and column.kind == "numbers" and column is columns[0]:  # t, in the model's unit
            part = next((unit for unit in (Part.DAY, *LENGTHS) if LENGTHS[unit] == (context.unit or 1)), None)
        is_unreadable_date = part is Part.DATE and column.kind not in ("dates", "periods")
        if part is None or part in (Part.SEASON, Part.ZONE) or is_unreadable_date:
            raise InputError(
                f"time: it is not clear which part of a time the column '{column.heading}' is. A part is a "
                "date, a clock, or numbers under a heading such as year, month, week, day, hour or minute."
            )
        if part in parts:
            raise InputError(
                f"time: the columns '{parts[part].heading}' and '{column.heading}' are the same part of a "
                "time. Name one of them."
            )
        parts[part] = column
    return parts


def _counts(column: Column, part: Part, context: TimeContext) -> list[float]:
    """Read numbers, the names of months and weekdays, or labels such as Q3 and W12."""

    def as_count(cell: Cell) -> Cell:
        if number := month_named(cell) if part is Part.MONTH else weekday_named(cell):
            return float(number)
        name = part.name.lower()
        digits = str(cell).casefold().removeprefix(name).removeprefix(name[0]).strip()
        return digits if is_number(digits) else cell

    if column.kind != "numbers":
        column = column.with_cells(list(map(as_count, column.cells)))
    return [value or 0.0 for value in column.numbers(context.mark)]


def _check_range(column: Column, values: Sequence[float], limit: float, meaning: str) -> None:
    for row, value in enumerate(values):
        if not 0 <= value <= limit:
            raise InputError(
                f"{column.place(row)}: {value:g} is not {meaning}, so it is no part of the time. "
                "Correct the cell, or name other columns in `time`."
            )


def _lengths(column: Column, counts: Sequence[float], unit: Part) -> list[timedelta]:
    lengths = []
    for row, count in enumerate(counts):
        try:
            lengths.append(count * timedelta(LENGTHS[unit]))
        except OverflowError:
            raise InputError(f"{column.place(row)}: {count:g} is too long a time") from None
    return lengths


def _sum_within_day(
    parts: Mapping[Part, Column], has_days: bool, rows: int, context: TimeContext
) -> tuple[list[timedelta], list[str]]:
    """Add up the clock, hours, minutes and seconds. Also returns notes."""
    totals, notes = [timedelta()] * rows, []
    for part, column in sorted(parts.items()):
        if part is Part.AM_PM:
            totals = _with_am_pm(column, totals)
            continue
        if column.kind != "numbers":
            times = read_clock_times(column)
        elif part is Part.CLOCK or (part is Part.HOUR and has_days):
            times, note = _numeric_times_of_day(column, part, context)
            notes += note
        else:
            counts = _counts(column, part, context)
            if part > min(parts):
                _check_range(column, counts, 60, f"a {part.name.lower()} on a clock")
            times = _lengths(column, counts, part)
        if has_days and column.kind == "numbers":
            _check_range(column, [time / timedelta(hours=1) for time in times], 24, "an hour of a day")
        totals = [total + time for total, time in zip(totals, times)]
    return totals, notes


def _numeric_times_of_day(
    column: Column, part: Part, context: TimeContext
) -> tuple[list[timedelta], list[str]]:
    """Read a time of day that is a number: hours, or 830 for 8:30. Also returns any note."""
    values = _counts(column, part, context)
    is_stated = context.keys.dates == "h:mm" or "hhmm" in words(column.heading)
    suggests_hhmm = is_stated or is_padded(column.cells) or (part is Part.HOUR and max(values) >= 100)
    if suggests_hhmm and all(map(is_hhmm, values)):
        times = [timedelta(hours=value // 100, minutes=value % 100) for value in values]
        return times, [f"The column '{column.heading}' is read as hours and minutes without a colon."]
    if part is Part.CLOCK and not all(value.is_integer() and value <= 24 for value in values):
        raise InputError(
            f"time: the unit of the column '{column.heading}' is not clear. "
            "Write its times as 14:30, or end its heading with (h), (min), (s) or (hhmm)."
        )
    _check_range(column, values, 24, "an hour of a day")
    notes = [f"The column '{column.heading}' is read as hours."] if part is Part.CLOCK else []
    return [timedelta(hours=value) for value in values], notes


def _with_am_pm(column: Column, times: Sequence[timedelta]) -> list[timedelta]:
    """Convert times on a 12-hour clock, by a column of am and pm."""
    noon, converted = timedelta(hours=12), []
    for row, (cell, time) in enumerate(zip(column.cells, times)):
        half = str(cell).casefold().replace(".", "")
        if half not in ("am", "pm") or not any(times):
            raise InputError(
                f"{column.place(row)}: '{str(cell)[:40]}' gives no hour. Write it as a time, such as 14:30."
            )
        converted.append(time % noon + noon if half == "pm" else time % noon)
    return converted


def _combine_days(parts: Mapping[Part, Column], context: TimeContext) -> Dates:
    """Return the date of each row, from the parts that are a day or longer."""
    counts: dict[Part, list[float]] = {
        part: _counts(column, part, context) for part, column in parts.items() if part is not Part.DATE
    }
    for part, values in counts.items():
        if fractional := [row for row, value in enumerate(values) if not value.is_integer()]:
            raise InputError(f"{parts[part].place(fractional[0])}: a part of a date must be a whole number")
    form = "" if Part.YEAR in parts else periods.YEARLESS
    if Part.DATE in parts:
        dates = read_dates(parts[Part.DATE], context)
        if not counts:
            return dates
        if dates.form not in (periods.MONTHS, periods.WEEKS, periods.YEARLESS):
            raise _not_one_date(parts)
        counts = _split_periods(dates) | counts
        form = "" if Part.YEAR in counts else dates.form
    if counts.keys() - {Part.YEAR} not in _CALENDARS:
        raise _not_one_date(parts)
    headings = " ".join(column.heading for column in parts.values())
    key = context.keys.dates
    is_mmwr = Part.WEEK in counts and (
        key == periods.MMWR_WEEKS or (key is None and periods.says_mmwr(headings))
    )
    if is_mmwr and counts.keys() != {Part.YEAR, Part.WEEK}:
        raise InputError("time: MMWR weeks go with a year, and with nothing finer. Give the dates instead.")
    days = _days_from_counts(counts, parts, is_mmwr)
    notes = []
    if is_mmwr:
        notes = ["The weeks are MMWR weeks, which begin on Sunday."]
    elif Part.WEEK in counts:
        notes = ["The weeks are ISO weeks, which begin on Monday.", *periods.missing_week(days)]
        if key != periods.WEEKS:
            notes += periods.epi_week_note(headings, context.has_date_epoch)
    if Part.YEAR in parts and len(counts) > 1:
        notes += _check_calendar_years(parts[Part.YEAR], days)
    return Dates(days, form, notes)


def _check_calendar_years(years: Column, days: Sequence[datetime]) -> list[str]:
    """Question years that go on past December, as fiscal years and seasons do.

    They show as dates that fall back within a year, and that would rise throughout with one year added.
    """
    continued, first_fall, shift = [days[0]], None, timedelta()
    for row in range(1, len(days)):
        if years.cells[row] != years.cells[row - 1]:
            shift = timedelta()
        elif days[row] < days[row - 1]:
            first_fall, shift = first_fall or row, timedelta(days=365)
        continued.append(min(days[row], datetime.max - shift) + shift)
    if first_fall is None or len(set(days)) < len(set(continued)):  # or the rows of a site start again
        return []
    if not all(timedelta() <= b - a < _HALF_YEAR for a, b in pairwise(continued)):
        return []
    doubt = (
        f"{years.place(first_fall)}: the time goes back here, so the year may not be the calendar year of "
        "each row. If it is a fiscal year or a season, give calendar years or dates."
    )
    if says_shifted_year(years.heading):
        raise InputError(doubt)
    return [f"Warning: {doubt}"]


def _not_one_date(parts: Mapping[Part, Column]) -> InputError:
    names = " and ".join(f"'{column.heading}'" for column in parts.values())
    return InputError(
        f"time: the columns {names} do not make one date. Name a date, or a year with a month and a day, "
        "with a week, or with a day of the year."
    )


def _split_periods(dates: Dates) -> dict[Part, list[float]]:
    """Split periods into their parts, so that another column can supply the day or the year."""
    days = dates.values
    if dates.form == periods.WEEKS:
        weeks = [day.isocalendar() for day in days]
        return {Part.YEAR: [week.year for week in weeks], Part.WEEK: [week.week for week in weeks]}
    months: dict[Part, list[float]] = {Part.MONTH: [day.month for day in days]}
    if dates.form == periods.YEARLESS:
        return months | {Part.DAY: [day.day for day in days]}
    return months | {Part.YEAR: [day.year for day in days]}


def _days_from_counts(
    counts: Mapping[Part, list[float]], parts: Mapping[Part, Column], is_mmwr: bool
) -> list[datetime]:
    rows = list(zip(*counts.values()))
    date_of: dict[tuple[float, ...], datetime] = {}
    for row, numbers in enumerate(rows):
        try:
            if numbers not in date_of:
                date_of[numbers] = _date(dict(zip(counts, map(int, numbers))), is_mmwr)
        except (ValueError, OverflowError):
            place = next(iter(parts.values())).places[row]
            cells = ", ".join(f"{column.heading} {_as_text(column.cells[row])}" for column in parts.values())
            message = f"{place}: {cells} is not a date"
            if Part.WEEK in counts and not is_mmwr:
                message += (
                    " in ISO weeks, whose days run from 1 for Monday. "
                    f'If the weeks begin on Sunday, set dates = "{periods.MMWR_WEEKS}".'
                )
            raise InputError(message) from None
    return [date_of[numbers] for numbers in rows]


def _as_text(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else str(cell)


def _date(counts: Mapping[Part, int], is_mmwr: bool) -> datetime:
    """Return the first day that has these parts. Raises `ValueError` if there is none."""
    year = counts.get(Part.YEAR, periods.LEAP_YEAR)
    if 0 <= year < 100 and {Part.MONTH, Part.DAY} <= counts.keys():
        year = full_year(f"{year:02}")
    if year < _MIN_YEAR:
        raise ValueError("this is no calendar year")
    day = next((counts[part] for part in (Part.DAY, Part.WEEKDAY, Part.DAY_OF_YEAR) if part in counts), 1)
    if is_mmwr:
        return periods.mmwr_sunday(year, counts[Part.WEEK])
    if Part.WEEK in counts:
        return datetime.fromisocalendar(year, counts[Part.WEEK], day)
    if Part.MONTH in counts:
        return datetime(year, counts[Part.MONTH], day)
    if Part.QUARTER in counts:
        return datetime(year, 3 * counts[Part.QUARTER] - 2, day)
    if (date := datetime(year, 1, 1) + timedelta(day - 1)).year != year:
        raise ValueError("the year has no such day")
    return date
