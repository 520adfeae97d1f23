"""Reads the arguments that several commands share: MODEL, `--set` and `--option`."""

import tomllib
from collections.abc import Iterable, Sequence
from typing import Any

from bench.base.errors import InputError, located
from bench.model.model import Model
from bench.model.remarks import warnings_at_start
from bench.registry.plugins import Registry
from bench.suite.sources import find_model


def parse_assignments(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """Returns the values of a flag that takes NAME=VALUE and may be repeated, as text."""
    values = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes NAME=VALUE, not '{text}'")
        values[name.strip()] = value.strip()
    return values


def parse_options(texts: Iterable[str]) -> dict[str, Any]:
    """Returns a solver's options. A value is read as TOML if it can be, and is otherwise text."""
    return {name: _toml_or_text(text) for name, text in parse_assignments("--option", texts).items()}


def _toml_or_text(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text


def read_model_argument(name: str, assignments: Sequence[str], registry: Registry) -> Model:
    """Returns the model that MODEL names, with the values of `--set`."""
    model = find_model(name, registry)
    if not assignments:
        return model
    # The warnings about the initial condition must be about the one that is used.
    outdated = warnings_at_start(model)
    with located("--set"):
        model = model.with_values(parse_assignments("--set", assignments))
    registry.warnings[:] = [warning for warning in registry.warnings if warning not in outdated]
    registry.warnings += warnings_at_start(model)
    return model
