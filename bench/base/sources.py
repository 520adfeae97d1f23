"""Finds the source that a plugin's behaviour depends on: its file, and the modules that it imports.

A fingerprint of that source is part of the cache's keys, so an edit to a plugin or to one of its helpers
invalidates its results. Imports are read from the syntax tree, and nothing is run.
"""

import ast
import functools
import hashlib
import importlib.machinery
import sys
import sysconfig
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from bench.base.cache import digest

_INSTALLED = tuple({sysconfig.get_path("purelib"), sysconfig.get_path("platlib")})
# The keys cover these already, by `cache.source_digest` and `cache.environment`.
_TRACKED_ELSEWHERE = {"bench", "numpy", "scipy", "numba", "pandas", *sys.stdlib_module_names}


class _Import(NamedTuple):
    """An import statement. `level` is the number of leading dots in a relative one."""

    level: int
    module: str
    names: list[str]


def fingerprint(*definitions: object) -> str | None:
    """Returns a hash of the source behind some functions or classes, and of their libraries' versions.

    It returns None if one of them is in no file, as in a notebook.
    """
    files: dict[Path, None] = {}
    libraries: set[str] = set()
    for definition in definitions:
        while isinstance(definition, functools.partial):
            definition = definition.func
        module = getattr(definition, "__module__", None) or ""
        names = getattr(definition, "__globals__", None) or getattr(sys.modules.get(module), "__dict__", {})
        if module.partition(".")[0] in _TRACKED_ELSEWHERE:
            continue
        if not Path(names.get("__file__") or "").is_file():
            return None
        own_files, own_libraries = closure(Path(names["__file__"]), module)
        files |= dict.fromkeys(own_files)
        libraries |= own_libraries
    contents = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
    return digest(contents, [_version(library) for library in sorted(libraries)])


def closure(file: Path, module: str) -> tuple[list[Path], set[str]]:
    """Returns a module's file with all that it imports, directly or not, and the libraries that they use.

    An installed library is named and not looked into, unless the module is a part of it.
    """
    own_package = module.partition(".")[0]
    modules, libraries = {file: module}, set()
    pending = [file]
    while pending:
        current = pending.pop()
        for name in _imported_names(current, modules[current]):
            package = name.partition(".")[0]
            path = None if package in _TRACKED_ELSEWHERE else _find(name, [str(file.parent), *sys.path])
            if path and package != own_package and _is_installed(path):
                libraries.add(package)
            elif path and path not in modules:
                modules[path] = name
                pending.append(path)
    return list(modules), libraries


def _is_installed(path: Path) -> bool:
    """Returns whether a file is installed in this environment, or in one it sees, such as the system's."""
    return str(path).startswith(_INSTALLED) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _imported_names(file: Path, module: str) -> Iterator[str]:
    """Yields the absolute name of everything that a file imports, each of which may be a module."""
    if file.suffix != ".py":
        return
    package = module.split(".") if file.name == "__init__.py" else module.split(".")[:-1]
    for statement in _import_statements(file.read_bytes()):
        parts = package[: len(package) - statement.level + 1] if statement.level else []
        source = ".".join([*parts, statement.module] if statement.module else parts)
        if source:
            yield source
        yield from (f"{source}.{name}" for name in statement.names)


@functools.lru_cache(maxsize=256)
def _import_statements(source: bytes) -> list[_Import]:
    """Returns every import in some source, those inside functions included."""
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return []
    statements = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            statements += [_Import(0, alias.name, []) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            statements.append(_Import(node.level, node.module or "", [alias.name for alias in node.names]))
    return statements


def _find(name: str, path: list[str]) -> Path | None:
    """Returns a module's file, found on a search path without importing it, or None if there is none."""
    if file := getattr(sys.modules.get(name), "__file__", None):
        return Path(file)
    spec, parts = None, name.split(".")
    if parent := sys.modules.get(".".join(parts[:-1])):  # which spares a search of the whole path
        path, parts = list(getattr(parent, "__path__", [])), parts[-1:]
    for part in parts:
        spec = importlib.machinery.PathFinder.find_spec(part, path)
        if spec is None:
            return None
        path = list(spec.submodule_search_locations or [])
    return Path(spec.origin) if spec and spec.origin else None


@functools.cache
def _version(library: str) -> list[str]:
    """Returns a library's import name, and the version of each distribution that provides it."""
    try:
        return [library, metadata.version(library)]
    except metadata.PackageNotFoundError:
        return [library, *map(metadata.version, metadata.packages_distributions().get(library, []))]
