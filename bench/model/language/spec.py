"""The schema of a model file."""

from typing import Any, Literal, Self

import pydantic

from bench.base.errors import InputError
from bench.base.schema import Formula, Formulas, Schema, validate
from bench.data.keys import DataKeys, Date


class ControlSpec(Schema):
    min: Formula | None = None
    max: Formula | None = None
    default: Formula = "0"


class SchemeSpec(Schema):
    denominator: Formula = "h"
    updates: dict[str, Formula]


class TableSpec(DataKeys):
    """A `file` is read as the model is, and its rows take its place."""

    t: list[Formula] = []
    value: list[Formula] = []
    between: Literal["linear", "previous", "cubic"] = "linear"
    file: str | None = None
    column: str | None = None
    notes: list[str] = []  # how the file was read, for `inspect` and the report


class EventSpec(Schema):
    name: str = ""
    at: list[Formula] | None = None
    every: Formula | None = None
    first: Formula | None = pydantic.Field(default=None, alias="from")
    until: Formula | None = None
    when: str | None = None
    fires_at_start: bool | None = None  # if it is not given, a condition that is true there gets a warning
    set: dict[str, Formula] = {}
    terminal: bool = False

    def timing(self) -> list[str]:
        """The expressions that say when it happens. An index in one of them makes it a family of events."""
        texts = [*(self.at or ()), self.every, self.first, self.until, self.when]
        return [text for text in texts if text is not None]

    @pydantic.field_validator("at", mode="before")
    @classmethod
    def _one_time(cls, given: Any) -> Any:
        return given if given is None or isinstance(given, list) else [given]

    @pydantic.model_validator(mode="after")
    def _one_cause(self) -> Self:
        if [self.at, self.every, self.when].count(None) != 2:
            raise ValueError('give exactly one of at = [8, 32], every = 24 and when = "x < 0"')
        if self.every is None and (self.first is not None or self.until is not None):
            raise ValueError("`from` and `until` go with `every`")
        if "set" not in self.model_fields_set and not self.terminal and type(self) is EventSpec:
            raise ValueError('say what it does: set = { x = "0" } for new values, or terminal = true')
        if self.when is None and self.fires_at_start is not None:
            raise ValueError("`fires_at_start` goes with `when`")
        return self


class ImportedEvent(EventSpec):
    """With what SBML adds. `set` may use the names in `remembered`, which are taken as it is set off."""

    delay: Formula = "0"
    priority: Formula | None = None
    persistent: bool = True
    fires_at_start: bool | None = False
    remembered: dict[str, Formula] = {}


class ModelSpec(Schema):
    """A model as text. It is all that a worker needs to build the model again."""

    name: str = ""
    description: str = ""
    source: str = ""
    time_unit: str = ""
    epoch: Date = None  # the date of t = 0, for tables and data that have dates
    t_start: Formula = "0"
    t_end: Formula | None = None
    period: Formula | None = None
    nonnegative: bool = False
    infected: list[str] = []
    indices: dict[str, list[Formula]] = {}
    parameters: dict[str, Formulas] = {}
    controls: dict[str, ControlSpec] = {}
    tables: dict[str, TableSpec] = {}
    definitions: dict[str, Formulas] = {}
    initial: dict[str, Formulas] = {}
    equations: dict[str, Formula] = {}
    conserved: dict[str, Formula] = {}
    new_infections: dict[str, Formula] = {}
    exact: dict[str, Formula] = {}
    schemes: dict[str, SchemeSpec] = {}
    events: list[EventSpec] = []


class ImportedSpec(ModelSpec):
    """A model from another format, where `t` and `pi` may be the model's own names."""

    events: list[ImportedEvent] = []  # type: ignore[assignment]
    warnings: list[str] = []  # of what had to be assumed
    unset: list[str] = []  # parameters that have no value until an event sets them, and are written as 0


class FunctionSpec(ModelSpec):
    """A model from a Python function. It has equations if the function could be traced."""

    fixed: list[str] = []  # parameters whose values the function has of its own
    obstacle: str = ""  # what stopped the tracing


def model_spec(table: object) -> ModelSpec:
    spec = validate(ModelSpec, table)
    if not spec.equations:
        raise InputError('equations: this table is required, with a line such as y = "-k*y" for each state')
    return spec
