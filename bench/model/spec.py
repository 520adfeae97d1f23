"""The schema of a model file."""

from typing import Any, Self

import pydantic

from bench.algebra.syntax import normalise
from bench.base.errors import InputError, located, unknown
from bench.base.schema import Formula, Schema, validate


class ControlSpec(Schema):
    min: Formula | None = None
    max: Formula | None = None
    default: Formula = "0"


class SchemeSpec(Schema):
    denominator: Formula = "h"
    updates: dict[str, Formula]


class EventSpec(Schema):
    name: str = ""
    at: list[Formula] | None = None
    every: Formula | None = None
    first: Formula | None = pydantic.Field(default=None, alias="from")
    until: Formula | None = None
    when: str | None = None
    set: dict[str, Formula]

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
        return self


class ImportedEvent(EventSpec):
    """With what SBML adds. `set` may use the names in `remembered`, which are taken as it is set off."""

    delay: Formula = "0"
    priority: Formula | None = None
    persistent: bool = True
    fires_at_start: bool = False
    remembered: dict[str, Formula] = {}


class ModelSpec(Schema):
    """A model as text. It is all that a worker needs to build the model again."""

    name: str = ""
    description: str = ""
    source: str = ""
    time_unit: str = ""
    t_start: Formula = "0"
    t_end: Formula | None = None
    period: Formula | None = None
    nonnegative: bool = False
    infected: list[str] = []
    indices: dict[str, list[Formula]] = {}
    parameters: dict[str, Formula] = {}
    controls: dict[str, ControlSpec] = {}
    definitions: dict[str, Formula] = {}
    initial: dict[str, Formula] = {}
    equations: dict[str, Formula] = {}
    conserved: dict[str, Formula] = {}
    new_infections: dict[str, Formula] = {}
    exact: dict[str, Formula] = {}
    schemes: dict[str, SchemeSpec] = {}
    events: list[EventSpec] = []

    def overridden(self, parameters: dict[str, str], initial: dict[str, str]) -> Self:
        """With other values for parameters, controls' defaults and starting values that exist."""
        new_parameters, controls, new_initial = dict(self.parameters), dict(self.controls), dict(self.initial)
        with located("parameters"):
            for name, value in parameters.items():
                key = _existing("parameter", name, [*self.parameters, *self.controls])
                if key in controls:
                    controls[key] = controls[key].model_copy(update={"default": value})
                else:
                    new_parameters[key] = value
        with located("initial"):
            families = {key.partition("[")[0] for key in self.initial if "[" in key}
            for name, value in initial.items():
                member = "[" in name and name.partition("[")[0] in families
                new_initial[name if member else _existing("state", name, list(self.initial))] = value
        return self.model_copy(
            update={"parameters": new_parameters, "controls": controls, "initial": new_initial}
        )


class ImportedSpec(ModelSpec):
    """A model from another format, where `t` and `pi` may be the model's own names."""

    events: list[ImportedEvent] = []  # type: ignore[assignment]
    warnings: list[str] = []  # of what had to be assumed


def model_spec(table: object) -> ModelSpec:
    spec = validate(ModelSpec, table)
    if not spec.equations:
        raise InputError('equations: this table is required, with a line such as y = "-k*y" for each state')
    return spec


def _existing(what: str, name: str, keys: list[str]) -> str:
    for key in keys:
        if normalise(key) == normalise(name):
            return key
    raise unknown(what, name, keys)
