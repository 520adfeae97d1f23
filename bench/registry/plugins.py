"""Loads plugins so that a bad one is named and left out, and the rest work."""

from __future__ import annotations

import functools
import importlib
import os
import sys
import types
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import pluggy

from bench.base.errors import InputError, NotTraced, located, unknown
from bench.base.sources import closure, fingerprint
from bench.base.text import read_text
from bench.registry import hooks

KINDS = {"solvers": "solver", "models": "model", "collections": "collection"}
KINDS |= {"metrics": "metric", "studies": "study kind"}
_CLASSES = {"solvers": "Solver", "models": "Model", "collections": "Collection"}
_CLASSES |= {"metrics": "Metric", "studies": "StudyKind"}
_HOOKS = [f"bench_{kind}" for kind in KINDS]
# The names of the first release. Any other bundled one yields to a plugin, which may have had it first.
_FIRST = {
    "solvers": "euler heun ssprk3 rk4 implicit-euler trapezoid nsfd mpe mprk22 mprk43 dtm madm taylor "
    "scipy-rk23 scipy-rk45 scipy-dop853 scipy-radau scipy-bdf scipy-lsoda",
    "models": "arenstorf brusselator hires lotka-volterra obesity obesity-age-cohort obesity-age-pde "
    "obesity-intervention obesity-prevention obesity-seasonal obesity-treatment obesity-two-ages robertson "
    "seir-seasonal sir van-der-pol",
    "metrics": "accuracy positivity conservation stability runtime",
    "studies": "sweep stability trajectory equilibria refinement control fit ensemble",
}


@dataclass(frozen=True, eq=False)
class Registered:
    name: str
    item: Any
    package: str
    hook: Callable[..., Any]

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes when the code behind it does. A model file is known by its content instead."""
        parts = [self.hook, *filter(callable, getattr(self.item, "__dict__", {}).values())]
        parts += [source.f] if (source := getattr(self.item, "source", None)) and hasattr(source, "f") else []
        return fingerprint(*parts) or os.urandom(8).hex()


class Registry:
    """What the entry-point group `bench` offers, and any local files. Problems gather in `warnings`."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.warnings: list[str] = []
        self._manager = pluggy.PluginManager("bench")
        self._manager.add_hookspecs(hooks)
        self._packages: dict[str, str] = {}
        self._found: dict[str, dict[str, Registered]] = {}
        self._local: set[str] = set()
        # stepbench's own come first, so that no other package can take their names.
        for point, package in _entry_points():
            try:
                self._register(point.load(), f"{package}:{point.name}", package)
            except (Exception, SystemExit) as error:
                self.warnings.append(f"the plugin '{point.name}' of {package} was left out: {_cause(error)}")
        for file in (each.resolve() for each in files):
            with located(f"plugins: {file}"):
                try:
                    self._register(_load_file(file), str(file), file.name)
                except InputError:
                    raise
                except (Exception, SystemExit) as error:
                    raise InputError(f"the plugin could not be loaded: {_cause(error)}") from None
            self._local.add(str(file))

    def _register(self, plugin: Any, name: str, package: str) -> None:
        options = {each: self._manager.parse_hookimpl_opts(plugin, each) for each in dir(plugin)}
        marked = {each: found.get("specname") or each for each, found in options.items() if found is not None}
        for hook in marked.values():
            if hook not in _HOOKS:
                raise unknown("hook", hook, _HOOKS)
        for each in set(_HOOKS) - set(marked):
            if callable(getattr(plugin, each, None)):
                raise InputError(f"its function {each} needs the decorator @bench.hookimpl")
        modules = getattr(plugin, "bench_plugins", ())
        if not marked and not modules:
            raise InputError(f"it has no hook. Mark a function such as {_HOOKS[0]} with @bench.hookimpl")
        try:
            self._manager.register(plugin, name)
        except pluggy.PluginValidationError:
            if self._manager.is_registered(plugin):  # older pluggy leaves it half in
                self._manager.unregister(plugin)
            raise
        self._packages[name] = package
        for module in modules:
            try:
                self._register(
                    importlib.import_module(f"{plugin.__name__}.{module}"), f"{name}.{module}", package
                )
            except (Exception, SystemExit) as error:
                self.warnings.append(f"the plugin '{module}' of {package} was left out: {_cause(error)}")

    def all(self, kind: str) -> dict[str, Registered]:
        """By lower-case name. Each hook is called on its own, so that one that raises costs no other."""
        if kind not in self._found:
            found: dict[str, Registered] = {}
            for hook in getattr(self._manager.hook, f"bench_{kind}").get_hookimpls():
                package = self._packages[hook.plugin_name]
                problems = []
                try:
                    with warnings.catch_warnings(action="ignore", category=NotTraced):  # until it is used
                        offered = list(hook.function())
                    items = [
                        Registered(_name(item, kind), self._connected(item), package, hook.function)
                        for item in offered
                    ]
                except (Exception, SystemExit) as error:
                    items, problems = [], [f"the {kind} of {package} were left out: {_cause(error)}"]
                for new in items:
                    key = new.name.casefold()
                    old = found.setdefault(key, new)
                    if key not in _FIRST.get(kind, "").split() and old.package == "stepbench" != package:
                        found[key] = new
                    elif old is not new:
                        problems.append(
                            f"the {KINDS[kind]} '{new.name}' of {package} was left out: "
                            f"{old.package} already has that name"
                        )
                if problems and hook.plugin_name in self._local:
                    raise InputError(f"plugins: {problems[0]}")
                self.warnings += problems
            self._found[kind] = found
        return self._found[kind]

    def _connected(self, item: Any) -> Any:
        """A solver that wraps another finds it here."""
        if getattr(item, "wrap", None) is None or not hasattr(item, "lookup"):
            return item
        return replace(item, lookup=lambda name: self.get("solvers", name).item)

    def get(self, kind: str, name: str) -> Registered:
        found = self.all(kind)
        if name.strip().casefold() not in found:
            raise unknown(KINDS[kind], name, [each.name for each in found.values()])
        return found[name.strip().casefold()]


