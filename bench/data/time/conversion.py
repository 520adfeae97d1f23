"""Computes the model's t for each row, from one column of times or several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from bench.base.errors import InputError
from bench.data.cells import periods
from bench.data.cells.clocks import has_two_parts, parse_clock
from bench.data.cells.dates import YEARS, date_readings, parse_dates, shown
from bench.data.columns import Column
from bench.data.headings import DAYS, Part, days_in, part_named, says_shifted_year, words
from bench.data.time.combined import Dates, Elapsed, combine_parts, read_clock_times, read_dates
from bench.data.time.context import TimeContext

_UNIT_RTOL = 0.02  # a year of 52 weeks, or a month of 30 days, is near enough
_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)
_ELAPSED_WORDS = {"elapsed", "duration", "since", "after", "post"}


@dataclass(frozen=True)
class Times:
    """A time for each row, and how it was read. The fields mean what they do in `Series`."""

    heading: str
    values: list[float]
    notes: list[str]
    epoch: float = 0
    origin: datetime | None = None
    doubt: str = ""


def read_times(columns: Sequence[Column], context: TimeContext) -> Times:
    """Read the time from its columns, in which no cell is missing."""
    if len(columns) > 1:
        combined = combine_parts(columns, context)
        if isinstance(combined, Dates):
            return _from_dates(columns, combined, context)
        return _from_elapsed(columns, combined, context)
    (column,) = columns
    if column.kind in ("dates", "periods"):
        return _from_dates(columns, read_dates(column, context), context)
    if column.kind == "clock":
        return _from_clock(column, context)
    return _from_numbers(column, context)


def _heading(columns: Sequence[Column]) -> str:
    return " + ".join(column.heading for column in columns)


def _subject(columns: Sequence[Column]) -> str:
    """Name the columns for a sentence."""
    names = " + ".join(f"'{column.heading}'" for column in columns)
    return f"the column {names}" if len(columns) == 1 else f"the columns {names}"


def _from_numbers(column: Column, context: TimeContext) -> Times:
    """Take plain numbers as they are written. A heading in another unit only raises a doubt."""
    values = column.filled_numbers(context.mark)
    if isinstance(epoch := context.keys.epoch, str):
        raise InputError(f"epoch: give a number, since the column '{column.heading}' holds no dates")
    note = f"Time is {_subject([column])}, from {min(values):g} to {max(values):g}"
    note += f", with t = 0 at {epoch:g}." if epoch else "."
    own_unit = days_in(column.unit or (column.heading if len(column.heading) > 1 else ""))
    doubt = ""
    if own_unit and context.unit and abs(own_unit / context.unit / context.time_scale - 1) > _UNIT_RTOL:
        doubt = (
            f"the column '{column.heading}' seems not to be in the model's unit ({context.time_unit}). "
            f"If so, its times must be multiplied by {own_unit / context.unit:.6g}."
        )
    return Times(column.heading, values, [note], epoch or 0, doubt=doubt)


def _in_model_unit(
    elapsed: Sequence[timedelta], fallback: str, context: TimeContext
) -> tuple[list[float], str]:
    """Express lengths of time in the model's unit, or else in the `fallback` one. Also says which."""
    unit, scale = context.unit, context.time_scale
    if context.time_unit and not unit and scale == 1:
        raise InputError(
            "the data have dates or clock times, "
            f"but the length of the model's time_unit ({context.time_unit}) is not known. "
            'Use a unit such as "day", or set time_scale to the length of a day in the model.'
        )
    values = [length / timedelta(unit or DAYS[fallback]) / (scale if unit else 1) for length in elapsed]
    if unit or scale == 1:
        return values, f"t in {context.time_unit.removesuffix('s') or context.time_unit or fallback}s"
    return values, f"{'an' if fallback == 'hour' else 'a'} {fallback} as {scale:g} of t"


def _from_dates(columns: Sequence[Column], dates: Dates, context: TimeContext) -> Times:
    days, form, notes = dates
    epoch = context.model_epoch if context.keys.epoch is None else _stated_epoch(form, context)
    if form == periods.YEARLESS:
        if epoch is None:
            raise InputError(
                f"the dates in {_subject(columns)} have no year. Set `epoch` to the date of t = 0, with its "
                "year, or add a column for the year and name it in `time`."
            )
        days = periods.with_years(days, epoch)
    if epoch and _depends_on_start_of_year(columns, form, epoch):
        warning = "Warning: the file does not say when its years begin. If that matters, give their dates."
        notes = [*notes, warning]
    epoch = epoch or min(days)
    values, unit = _in_model_unit([day - epoch for day in days], "day", context)
    note = (
        f"Time is {_subject(columns)}, from {shown(min(days))} to {shown(max(days))}, "
        f"with t = 0 on {shown(epoch)} and {unit}."
    )
    return Times(_heading(columns), values, [note, *notes], origin=epoch)


def _depends_on_start_of_year(columns: Sequence[Column], form: str, epoch: datetime) -> bool:
    """Tell whether the times since the epoch depend on when a school year or a fiscal year begins."""
    if form == periods.SCHOOL_YEARS:
        return epoch != datetime(epoch.year, 1, 1)
    return says_shifted_year(_heading(columns)) and all(column.kind != "dates" for column in columns)


