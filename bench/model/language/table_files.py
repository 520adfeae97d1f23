"""Reads the rows of a model's tables from data files.

The *epoch* is the date of t = 0. All tables that have dates share one, and so do the data of a fit.
"""

import dataclasses
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bench.base import limits
from bench.base.errors import InputError, located, shorten
from bench.data.cells.dates import shown
from bench.data.headings import days_in
from bench.data.keys import DataKeys
from bench.data.series import Series, read_series
from bench.data.sheet import Sheet, read_sheet
from bench.data.time.conversion import epoch_date
from bench.model.language.spec import ModelSpec, TableSpec

# Times may be calendar years if they start after this year, and more than so many of their spans from 0.
_MIN_CALENDAR_YEAR = 1500
_MIN_SPANS_FROM_ZERO = 10

_MAX_COLUMNS_SUGGESTED = 6
_WARNING = "Warning: "  # starts a note that the user is shown without asking
_DATES_CONVERTED = " and t in "  # is in the note that says which unit a file's dates were converted to

_Spec = TypeVar("_Spec", bound=ModelSpec)


class _Row(NamedTuple):
    t: float
    value: float
    place: str  # in the file, such as "line 3"


def with_files_read(spec: _Spec, folder: Path) -> _Spec:
    """Returns the model with each table's file, which is in or below `folder`, replaced by its rows.

    The rows then travel with the model, and are in every cache key. Dates count from the table's own `epoch`,
    or else the model's, or else another table's, or else from the earliest date in any table. A date that was
    found in one of the last two ways becomes the model's `epoch`.
    """
    epoch = _declared_epoch(spec)
    sheets = _read_sheets(spec, folder)
    if not sheets:
        return spec

    series = {name: _read_series(name, sheet, spec, epoch) for name, sheet in sheets.items()}
    origins = {name: series[name].origin for name in series}
    dated = {name: origin for name, origin in origins.items() if origin}
    own_epochs = {name: origin for name, origin in dated.items() if spec.tables[name].epoch is not None}
    without_epoch = {name: origin for name, origin in dated.items() if name not in own_epochs}
    if without_epoch and epoch is None:
        epoch = _unique_epoch(set(own_epochs.values())) or min(without_epoch.values())
        for name, origin in without_epoch.items():
            if origin != epoch:
                series[name] = _read_series(name, sheets[name], spec, epoch)

    tables = dict(spec.tables)
    for name in series:
        with _located_in_file(name, spec.tables[name]):
            tables[name] = _as_table(name, series[name], spec)
        if name in own_epochs:
            tables[name] = tables[name].model_copy(update={"epoch": shown(own_epochs[name])})
    return spec.model_copy(update={"tables": tables, "epoch": epoch and shown(epoch)})


def model_epoch(spec: ModelSpec) -> datetime | None:
    """Returns the date of t = 0 in a model whose files have been read, if it or its tables give just one."""
    epochs = _epochs_of_tables(spec)
    return _declared_epoch(spec) or (epochs.pop() if len(epochs) == 1 else None)


def aligned_with_tables(series: Series, keys: DataKeys, spec: ModelSpec) -> Series:
    """Checks that data with dates have the t = 0 of the model, and returns them.

    If only a table's own epoch differs from that of the data, they come back with a warning in their notes.
    """
    if series.origin is None:
        return series
    epoch = _declared_epoch(spec)
    if epoch is not None:
        if series.origin != epoch:
            raise InputError(
                f"epoch: the data would have t = 0 on {shown(series.origin)}, but the model and its tables "
                f'have it on {shown(epoch)}. Set epoch = "{shown(series.origin)}" in the model, where it '
                "holds for both."
            )
        return series
    epochs = _epochs_of_tables(spec)
    if keys.epoch is None:
        _unique_epoch(epochs)
    if not epochs or series.origin in epochs:
        return series
    warning = (
        f"{_WARNING}the data have t = 0 on {shown(series.origin)}, but a table has it on "
        f"{shown(min(epochs))}. If that is meant, move the data's `epoch` to the model."
    )
    return dataclasses.replace(series, notes=[*series.notes, warning])


def table_warnings(spec: Mapping[str, Any]) -> list[str]:
    """Returns the warnings from reading the tables' files. `spec` is a model as JSON-like data."""
    return [
        f"tables.{name}: {note.removeprefix(_WARNING)}"
        for name, table in spec.get("tables", {}).items()
        for note in table.get("notes", ())
        if note.startswith(_WARNING)
    ]


def check_time_unit(spec: Mapping[str, Any], time_unit: str | None) -> None:
    """Refuses another unit of time for a model whose tables' dates have been converted to its own.

    `spec` is a model as JSON-like data, and `time_unit` is the new unit if there is one.
    """
    if time_unit is None or days_in(spec.get("time_unit") or "day") == days_in(time_unit or "day"):
        return
    for name, table in spec.get("tables", {}).items():
        if any(_DATES_CONVERTED in note for note in table.get("notes", ())):
            raise InputError(
                f"time_unit: the dates of the table '{name}' have already been read in the unit "
                f"'{spec.get('time_unit') or 'day'}'. Set time_unit in the model that has the table."
            )


def _declared_epoch(spec: ModelSpec) -> datetime | None:
    return None if spec.epoch is None else epoch_date(spec.epoch)


def _epochs_of_tables(spec: ModelSpec) -> set[datetime]:
    return {epoch_date(table.epoch) for table in spec.tables.values() if table.epoch is not None}