@functools.cache
def _entry_points() -> list[tuple[metadata.EntryPoint, str]]:
    points = [
        (point, point.dist.name if point.dist else "?") for point in metadata.entry_points(group="bench")
    ]
    return sorted(points, key=lambda pair: (pair[1] != "stepbench", pair[1]))


def _name(item: Any, kind: str) -> str:
    if kind == "models" and isinstance(item, Path):
        return item.stem
    if _CLASSES[kind] not in (each.__name__ for each in type(item).__mro__):
        raise TypeError(
            f"bench_{kind} must return a list of bench.{_CLASSES[kind]}, not of {type(item).__name__}"
        )
    return str(item.name)


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


_local_modules: set[str] = set()
_local_folders: set[str] = set()


def _put_on_path(folder: str) -> None:
    """After what is installed, but before earlier plugins' folders, which may have like-named helpers."""
    if folder in _local_folders or folder not in sys.path:
        _local_folders.add(folder)
        others = [each for each in sys.path if each != folder]
        first = next((k for k, each in enumerate(others) if each in _local_folders), len(others))
        sys.path[:] = [*others[:first], folder, *others[first:]]


def _load_file(file: Path) -> types.ModuleType:
    """Runs a local plugin, with its folder on the path so that it can import its helpers."""
    source = read_text(file)
    for stale in _local_modules:  # in a notebook, helpers may have been edited since
        sys.modules.pop(stale, None)
    module = types.ModuleType(f"bench_local_{file.stem}")
    module.__file__, sys.modules[module.__name__] = str(file), module
    _put_on_path(str(file.parent))
    before, writes = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # bytecode would miss an edit made within the same second
    try:
        exec(compile(source, str(file), "exec"), module.__dict__)
    finally:
        sys.dont_write_bytecode = writes
    own = {str(path) for path in local_files(file)}
    _local_modules.update(
        name for name in set(sys.modules) - before if getattr(sys.modules[name], "__file__", "") in own
    )
    return module


def local_files(file: Path) -> list[Path]:
    """A local plugin and the helpers in its folder."""
    return [path for path in closure(file, file.stem)[0] if path.is_relative_to(file.parent)]
