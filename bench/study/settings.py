"""The keys that a kind of study adds to a suite."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pydantic

from bench.algebra.meaning import build
from bench.algebra.syntax import Tree, parse
from bench.base.errors import InputError, located
from bench.base.schema import Schema, validate
from bench.data.keys import DataKeys
from bench.data.series import Series, read_series
from bench.data.sheet import from_columns, read_sheet
from bench.model.language.table_files import aligned_with_tables, model_epoch

if TYPE_CHECKING:
    from collections.abc import Callable

    from bench.model.model import Model


def _constant(value: object) -> object:
    def no_names(tree: Tree) -> None:
        if tree.kind != "call":
            raise InputError(f'expected a number, or arithmetic such as "1/52", not {value!r}')

    return getattr(build(parse(value), no_names), "value", value) if isinstance(value, str) else value


Size = Annotated[float, pydantic.BeforeValidator(_constant), pydantic.Field(gt=0)]
"""A step or a tolerance: a positive number, or arithmetic such as "1/52"."""


class SolverEntry(Schema):
    """A solver's name, or a table with `use` and its options. It may have its own steps or tolerances."""

    model_config = pydantic.ConfigDict(extra="allow")

    use: str
    label: str | None = None
    label_math: str | None = None  # text with $…$ in it, for figures and tables
    steps: list[Size] | None = None
    tolerances: list[Size] | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_name(cls, entry: Any) -> Any:
        if hasattr(entry, "tableau"):
            raise InputError(
                "workers cannot see a Solver object. Put it in a plugin file, and give its name."
            )
        return {"use": entry} if isinstance(entry, str) else entry

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Settings(Schema):
    """Subclass this to declare a study kind's own keys. A case is rerun when any of them changes."""

    t_end: float | None = None
    time_scale: Size = 1
    jumps: Literal["stop", "ignore"] = "stop"

    def resolved(self, context: Context) -> Settings:
        """Called once as the suite is read, to replace what refers to other files by their content."""
        return self

    def value_names(self, model: Model) -> Collection[str]:
        """The names under which cases give `values`. Raises `InputError` if the keys do not fit the model."""
        return ()

    def other_solvers(self) -> list[SolverEntry]:
        """Solvers that a case runs beside its own."""
        return []


def _no_model() -> Model:
    raise InputError("no model is given")


class Context:
    """What a study's settings may read while its suite is loaded. Paths are relative to the suite."""

    def __init__(
        self,
        read_text: Callable[[str], str],
        model: Callable[[Any], tuple[Any, Model]],
        own_model: Callable[[], Model] = _no_model,
        path: Callable[[str], Path] = Path,
        standard: Mapping[str, Any] | None = None,
    ) -> None:
        # The suite's `relative_targets` and `error_targets`, and the study's `require` and `metrics`.
        self.standard = dict(standard or {})
        self.read_text, self._path = read_text, path
        self.model = model  # a [model] table, to data that `Case.other_model` accepts, and the model
        self.own_model = own_model  # the study's, without a scenario

    def read_data(
        self,
        data: str | Mapping[str, Any],
        keys: Mapping[str, Any],
        wanted: list[str] | Callable[[str], bool] | None = None,
        time_scale: float = 1,
    ) -> Series:
        """`times`, `columns` and `notes`, from a file or from columns. `keys` are such as `time`.

        `wanted` names the columns, or else says whether a heading is something measured. Dates count
        from the model's epoch, if it has one.
        """
        reading, spec = validate(DataKeys, dict(keys)), self.own_model().spec
        with located(data if isinstance(data, str) else "data"):
            sheet = (
                read_sheet(self._path(data), reading.sheet) if isinstance(data, str) else from_columns(data)
            )
            series = read_series(sheet, reading, wanted, spec.time_unit, time_scale, model_epoch(spec))
            return aligned_with_tables(series, reading, spec)
