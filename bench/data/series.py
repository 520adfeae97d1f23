"""Reads values against time from a sheet."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bench.base.errors import InputError, located
from bench.data.cells.numbers import decimal_mark, doubtful_point, is_missing
from bench.data.columns import Column, column_named, split_columns
from bench.data.headings import DAYS, alike, is_label, part_named, says_time
from bench.data.keys import DataKeys
from bench.data.rows import apply_flags, comment_notes, is_flag, listed, select_rows
from bench.data.sheet import MAX_CHOICES, Sheet
from bench.data.time.choice import date_of_zero, time_column
from bench.data.time.codes import decode_numbers, year_last_periods
from bench.data.time.completeness import complete_time
from bench.data.time.context import TimeContext
from bench.data.time.conversion import read_times

_MISSING_CODES = {-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 999, 999.9, 9999, 99999}
_CODE_RATIO = 10  # such a number is taken for a code if it is this many times any other in size

Wanted = list[str] | Callable[[str], bool] | None
"""The headings of the columns to read, or a test of whether a heading is something measured."""


@dataclass(frozen=True)
class Series:
    """Columns of numbers with a time for each row, and notes that say how they were read.

    Attributes:
        time: The heading of the time column, or of several joined by " + ".
        times: The time of each row. Dates count from the epoch, and numbers are as they are written.
        epoch: What is still to be subtracted from `times`.
        columns: The values by heading, with None where one is missing.
        notes: Sentences for the report. Those that need the user's attention start with "Warning: ".
        doubt: A doubt about the unit of time, which the notes repeat as a warning.
        origin: The date of t = 0, if the data have dates.
        places: Where each row is in the file, such as "line 3".
    """

    time: str
    times: list[float]
    epoch: float
    columns: dict[str, list[float | None]]
    notes: list[str]
    doubt: str = ""
    origin: datetime.datetime | None = None
    places: Sequence[str] = ()


def read_series(
    sheet: Sheet,
    keys: DataKeys,
    wanted: Wanted,
    time_unit: str,
    time_scale: float = 1,
    model_epoch: datetime.datetime | None = None,
) -> Series:
    """Read the time and the measured columns of a sheet.

    Args:
        sheet: The rows of the file.
        keys: What the user has said about it.
        wanted: The headings to read. Otherwise every column of numbers is read, and this may be a test that
            tells the measured ones, which are then not taken for the time.
        time_unit: The model's unit of time. Dates become days if it is empty.
        time_scale: The length of the unit that dates are converted to, in the model's unit.
        model_epoch: The date of t = 0, unless the keys give one. By default it is the earliest date.

    Raises:
        InputError: If the sheet cannot be read, or has two plausible readings.
    """
    try:
        return _read_series(sheet, keys, wanted, time_unit, time_scale, model_epoch)
    except InputError as error:
        if keys.sheet is not None or not sheet.others:
            raise
        choices = " or ".join(f'sheet = "{title}"' for title in sheet.others[:MAX_CHOICES])
        raise InputError(
            f"{str(error).rstrip('.')}. This is the sheet '{sheet.title}'; for another, set {choices}."
        ) from None


def _read_series(
    sheet: Sheet,
    keys: DataKeys,
    wanted: Wanted,
    time_unit: str,
    time_scale: float,
    model_epoch: datetime.datetime | None,
) -> Series:
    names = wanted if isinstance(wanted, list) else []

    def is_measured(heading: str) -> bool:
        return wanted(heading) if callable(wanted) else any(alike(heading, name) for name in names)

    def is_known(heading: str) -> bool:
        is_time = says_time(heading) or any(alike(heading, name) for name in _time_headings(keys) or ["t"])
        return is_measured(heading) or is_time

    all_columns, commented = split_columns(sheet, is_known, keys.rows == "all")
    selection = select_rows(sheet, all_columns, keys)
    columns = selection.columns
    chosen = {name: column_named(columns, name) for name in names}
    numeric = [
        (column.places, column.cells)
        for column in columns
        if column.kind == "numbers" and not year_last_periods(column, keys)
    ]
    mark = keys.decimal or decimal_mark(numeric, sheet.delimiter)
    context = TimeContext(keys, mark or ".", time_unit, time_scale, model_epoch)

    if names:
        unobserved = [column for column in columns if column not in chosen.values()]
    else:
        unobserved = [column for column in columns if not is_measured(column.heading)]
    time_columns, others, time_warnings = _find_time(columns, unobserved, context)

    notes = [*_sheet_note(sheet, keys), *selection.notes, *comment_notes(commented, columns[0])]
    if not names:
        chosen, unused_note = _all_series(columns, time_columns, is_measured)
        notes += unused_note
    measured = [column for column in chosen.values() if is_measured(column.heading)] or list(chosen.values())
    unmeasured, flag_notes = apply_flags(selection, measured, keys)
    if mark is None:
        numeric_times = [column for column in time_columns if column.kind == "numbers"]
        notes += _point_note([*measured, *numeric_times], sheet.delimiter)

    values = {name: _emptied(column, unmeasured).numbers(context.mark) for name, column in chosen.items()}
    for name, column in chosen.items():
        if column in measured:
            notes += _missing_code_warning(column, values[name])
    notes += _short_rows_warning(columns, sheet.delimiter)
    rows = _rows_with_a_time(time_columns, list(values.values()))
    times = read_times([column.only(rows) for column in time_columns], context)
    origin = times.origin
    if origin is None and keys.time is None and keys.epoch is None:  # dates may stand beside a count of days
        origin = next(
            filter(None, (date_of_zero(column, time_columns[0], context) for column in others)), None
        )
    places = [columns[0].places[row] for row in rows]
    needed = _needed_rows(times.values, places, unmeasured)
    doubts = [f"Warning: {times.doubt}"] if times.doubt else []
    return Series(
        time=times.heading,
        times=[times.values[k] for k in needed],
        epoch=times.epoch,
        columns={name: [column[rows[k]] for k in needed] for name, column in values.items()},
        notes=[*times.notes, *notes, *flag_notes, *time_warnings, *doubts],
        doubt=times.doubt,
        origin=origin,
        places=[places[k] for k in needed],
    )


def _time_headings(keys: DataKeys) -> list[str]:
    return [keys.time] if isinstance(keys.time, str) else keys.time or []


def _find_time(
    columns: Sequence[Column], unobserved: Sequence[Column], context: TimeContext
) -> tuple[list[Column], list[Column], list[str]]:
    """Return the columns of the time, the unobserved columns beside the main one, and any warnings."""
    with located("time"):
        parts = [column_named(columns, name) for name in _time_headings(context.keys)]
    parts = parts or [time_column(unobserved or columns, context)]
    others = [column for column in unobserved if column not in parts]
    if len(parts) == 1 and parts[0].kind == "numbers":
        parts = [_with_unit(parts[0], others)]
    parts = [decode_numbers(column, context, is_alone=len(parts) == 1) for column in parts]
    if isinstance(context.keys.time, list):  # a list says exactly which columns count
        return parts, others, []
    parts, warnings = complete_time(parts[0], others, context)
    return parts, others, warnings


def _with_unit(time: Column, others: Sequence[Column]) -> Column:
    """Take the unit of the times from a column of units, if there is one. It must be the same throughout."""
    for column in others:
        if column.kind != "text" or "unit" not in column.heading.casefold():
            continue
        lengths = {DAYS.get(str(cell).casefold()) for cell in column.filled}
        if None in lengths:  # they are not units of time
            continue
        if len(lengths) > 1:
            raise InputError(
                f"by the column '{column.heading}', the times in '{time.heading}' are in several units. "
                "Convert them to one."
            )
        if says_time(column.heading):  # a plain "unit" may be that of the values
            return Column(time.heading, time.unit or str(column.filled[0]), time.places, time.cells)
    return time


def _all_series(
    columns: Sequence[Column], time_columns: Sequence[Column], is_measured: Callable[[str], bool]
) -> tuple[dict[str, Column], list[str]]:
    """Return every column that is or could be measured, by heading, and a note on those that are left."""
    taken = {"", *(column.heading for column in time_columns)}
    rest = [column for column in columns if column.heading not in taken]
    chosen = {column.heading: column for column in rest if is_measured(column.heading) or _is_series(column)}
    unused = [f"'{column.heading}'" for column in rest if column.heading not in chosen]
    return chosen, [f"Columns that are not used: {', '.join(unused)}."] if unused else []


def _is_series(column: Column) -> bool:
    """Tell whether a column holds numbers that are no label, flag or part of a time."""
    heading = column.heading
    may_be_measured = heading.casefold() in ("min", "mm")  # a minimum, or millimetres of rain
    is_time = says_time(heading) or (part_named(heading) is not None and not may_be_measured)
    return column.kind == "numbers" and not (is_label(heading) or is_time or is_flag(column))


def _sheet_note(sheet: Sheet, keys: DataKeys) -> list[str]:
    if sheet.is_hidden and keys.sheet is None:
        return [f"Warning: the data are from the hidden sheet '{sheet.title}', since no other holds a table."]
    return [f"The data are from the sheet '{sheet.title}'."] if sheet.title else []


def _point_note(columns: Sequence[Column], delimiter: str) -> list[str]:
    """Check numbers such as 1.247. Between commas their point needs no remark."""
    doubtful = [cell for column in columns if (cell := doubtful_point((column.places, column.cells)))]
    if not doubtful or delimiter == ",":
        return []
    return [
        f'The point in {doubtful[0]} is read as a decimal one. If it groups thousands, set decimal = ",".'
    ]


def _missing_code_warning(column: Column, values: Sequence[float | None]) -> list[str]:
    """Warn of a number such as -999 that is far from all others, and so may stand for a missing value."""
    if not (codes := _MISSING_CODES.intersection(values)):
        return []
    others = [value for value in values if value is not None and value not in codes]
    for code in sorted(codes) if others else ():
        is_only_negative = code < 0 <= min(others)
        if is_only_negative or abs(code) > _CODE_RATIO * max(map(abs, others)):
            places = [place for place, value in zip(column.places, values) if value == code]
            return [
                f"Warning: the column '{column.heading}' has {code:g} in {listed(places)}, which counts as a "
                "measurement. If it stands for a missing value, empty those cells."
            ]
    return []


def _short_rows_warning(columns: Sequence[Column], delimiter: str) -> list[str]:
    """Warn of rows with too few values between spaces, where nothing shows which column is the empty one."""
    if delimiter != " " or len(columns) < 3 or columns[-1].kind != "numbers":
        return []
    rows = zip(columns[0].places, columns[1].cells, columns[-1].cells)
    if not (places := [place for place, second, last in rows if second != "" and last == ""]):
        return []
    return [
        f"Warning: values are missing in {listed(places)}, and are taken to be the last of their row. "
        "Between spaces an empty cell does not show, so write NA in it."
    ]


def _emptied(column: Column, places: set[str]) -> Column:
    """Empty the cells in these places, which need not even hold numbers."""
    if not places:
        return column
    return column.with_cells(
        ["" if place in places else cell for place, cell in zip(column.places, column.cells)]
    )


def _rows_with_a_time(time_columns: Sequence[Column], values: list[list[float | None]]) -> list[int]:
    """Return the rows that have every part of their time. Any other row must have no values."""
    timeless: set[int] = set()
    for time in time_columns:
        has_gaps = len(time.filled) < len(time.cells)
        for row in (row for row, cell in enumerate(time.cells) if is_missing(cell)) if has_gaps else ():
            if any(column[row] is not None for column in values):
                raise InputError(
                    f"{time.places[row]}: every row needs a time, in the column '{time.heading}'"
                )
            timeless.add(row)
        if len(timeless) == len(time.cells):
            raise InputError(f"the column '{time.heading}' is empty")
    return [row for row in range(len(time_columns[0].cells)) if row not in timeless]


def _needed_rows(times: Sequence[float], places: Sequence[str], unmeasured: set[str]) -> Sequence[int]:
    """Return all rows but those unmeasured ones whose time a measured row has too.

    An unmeasured row is otherwise kept for its time, from which a change may be counted.
    """
    if not unmeasured:
        return range(len(places))
    measured_times = {t for t, place in zip(times, places) if place not in unmeasured}
    return [k for k, place in enumerate(places) if place not in unmeasured or times[k] not in measured_times]
