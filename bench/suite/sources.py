"""Finding a model: by its registered name, in a TOML or SBML file, or inline."""

import os
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.base.cache import digest
from bench.base.errors import InputError, Skip, located
from bench.base.schema import Formula, as_toml, validate
from bench.base.text import read_toml
from bench.model.building import build_model
from bench.model.language import overrides as changing
from bench.model.language.overrides import Overrides
from bench.model.language.spec import EventSpec, FunctionSpec, ImportedSpec, ModelSpec, model_spec
from bench.model.language.table_files import table_warnings, with_files_read
from bench.model.model import Model
from bench.model.python.function import obstacle_of, renewed, untraced
from bench.model.python.source import Source
from bench.model.remarks import remarks_on_start
from bench.registry.plugins import Registry

_SBML = (".xml", ".sbml")

ModelLike = str | os.PathLike[str] | Mapping[str, Any] | Model

ModelData = dict[str, Any]
"""A model as plain data, which can be stored, compared and sent to another machine."""

_traced_from: weakref.WeakKeyDictionary[Registry, dict[str, Source]] = weakref.WeakKeyDictionary()
"""The function behind each set of traced equations that was turned into data, which has no room for it."""


class _Reference(Overrides):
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
    events: list[EventSpec] = []  # beside the model's own


def find_model(model: ModelLike, registry: Registry, parameters: Any = None, initial: Any = None) -> Model:
    """From whatever a user may pass for one."""
    overrides = validate(Overrides, {"parameters": dict(parameters or {}), "initial": dict(initial or {})})
    if isinstance(model, Model):
        model = renewed(model)
        if obstacle := obstacle_of(model):
            registry.warnings.append(untraced(model.name, obstacle))
        if parameters or initial:
            model = model.with_values(overrides.parameters | overrides.initial)
        registry.warnings += remarks_on_start(model)
        return model
    if isinstance(model, Mapping):
        return to_model(overridden(from_table(as_toml(model), Path(), registry), overrides), registry)
    data = from_text(os.fspath(model), registry)
    with located(os.fspath(model)):
        return to_model(overridden(data, overrides), registry)


def from_file(path: Path) -> ModelData:
    with located(path):
        if path.suffix.lower() in _SBML:
            from bench.model.sbml.reader import read_sbml

            spec: ModelSpec = read_sbml(path)
        else:
            spec = with_files_read(model_spec(read_toml(path)), path.parent)
        spec = spec.model_copy(update={"name": spec.name or path.stem})
    return _data(spec)


def from_name(name: str, registry: Registry) -> ModelData:
    found = registry.get("models", name)
    if isinstance(found.item, Path):
        data = from_file(found.item)
        return data | {"spec": data["spec"] | {"name": found.name}}
    model = renewed(found.item)
    return _from_model(model, registry) | (
        {"function": [found.name, found.fingerprint]} if model.opaque else {}
    )


def _from_model(model: Model, registry: Registry) -> ModelData:
    if model.derived_by:
        raise InputError(
            f"a model made by `{model.derived_by}` has no text, so workers cannot see it. "
            "Solve it with bench.solve or bench.Run."
        )
    data = _data(model.spec.model_copy(update={"name": model.name or "model"}))
    if model.source and model.has_equations:
        _traced_from.setdefault(registry, {})[_tracing(data)] = model.source
    return data


def _tracing(data: ModelData) -> str:
    """Names the part of a model that comes from its function, which no override changes."""
    return digest(*(data["spec"].get(key) for key in ("name", "equations", "definitions", "tables")))


def checked_along_solution(model: Model) -> Model:
    """The model itself. Raises `InputError` if it was traced, and differs from its function on the solution.

    Workers get only the equations, so this is the last chance to compare the two.
    """
    if model.source and model.has_equations:
        from bench.integrate.high_accuracy.scale import survey

        with suppress(Skip):  # which the cases will report
            survey(model)  # every first integration makes the comparison
    return model


def from_text(text: str, registry: Registry) -> ModelData:
    """What MODEL means on the command line: a file if it looks like one, or else a name."""
    return from_file(Path(text)) if names_a_file(text) else from_name(text, registry)


def names_a_file(text: str) -> bool:
    return Path(text).suffix.lower() in (".toml", *_SBML) or len(Path(text).parts) > 1 or "*" in text


def typed_path(folder: Path, name: str) -> str:
    """A path in a suite, as it is typed in the working folder."""
    path = beside(folder, name)
    shown = str(path) if path.is_absolute() else os.path.relpath(path.resolve())
    return shown if names_a_file(shown) and not shown.startswith("-") else f"./{shown}"