def _stated_epoch(form: str, context: TimeContext) -> datetime:
    """Read the key `epoch`, which may be written as the column is."""
    epoch, order = context.keys.epoch, context.keys.dates
    as_period = periods.period_readings(epoch)
    if form in as_period and form != periods.YEARLESS:
        return as_period[form]
    if form and isinstance(epoch, float) and epoch in YEARS:
        return datetime(int(epoch), 1, 1)
    return epoch_date(epoch, order if order in date_readings(epoch) else None)


def epoch_date(epoch: object, order: str | None = None) -> datetime:
    """Read a date that a key gives, or a period that stands for its first day."""
    as_period = periods.period_readings(epoch)
    for form in (periods.MONTHS, periods.WEEKS, periods.QUARTERS):
        if form in as_period and periods.YEARLESS not in as_period:
            return as_period[form]
    (date,), _ = parse_dates(["epoch"], [epoch], order)
    return date


def _from_clock(column: Column, context: TimeContext) -> Times:
    """Read elapsed times, or times of day within one day."""
    epoch, subject = context.keys.epoch, _subject([column])
    notes, in_minutes = [], False
    if example := next(filter(has_two_parts, reversed(column.cells)), None):
        in_minutes = _is_in_minutes(column, str(example), context)
        notes.append(f"Its cells are read as {'minutes and seconds' if in_minutes else 'hours and minutes'}.")

    def rescaled(cell: object, as_hours: timedelta) -> timedelta:
        return as_hours / 60 if in_minutes and has_two_parts(cell) else as_hours

    elapsed = list(map(rescaled, column.cells, read_clock_times(column)))
    may_be_times_of_day = (
        not (in_minutes or _says_elapsed(column)) and _HOUR <= min(elapsed) <= max(elapsed) < _DAY
    )
    if epoch is None and may_be_times_of_day:
        first = column.cells[elapsed.index(min(elapsed))]
        raise InputError(
            f"{subject} may hold times of day or elapsed times. "
            f'Set epoch = "{first}" to count from the first of them, or epoch = 0 to count from 0:00.'
        )
    start = timedelta()
    if isinstance(epoch, str):
        if (epoch_time := parse_clock(epoch)) is None:
            raise InputError(f'epoch: give a time such as "8:00", since {subject} holds no dates')
        start = rescaled(epoch, epoch_time)
    if not context.time_unit and context.time_scale == 1 and any(length % _DAY for length in elapsed):
        raise InputError(
            f"{subject} holds hours, minutes or seconds, and the model does not say what its unit of time "
            'is. Give the model a time_unit, such as "hour".'
        )
    values, unit = _in_model_unit([length - start for length in elapsed], "day", context)
    note = f"Time is {subject}, from {min(elapsed)} to {max(elapsed)}, with t = 0 at {start} and {unit}."
    return Times(column.heading, values, [note, *notes], epoch if isinstance(epoch, float) else 0)


def _says_elapsed(column: Column) -> bool:
    """Tell whether the heading or the cells show that a column holds no times of day."""
    if not _ELAPSED_WORDS.isdisjoint(words(column.heading)):
        return True
    return any(isinstance(cell, timedelta) or "day" in str(cell) for cell in column.cells)


def _is_in_minutes(column: Column, example: str, context: TimeContext) -> bool:
    """Tell whether cells such as 1:30 are minutes and seconds. In a model of those units, that is asked."""
    if context.keys.dates in ("h:mm", "m:ss"):
        return context.keys.dates == "m:ss"
    units = {
        Part.HOUR if word == "h" else part_named(word) for word in words(f"{column.heading} {column.unit}")
    }
    if not units.isdisjoint({Part.HOUR, Part.MINUTE, Part.SECOND}):
        return Part.HOUR not in units
    has_decimal_seconds = any(re.fullmatch(r"\d+:\d\d[.,]\d+", str(cell)) for cell in column.cells)
    if (context.unit or 1) < DAYS["hour"] or has_decimal_seconds:
        raise InputError(
            f"'{example}' in the column '{column.heading}' could be hours and minutes, or minutes and "
            'seconds. Set dates = "h:mm" or dates = "m:ss".'
        )
    return False


def _from_elapsed(columns: Sequence[Column], elapsed: Elapsed, context: TimeContext) -> Times:
    """Convert a sum of parts. An epoch is in the unit of the coarsest, and so is t if the model has none."""
    subject, name = _subject(columns), elapsed.unit.name.lower()
    if name not in DAYS:
        name = "day"
    if isinstance(epoch := context.keys.epoch or 0, str):
        raise InputError(f"epoch: give a number of {name}s, since {subject} hold no dates")
    try:
        start = timedelta(epoch * DAYS[name])
    except OverflowError:
        raise InputError(f"epoch: {epoch:g} {name}s is too long a time") from None
    values, unit = _in_model_unit([length - start for length in elapsed.values], name, context)
    low, high = (length / timedelta(DAYS[name]) for length in (min(elapsed.values), max(elapsed.values)))
    note = f"Time is {subject}, from {name} {low:g} to {high:g}, with t = 0 at {name} {epoch:g} and {unit}."
    return Times(_heading(columns), values, [note, *elapsed.notes])
