"""The schema of a model file. docs/models.md and docs/events.md explain each key to the user."""

from typing import Any, Literal, Self

import pydantic

from bench.base.errors import InputError
from bench.base.schema import Formula, Formulas, Schema, validate
from bench.data.keys import DataKeys, Date


class ControlSpec(Schema):
    """An entry of `[controls]`: its bounds, and the value that it has outside a control study."""

    min: Formula | None = None
    max: Formula | None = None
    default: Formula = "0"


class SchemeSpec(Schema):
    """An entry of `[schemes]`: a difference scheme, whose `updates` know its denominator function as psi."""

    denominator: Formula = "h"
    updates: dict[str, Formula]


class TableSpec(DataKeys):
    """An entry of `[tables]`: values to interpolate, given as `t` and `value` or in a data file.

    A `file` is read when the model is loaded, and its rows then take its place.
    """

    t: list[Formula] = []
    value: list[Formula] = []
    between: Literal["linear", "previous", "cubic"] = "linear"
    file: str | None = None
    column: str | None = None
    notes: list[str] = []  # how the file was read, for `inspect` and the report


class EventSpec(Schema):
    """An entry of `[[events]]`. The attributes of `Event` say what each key means."""

    name: str = ""
    at: list[Formula] | None = None
    every: Formula | None = None
    first: Formula | None = pydantic.Field(default=None, alias="from")
    until: Formula | None = None
    when: str | None = None
    fires_at_start: bool | None = None
    set: dict[str, Formula] = {}
    terminal: bool = False

    def timing(self) -> list[str]:
        """Returns the formulas that say when the event happens. A free index in one makes it a family."""
        texts = [*(self.at or ()), self.every, self.first, self.until, self.when]
        return [text for text in texts if text is not None]

    @pydantic.field_validator("at", mode="before")
    @classmethod
    def _accept_single_time(cls, times: Any) -> Any:
        return times if times is None or isinstance(times, list) else [times]

    @pydantic.model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if sum(key is not None for key in (self.at, self.every, self.when)) != 1:
            raise ValueError('give exactly one of at = [8, 32], every = 24 and when = "x < 0"')
        if self.every is None and (self.first is not None or self.until is not None):
            raise ValueError("`from` and `until` go with `every`, which this event lacks. Remove them.")
        has_effect = "set" in self.model_fields_set or self.terminal
        if not has_effect and type(self) is EventSpec:  # an imported event may do nothing
            raise ValueError('say what it does: set = { x = "0" } for new values, or terminal = true')
        if self.when is None and self.fires_at_start is not None:
            raise ValueError("`fires_at_start` goes with `when`, which this event lacks. Remove it.")
        return self


class ImportedEvent(EventSpec):
    """An event from SBML. `set` may use the names in `remembered`, which are evaluated at the trigger."""

    delay: Formula = "0"
    priority: Formula | None = None
    persistent: bool = True
    fires_at_start: bool | None = False
    remembered: dict[str, Formula] = {}


class ModelSpec(Schema):
    """A model as text. It is all that a worker process needs to build the model again."""

    name: str = ""
    description: str = ""
    source: str = ""  # a citation
    time_unit: str = ""
    epoch: Date = None  # the date of t = 0, for tables and data that have dates
    t_start: Formula = "0"
    t_end: Formula | None = None
    period: Formula | None = None  # of the forcing
    nonnegative: bool = False  # a promise that the exact solution never goes below zero
    infected: list[str] = []  # the infected states, for R0
    indices: dict[str, list[Formula]] = {}
    parameters: dict[str, Formulas] = {}
    controls: dict[str, ControlSpec] = {}
    tables: dict[str, TableSpec] = {}
    definitions: dict[str, Formulas] = {}
    initial: dict[str, Formulas] = {}
    equations: dict[str, Formula] = {}  # the right-hand side of each state, in column order
    conserved: dict[str, Formula] = {}
    new_infections: dict[str, Formula] = {}
    exact: dict[str, Formula] = {}  # the solution in closed form
    schemes: dict[str, SchemeSpec] = {}
    events: list[EventSpec] = []


class ImportedSpec(ModelSpec):
    """A model from another format, in which `t` and `pi` may be the model's own names."""

    events: list[ImportedEvent] = []  # type: ignore[assignment]
    warnings: list[str] = []  # what the reader had to assume
    unset: list[str] = []  # parameters that have no value until an event sets them, and are written as 0


class FunctionSpec(ModelSpec):
    """A model from a Python function. It has equations only if the function could be traced."""

    fixed: list[str] = []  # parameters of which the function has its own values, so that none can be changed
    obstacle: str = ""  # what stopped the tracing


def model_spec(table: object) -> ModelSpec:
    """Checks the contents of a model file against the schema, and returns them as a `ModelSpec`."""
    spec = validate(ModelSpec, table)
    if not spec.equations:
        raise InputError('equations: this table is required, with a line such as y = "-k*y" for each state')
    return spec