def as_arguments(tables: Iterable[Any], folder: Path) -> list[str]:
    """MODEL and `--set`, for [model] tables of which each replaces or changes the last. Empty if none do."""
    found: list[str] = []
    for each in tables:
        table: Any = {"use": each} if isinstance(each, str) else each
        if not isinstance(table, Mapping) or set(table) - {"use", "file", "parameters", "initial", "t_end"}:
            found = []
            continue
        if "use" in table or "file" in table:
            found = [table["use"] if "use" in table else typed_path(folder, table["file"])]
        values = {**table.get("parameters", {}), **table.get("initial", {})}
        if not (found and isinstance(found[0], str)) or any(isinstance(v, list) for v in values.values()):
            found = []
            continue
        found += [word for name, value in values.items() for word in ("--set", f"{name}={value}")]
    return found


def from_table(table: Any, folder: Path, registry: Registry, inherited: ModelData | None = None) -> ModelData:
    """A suite's [model] table. With only overrides, a study's table changes the suite's model."""
    if isinstance(table, Model):
        if (table := renewed(table)).opaque:
            raise InputError(
                f"{table.obstacle}, so workers cannot see it. Register it in a plugin, and `use` its name."
            )
        return _from_model(table, registry)
    if isinstance(table, Mapping) and isinstance(table.get("use"), Model):
        inherited = from_table(table["use"], folder, registry)
        table = {key: value for key, value in table.items() if key != "use"}
    if isinstance(table, str):
        table = {"use": table}
    if not isinstance(table, Mapping):
        raise InputError('this should be a table, such as { use = "sir" }')
    if not {"use", "file"} & set(table) and ("equations" in table or inherited is None):
        spec = with_files_read(model_spec(table), folder)
        return _data(spec.model_copy(update={"name": spec.name or "model"}))
    reference = validate(_Reference, table)
    if reference.use is not None and reference.file is not None:
        raise InputError("give either `use` or `file`, not both")
    if reference.use is not None:
        with located("use"):
            data = from_name(reference.use, registry)
    elif reference.file is not None:
        data = from_file(beside(folder, reference.file))
    else:
        assert inherited
        data = inherited
    changes = reference.model_dump(
        exclude_none=True, exclude={"use", "file", "parameters", "initial"}, by_alias=True
    )
    changes["events"] = [*data["spec"].get("events", []), *changes["events"]]
    return overridden(data | {"spec": data["spec"] | changes}, reference)


def as_file(model: Model) -> dict[str, Any]:
    """The tables of a model file that is the same model. Empty if it has what only SBML or Python can say."""
    if model.opaque or model.derived_by or isinstance(model.spec, ImportedSpec):
        return {}
    tables = _data(model.spec)["spec"] | {"name": model.name or "model"}
    return {key: value for key, value in tables.items() if key in ModelSpec.model_fields}


def beside(folder: Path, name: str) -> Path:
    """A path in a suite, which may have been typed on Windows."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def overridden(data: ModelData, overrides: Overrides) -> ModelData:
    return data | _data(changing.overridden(_spec(data), overrides.parameters, overrides.initial))


def with_constants(data: ModelData, constants: Mapping[str, str]) -> ModelData:
    existing = data["spec"].get("parameters", {})
    for name in set(constants) & set(existing):
        raise InputError(
            f"constants: '{name}' is a parameter of the model. Change it under model.parameters."
        )
    return data | {"spec": data["spec"] | {"parameters": existing | dict(constants)}}


def to_model(data: ModelData, registry: Registry) -> Model:
    source = None
    if "function" in data:
        source = renewed(registry.get("models", data["function"][0]).item).source
    elif "python" in data:
        source = _traced_from.get(registry, {}).get(_tracing(data))
    said = [f"{data['spec'].get('name', 'model')}: {each}" for each in data["spec"].get("warnings", ())]
    said += [untraced(data["spec"]["name"], data["spec"]["obstacle"])] if "obstacle" in data["spec"] else []
    said += table_warnings(data["spec"])
    registry.warnings += [each for each in said if each not in registry.warnings]
    model = build_model(_spec(data), source)
    registry.warnings += [each for each in remarks_on_start(model) if each not in registry.warnings]
    return model


def _data(spec: ModelSpec) -> ModelData:
    return {
        "spec": spec.model_dump(exclude_defaults=True, by_alias=True),
        "imported": isinstance(spec, ImportedSpec),
    } | ({"python": True} if isinstance(spec, FunctionSpec) else {})


def _spec(data: ModelData) -> ModelSpec:
    schema = ImportedSpec if data["imported"] else FunctionSpec if "python" in data else ModelSpec
    return validate(schema, data["spec"])
