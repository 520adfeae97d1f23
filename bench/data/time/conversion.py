"""The model's t for each row, from one column of times or several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from bench.base.errors import InputError
from bench.data.cells import periods
from bench.data.cells.clocks import clock, has_two_parts
from bench.data.cells.dates import YEARS, dates, readings, shown
from bench.data.columns import Column
from bench.data.headings import DAYS, Part, days_in, part_named, words
from bench.data.time.combined import assembled, calendar_column, lengths
from bench.data.time.context import Reading

_SAME_UNIT = 0.02  # a year of 52 weeks, or a month of 30 days, is near enough
_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)
_ELAPSED = {"elapsed", "duration", "since", "after", "post"}


@dataclass(frozen=True)
class Times:
    """A time for each row, and how it was read."""

    heading: str
    values: list[float]  # dates count from the epoch, and numbers are as written
    notes: list[str]
    epoch: float = 0  # still to be taken from the values
    origin: datetime | None = None  # the date of t = 0
    doubt: str = ""  # about the unit of time


def read_times(parts: Sequence[Column], reading: Reading) -> Times:
    """Read the time from its columns, in which no cell is missing."""
    heading = " + ".join(each.heading for each in parts)
    subject = "the column " if len(parts) == 1 else "the columns "
    subject += " + ".join(f"'{each.heading}'" for each in parts)
    if len(parts) > 1:
        whole = assembled(parts, reading)
        if whole.dates:
            return _from_dates(heading, subject, whole.dates, whole.form, whole.notes, reading)
        return _from_elapsed(heading, subject, whole.elapsed, whole.unit, whole.notes, reading)
    column = parts[0]
    if column.kind in ("dates", "periods"):
        return _from_dates(heading, subject, *calendar_column(column, reading), reading)
    if column.kind == "clock":
        return _from_clock(column, subject, reading)
    return _from_numbers(column, subject, reading)


def _from_numbers(column: Column, subject: str, reading: Reading) -> Times:
    values = [each for each in column.numbers(reading.mark) if each is not None]
    if isinstance(epoch := reading.keys.epoch, str):
        raise InputError(f"epoch: give a number, since the column '{column.heading}' holds no dates")
    note = f"Time is {subject}, from {min(values):g} to {max(values):g}"
    note += f", with t = 0 at {epoch:g}." if epoch else "."
    own, model = days_in(column.unit or (column.heading if len(column.heading) > 1 else "")), reading.unit
    doubt = ""
    if own and model and abs(own / model / reading.time_scale - 1) > _SAME_UNIT:
        doubt = (
            f"the column '{column.heading}' seems not to be in the model's unit ({reading.time_unit}). "
            f"If so, its times must be multiplied by {own / model:.6g}."
        )
    return Times(column.heading, values, [note], epoch or 0, doubt=doubt)


def _in_units(elapsed: Sequence[timedelta], fallback: str, reading: Reading) -> tuple[list[float], str]:
    """Express lengths of time in the model's unit, or else in the `fallback` one. Also says which."""
    unit, scale = reading.unit, reading.time_scale
    if reading.time_unit and not unit and scale == 1:
        raise InputError(
            "the data have dates or clock times, "
            f"but the length of the model's time_unit ({reading.time_unit}) is not known"
        )
    values = [each / timedelta(unit or DAYS[fallback]) / (scale if unit else 1) for each in elapsed]
    if unit or scale == 1:
        return values, f"t in {reading.time_unit.removesuffix('s') or reading.time_unit or fallback}s"
    return values, f"{'an' if fallback == 'hour' else 'a'} {fallback} as {scale:g} of t"


def _from_dates(
    heading: str, subject: str, found: list[datetime], form: str, notes: list[str], reading: Reading
) -> Times:
    epoch = reading.model_epoch if reading.keys.epoch is None else _own_epoch(form, reading)
    if form == periods.YEARLESS:
        if epoch is None:
            raise InputError(
                f"the dates in {subject} have no year. Set `epoch` to the date of t = 0, with its year, "
                "or add a column for the year and name it in `time`."
            )
        found = periods.with_years(found, epoch)
    if form == periods.SCHOOL_YEARS and epoch and epoch != datetime(epoch.year, 1, 1):
        notes = [
            *notes,
            "Warning: the file does not say when its years begin. If that matters, give their dates.",
        ]
    epoch = epoch or min(found)
    values, unit = _in_units([each - epoch for each in found], "day", reading)
    note = f"Time is {subject}, from {shown(min(found))} to {shown(max(found))}, "
    note += f"with t = 0 on {shown(epoch)} and {unit}."
    return Times(heading, values, [note, *notes], origin=epoch)


