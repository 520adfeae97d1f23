"""Translates a model's function again when something that it reads has changed."""

import operator
import warnings
import weakref
from typing import Any

from bench.base.errors import NotTraced
from bench.model.base import ModelBase, ModelT
from bench.model.building import build
from bench.model.from_function.translation import Translator, disagreement
from bench.model.language.spec import FunctionSpec, ModelSpec
from bench.model.python.source import Source

_latest_versions: weakref.WeakKeyDictionary[ModelBase, Any] = weakref.WeakKeyDictionary()
"""The latest translation of each model whose function has changed, so that a change is traced just once."""


def up_to_date(model: ModelT) -> ModelT:
    """Returns the model as its function is now. That is the model itself if nothing has changed.

    A function that reads something that cannot be watched, such as a file, is traced again at every call.
    """
    if not model.source:
        return model
    latest: ModelT = _latest_versions.get(model, model)
    assert latest.source
    has_changed = latest.source.reads.have_changed()
    may_have_changed = latest.has_equations and not latest.source.reads.complete
    if not (has_changed or may_have_changed) or not _is_as_built(model):
        return latest
    new_version = _translate_again(model, model.source)
    if not has_changed and new_version.spec == latest.spec:
        return latest
    _latest_versions[model] = new_version
    return new_version


def up_to_date_with_warning(model: ModelT) -> ModelT:
    """Returns what `up_to_date` does, and warns if the change has made the function untraceable."""
    latest = up_to_date(model)
    if obstacle_of(latest) and not obstacle_of(model):
        warnings.warn(untraced_warning(latest.name, obstacle_of(latest)), NotTraced, stacklevel=3)
    return latest


def as_python(model: ModelT, difference: str) -> ModelT:
    """Returns the model without its equations, which have shown this `difference` from the function."""
    assert model.source
    spec = _without_equations(model.spec, model.source)
    obstacle = disagreement(model.source, difference)
    return build(type(model), spec.model_copy(update={"obstacle": obstacle}), model.source)


def obstacle_of(model: ModelBase) -> str:
    """Returns why the function runs as Python, with the line. It is empty if traced, or with trace=False."""
    return model.spec.obstacle if isinstance(model.spec, FunctionSpec) else ""


def untraced_warning(name: str, obstacle: str) -> str:
    """Returns the warning for a function that runs as Python."""
    return f"{name} runs as Python, without the solvers that need equations, because of {obstacle}"


def _translate_again(model: ModelT, source: Source) -> ModelT:
    """Returns a new translation that keeps the values that `with_values` has set."""
    texts, added = model.spec.parameters, source.added_parameters
    overrides = {name: text for name, text in texts.items() if text != source.original_texts.get(name)}
    declared = {name: text for name, text in texts.items() if name not in added}
    original_texts = {name: text for name, text in source.original_texts.items() if name not in added}
    spec = _without_equations(model.spec, source)
    spec = spec.model_copy(update={"parameters": declared, "fixed": [], "obstacle": ""})
    translator = Translator(spec, source.user_input, source.time_is_second, overrides, original_texts)
    return translator.translate(type(model))


def _without_equations(spec: ModelSpec, source: Source) -> ModelSpec:
    """Returns the model's text without anything that tracing has added."""
    user_input = source.user_input
    return spec.model_copy(
        update={"equations": {}, "definitions": user_input.definitions, "tables": user_input.tables}
    )


def _is_as_built(model: ModelBase) -> bool:
    """Returns False for a variant with other equations or another start, which a new tracing would lose."""
    if model.inputs or model.ranges or model.derived_by:
        return False
    start = (model.scope.meaning(name, at_start=True) for name in model.states)
    if not all(map(operator.is_, model.start, start)):
        return False
    if not model.has_equations:
        return True
    return all(map(operator.is_, model.equations, build(ModelBase, model.spec).equations))
