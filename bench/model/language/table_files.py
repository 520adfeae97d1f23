"""Reading the rows of a model's tables from data files. All that have dates share one t = 0."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from bench.base import limits
from bench.base.errors import InputError, located, shorten
from bench.data.cells.dates import shown
from bench.data.headings import days_in
from bench.data.keys import DataKeys
from bench.data.series import Series, read_series
from bench.data.sheet import Sheet, read_sheet
from bench.data.time.conversion import epoch_date
from bench.model.language.spec import ModelSpec, TableSpec

_CALENDAR, _FAR = 1500, 10  # times that start this late, and so many of their spans, may be years

_Spec = TypeVar("_Spec", bound=ModelSpec)


def with_files_read(spec: _Spec, folder: Path) -> _Spec:
    """Replace each table's file by its rows, which then travel with the model and are in every cache key.

    Dates count from the table's own `epoch`, or else the model's, or else another table's, or else from
    the earliest in any table. A date that was found in this way becomes the model's `epoch`.
    """
    epoch, sheets = _declared_epoch(spec), {}
    for name, table in spec.tables.items():
        with located(f"tables.{shorten(name)}"):
            _check_keys(table)
        if table.file is not None:
            with _place(name, table):
                sheets[name] = read_sheet(_path(table.file, folder), table.sheet, limits.TABLE_ROWS)
    if not sheets:
        return spec

    found = {name: _series(name, sheet, spec, epoch) for name, sheet in sheets.items()}
    dated = {name: series.origin for name, series in found.items() if series.origin}
    own = {name: origin for name, origin in dated.items() if spec.tables[name].epoch is not None}
    following = {name: origin for name, origin in dated.items() if name not in own}
    if following and epoch is None:
        epoch = _only_epoch(set(own.values())) or min(following.values())
        for name, origin in following.items():
            if origin != epoch:
                found[name] = _series(name, sheets[name], spec, epoch)

    tables = dict(spec.tables)
    for name, series in found.items():
        with _place(name, spec.tables[name]):
            table = _table(name, series, spec)
        tables[name] = table.model_copy(update={"epoch": shown(own[name])}) if name in own else table
    return spec.model_copy(update={"tables": tables, "epoch": epoch and shown(epoch)})


def model_epoch(spec: ModelSpec) -> datetime | None:
    """Return the date of t = 0 in a model whose files have been read, if it or its tables give just one."""
    own = _tables_epochs(spec)
    return _declared_epoch(spec) or (own.pop() if len(own) == 1 else None)


def aligned_with_tables(series: Series, keys: DataKeys, spec: ModelSpec) -> Series:
    """Check that data with dates have the t = 0 of the model and its tables."""
    if series.origin is None:
        return series
    epoch = _declared_epoch(spec)
    if epoch is not None and series.origin != epoch:
        raise InputError(
            f"epoch: the data would have t = 0 on {shown(series.origin)}, but the model and its tables have "
            f'it on {shown(epoch)}. Set epoch = "{shown(series.origin)}" in the model, where it holds for '
            "both."
        )
    own = _tables_epochs(spec)
    if epoch is None and keys.epoch is None:
        _only_epoch(own)
    if epoch is None and own and series.origin not in own:
        warning = (
            f"Warning: the data have t = 0 on {shown(series.origin)}, but a table has it on "
            f"{shown(min(own))}. If that is meant, move the data's `epoch` to the model."
        )
        return dataclasses.replace(series, notes=[*series.notes, warning])
    return series


def table_warnings(spec: Mapping[str, Any]) -> list[str]:
    """Return the doubts that came up as the tables' files were read. `spec` is a model as plain data."""
    return [
        f"tables.{name}: {note.removeprefix('Warning: ')}"
        for name, table in spec.get("tables", {}).items()
        for note in table.get("notes", ())
        if note.startswith("Warning: ")
    ]


def check_time_unit(spec: Mapping[str, Any], time_unit: str) -> None:
    """Refuse another unit of time for a model whose tables' dates have been converted to its own."""
    for name, table in spec.get("tables", {}).items():
        is_converted = any(" and t in " in note for note in table.get("notes", ()))
        if is_converted and days_in(spec.get("time_unit") or "day") != days_in(time_unit):
            raise InputError(
                f"time_unit: the dates of the table '{name}' have been read in the model's own unit. "
                "Set time_unit beside the table."
            )


def _declared_epoch(spec: ModelSpec) -> datetime | None:
    return None if spec.epoch is None else epoch_date(spec.epoch)


