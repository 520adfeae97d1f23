"""Tables of values, such as a measured forcing, as functions of one argument."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from bench.algebra.expr import ZERO, Expr, evaluate, number, where
from bench.base import limits
from bench.base.data.series import read_series
from bench.base.data.sheet import read_sheet
from bench.base.errors import InputError, located, shorten
from bench.model.spec import ModelSpec, TableSpec

_CALENDAR, _FAR = 1500, 10  # times that start this late, and so many of their spans, may be years

_Spec = TypeVar("_Spec", bound=ModelSpec)


class Table:
    """A polynomial on each interval. Only its coefficients jump, so a solver can hold them between stops."""

    def __init__(
        self, spec: TableSpec, constant: Callable[[str], Expr], values: Mapping[Expr, float]
    ) -> None:
        if spec.model_dump(exclude_defaults=True).keys() - {"t", "value", "between"}:
            raise InputError("give either `t` and `value`, or a `file` with the keys that say how to read it")
        if len(spec.t) != len(spec.value) or not spec.t:
            raise InputError(
                f"give as many values as times: t has {len(spec.t)}, and value has {len(spec.value)}"
            )
        limits.at_most(limits.TABLE_ROWS, len(spec.t), "rows")
        self._knots, heights = [constant(text) for text in spec.t], [constant(text) for text in spec.value]
        for row, (before, after) in enumerate(pairwise(evaluate(self._knots, values)), 2):
            if not before < after:
                raise InputError(
                    f"t must be sorted and increasing, but row {row} has {after:g} after {before:g}"
                )
        powers: list[Sequence[Expr]] = []
        if spec.between == "linear":
            powers = [[(d - c) / (b - a) for (a, b), (c, d) in zip(pairwise(self._knots), pairwise(heights))]]
        elif spec.between == "cubic" and len(heights) > 1:
            powers = _spline(self._knots, heights)
        self._coefficients = [*([ZERO, *each, ZERO] for each in powers), [heights[0], *heights]]

    def __call__(self, x: Expr) -> Expr:
        highest, *lower = (self._chosen(x, each, 0, len(each) - 1) for each in self._coefficients)
        if lower:
            offset = x - self._chosen(x, [self._knots[0], *self._knots], 0, len(self._knots))
            for coefficient in lower:
                highest = coefficient + highest * offset
        return highest

    def _chosen(self, x: Expr, pieces: Sequence[Expr], first: int, last: int) -> Expr:
        if first == last:
            return pieces[first]
        middle = (first + last) // 2
        below, above = self._chosen(x, pieces, first, middle), self._chosen(x, pieces, middle + 1, last)
        return where(x < self._knots[middle], below, above)


def _spline(knots: list[Expr], heights: list[Expr]) -> list[Sequence[Expr]]:
    from scipy.interpolate import CubicSpline

    if any(each.op != "number" for each in (*knots, *heights)):
        raise InputError("a cubic table takes plain numbers, and no parameters")
    spline = CubicSpline([each.value for each in knots], [each.value for each in heights])
    return [list(map(number, row)) for row in np.asarray(spline.c)[:-1]]


def with_files_read(spec: _Spec, folder: Path) -> _Spec:
    """The rows become a part of the model, so they travel with it and are in every cache key."""
    tables = {}
    for name, table in spec.tables.items():
        with located(f"tables.{shorten(name)}"):
            tables[name] = (
                table if table.file is None or table.t or table.value else _read(name, table, folder, spec)
            )
    return spec.model_copy(update={"tables": tables}) if tables else spec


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
