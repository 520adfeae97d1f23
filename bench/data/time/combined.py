"""One time from several columns, such as a year and a week, or a day and a clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from bench.base.errors import InputError
from bench.data.cells import periods
from bench.data.cells.clocks import clock, is_hhmm, is_padded
from bench.data.cells.dates import YEARS, dates, full_year, month_named, weekday_named
from bench.data.cells.numbers import is_number
from bench.data.columns import Column
from bench.data.headings import LENGTHS, Part, part_named, words
from bench.data.time.context import Reading
from bench.data.time.parts import has_month_names, parts_of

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
"""The parts that make a date together with a year."""


@dataclass(frozen=True)
class Assembled:
    """Either `dates`, or the `elapsed` times of columns whose coarsest part is `unit`."""

    notes: list[str]
    dates: list[datetime] = field(default_factory=list)
    form: str = ""
    elapsed: list[timedelta] = field(default_factory=list)
    unit: Part = Part.DAY


def calendar_column(column: Column, reading: Reading) -> tuple[list[datetime], str, list[str]]:
    """Read a column of dates or periods. Also returns the kind of period, and notes."""
    places = list(map(column.place, range(len(column.cells))))
    if column.kind == "dates":
        found, note = dates(places, column.cells, reading.keys.dates)
        return found, "", [note] if note else []
    weekly = reading.unit == LENGTHS[Part.WEEK]
    form = periods.form_of(places, column.cells, column.heading, reading.keys.dates, weekly)
    found, notes = periods.first_days(column.cells, form)
    return found, form, notes


def lengths(column: Column) -> list[timedelta]:
    """Read a column of times of day or elapsed times."""
    found = [timedelta() if cell in (0.0, "0") else clock(cell) for cell in column.cells]
    if None in found:
        row = found.index(None)
        raise InputError(f"{column.place(row)}: '{str(column.cells[row])[:40]}' is not a time such as 14:30")
    return [each for each in found if each is not None]


def assembled(columns: Sequence[Column], reading: Reading) -> Assembled:
    """Combine the columns that `time` names. What each is comes from its cells and its heading."""
    parts = _parts(columns, reading)
    coarse = {part: each for part, each in parts.items() if part < Part.CLOCK}
    fine = {part: each for part, each in parts.items() if part >= Part.CLOCK}
    within, notes = _within_day(fine, bool(coarse), len(columns[0].cells), reading)
    if Part.DATE in coarse or Part.YEAR in coarse or {Part.MONTH, Part.DAY} <= coarse.keys():
        days, form, said = _days(coarse, reading)
        try:
            return Assembled([*said, *notes], [day + each for day, each in zip(days, within)], form)
        except OverflowError:
            raise InputError("a date with its time of day lies outside the years 1 to 9999") from None
    for part, column in coarse.items():
        counts = _counts(column, part, reading)
        if part in (Part.DAY, Part.WEEKDAY) and Part.WEEK in coarse:
            _check_range(column, counts, 0, 7, "a day of a week")
        within = [each + _length(column, row, counts[row], part) for row, each in enumerate(within)]
    return Assembled(notes, elapsed=within, unit=min(parts))


def _parts(columns: Sequence[Column], reading: Reading) -> dict[Part, Column]:
    known = parts_of(columns, all_are_parts=True)
    found: dict[Part, Column] = {}
    for column in columns:
        part = known.get(column)
        if column.kind == "periods" and not has_month_names(column):
            part = Part.DATE
        if part is None:  # such as "Days since dose"
            part = next(filter(None, map(part_named, words(column.heading))), None)
        if part is Part.CLOCK and column.kind == "numbers" and column is columns[0]:  # t, in the model's unit
            part = next((each for each in (Part.DAY, *LENGTHS) if LENGTHS[each] == (reading.unit or 1)), None)
        if (
            part is None
            or part in (Part.SEASON, Part.ZONE)
            or (part is Part.DATE and column.kind not in ("dates", "periods"))
        ):
            raise InputError(
                f"time: it is not clear which part of a time the column '{column.heading}' is. A part is a "
                "date, a clock, or numbers under a heading such as year, month, week, day, hour or minute."
            )
        if part in found:
            raise InputError(
                f"time: the columns '{found[part].heading}' and '{column.heading}' are the same part of a "
                "time. Name one of them."
            )
        found[part] = column
    return found


def _counts(column: Column, part: Part, reading: Reading) -> list[float]:
    """Read numbers, the names of months and weekdays, or such as Q3 and W12."""
    if column.kind != "numbers":
        cells = []
        for cell in column.cells:
            named = month_named(cell) if part is Part.MONTH else weekday_named(cell)
            bare = (
                str(cell)
                .casefold()
                .removeprefix(part.name.lower())
                .removeprefix(part.name[0].lower())
                .strip()
            )
            cells.append(float(named) if named else bare if is_number(bare) else cell)
        column = Column(column.heading, column.unit, column.places, cells)
    return [each or 0.0 for each in column.numbers(reading.mark)]


def _check_range(column: Column, values: Sequence[float], low: float, high: float, what: str) -> None:
    for row, value in enumerate(values):
        if not low <= value <= high:
            raise InputError(f"{column.place(row)}: {value:g} is not {what}, so it is no part of the time")


def _length(column: Column, row: int, count: float, part: Part) -> timedelta:
    try:
        return count * timedelta(LENGTHS[part])
    except OverflowError:
        raise InputError(f"{column.place(row)}: {count:g} is too long a time") from None


def _within_day(
    fine: Mapping[Part, Column], has_days: bool, rows: int, reading: Reading
) -> tuple[list[timedelta], list[str]]:
    """Add up the clock, hours, minutes and seconds."""
    total, notes = [timedelta()] * rows, []
    for part, column in sorted(fine.items()):
        if part is Part.AM_PM:
            total = _with_halves(column, total)
            continue
        if column.kind != "numbers":
            own = lengths(column)
        elif part is Part.CLOCK or (part is Part.HOUR and has_days):
            own, note = _hours(column, part, reading)
            notes += note
        else:
            counts = _counts(column, part, reading)
            if part > min(fine):
                _check_range(column, counts, 0, 60, f"a {part.name.lower()} on a clock")
            own = [_length(column, row, count, part) for row, count in enumerate(counts)]
        if has_days and column.kind == "numbers":
            _check_range(column, [each / timedelta(hours=1) for each in own], 0, 24, "an hour of a day")
        total = [before + each for before, each in zip(total, own)]
    return total, notes


def _hours(column: Column, part: Part, reading: Reading) -> tuple[list[timedelta], list[str]]:
    """Read a time of day that is a number: hours, or 830 for 8:30."""
    values = _counts(column, part, reading)
    is_named = reading.keys.dates == "h:mm" or "hhmm" in words(column.heading)
    says_so = is_named or is_padded(column.cells) or (part is Part.HOUR and max(values) >= 100)
    if says_so and all(map(is_hhmm, values)):
        found = [timedelta(hours=each // 100, minutes=each % 100) for each in values]
        return found, [f"The column '{column.heading}' is read as hours and minutes without a colon."]
    if part is Part.CLOCK and not all(each.is_integer() and each <= 24 for each in values):
        raise InputError(
            f"time: the unit of the column '{column.heading}' is not clear. "
            "Write its times as 14:30, or end its heading with (h), (min), (s) or (hhmm)."
        )
    _check_range(column, values, 0, 24, "an hour of a day")
    notes = [f"The column '{column.heading}' is read as hours."] if part is Part.CLOCK else []
    return [timedelta(hours=each) for each in values], notes


def _with_halves(column: Column, times: Sequence[timedelta]) -> list[timedelta]:
    half, found = timedelta(hours=12), []
    for row, (cell, each) in enumerate(zip(column.cells, times)):
        text = str(cell).casefold().replace(".", "")
        if text not in ("am", "pm") or not any(times):
            raise InputError(
                f"{column.place(row)}: '{str(cell)[:40]}' gives no hour. Write it as a time, such as 14:30."
            )
        found.append(each % half + (half if text == "pm" else timedelta()))
    return found


def _days(coarse: Mapping[Part, Column], reading: Reading) -> tuple[list[datetime], str, list[str]]:
    """Return the date of each row, the kind of period, and notes."""
    counts: dict[Part, list[float]] = {
        part: _counts(each, part, reading) for part, each in coarse.items() if part is not Part.DATE
    }
    for part, values in counts.items():
        if odd := [row for row, value in enumerate(values) if not value.is_integer()]:
            raise InputError(f"{coarse[part].place(odd[0])}: a part of a date must be a whole number")
    form = "" if Part.YEAR in coarse else periods.YEARLESS
    notes: list[str] = []
    if Part.DATE in coarse:
        days, form, notes = calendar_column(coarse[Part.DATE], reading)
        if not counts:
            return days, form, notes
        counts = (
            _counts_of(days, form) | counts
            if form in (periods.MONTHS, periods.WEEKS, periods.YEARLESS)
            else {}
        )
        form, notes = "" if Part.YEAR in counts else form, []
    if not counts or counts.keys() - {Part.YEAR} not in _CALENDARS:
        names = " and ".join(f"'{each.heading}'" for each in coarse.values())
        raise InputError(
            f"time: the columns {names} do not make one date. Name a date, or a year with a month and a day, "
            "with a week, or with a day of the year."
        )
    rows, first = list(zip(*counts.values())), next(iter(coarse.values()))
    known: dict[tuple[float, ...], datetime] = {}
    for row, own in enumerate(rows):
        try:
            if own not in known:
                known[own] = _date(dict(zip(counts, map(int, own))))
        except (ValueError, OverflowError):
            cells = ", ".join(f"{each.heading} {_written(each.cells[row])}" for each in coarse.values())
            iso = " in ISO weeks, whose days run from 1 for Monday" if Part.WEEK in counts else ""
            raise InputError(f"{first.places[row]}: {cells} is not a date{iso}") from None
    found = [known[own] for own in rows]
    if Part.WEEK in counts:
        notes = ["The weeks are ISO weeks, which begin on Monday.", *periods.missing_week(found)]
    return found, form, notes


def _written(cell: object) -> str:
    return f"{cell:g}" if isinstance(cell, float) else str(cell)


def _counts_of(days: Sequence[datetime], form: str) -> dict[Part, list[float]]:
    """Split periods into their parts, so that another column can supply the day or the year."""
    if form == periods.WEEKS:
        weeks = [day.isocalendar() for day in days]
        return {Part.YEAR: [each.year for each in weeks], Part.WEEK: [each.week for each in weeks]}
    months: dict[Part, list[float]] = {Part.MONTH: [day.month for day in days]}
    if form == periods.YEARLESS:
        return months | {Part.DAY: [day.day for day in days]}
    return months | {Part.YEAR: [day.year for day in days]}


def _date(counts: Mapping[Part, int]) -> datetime:
    year = counts.get(Part.YEAR, periods.LEAP_YEAR)
    if 0 <= year < 100 and {Part.MONTH, Part.DAY} <= counts.keys():
        year = full_year(f"{year:02}")
    if year < min(YEARS) // 2:
        raise ValueError("this is no calendar year")
    day = next((counts[part] for part in (Part.DAY, Part.WEEKDAY, Part.DAY_OF_YEAR) if part in counts), 1)
    if Part.WEEK in counts:
        return datetime.fromisocalendar(year, counts[Part.WEEK], day)
    if Part.MONTH in counts or Part.QUARTER in counts:
        return datetime(
            year, counts[Part.MONTH] if Part.MONTH in counts else 3 * counts[Part.QUARTER] - 2, day
        )
    if (found := datetime(year, 1, 1) + timedelta(day - 1)).year != year:
        raise ValueError("the year has no such day")
    return found