def _tables_epochs(spec: ModelSpec) -> set[datetime]:
    return {epoch_date(table.epoch) for table in spec.tables.values() if table.epoch is not None}


def _only_epoch(own: set[datetime]) -> datetime | None:
    if len(own) > 1:
        raise InputError(
            f"epoch: the tables have t = 0 on {' and on '.join(map(shown, sorted(own)))}, so it is not clear "
            "where other dates count from. Give the model an `epoch`."
        )
    return min(own, default=None)


def _check_keys(table: TableSpec) -> None:
    given = table.model_dump(exclude_defaults=True).keys() - {"between", "notes"}
    if table.notes:  # it has been read before, and keeps its epoch as a record
        given -= {"epoch"}
    if given - {"t", "value"} and (table.file is None or table.t or table.value):
        raise InputError("give either `t` and `value`, or a `file` with the keys that say how to read it")


@contextmanager
def _place(name: str, table: TableSpec) -> Iterator[None]:
    with located(f"tables.{shorten(name)}: {shorten(table.file or '')}"):
        yield


def _path(file: str, folder: Path) -> Path:
    try:
        path = (folder / file.replace("\\", "/")).resolve()
    except (OSError, RuntimeError, ValueError):
        raise InputError("this is not a path that can be read") from None
    if not path.is_relative_to(folder.resolve()):
        raise InputError("a table's file must be in or below the model's own folder")
    return path


def _is_named_for(name: str, heading: str) -> bool:
    return heading.casefold() in (name.casefold(), "value")


def _series(name: str, sheet: Sheet, spec: ModelSpec, epoch: datetime | None) -> Series:
    table = spec.tables[name]
    with _place(name, table):
        wanted = [table.column] if table.column else lambda heading: _is_named_for(name, heading)
        return read_series(sheet, table, wanted, spec.time_unit, model_epoch=epoch)


def _table(name: str, series: Series, spec: ModelSpec) -> TableSpec:
    table = spec.tables[name]
    columns = [each for each in series.columns if _is_named_for(name, each)] or list(series.columns)
    if len(columns) != 1:
        choices = " or ".join(f'column = "{each}"' for each in columns[:6])
        raise InputError(f"it is not clear which column holds the values. Set {choices or 'column'}.")
    if series.doubt:
        raise InputError(f"{series.doubt} Convert it, or change its heading.")
    rows = [
        (t - series.epoch, value, place)
        for t, value, place in zip(series.times, series.columns[columns[0]], series.places)
        if value is not None
    ]
    if not rows:
        raise InputError(f"the column '{columns[0]}' has no values")
    limits.at_most(limits.TABLE_ROWS, len(rows), "rows")
    notes = [f"The values are the column '{columns[0]}' of {table.file}.", *series.notes]
    if len(rows) < len(series.times):
        notes.append(f"The table passes over rows without a value: {len(series.times) - len(rows):,}.")
    if rows[0][0] > rows[-1][0]:  # newest first
        rows.reverse()
    for (before, _, one), (after, _, other) in pairwise(rows):
        if before == after:
            raise InputError(
                f"{one} and {other} have the same time, and a table needs one row for each. Name all the "
                "columns "
                'of the time, as in time = ["date", "hour"], or choose rows, as in rows = { site = "North" }.'
            )
        if before > after:
            raise InputError(f"the times must be sorted, but {one} and {other} are out of order")
    if table.epoch is None:
        _check_range(rows[0][0], rows[-1][0], series, spec)
    return TableSpec(
        t=[repr(row[0]) for row in rows],
        value=[repr(row[1]) for row in rows],
        between=table.between,
        notes=notes,
    )


def _check_range(first: float, last: float, series: Series, spec: ModelSpec) -> None:
    """Question a table that lies far from the model's times, unless an epoch says that this is meant."""
    if spec.t_start != "0":
        return
    if series.origin is None:
        if first > max(_CALENDAR, _FAR * (last - first)):
            raise InputError(
                f"its times start at {first:g}. Set `epoch` to what the file calls t = 0, even if that is 0."
            )
        return
    end = float("inf")
    with suppress(ValueError):  # an expression is not known yet
        end = float(spec.t_end or "inf")
    if last < 0 or first > end:
        raise InputError(
            f"with t = 0 on {shown(series.origin)}, its times run from {first:g} to {last:g}, and none is "
            "within the model's. Set the model's `epoch` to the date of t = 0, or give this table an `epoch` "
            "of its own."
        )
