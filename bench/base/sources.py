"""The source that a plugin's behaviour depends on: its file, and the helpers that it imports."""

import ast
import functools
import hashlib
import importlib.machinery
import sys
import sysconfig
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from bench.base.cache import digest

_INSTALLED = tuple({sysconfig.get_path("purelib"), sysconfig.get_path("platlib")})
_TRACKED_ELSEWHERE = {"bench", "numpy", "scipy", "numba", "pandas", *sys.stdlib_module_names}


def fingerprint(*definitions: Any) -> str | None:
    """Changes with the code behind these functions. None if some of it is in no file."""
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
    """The file and those that it imports, however indirectly; and the libraries where that stops."""
    own_package = module.partition(".")[0]
    found, libraries = {file: module}, set()
    pending = [file]
    while pending:
        current = pending.pop()
        for name in _imports(current, found[current]):
            top = name.partition(".")[0]
            path = None if top in _TRACKED_ELSEWHERE else _find(name, [str(file.parent), *sys.path])
            if path and top != own_package and _is_installed(path):
                libraries.add(top)
            elif path and path not in found:
                found[path] = name
                pending.append(path)
    return list(found), libraries


def _is_installed(path: Path) -> bool:
    """In this environment, or in one that it sees, such as the system's or the user's."""
    return str(path).startswith(_INSTALLED) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _imports(file: Path, module: str) -> Iterator[str]:
    if file.suffix != ".py":
        return
    package = module.split(".") if file.name == "__init__.py" else module.split(".")[:-1]
    for level, base, names in _statements(file.read_bytes()):
        stem = [*package[: len(package) - level + 1]] if level else []
        full = ".".join([*stem, *filter(None, [base])])
        yield from filter(None, [full, *(f"{full}.{name}" for name in names)])


@functools.lru_cache(maxsize=256)
def _statements(source: bytes) -> list[tuple[int, str, list[str]]]:
    found: list[tuple[int, str, list[str]]] = []
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return found
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [(0, alias.name, []) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found.append((node.level, node.module or "", [alias.name for alias in node.names]))
    return found


def _find(name: str, path: list[str]) -> Path | None:
    """A module's file, found without running anything."""
    if file := getattr(sys.modules.get(name), "__file__", None):
        return Path(file)
    spec = None
    for part in name.split("."):
        spec = importlib.machinery.PathFinder.find_spec(part, path)
        if spec is None:
            return None
        path = list(spec.submodule_search_locations or [])
    return Path(spec.origin) if spec and spec.origin else None


@functools.cache
def _version(library: str) -> list[str]:
    try:
        return [library, metadata.version(library)]
    except metadata.PackageNotFoundError:
        return [library, *map(metadata.version, metadata.packages_distributions().get(library, []))]
