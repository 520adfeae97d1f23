"""A model as plain data, which can be stored, compared and sent to another machine."""

import weakref
from collections.abc import Iterable, Mapping
from typing import Any

from bench.base.cache import digest
from bench.base.errors import InputError
from bench.base.schema import validate
from bench.model.from_function.retracing import untraced_warning, up_to_date
from bench.model.language import overrides as spec_overrides
from bench.model.language.overrides import Overrides
from bench.model.language.spec import FunctionSpec, ImportedSpec, ModelSpec
from bench.model.language.table_files import table_warnings
from bench.model.model import Model, build_model
from bench.model.python.source import Source
from bench.model.remarks import warnings_at_start
from bench.registry.plugins import Registry

ModelData = dict[str, Any]
"""A dictionary with these keys, which run.json stores:

- `spec`: the tables of a model file, with the content of any data files.
- `imported`: whether the model came from SBML.
- `python`: present if it came from a Python function.
- `function`: present if that function has no equations. It is the name and the fingerprint under which a
  worker finds the function among the plugins.
"""

# The data has no room for the function that equations were traced from. The process that loads a suite still
# needs it, to compare the two along the solution, so it is kept here while the suite's registry lives.
_traced_functions: weakref.WeakKeyDictionary[Registry, dict[str, Source]] = weakref.WeakKeyDictionary()


def from_spec(spec: ModelSpec, name: str | None = None) -> ModelData:
    """Returns the data of a model's specification. It gets the `name` if it has none of its own."""
    if name and not spec.name:
        spec = spec.model_copy(update={"name": name})
    data = {
        "spec": spec.model_dump(exclude_defaults=True, by_alias=True),
        "imported": isinstance(spec, ImportedSpec),
    }
    if isinstance(spec, FunctionSpec):
        data["python"] = True
    return data


def from_model(model: Model, registry: Registry) -> ModelData:
    """Returns the data of a `Model`. Raises `InputError` for a derived model, which has no specification."""
    if model.derived_by:
        raise InputError(
            f"a model made by `{model.derived_by}` has no text, so workers cannot see it. "
            "Solve it with bench.solve or bench.Run."
        )
    data = from_spec(model.spec.model_copy(update={"name": model.name or "model"}))
    if model.source and model.has_equations:
        _traced_functions.setdefault(registry, {})[_trace_key(data)] = model.source
    return data


def to_model(data: ModelData, registry: Registry) -> Model:
    """Builds the model, and adds what the user should know about it to the registry's warnings."""
    function = _python_function(data, registry)
    _warn_once(registry, _spec_warnings(data["spec"]))
    model = build_model(_to_spec(data), function)
    _warn_once(registry, warnings_at_start(model))
    return model


def with_keys(data: ModelData, keys: Mapping[str, Any]) -> ModelData:
    """Returns the model with some top-level keys of its specification replaced."""
    return data | {"spec": data["spec"] | dict(keys)}


def with_overrides(data: ModelData, overrides: Overrides) -> ModelData:
    """Returns the model with other values for some of its parameters and initial conditions."""
    spec = spec_overrides.overridden(_to_spec(data), overrides.parameters, overrides.initial)
    return data | from_spec(spec)


def with_constants(data: ModelData, constants: Mapping[str, str]) -> ModelData:
    """Returns the model with a study's `constants` as further parameters."""
    parameters = data["spec"].get("parameters", {})
    for name in constants:
        if name in parameters:
            raise InputError(
                f"constants: '{name}' is a parameter of the model. Change it under model.parameters."
            )
    return with_keys(data, {"parameters": parameters | dict(constants)})


def _to_spec(data: ModelData) -> ModelSpec:
    if data["imported"]:
        return validate(ImportedSpec, data["spec"])
    return validate(FunctionSpec if "python" in data else ModelSpec, data["spec"])


def _python_function(data: ModelData, registry: Registry) -> Source | None:
    """Returns the function that a model came from, if it did and this process has it."""
    if "function" in data:
        name, _ = data["function"]
        return up_to_date(registry.get("models", name).item).source
    if "python" in data:
        return _traced_functions.get(registry, {}).get(_trace_key(data))
    return None


def _trace_key(data: ModelData) -> str:
    """Returns a digest of the part of a model that comes from its function, which no override changes."""
    return digest(*(data["spec"].get(key) for key in ("name", "equations", "definitions", "tables")))


def _spec_warnings(spec: dict[str, Any]) -> list[str]:
    warnings = [f"{spec.get('name', 'model')}: {warning}" for warning in spec.get("warnings", ())]
    if "obstacle" in spec:
        warnings.append(untraced_warning(spec["name"], spec["obstacle"]))
    return [*warnings, *table_warnings(spec)]


def _warn_once(registry: Registry, warnings: Iterable[str]) -> None:
    """Adds the warnings that are new. A model is built again for each study and scenario."""
    registry.warnings += [warning for warning in warnings if warning not in registry.warnings]
