"""Finds the model that a user means: by its registered name, in a TOML or SBML file, or in a table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, located
from bench.base.schema import Formula, validate
from bench.base.text import read_toml
from bench.data.python_values import as_toml
from bench.model.from_function.retracing import obstacle_of, untraced_warning, up_to_date
from bench.model.language.overrides import Overrides
from bench.model.language.spec import EventSpec, ImportedSpec, ModelSpec, model_spec
from bench.model.language.table_files import check_time_unit, with_files_read
from bench.model.model import Model
from bench.model.remarks import warnings_at_start
from bench.registry.plugins import Registry
from bench.suite.model_data import ModelData, from_model, from_spec, to_model, with_keys, with_overrides
from bench.suite.paths import SBML_SUFFIXES, names_a_file, resolve_path

ModelLike = str | os.PathLike[str] | Mapping[str, Any] | Model
"""A registered name, a file, the tables of a model file, or a model."""


class _ModelChanges(Overrides):
    """A [model] table that names a model, or inherits the suite's, and may change some of its keys."""

    use: str | None = None
    file: str | None = None
    description: str | None = None
    time_unit: str | None = None
    t_start: Formula | None = None
    t_end: Formula | None = None
    period: Formula | None = None
    nonnegative: bool | None = None
    infected: list[str] | None = None
    new_infections: dict[str, Formula] | None = None
    conserved: dict[str, Formula] | None = None
    events: list[EventSpec] = []  # these are added to the model's own


def find_model(
    model: ModelLike,
    registry: Registry,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> Model:
    """Returns the model that a user passed to a command or a function, with any other values applied.

    Text is a file if it looks like one, and otherwise a name. Warnings are added to the registry's.
    """
    overrides = validate(Overrides, {"parameters": dict(parameters or {}), "initial": dict(initial or {})})
    if isinstance(model, Model):
        model = up_to_date(model)
        if obstacle := obstacle_of(model):
            registry.warnings.append(untraced_warning(model.name, obstacle))
        if parameters or initial:
            model = model.with_values(overrides.parameters | overrides.initial)
        registry.warnings += warnings_at_start(model)
        return model
    if isinstance(model, Mapping):
        data = from_table(as_toml(model), Path(), registry)
        return to_model(with_overrides(data, overrides), registry)
    text = os.fspath(model)
    data = _from_file(Path(text)) if names_a_file(text) else _from_name(text, registry)
    with located(text):
        return to_model(with_overrides(data, overrides), registry)


def from_table(table: Any, folder: Path, registry: Registry, inherited: ModelData | None = None) -> ModelData:
    """Returns the model that a suite's or a study's key `model` stands for.

    Args:
        table: A name, the tables of a model, or a table with `use` or `file` and any changes. In a suite from
            Python, it or its `use` may be a `Model`.
        folder: The folder that file names are relative to.
        registry: Where names are looked up.
        inherited: The suite's model, to which a study's table applies if it has nothing but changes.
    """
    if isinstance(table, Model):
        return _from_object(table, registry)
    if isinstance(table, str):
        table = {"use": table}
    if not isinstance(table, Mapping):
        raise InputError('this should be a table, such as { use = "sir" }')
    if isinstance(table.get("use"), Model):
        inherited = _from_object(table["use"], registry)
        table = {key: value for key, value in table.items() if key != "use"}

    names_a_model = "use" in table or "file" in table
    if not names_a_model and ("equations" in table or inherited is None):
        return from_spec(with_files_read(model_spec(table), folder), name="model")

    changes = validate(_ModelChanges, table)
    if changes.use is not None and changes.file is not None:
        raise InputError("give either `use` or `file`, not both")
    if changes.use is not None:
        with located("use"):
            data = _from_name(changes.use, registry)
    elif changes.file is not None:
        data = _from_file(resolve_path(folder, changes.file))
    else:
        assert inherited
        data = inherited
    return _with_changes(data, changes)


def as_file(model: Model) -> dict[str, Any]:
    """Returns the tables of a model file for the same model, or {} if only SBML or Python can describe it."""
    if model.opaque or model.derived_by or isinstance(model.spec, ImportedSpec):
        return {}
    tables = from_spec(model.spec)["spec"] | {"name": model.name or "model"}
    return {key: value for key, value in tables.items() if key in ModelSpec.model_fields}


def _from_file(path: Path) -> ModelData:
    with located(path):
        if path.suffix.lower() in SBML_SUFFIXES:
            from bench.model.sbml.reader import read_sbml

            spec: ModelSpec = read_sbml(path)
        else:
            spec = with_files_read(model_spec(read_toml(path)), path.parent)
    return from_spec(spec, name=path.stem)


def _from_name(name: str, registry: Registry) -> ModelData:
    registered = registry.get("models", name)
    if isinstance(registered.item, Path):
        return with_keys(_from_file(registered.item), {"name": registered.name})
    model = up_to_date(registered.item)
    data = from_model(model, registry)
    if model.opaque:
        data["function"] = [registered.name, registered.fingerprint]
    return data


def _from_object(model: Model, registry: Registry) -> ModelData:
    model = up_to_date(model)
    if model.opaque:
        raise InputError(
            f"{model.obstacle}, so workers cannot see it. Register it in a plugin, and `use` its name."
        )
    return from_model(model, registry)


def _with_changes(data: ModelData, changes: _ModelChanges) -> ModelData:
    check_time_unit(data["spec"], changes.time_unit)
    keys = changes.model_dump(
        exclude_none=True, exclude={"use", "file", "parameters", "initial"}, by_alias=True
    )
    keys["events"] = [*data["spec"].get("events", []), *keys["events"]]
    return with_overrides(with_keys(data, keys), changes)
