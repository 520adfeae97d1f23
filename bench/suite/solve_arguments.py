"""Writes a study's model and a solver's options as arguments of `bench solve`, for a report to print."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bench.model.model import Model
from bench.study.settings import Settings
from bench.suite.paths import command_line_path
from bench.suite.schema import StudyKeys, SuiteFile

_KEYS_WITH_ARGUMENTS = {"use", "file", "parameters", "initial", "t_end"}  # of a [model] table


def model_arguments(
    model: Model, suite: SuiteFile, study: StudyKeys, settings: Settings, folder: Path
) -> list[str]:
    """Returns the arguments that give `bench solve` a study's model, or [] if no arguments can."""
    tables = [table for table in (suite.model, study.model) if table is not None]
    arguments = _model_and_values(tables, folder)
    if not arguments or study.constants or model.t_end is None:
        return []
    if settings.t_end is not None or any(isinstance(table, Mapping) and "t_end" in table for table in tables):
        arguments += ["--t-end", repr(model.t_end).removesuffix(".0")]
    for plugin in suite.plugins:
        arguments += ["--plugin", command_line_path(folder, plugin)]
    if settings.jumps == "ignore":
        arguments += ["--jumps", "ignore"]
    return arguments


def _model_and_values(tables: Iterable[Any], folder: Path) -> list[str]:
    """Returns MODEL and its `--set` options, for [model] tables that each replace or change the last."""
    arguments: list[str] = []
    for table in tables:
        arguments = _apply_table(arguments, {"use": table} if isinstance(table, str) else table, folder)
    return arguments


def _apply_table(arguments: list[str], table: Any, folder: Path) -> list[str]:
    """Returns the arguments after one more table, or [] if the command line cannot say the same."""
    if not isinstance(table, Mapping) or not _KEYS_WITH_ARGUMENTS.issuperset(table):
        return []
    if "use" in table:
        arguments = [table["use"]] if isinstance(table["use"], str) else []  # it may be a `Model`
    elif "file" in table:
        arguments = [command_line_path(folder, table["file"])]
    values = {**table.get("parameters", {}), **table.get("initial", {})}
    if not arguments or any(isinstance(value, list) for value in values.values()):
        return []
    return [*arguments, *(word for name, value in values.items() for word in ("--set", f"{name}={value}"))]


def option_arguments(options: Mapping[str, Any]) -> list[str]:
    """Returns each option as the K=V that `--option` reads, where V is TOML or else bare text."""
    arguments = []
    for key, value in options.items():
        is_bare_text = isinstance(value, str) and value not in ("true", "false")
        arguments.append(f"{key}={value if is_bare_text else _inline_toml(value)}")
    return arguments


def _inline_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_inline_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, (list, tuple)):
        return "[" + ", ".join(map(_inline_toml, value)) + "]"
    return json.dumps(value) if isinstance(value, str) else str(value).lower()
