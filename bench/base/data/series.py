"""Values against time, from a sheet."""

import datetime
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import pydantic

from bench.base.data import units
from bench.base.data.columns import Column, columns, without_unit
from bench.base.data.dates import Order, dates, readings, time_of_day
from bench.base.data.numbers import decimal_mark, is_missing
from bench.base.data.sheet import Cell, Sheet
from bench.base.data.time_column import DATE, is_label, says_time, time_column
from bench.base.errors import InputError, located, unknown
from bench.base.schema import Schema

_SERIAL_ZERO, _SERIALS = datetime.datetime(1899, 12, 30), (10_000, 80_000)  # from 1927 to 2119
_SAME_UNIT = 0.02  # a year of 52 weeks, or a month of 30 days, is near enough

Epoch = Annotated[
    float | str | None,
    pydantic.BeforeValidator(lambda given: given.isoformat() if isinstance(given, datetime.date) else given),
]


class DataKeys(Schema):
    """How to read a data file."""

    time: str | None = None
    epoch: Epoch = None  # what the data call t = 0
    dates: Order | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Series:
    time: str  # its heading
    times: list[float]  # dates count from the epoch, and numbers are as written
    epoch: float  # still to be taken from `times`
    columns: dict[str, list[float | None]]
    notes: list[str]
    doubt: str = ""  # about the unit of time; the notes repeat it as a warning


def read_series(
    sheet: Sheet,
    keys: DataKeys,
    wanted: list[str] | Callable[[str], bool] | None,
    time_unit: str,
    time_scale: float = 1,
) -> Series:
    """`wanted` names the columns to read. Or else all with numbers are, and it may say which are no time.

    Dates are given in `time_scale` times the `time_unit`, or in days if that is not known.
    """
    names = wanted if isinstance(wanted, list) else []

    def is_measured(heading: str) -> bool:
        return wanted(heading) if callable(wanted) else any(_alike(heading, name) for name in names)

    def is_known(heading: str) -> bool:
        return is_measured(heading) or says_time(heading) or _alike(heading, keys.time or "t")

    every = columns(sheet, is_known)
    chosen = {name: _named(every, name) for name in names}
    cells = (cell for column in every if column.kind == "numbers" for cell in column.cells)
    mark = keys.decimal or decimal_mark(cells, sheet.delimiter)
    if keys.time is not None:
        with located("time"):
            time = _named(every, keys.time)
    else:
        others = [
            each
            for each in every
            if (each not in chosen.values() if names else not is_measured(each.heading))
        ]
        time = time_column(others or every, keys.dates, isinstance(keys.epoch, str), mark, time_unit)
    notes = [f"The data are from the sheet '{sheet.title}'."] * bool(sheet.title)
    if not names:
        rest = [each for each in every if each is not time and each.heading]
        chosen = {each.heading: each for each in rest if is_measured(each.heading) or _is_series(each)}
        if unused := [f"'{each.heading}'" for each in rest if each.heading not in chosen]:
            notes.append(f"Columns that are not used: {', '.join(unused)}.")
    values = {name: column.numbers(mark) for name, column in chosen.items()}
    rows = _rows_with_a_time(time, list(values.values()))
    values = {name: [column[row] for row in rows] for name, column in values.items()}
    if not isinstance(keys.epoch, float):
        time = _with_serials_as_dates(time, mark)
    if time.kind == "dates":
        times, note = _from_dates(time, every, rows, keys, time_unit, time_scale)
        return Series(time.heading, times, 0, values, [note, *notes])
    if isinstance(keys.epoch, str):
        raise InputError(f"epoch: give a number, since the column '{time.heading}' holds no dates")
    times = [each for each in time.numbers(mark) if each is not None]
    notes = [f"Time is the column '{time.heading}', from {min(times):g} to {max(times):g}.", *notes]
    own, model = units.days_in(time.unit or _unit_of(time.heading)), units.days_in(time_unit)
    if own and model and abs(own / model / time_scale - 1) > _SAME_UNIT:
        doubt = (
            f"the column '{time.heading}' seems not to be in the model's unit ({time_unit}). "
            f"If so, its times must be multiplied by {own / model:.6g}."
        )
        return Series(time.heading, times, keys.epoch or 0, values, [*notes, f"Warning: {doubt}"], doubt)
    return Series(time.heading, times, keys.epoch or 0, values, notes)


