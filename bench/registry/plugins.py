"""Loads the plugins and looks up what they offer. A broken plugin is named and left out; the rest work."""

from __future__ import annotations

import functools
import importlib
import inspect
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import pluggy

from bench.base.errors import InputError, NotTraced, located, unknown
from bench.base.sources import fingerprint
from bench.registry import hooks
from bench.registry.local import load_local_plugin

OWN_PACKAGE = "stepbench"


class _Kind(NamedTuple):
    """A kind of thing that plugins offer.

    Attributes:
        noun: What a message calls one.
        class_name: The name of its class in `bench`. Importing the classes would slow every command down.
        reserved: The names that the first release bundled, which no plugin may take. Any other bundled name
            yields to a plugin, since that may have had it first.
    """

    noun: str
    class_name: str
    reserved: str = ""


KINDS = {
    "solvers": _Kind(
        "solver",
        "Solver",
        reserved="euler heun ssprk3 rk4 implicit-euler trapezoid nsfd mpe mprk22 mprk43 dtm madm taylor "
        "scipy-rk23 scipy-rk45 scipy-dop853 scipy-radau scipy-bdf scipy-lsoda",
    ),
    "models": _Kind(
        "model",
        "Model",
        reserved="arenstorf brusselator hires lotka-volterra obesity obesity-age-cohort obesity-age-pde "
        "obesity-intervention obesity-prevention obesity-seasonal obesity-treatment obesity-two-ages "
        "robertson seir-seasonal sir van-der-pol",
    ),
    "collections": _Kind("collection", "Collection"),
    "metrics": _Kind("metric", "Metric", reserved="accuracy positivity conservation stability runtime"),
    "studies": _Kind(
        "study kind",
        "StudyKind",
        reserved="sweep stability trajectory equilibria refinement control fit ensemble",
    ),
}
_HOOKS = [f"bench_{kind}" for kind in KINDS]