def _unique_epoch(epochs: set[datetime]) -> datetime | None:
    """Returns the one epoch that the tables have, or None if they have none. Several are refused."""
    if len(epochs) > 1:
        raise InputError(
            f"epoch: the tables have t = 0 on {' and on '.join(map(shown, sorted(epochs)))}, so it is not "
            "clear where other dates count from. Give the model an `epoch`."
        )
    return min(epochs, default=None)


def _read_sheets(spec: ModelSpec, folder: Path) -> dict[str, Sheet]:
    """Returns the cells of each table that names a file."""
    sheets = {}
    for name, table in spec.tables.items():
        with located(f"tables.{shorten(name)}"):
            _require_rows_or_file(table)
        if table.file is not None:
            with _located_in_file(name, table):
                sheets[name] = read_sheet(_path_inside(folder, table.file), table.sheet, limits.TABLE_ROWS)
    return sheets


def _require_rows_or_file(table: TableSpec) -> None:
    file_keys = table.model_dump(exclude_defaults=True).keys() - {"t", "value", "between", "notes"}
    if table.notes:  # its file has been read before, and it keeps its epoch as a record
        file_keys -= {"epoch"}
    if file_keys and (table.file is None or table.t or table.value):
        raise InputError("give either `t` and `value`, or a `file` with the keys that say how to read it")


def _located_in_file(name: str, table: TableSpec) -> AbstractContextManager[None]:
    return located(f"tables.{shorten(name)}: {shorten(table.file or '')}")


def _path_inside(folder: Path, file: str) -> Path:
    """Returns the path of a table's file. A model from someone else must not read the user's other files."""
    try:
        path = (folder / file.replace("\\", "/")).resolve()
    except (OSError, RuntimeError, ValueError):
        raise InputError("this is not a path that can be read") from None
    if not path.is_relative_to(folder.resolve()):
        raise InputError("a table's file must be in or below the model's own folder. Copy it there.")
    return path


def _is_value_heading(table_name: str, heading: str) -> bool:
    return heading.casefold() in (table_name.casefold(), "value")


def _read_series(name: str, sheet: Sheet, spec: ModelSpec, epoch: datetime | None) -> Series:
    table = spec.tables[name]
    columns = [table.column] if table.column else lambda heading: _is_value_heading(name, heading)
    with _located_in_file(name, table):
        return read_series(sheet, table, columns, spec.time_unit, model_epoch=epoch)


def _as_table(name: str, series: Series, spec: ModelSpec) -> TableSpec:
    """Returns the table that has the rows of a file in place of its name, with notes on how it was read."""
    table = spec.tables[name]
    column = _value_column(name, series)
    if series.doubt:
        raise InputError(f"{series.doubt} Convert it, or change its heading.")
    rows = _increasing_rows(series, column)
    if table.epoch is None and spec.t_start == "0":  # either key says that the times are meant as they are
        _require_near_interval(rows[0].t, rows[-1].t, series.origin, spec)

    notes = [f"The values are the column '{column}' of {table.file}.", *series.notes]
    if len(rows) < len(series.times):
        notes.append(f"The table passes over rows without a value: {len(series.times) - len(rows):,}.")
    return TableSpec(
        t=[repr(row.t) for row in rows],
        value=[repr(row.value) for row in rows],
        between=table.between,
        notes=notes,
    )


def _value_column(name: str, series: Series) -> str:
    """Returns the heading of the column that is named for the table, or else of the only column."""
    headings = [heading for heading in series.columns if _is_value_heading(name, heading)]
    headings = headings or list(series.columns)
    if len(headings) != 1:
        choices = " or ".join(f'column = "{heading}"' for heading in headings[:_MAX_COLUMNS_SUGGESTED])
        raise InputError(f"it is not clear which column holds the values. Set {choices or 'column'}.")
    return headings[0]


def _increasing_rows(series: Series, column: str) -> list[_Row]:
    """Returns the rows that have a value, oldest first. The file may have them oldest or newest first."""
    rows = [
        _Row(t - series.epoch, value, place)
        for t, value, place in zip(series.times, series.columns[column], series.places)
        if value is not None
    ]
    if not rows:
        raise InputError(f"the column '{column}' has no values. Set `column` to one that has.")
    limits.at_most(limits.TABLE_ROWS, len(rows), "rows")
    if rows[0].t > rows[-1].t:
        rows.reverse()
    for earlier, later in pairwise(rows):
        if earlier.t == later.t:
            raise InputError(
                f"{earlier.place} and {later.place} have the same time, and a table needs one row for each. "
                'Name all the columns of the time, as in time = ["date", "hour"], or choose rows, as in '
                'rows = { site = "North" }.'
            )
        if earlier.t > later.t:
            raise InputError(
                f"the times must be sorted, but {earlier.place} and {later.place} are out of order"
            )
    return rows


def _require_near_interval(first: float, last: float, origin: datetime | None, spec: ModelSpec) -> None:
    """Refuses a table whose times, from `first` to `last`, lie far from those of a model that starts at 0.

    The model would see only the table's end value. `origin` is the date of t = 0, if the file has dates.
    """
    if origin is None:
        if first > max(_MIN_CALENDAR_YEAR, _MIN_SPANS_FROM_ZERO * (last - first)):
            raise InputError(
                f"the table's times start at {first:g}, but the model starts at 0. Set `epoch` to the time "
                "in the file that is t = 0, even if that is 0."
            )
        return
    try:
        t_end = float(spec.t_end or "inf")
    except ValueError:  # it is a formula, which cannot be evaluated before the tables are read
        t_end = math.inf
    if last < 0 or first > t_end:
        raise InputError(
            f"with t = 0 on {shown(origin)}, the table's times run from {first:g} to {last:g}, and none is "
            "within the model's. Set the model's `epoch` to the date of t = 0, or give this table an `epoch` "
            "of its own."
        )
