"""Reading the rows of a model's tables from data files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from bench.base.data.series import read_series
from bench.base.data.sheet import read_sheet
from bench.base.errors import InputError, located, shorten
from bench.model.spec import ModelSpec, TableSpec

_CALENDAR, _FAR = 1500, 10  # times that start this late, and so many of their spans, may be years

_Spec = TypeVar("_Spec", bound=ModelSpec)


def with_files_read(spec: _Spec, folder: Path) -> _Spec:
    """The rows become a part of the model, so they travel with it and are in every cache key."""
    tables = {}
    for name, table in spec.tables.items():
        with located(f"tables.{shorten(name)}"):
            _check_keys(table)
            tables[name] = table if table.file is None else _read(name, table, folder, spec)
    return spec.model_copy(update={"tables": tables}) if tables else spec


def table_warnings(spec: Mapping[str, Any]) -> list[str]:
    """Return the doubts that came up as the tables' files were read. `spec` is a model as plain data."""
    return [
        f"tables.{name}: {note.removeprefix('Warning: ')}"
        for name, table in spec.get("tables", {}).items()
        for note in table.get("notes", ())
        if note.startswith("Warning: ")
    ]


def _check_keys(table: TableSpec) -> None:
    given = table.model_dump(exclude_defaults=True).keys() - {"between", "notes"}
    if table.notes:  # it has been read before, and keeps its epoch as a record
        given -= {"epoch"}
    if given - {"t", "value"} and (table.file is None or table.t or table.value):
        raise InputError("give either `t` and `value`, or a `file` with the keys that say how to read it")


def _read(name: str, table: TableSpec, folder: Path, spec: ModelSpec) -> TableSpec:
    assert table.file is not None
    with located(shorten(table.file)):
        try:
            path = (folder / table.file.replace("\\", "/")).resolve()
        except (OSError, RuntimeError, ValueError):
            raise InputError("this is not a path that can be read") from None
        if not path.is_relative_to(folder.resolve()):
            raise InputError("a table's file must be in or below the model's own folder")
        wanted = (
            [table.column]
            if table.column
            else lambda heading: heading.casefold() in (name.casefold(), "value")
        )
        series = read_series(read_sheet(path, table.sheet), table, wanted, spec.time_unit)
        named = [each for each in series.columns if callable(wanted) and wanted(each)]
        columns = named or list(series.columns)
        if len(columns) != 1:
            choices = " or ".join(f'column = "{each}"' for each in columns[:6])
            raise InputError(f"it is not clear which column holds the values. Set {choices or 'column'}.")
        first, last = min(series.times), max(series.times)
        if table.epoch is None and spec.t_start == "0" and first > max(_CALENDAR, _FAR * (last - first)):
            raise InputError(
                f"its times start at {first:g}. Set `epoch` to what the file calls t = 0, even if that is 0."
            )
        if series.doubt:
            raise InputError(f"{series.doubt} Convert it, or change its heading.")
        rows = [
            (t - series.epoch, each)
            for t, each in zip(series.times, series.columns[columns[0]])
            if each is not None
        ]
    return TableSpec(
        t=[repr(t) for t, _ in rows], value=[repr(each) for _, each in rows], between=table.between
    )
