"""Values against time, from a sheet."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bench.base.errors import InputError, located
from bench.data.cells.numbers import decimal_mark, doubtful_point, is_missing
from bench.data.columns import Column, columns, named
from bench.data.headings import DAYS, alike, is_label, part_named, says_time
from bench.data.keys import DataKeys
from bench.data.rows import comment_notes, flagged, is_flag, selected
from bench.data.sheet import Sheet
from bench.data.time.choice import origin, time_column
from bench.data.time.codes import decoded
from bench.data.time.completeness import whole_time
from bench.data.time.context import Reading
from bench.data.time.conversion import read_times

Wanted = list[str] | Callable[[str], bool] | None


@dataclass(frozen=True)
class Series:
    """Columns of numbers with a time for each row, and notes that say how they were read."""

    time: str  # its heading
    times: list[float]  # dates count from the epoch, and numbers are as written
    epoch: float  # still to be taken from `times`
    columns: dict[str, list[float | None]]
    notes: list[str]
    doubt: str = ""  # about the unit of time; the notes repeat it as a warning
    origin: datetime.datetime | None = None  # the date of t = 0, if the data have dates
    places: Sequence[str] = ()  # of the rows in the file


def read_series(
    sheet: Sheet,
    keys: DataKeys,
    wanted: Wanted,
    time_unit: str,
    time_scale: float = 1,
    model_epoch: datetime.datetime | None = None,
) -> Series:
    """Read the columns that `wanted` names. Or else all with numbers are, and it may say which are no time.

    Dates are given in `time_scale` times the `time_unit`, or in days if that is not known. They count
    from the epoch of the `keys`, or else from `model_epoch`, or else from the earliest.
    """
    try:
        return _series(sheet, keys, wanted, time_unit, time_scale, model_epoch)
    except InputError as error:
        if keys.sheet is not None or not sheet.others:
            raise
        choices = " or ".join(f'sheet = "{each}"' for each in sheet.others[:6])
        raise InputError(
            f"{str(error).rstrip('.')}. This is the sheet '{sheet.title}'; for another, set {choices}."
        ) from None


def _series(
    sheet: Sheet,
    keys: DataKeys,
    wanted: Wanted,
    time_unit: str,
    time_scale: float,
    model_epoch: datetime.datetime | None,
) -> Series:
    names = wanted if isinstance(wanted, list) else []
    time_names = [keys.time] if isinstance(keys.time, str) else keys.time or []

    def is_measured(heading: str) -> bool:
        return wanted(heading) if callable(wanted) else any(alike(heading, name) for name in names)

    def is_known(heading: str) -> bool:
        return (
            is_measured(heading) or says_time(heading) or any(alike(heading, n) for n in time_names or ["t"])
        )

    every, commented = columns(sheet, is_known, keys.rows == "all")
    selection = selected(sheet, every, keys)
    every = selection.columns
    chosen = {name: named(every, name) for name in names}
    numeric = [(each.places, each.cells) for each in every if each.kind == "numbers"]
    mark = keys.decimal or decimal_mark(numeric, sheet.delimiter)
    reading = Reading(keys, mark or ".", time_unit, time_scale, model_epoch)

    others = [
        each for each in every if (each not in chosen.values() if names else not is_measured(each.heading))
    ]
    with located("time"):
        parts = [named(every, name) for name in time_names]
    parts = parts or [time_column(others or every, reading)]
    warnings: list[str] = []
    others = [each for each in others if each not in parts]
    if len(parts) == 1 and parts[0].kind == "numbers":
        parts = [_with_unit(parts[0], others)]
    parts = [decoded(each, reading, is_alone=len(parts) == 1) for each in parts]
    if not isinstance(keys.time, list):
        parts, warnings = whole_time(parts[0], others, reading)

    notes = [*_sheet_note(sheet, keys), *selection.notes, *comment_notes(commented, every[0])]
    if not names:
        rest = [each for each in every if each.heading not in ("", *(part.heading for part in parts))]
        chosen = {each.heading: each for each in rest if is_measured(each.heading) or _is_series(each)}
        if unused := [f"'{each.heading}'" for each in rest if each.heading not in chosen]:
            notes.append(f"Columns that are not used: {', '.join(unused)}.")
    measured = [each for each in chosen.values() if is_measured(each.heading)] or list(chosen.values())
    unmeasured, flag_notes = flagged(selection, measured, keys)
    if mark is None:
        notes += _point_note(
            [*measured, *(each for each in parts if each.kind == "numbers")], sheet.delimiter
        )

    values = {name: _without(each, unmeasured).numbers(reading.mark) for name, each in chosen.items()}
    rows = _rows_with_a_time(parts, list(values.values()))
    times = read_times([each.only(rows) for each in parts], reading)
    start = times.origin
    if start is None and keys.time is None and keys.epoch is None:
        start = next(filter(None, (origin(each, parts[0], reading) for each in others)), None)
    # A row that is no measurement keeps its time, from which a change may be counted, unless another has it.
    places = [every[0].places[row] for row in rows]
    taken = {t for t, place in zip(times.values, places) if place not in unmeasured} if unmeasured else set()
    kept = [k for k, place in enumerate(places) if place not in unmeasured or times.values[k] not in taken]
    doubts = [f"Warning: {times.doubt}"] if times.doubt else []
    return Series(
        times.heading,
        [times.values[k] for k in kept],
        times.epoch,
        {name: [column[rows[k]] for k in kept] for name, column in values.items()},
        [*times.notes, *notes, *flag_notes, *warnings, *doubts],
        times.doubt,
        start,
        [places[k] for k in kept],
    )


def _with_unit(time: Column, others: Sequence[Column]) -> Column:
    """Take the unit of the times from a column of units, if there is one. It must be the same throughout."""
    for column in (each for each in others if each.kind == "text" and "unit" in each.heading.casefold()):
        units = {DAYS.get(str(cell).casefold()) for cell in column.filled}
        if None not in units and len(units) > 1:
            raise InputError(
                f"by the column '{column.heading}', the times in '{time.heading}' are in several units. "
                "Convert them to one."
            )
        # A plain "unit" may be that of the values.
        if None not in units and says_time(column.heading):
            return Column(time.heading, time.unit or str(column.filled[0]), time.places, time.cells)
    return time


def _sheet_note(sheet: Sheet, keys: DataKeys) -> list[str]:
    if sheet.is_hidden and keys.sheet is None:
        return [f"Warning: the data are from the hidden sheet '{sheet.title}', since no other holds a table."]
    return [f"The data are from the sheet '{sheet.title}'."] if sheet.title else []


def _point_note(read: Sequence[Column], delimiter: str) -> list[str]:
    """Check numbers such as 1.247. Between commas their point needs no remark."""
    doubtful = [found for each in read if (found := doubtful_point((each.places, each.cells)))]
    if not doubtful or delimiter == ",":
        return []
    return [
        f'The point in {doubtful[0]} is read as a decimal one. If it groups thousands, set decimal = ",".'
    ]


def _is_series(column: Column) -> bool:
    heading = column.heading
    is_time = says_time(heading) or (
        part_named(heading) is not None and heading.casefold() not in ("min", "mm")
    )
    return column.kind == "numbers" and not (is_label(heading) or is_time or is_flag(column))


def _without(column: Column, places: set[str]) -> Column:
    """Empty the cells in these places, which need not even hold numbers."""
    if not places:
        return column
    cells = ["" if place in places else cell for place, cell in zip(column.places, column.cells)]
    return Column(column.heading, column.unit, column.places, cells)


def _rows_with_a_time(parts: Sequence[Column], values: list[list[float | None]]) -> list[int]:
    missing: set[int] = set()
    for time in parts:
        gaps = len(time.filled) < len(time.cells)
        for row in (row for row, cell in enumerate(time.cells if gaps else ()) if is_missing(cell)):
            if any(column[row] is not None for column in values):
                raise InputError(
                    f"{time.places[row]}: every row needs a time, in the column '{time.heading}'"
                )
            missing.add(row)
        if len(missing) == len(time.cells):
            raise InputError(f"the column '{time.heading}' is empty")
    return [row for row in range(len(parts[0].cells)) if row not in missing]