def _own_epoch(form: str, reading: Reading) -> datetime:
    """Read the key `epoch`, which may be written as the column is."""
    given, order = reading.keys.epoch, reading.keys.dates
    as_period = periods.periods(given)
    if form in as_period and form != periods.YEARLESS:
        return as_period[form]
    if form and isinstance(given, float) and given in YEARS:
        return datetime(int(given), 1, 1)
    return epoch_date(given, order if order in readings(given) else None)


def epoch_date(given: object, order: str | None = None) -> datetime:
    """Read a date that a key gives, or a period that stands for its first day."""
    as_period = periods.periods(given)
    for form in (periods.MONTHS, periods.WEEKS, periods.QUARTERS):
        if form in as_period and periods.YEARLESS not in as_period:
            return as_period[form]
    return dates(["epoch"], [given], order)[0][0]


def _from_clock(column: Column, subject: str, reading: Reading) -> Times:
    epoch, notes, in_minutes = reading.keys.epoch, [], False
    if short := next(filter(has_two_parts, reversed(column.cells)), None):
        in_minutes = _is_in_minutes(column, str(short), reading)
        notes.append(f"Its cells are read as {'minutes and seconds' if in_minutes else 'hours and minutes'}.")

    def length(cell: object, as_hours: timedelta) -> timedelta:
        return as_hours / 60 if in_minutes and has_two_parts(cell) else as_hours

    elapsed = list(map(length, column.cells, lengths(column)))
    is_elapsed = in_minutes or not _ELAPSED.isdisjoint(words(column.heading))
    is_elapsed = is_elapsed or any(isinstance(cell, timedelta) or "day" in str(cell) for cell in column.cells)
    if epoch is None and not is_elapsed and _HOUR <= min(elapsed) <= max(elapsed) < _DAY:
        first = column.cells[elapsed.index(min(elapsed))]
        raise InputError(
            f"the column '{column.heading}' may hold times of day or elapsed times. "
            f'Set epoch = "{first}" to count from the first of them, or epoch = 0 to count from 0:00.'
        )
    start = timedelta()
    if isinstance(epoch, str):
        if (given := clock(epoch)) is None:
            raise InputError(f'epoch: give a time such as "8:00", since {subject} holds no dates')
        start = length(epoch, given)
    if not reading.time_unit and reading.time_scale == 1 and any(each % _DAY for each in elapsed):
        raise InputError(
            f"{subject} holds hours, minutes or seconds, and the model does not say what its unit of time "
            'is. Give the model a time_unit, such as "hour".'
        )
    values, unit = _in_units([each - start for each in elapsed], "day", reading)
    note = f"Time is {subject}, from {min(elapsed)} to {max(elapsed)}, with t = 0 at {start} and {unit}."
    return Times(column.heading, values, [note, *notes], epoch if isinstance(epoch, float) else 0)


def _is_in_minutes(column: Column, example: str, reading: Reading) -> bool:
    """Tell whether cells such as 1:30 are minutes and seconds. In a model of those units, that is asked."""
    if reading.keys.dates in ("h:mm", "m:ss"):
        return reading.keys.dates == "m:ss"
    said = {
        Part.HOUR if word == "h" else part_named(word) for word in words(f"{column.heading} {column.unit}")
    }
    if not said.isdisjoint({Part.HOUR, Part.MINUTE, Part.SECOND}):
        return Part.HOUR not in said
    has_seconds = any(re.fullmatch(r"\d+:\d\d[.,]\d+", str(cell)) for cell in column.cells)
    if (reading.unit or 1) < DAYS["hour"] or has_seconds:
        raise InputError(
            f"'{example}' in the column '{column.heading}' could be hours and minutes, or minutes and "
            'seconds. Set dates = "h:mm" or dates = "m:ss".'
        )
    return False


def _from_elapsed(
    heading: str, subject: str, elapsed: list[timedelta], first: Part, notes: list[str], reading: Reading
) -> Times:
    """`first` is the coarsest of the parts. An epoch is in its unit, and so is t if the model has none."""
    name = first.name.lower() if first.name.lower() in DAYS else "day"
    if isinstance(epoch := reading.keys.epoch or 0, str):
        raise InputError(f"epoch: give a number of {name}s, since {subject} hold no dates")
    try:
        start = timedelta(epoch * DAYS[name])
    except OverflowError:
        raise InputError(f"epoch: {epoch:g} {name}s is too long a time") from None
    values, unit = _in_units([each - start for each in elapsed], name, reading)
    low, high = (each / timedelta(DAYS[name]) for each in (min(elapsed), max(elapsed)))
    note = f"Time is {subject}, from {name} {low:g} to {high:g}, with t = 0 at {name} {epoch:g} and {unit}."
    return Times(heading, values, [note, *notes])
