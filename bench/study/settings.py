"""The keys that a kind of study adds to a suite, and what they may refer to."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pydantic

from bench.algebra.semantics import build
from bench.algebra.syntax import Tree, parse
from bench.base.errors import InputError, located
from bench.base.schema import Schema, validate
from bench.data.keys import DataKeys
from bench.data.series import Series, read_series
from bench.data.sheet import from_columns, read_sheet
from bench.model.language.table_files import aligned_with_tables, model_epoch

if TYPE_CHECKING:
    from bench.model.model import Model


def _evaluate_arithmetic(value: object) -> object:
    """Returns the number that a text such as "1/52" stands for. Anything else is left for pydantic."""
    if not isinstance(value, str):
        return value

    def refuse_names(tree: Tree) -> None:
        if tree.kind != "call":
            raise InputError(f'expected a number, or arithmetic such as "1/52", not {value!r}')

    return getattr(build(parse(value), refuse_names), "value", value)


PositiveNumber = Annotated[float, pydantic.BeforeValidator(_evaluate_arithmetic), pydantic.Field(gt=0)]
"""A step size, a tolerance or a time scale: a positive number, or arithmetic such as "1/52"."""


class SolverEntry(Schema):
    """A solver as a suite lists it: its name alone, or a table with `use` and the solver's options.

    Attributes:
        use: The solver's registered name.
        label: What the results call it. By default that is made from its name and options.
        label_math: A label for figures and tables, with mathematics between dollar signs.
        steps: Its own step sizes, in place of the study's.
        tolerances: Its own tolerances, in place of the study's.
    """

    model_config = pydantic.ConfigDict(extra="allow")

    use: str
    label: str | None = None
    label_math: str | None = None
    steps: list[PositiveNumber] | None = None
    tolerances: list[PositiveNumber] | None = None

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
        """The solver's options, which are all the other keys of the table."""
        return dict(self.model_extra or {})


class Settings(Schema):
    """The keys of a study that its cases see. Subclass it, with pydantic's fields, to add a kind's own.

    A cached case is computed again when any of them changes.

    Attributes:
        t_end: The end time, in units of `time_scale`. By default it is the model's.
        time_scale: The study's unit of time, as a number of the model's units.
        jumps: Whether adaptive solvers "stop" at discontinuities of the right-hand side, or "ignore" them.
    """

    t_end: float | None = None
    time_scale: PositiveNumber = 1
    jumps: Literal["stop", "ignore"] = "stop"

    def resolved(self, context: Context) -> Settings:
        """Returns the settings with the content of any file in place of its name. Override it if need be.

        It is called once, as the suite is read. A worker may not see the suite's files, and a case should
        be computed again when one of them changes.

        Args:
            context: Reads the files and models that the keys refer to.
        """
        return self

    def value_names(self, model: Model) -> Collection[str]:
        """Returns the quantities that cases give in `Outcome.values`, which expectations may then name.

        It is called as the suite is read, so it is also the place to check the keys against the model.

        Args:
            model: The study's model, with a scenario applied.

        Raises:
            InputError: The keys do not fit the model.
        """
        return ()

    def other_solvers(self) -> list[SolverEntry]:
        """Returns the solvers that a case runs beside its own. It finds them in `Case.other_solvers`."""
        return []


def _no_model() -> Model:
    raise InputError("no model is given")


class Context:
    """What `Settings.resolved` may read while a suite is loaded. File names are relative to the suite.

    Attributes:
        read_text: Given a file's name, returns its text.
        model: Given a [model] table, returns plain data that `Case.other_model` accepts, and the `Model`.
        own_model: Returns the study's model, without a scenario.
        standard: What the verdict goes by: the suite's `relative_targets` and `error_targets`, and the
            study's `require` and `metrics`.
    """

    def __init__(
        self,
        read_text: Callable[[str], str],
        model: Callable[[Any], tuple[Any, Model]],
        own_model: Callable[[], Model] = _no_model,
        path: Callable[[str], Path] = Path,
        standard: Mapping[str, Any] | None = None,
    ) -> None:
        self.read_text = read_text
        self.model = model
        self.own_model = own_model
        self.standard = dict(standard or {})
        self._path = path

    def read_data(
        self,
        data: str | Mapping[str, Any],
        keys: Mapping[str, Any],
        wanted: list[str] | Callable[[str], bool] | None = None,
        time_scale: float = 1,
    ) -> Series:
        """Reads measurements against time. Dates count from the model's epoch, if it has one.

        Args:
            data: The name of a data file, or the columns themselves by heading.
            keys: How to read them: any of `time`, `epoch`, `dates`, `decimal`, `sheet` and `rows`.
            wanted: The headings of the columns to read. Otherwise all columns of numbers are read, and this
                may be a function that says whether a heading is that of a measurement rather than of time.
            time_scale: The unit to which dates are converted, as a number of the model's units.

        Returns:
            An object with the `times`, the `columns` by heading, and `notes` on how they were read.

        Raises:
            InputError: The data cannot be read, or could be read in two ways.
        """
        data_keys = validate(DataKeys, dict(keys))
        spec = self.own_model().spec
        with located(data if isinstance(data, str) else "data"):
            if isinstance(data, str):
                sheet = read_sheet(self._path(data), data_keys.sheet)
            else:
                sheet = from_columns(data)
            series = read_series(sheet, data_keys, wanted, spec.time_unit, time_scale, model_epoch(spec))
            return aligned_with_tables(series, data_keys, spec)
