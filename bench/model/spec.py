"""The schema of a model file."""

from typing import Self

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
