"""Expands a study's key `models`, which lists names, files, patterns, collections and tables."""

import glob
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, located
from bench.registry.plugins import Registry
from bench.suite import sources
from bench.suite.model_data import ModelData
from bench.suite.paths import names_a_file, resolve_path

ModelOrError = ModelData | str
"""A model, or the reason why its file cannot be read."""


def read_models(entries: Sequence[Any], folder: Path, registry: Registry) -> dict[str, ModelOrError]:
    """Returns the models under distinct names. One that is listed twice counts once.

    A file that cannot be read costs only its own rows, since a pattern may match hundreds of files.
    Any other wrong entry raises `InputError`.
    """
    models: dict[str, ModelOrError] = {}
    for entry in entries:
        for table in _expand(entry, folder, registry):
            file = table.get("file") if isinstance(table, Mapping) else None
            model: ModelOrError
            try:
                model = sources.from_table(table, folder, registry)
                name = model["spec"]["name"]
            except InputError as error:
                if not isinstance(file, str):
                    raise
                model, name = str(error), Path(file).stem
            models[_distinct_name(model, name, file, models)] = model
    return models


def _distinct_name(
    model: ModelOrError, name: str, file: str | None, taken: Mapping[str, ModelOrError]
) -> str:
    """Returns the model's name or, if another model has that, its file's or one with a number."""
    numbered = (f"{name} ({number})" for number in itertools.count(2))
    candidates = itertools.chain([name, file or name], numbered)
    return next(candidate for candidate in candidates if candidate not in taken or taken[candidate] == model)


def _expand(entry: Any, folder: Path, registry: Registry) -> Iterator[Any]:
    """Yields a [model] table for each model of an entry. Each gets the entry's other keys too."""
    if isinstance(entry, str):
        entry = {"file" if names_a_file(entry) else "use": entry}
    if not isinstance(entry, Mapping):
        yield entry
        return
    use, file = entry.get("use"), entry.get("file")
    if isinstance(use, str) and use.startswith("@"):
        with located(use):
            names = registry.get("collections", use[1:]).item.models
        yield from ({**entry, "use": name} for name in names)
    elif isinstance(file, str) and glob.has_magic(file) and not resolve_path(folder, file).exists():
        yield from ({**entry, "file": match} for match in _matching_files(file, folder))
    else:
        yield entry


def _matching_files(pattern: str, folder: Path) -> list[str]:
    normalised = str(resolve_path(Path(), pattern))
    matches = glob.glob(normalised, root_dir=folder, recursive=True)  # noqa: PTH207  (it may be absolute)
    files = sorted(match for match in matches if (folder / match).is_file())
    if not files:
        raise InputError(f"no file matches '{pattern}' in {folder.absolute()}")
    return files