def _with_serials_as_dates(time: Column, mark: str) -> Column:
    """A spreadsheet that loses a date's format leaves its count of days."""
    if time.kind != "numbers" or DATE.isdisjoint(units.words(time.heading)):
        return time
    days = time.numbers(mark)
    if not all(day is None or _SERIALS[0] < day < _SERIALS[1] for day in days):
        return time
    cells: list[Cell] = ["" if day is None else _SERIAL_ZERO + datetime.timedelta(day) for day in days]
    return Column(time.heading, time.unit, [(place, cell) for (place, _), cell in zip(time.cells, cells)])


def _unit_of(heading: str) -> str:
    return heading if len(heading) > 1 else ""


def _alike(heading: str, name: str) -> bool:
    heading, name = (unicodedata.normalize("NFKC", each).strip().casefold() for each in (heading, name))
    return name in (heading, without_unit(heading))


def _named(every: list[Column], name: str) -> Column:
    exact = [each for each in every if each.heading == name]
    found = exact or [each for each in every if _alike(each.heading, name)]
    if len(found) > 1:
        raise InputError(f"'{name}' could be the column '{found[0].heading}' or '{found[1].heading}'")
    if not found:
        raise unknown("column", name, filter(None, (each.heading for each in every)))
    return found[0]


def _is_series(column: Column) -> bool:
    return column.kind == "numbers" and not is_label(column) and not says_time(column.heading)


def _rows_with_a_time(time: Column, values: list[list[float | None]]) -> list[int]:
    for row, (place, cell) in enumerate(time.cells):
        if is_missing(cell) and any(column[row] is not None for column in values):
            raise InputError(f"{place}: every row needs a time, in the column '{time.heading}'")
    if time.kind == "empty":
        raise InputError(f"the column '{time.heading}' is empty")
    return [row for row, (_, cell) in enumerate(time.cells) if not is_missing(cell)]


def _from_dates(
    time: Column, every: list[Column], rows: list[int], keys: DataKeys, time_unit: str, time_scale: float
) -> tuple[list[float], str]:
    found = dates(
        [(f"{time.cells[row][0]}, column '{time.heading}'", time.cells[row][1]) for row in rows], keys.dates
    )
    clocks = [each for each in every if each.kind == "clock"]
    if len(clocks) == 1 and all(each.time() == datetime.time() for each in found):
        found = [
            day + (time_of_day(clocks[0].cells[row][1]) or datetime.timedelta())
            for day, row in zip(found, rows)
        ]
    epoch = min(found) if keys.epoch is None else dates([("epoch", keys.epoch)], _order_of_epoch(keys))[0]
    unit = units.days_in(time_unit)
    if time_unit and not unit and time_scale == 1:
        raise InputError(
            f"the data have dates, but the length of the model's time_unit ({time_unit}) is not known"
        )

    def shown(moment: datetime.datetime) -> str:
        return moment.isoformat(" ").removesuffix(" 00:00:00")

    times = [(each - epoch) / datetime.timedelta(1) / (unit * time_scale if unit else 1) for each in found]
    note = f"Time is the column '{time.heading}', from {shown(min(found))} to {shown(max(found))}, "
    if unit or time_scale == 1:
        return times, note + f"with t = 0 on {shown(epoch)} and t in {time_unit.removesuffix('s') or 'day'}s."
    return times, note + f"with t = 0 on {shown(epoch)} and a day as {time_scale:g} of t."


def _order_of_epoch(keys: DataKeys) -> Order | None:
    return keys.dates if keys.dates in readings(keys.epoch) else None
