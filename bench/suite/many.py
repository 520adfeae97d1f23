"""The key `models`: names, files, patterns and collections, to a list of models."""

import glob
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, located
from bench.registry.plugins import Registry
from bench.suite import sources


def listed(entries: Sequence[Any], folder: Path, registry: Registry) -> dict[str, sources.ModelData | str]:
    """Each model by a name of its own, or why it cannot be read. One that is listed twice counts once."""
    found: dict[str, sources.ModelData | str] = {}
    for table in (table for entry in entries for table in _tables(entry, folder, registry)):
        file = table.get("file") if isinstance(table, Mapping) else None
        model: sources.ModelData | str
        try:
            model = sources.from_table(table, folder, registry)
            name = model["spec"]["name"]
        except InputError as error:
            if not isinstance(file, str):
                raise
            model, name = str(error), Path(file).stem
        others = [name, file or name, *(f"{name} ({k})" for k in range(2, len(found) + 3))]
        found[next(each for each in others if found.get(each, model) == model)] = model
    return found


def _tables(entry: Any, folder: Path, registry: Registry) -> Iterator[Any]:
    """An entry as [model] tables. Any other keys of a collection or a pattern go to each of its models."""
    if isinstance(entry, str):
        entry = {"file" if sources.names_a_file(entry) else "use": entry}
    use, file = (entry.get(key) if isinstance(entry, Mapping) else None for key in ("use", "file"))
    if isinstance(use, str) and use.startswith("@"):
        with located(use):
            names = registry.get("collections", use[1:]).item.models
        yield from ({**entry, "use": name} for name in names)
    elif isinstance(file, str) and glob.has_magic(file) and not sources.beside(folder, file).exists():
        pattern = str(sources.beside(Path(), file))
        matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207  (it may be absolute)
        files = sorted(match for match in matches if (folder / match).is_file())
        if not files:
            raise InputError(f"no file matches '{file}' in {folder.absolute()}")
        yield from ({**entry, "file": each} for each in files)
    else:
        yield entry