@dataclass(frozen=True, eq=False)
class Registered:
    """One thing that a plugin offers.

    Attributes:
        name: Its name, in the plugin's own letter case.
        item: The solver, model, model file, collection, metric or kind of study.
        package: The distribution that it comes from, or the name of a local plugin's file.
        hook: The function that returned it.
    """

    name: str
    item: Any
    package: str
    hook: Callable[..., Any]

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of the code behind the item, for cache keys. It is random if some code is in no file.

        It does not cover a model file, whose content is part of the task.
        """
        functions = [self.hook, *filter(callable, getattr(self.item, "__dict__", {}).values())]
        source = getattr(self.item, "source", None)
        if source and hasattr(source, "f"):  # a model from a Python function
            functions.append(source.f)
        return fingerprint(*functions) or os.urandom(8).hex()


class _PluginManager(pluggy.PluginManager):
    def parse_hookimpl_opts(self, plugin: object, name: str) -> Any:
        # pluggy's search is slow enough to be most of a small `bench.solve`, and most names are no hooks.
        if inspect.ismodule(plugin) and name in vars(plugin):
            value = vars(plugin)[name]
            is_unmarked = isinstance(value, (FunctionType, type)) and not hasattr(value, "bench_impl")
            if is_unmarked or not callable(value):
                return None
        return super().parse_hookimpl_opts(plugin, name)


class Registry:
    """Everything that the entry-point group `bench` and any local plugins offer.

    Args:
        files: The local plugins, whose code is run.

    Attributes:
        warnings: What the user should be told, such as which installed plugins were left out. The code that
            loads models adds its own, and the caller shows them all.

    Raises:
        InputError: A local plugin is broken. That is an error, since the user asked for it by name.
    """

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.warnings: list[str] = []
        self._manager = _PluginManager("bench")
        self._manager.add_hookspecs(hooks)
        self._packages: dict[str, str] = {}  # by the name of the plugin
        self._local_plugins: set[str] = set()
        self._offers: dict[str, dict[str, Registered]] = {}  # by kind, once that has been asked for
        for entry_point, package in _entry_points():
            try:
                self._register(entry_point.load(), f"{package}:{entry_point.name}", package)
            except (Exception, SystemExit) as error:
                self._warn_left_out(entry_point.name, package, error)
        for file in files:
            self._register_local(file.resolve())

    def all(self, kind: str) -> dict[str, Registered]:
        """Returns everything of one of the `KINDS`, by its name in lower case."""
        if kind not in self._offers:
            offers: dict[str, Registered] = {}
            # Each hook is called on its own, so that one that raises costs no other plugin its items.
            for hook in getattr(self._manager.hook, f"bench_{kind}").get_hookimpls():
                problems = self._add_offers(offers, kind, hook.function, self._packages[hook.plugin_name])
                if problems and hook.plugin_name in self._local_plugins:
                    raise InputError(f"plugins: {problems[0]}")
                self.warnings += problems
            self._offers[kind] = offers
        return self._offers[kind]

    def get(self, kind: str, name: str) -> Registered:
        """Looks up a name in any letter case, and raises `InputError` with a suggestion if it is unknown."""
        offers, key = self.all(kind), name.strip().casefold()
        if key not in offers:
            raise unknown(KINDS[kind].noun, name, [offer.name for offer in offers.values()])
        return offers[key]

    def get_qualified(self, qualified_name: str) -> Registered:
        """Looks up a kind and a name that are written as in "solvers:rk4"."""
        return self.get(*qualified_name.split(":", 1))

    def _register_local(self, file: Path) -> None:
        with located(f"plugins: {file}"):
            try:
                self._register(load_local_plugin(file), str(file), file.name)
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                raise InputError(f"the plugin could not be loaded: {_describe(error)}") from None
        self._local_plugins.add(str(file))

    def _register(self, plugin: Any, name: str, package: str) -> None:
        """Registers a plugin, and then the submodules that it lists in `bench_plugins`."""
        submodules = getattr(plugin, "bench_plugins", ())
        if not self._implemented_hooks(plugin) and not submodules:
            raise InputError(f"it has no hook. Mark a function such as {_HOOKS[0]} with @bench.hookimpl")
        try:
            self._manager.register(plugin, name)
        except pluggy.PluginValidationError:
            if self._manager.is_registered(plugin):  # older versions of pluggy leave it half registered
                self._manager.unregister(plugin)
            raise
        self._packages[name] = package
        for submodule in submodules:
            try:
                module = importlib.import_module(f"{plugin.__name__}.{submodule}")
                self._register(module, f"{name}.{submodule}", package)
            except (Exception, SystemExit) as error:
                self._warn_left_out(submodule, package, error)

    def _implemented_hooks(self, plugin: Any) -> list[str]:
        """Returns the names of a plugin's hooks. Raises `InputError` for a misspelt or an unmarked one."""
        marked = {}
        for name in dir(plugin):
            if (options := self._manager.parse_hookimpl_opts(plugin, name)) is not None:
                marked[name] = options.get("specname") or name
        for hook in marked.values():
            if hook not in _HOOKS:
                raise unknown("hook", hook, _HOOKS)
        for hook in _HOOKS:
            if hook not in marked and callable(getattr(plugin, hook, None)):
                raise InputError(f"its function {hook} needs the decorator @bench.hookimpl")
        return list(marked.values())

    def _warn_left_out(self, plugin: str, package: str, error: BaseException) -> None:
        self.warnings.append(f"the plugin '{plugin}' of {package} was left out: {_describe(error)}")

    def _add_offers(
        self, offers: dict[str, Registered], kind: str, hook: Callable[[], Any], package: str
    ) -> list[str]:
        """Adds what one hook returns to `offers`, and returns a message for whatever is left out."""
        try:
            with warnings.catch_warnings(action="ignore", category=NotTraced):  # until the model is used
                items = list(hook())
            new = [Registered(_name_of(item, kind), self._with_lookup(item), package, hook) for item in items]
        except (Exception, SystemExit) as error:
            return [f"the {kind} of {package} were left out: {_describe(error)}"]
        problems = []
        for offer in new:
            key = offer.name.casefold()
            if key not in offers or _yields_its_name(offers[key], offer, kind):
                offers[key] = offer
            else:
                problems.append(
                    f"the {KINDS[kind].noun} '{offer.name}' of {package} was left out: "
                    f"{offers[key].package} already has that name"
                )
        return problems

    def _with_lookup(self, item: Any) -> Any:
        """Lets a solver that wraps another find it in this registry. Any other item is returned as it is."""
        if getattr(item, "wrap", None) is None or not hasattr(item, "lookup"):
            return item
        return replace(item, lookup=lambda name: self.get("solvers", name).item)


@functools.cache
def _entry_points() -> list[tuple[metadata.EntryPoint, str]]:
    """Returns the installed plugins with their packages. Ours come first, to have first claim to names."""
    entry_points = [
        (entry_point, entry_point.dist.name if entry_point.dist else "?")
        for entry_point in metadata.entry_points(group="bench")
    ]
    return sorted(entry_points, key=lambda pair: (pair[1] != OWN_PACKAGE, pair[1]))


def _yields_its_name(earlier: Registered, later: Registered, kind: str) -> bool:
    is_reserved = earlier.name.casefold() in KINDS[kind].reserved.split()
    return earlier.package == OWN_PACKAGE and later.package != OWN_PACKAGE and not is_reserved


def _name_of(item: Any, kind: str) -> str:
    """Returns the name of what a hook returned, or raises `TypeError` if that is of the wrong class."""
    if kind == "models" and isinstance(item, Path):
        return item.stem
    class_name = KINDS[kind].class_name
    if class_name not in (base.__name__ for base in type(item).__mro__):
        raise TypeError(
            f"bench_{kind} must return a list of bench.{class_name}, not of {type(item).__name__}"
        )
    return str(item.name)


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
