"""Finds every place outside a function that it can read or write, without running it.

The search follows the names in the function's code: through globals, closures, defaults, attributes,
containers and helper functions. It errs on the side of finding too much.
"""

import collections
import dis
import enum
import functools
import io
import logging
import numbers
import pickle
import random
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import source_line
from bench.model.python import places
from bench.model.python.places import MISSING, Place

_MOST_PLACES = 5_000  # beyond this many, tracing again is quicker than comparing
_LARGEST_ARRAY = 5_000_000  # entries; a copy of a larger one would cost too much memory
_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[2]) + "/", "<frozen ")
_PURE_LIBRARIES = {
    *("numpy", "scipy", "pandas", "numba", "math", "cmath", "operator", "_operator", "functools"),
    *("_functools", "itertools", "bisect", "_bisect", "statistics", "collections", "copy", "numbers"),
    *("fractions", "decimal", "typing", "dataclasses", "enum", "abc", "types", "warnings", "_warnings"),
    *("logging", "builtins"),
}
"""Their functions' results depend only on the arguments, but for those that `_REACHING_OUT` names."""

_REACHING_OUT = {
    *("open", "input", "eval", "exec", "globals", "__import__", "now", "today"),
    *("load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "read", "readline", "readlines"),
}
_ANY_ATTRIBUTE = {
    *("getattr", "setattr", "hasattr", "vars", "__dict__", "__setattr__", "attrgetter", "asdict", "astuple"),
    *("globals", "eval", "exec"),
}
"""Code that has one of these names may reach variables that it names only in a text, or not at all."""

_CONSTANTS = (
    *(type(None), numbers.Number, str, bytes, np.generic, range, slice, np.dtype, np.ufunc),
    *(PurePath, types.CodeType, types.EllipsisType),
)
_OUTLETS = (io.IOBase, logging.Logger)  # written to, and not read back
_PLAIN_TYPES = {float, int, bool, str, type(None), np.float64}


class _Names(NamedTuple):
    globals: frozenset[str]
    attributes: frozenset[str]
    modules: frozenset[str]
    assigned: frozenset[str]  # globals, attributes and variables of enclosing functions


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code itself, and that of the functions and comprehensions defined in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


@functools.lru_cache(maxsize=512)
def _names(code: types.CodeType) -> _Names:
    steps = [step for each in nested_code(code) for step in dis.get_instructions(each)]
    named = [step for step in steps if step.opcode in dis.hasname]
    outer = {step.argval for step in named if step.opname.endswith(("_GLOBAL", "LOAD_NAME"))}
    modules = {step.argval for step in named if step.opname == "IMPORT_NAME"}
    attributes = {step.argval for step in named if not step.opname.endswith("_GLOBAL")}
    stores = [step for step in steps if step.opname.startswith(("STORE_", "DELETE_"))]
    assigned = {step.argval for step in stores if step.opname.endswith(("_GLOBAL", "_ATTR", "_DEREF"))}
    if not _ANY_ATTRIBUTE.isdisjoint(outer | attributes):
        texts = {step.argval for step in steps if step.opname == "LOAD_CONST" and _is_text(step.argval)}
        outer, attributes, assigned = outer | texts, attributes | texts, assigned | texts
    return _Names(*map(frozenset, (outer, attributes, modules, assigned)))


def _package(value: Any) -> str:
    name = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
    return name.partition(".")[0] if isinstance(name, str) else ""


class Reads:
    """What some objects, such as a function and its arguments, can reach. The nearest `places` come first.

    `writable` are those that the code could change.
    `complete` is false if the result may also depend on something that cannot be watched, such as a file.
    `iterators` names those that can be reached, which cannot be put back once they have been advanced.
    """

    def __init__(self, roots: Iterable[tuple[str, Any]]) -> None:
        self.places: list[Place] = []
        self.complete = True
        self.iterators: list[str] = []
        self.empty_caches: list[Any] = []  # of `functools.cache`, which can be emptied but not read
        self.code: list[types.CodeType] = []
        self._pending = collections.deque(roots)
        self._own_package = self._package_of_root()
        self._seen: dict[int, Any] = {}
        self._known: set[tuple[int, str]] = set()
        self._attributes: set[str] = set()
        self._assigned: set[str] = set()
        self._any_attribute = False
        self._classes: set[type] = set()
        self._owners: list[Any] = []  # whose attributes are followed
        while self._pending:
            self._search()
            for owner in self._owners:  # code that was found later may name more of their attributes
                self._follow_attributes(owner)
        for owner in self._owners:
            if hasattr(owner, "__dict__") and not self._is_library_module(owner):
                self.places.append(
                    places.NewAttributes(owner, frozenset(self._attributes - set(vars(owner))))
                )
        self.writable = list(filter(self._is_writable, self.places))
        self.state = places.captured(self.places)

    def have_changed(self) -> bool:
        return bool(places.changed(self.state))

    def line_that_mentions(self, name: str) -> str:
        """The first such line in the code that was found."""
        for code in (each for whole in self.code for each in nested_code(whole)):
            for step in dis.get_instructions(code):
                names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
                if step.opname.startswith("LOAD") and step.positions and name in filter(_is_text, names):
                    return source_line(code.co_filename, step.positions.lineno or code.co_firstlineno)
        return ""

    def _is_writable(self, place: Place) -> bool:
        if isinstance(place, places.Named):
            return place.name in self._assigned or (self._any_attribute and not place.name.startswith("__"))
        return bool(self._assigned) or not isinstance(place, places.NewAttributes)

    def _package_of_root(self) -> str:
        function = self._pending[0][1]
        while isinstance(function, functools.partial):
            function = function.func
        package = _package(function)
        return "" if package in _PURE_LIBRARIES or package in sys.stdlib_module_names else package

    def _is_users(self, package: str, file: str | None) -> bool:
        """An installed package counts as the user's only if the model's function is in it."""
        if package and package == self._own_package:
            return True
        if file is None:
            return package not in sys.stdlib_module_names or package == "__main__"
        return not (
            file.startswith(_LIBRARY_FOLDERS) or "/site-packages/" in file or "/dist-packages/" in file
        )

    def _is_users_class(self, kind: type) -> bool:
        if kind.__module__ == "builtins":  # as one that was defined by `exec` claims to be
            return bool(kind.__flags__ & _HEAP_TYPE)
        return self._is_users(_package(kind), getattr(sys.modules.get(kind.__module__), "__file__", None))

    def _is_library_module(self, value: object) -> bool:
        return isinstance(value, types.ModuleType) and not self._is_users(
            _package(value), vars(value).get("__file__")
        )

    def _search(self) -> None:
        while self._pending:
            name, value = self._pending.popleft()
            if value is MISSING or type(value) in _PLAIN_TYPES or id(value) in self._seen:
                continue
            if len(self.places) > _MOST_PLACES and not callable(value):
                self.complete = False
            else:
                self._seen[id(value)] = value
                self._visit(name, value)

    def _variable(self, kind: type[places.Named], holder: Any, name: str) -> None:
        key = id(holder), "" if kind is places.Cell else name
        if key not in self._known:
            self._known.add(key)
            self.places.append(place := kind(holder, name))
            self._pending.append((name, place.read()))

    def _contents(self, name: str, values: Iterable[Any]) -> None:
        self._pending.extend((name, each) for each in values if type(each) not in _PLAIN_TYPES)

    def _visit(self, name: str, value: Any) -> None:
        if isinstance(value, types.FunctionType):
            self._function(value)
        elif isinstance(value, types.ModuleType):
            self._owners.append(value)
            if self._is_library_module(value):
                self._library(value)
        elif isinstance(value, type):
            self._class(value, is_called=name != "__class__")  # the cell that super() uses
        elif not self._wrapper(name, value):
            is_known = self._data(name, value)
            if self._is_users_class(type(value)) or isinstance(value, types.SimpleNamespace):
                self._owners.append(value)
                self._class(type(value), is_called=False)
            elif not is_known:
                self._library_object(name, value)

    def _function(self, f: types.FunctionType) -> None:
        if not self._is_users(_package(f), f.__code__.co_filename) or (
            f.__code__.co_filename.startswith(_LIBRARY_FOLDERS) and hasattr(f, "__wrapped__")
        ):
            self._library(f)
            self._contents(f.__name__, [getattr(f, "__wrapped__", None)])  # under a library's decorator
            return
        names = _names(f.__code__)
        self.code.append(f.__code__)
        self._attributes |= names.attributes
        self._assigned |= names.assigned
        mentioned = names.globals | names.attributes
        self._any_attribute |= not _ANY_ATTRIBUTE.isdisjoint(mentioned)
        if not _REACHING_OUT.isdisjoint(mentioned) or any(each.startswith("read_") for each in mentioned):
            self.complete = False
        for name in sorted(names.globals):
            self._variable(places.Variable, f.__globals__, name)
        for name, cell in zip(f.__code__.co_freevars, f.__closure__ or ()):
            self._variable(places.Cell, cell, name)
        defaults = f.__defaults__ or ()
        self._pending.extend(zip(reversed(f.__code__.co_varnames[: f.__code__.co_argcount]), defaults[::-1]))
        for name in ("__code__", "__defaults__", "__kwdefaults__"):
            self._variable(places.Attribute, f, name)
        for module in names.modules:
            self.complete &= module in sys.modules
            self._contents(module, (sys.modules.get(each) for each in (module, module.partition(".")[0])))
        self._owners.append(f)

    def _library(self, value: Any) -> None:
        """A library's module, class or function, which is not looked into."""
        if _package(value) not in (*_PURE_LIBRARIES, ""):
            self.complete = False

    def _class(self, kind: type, is_called: bool) -> None:
        if is_called and not self._is_users_class(kind):
            self._library(kind)
        for base in filter(self._is_users_class, kind.__mro__):
            if base not in self._classes:
                self._classes.add(base)
                self._owners.append(base)
            # Operators, calls and indexing use these without naming them.
            for name, member in vars(base).items():
                is_special = name.startswith("__") and isinstance(member, types.FunctionType)
                if is_special and (is_called or name not in ("__init__", "__post_init__", "__new__")):
                    self._variable(places.Attribute, base, name)

    def _wrapper(self, name: str, value: Any) -> bool:
        """Follows something that stands for a function, and says whether it was one."""
        if isinstance(value, functools.partial):
            self._contents(name, [value.func, value.args, value.keywords])
        elif isinstance(value, types.MethodType):
            self._contents(name, [value.__func__, value.__self__])
        elif isinstance(value, (staticmethod, classmethod)):
            self._contents(name, [value.__func__])
        elif isinstance(value, property):
            self._contents(name, [value.fget, value.fset])
        elif isinstance(value, (functools.cached_property, functools.partialmethod)):
            self._contents(name, [value.func])
            self._assigned.add(name)  # as a cached property is, on its first use
        elif isinstance(value, np.vectorize):
            self._contents(name, [value.pyfunc])
        else:
            return False
        return True

    def _data(self, name: str, value: Any) -> bool:
        """Follows a constant, a container or a generator, and says whether it was one."""
        if isinstance(value, (tuple, frozenset)):
            self._contents(name, value)
        elif isinstance(value, (list, set, collections.deque)):
            self.places.append(places.Items(value))
            self._contents(name, value)
        elif isinstance(value, np.ndarray) and value.size > _LARGEST_ARRAY:
            self.complete = False
        elif isinstance(value, np.ndarray):
            self.places.append(places.Numbers(value))
            self._contents(name, value.flat if value.dtype == object else ())
            self._contents(name, [value.mask] if isinstance(value, np.ma.MaskedArray) else ())
        elif isinstance(value, dict) or (
            isinstance(value, Mapping) and not self._is_users_class(type(value))
        ):
            self.places.append(places.Entries(value))
            self._contents(name, value.values())
            self._contents(
                name, [value.default_factory] if isinstance(value, collections.defaultdict) else ()
            )
        elif isinstance(value, np.random.Generator):
            self._contents(name, [value.bit_generator])
        elif isinstance(value, (random.Random, np.random.RandomState, np.random.BitGenerator)):
            if not isinstance(value, random.SystemRandom):
                self.places.append(places.RandomState(value))
        else:
            return isinstance(value, (*_CONSTANTS, *_OUTLETS, enum.Enum))
        return True

    def _library_object(self, name: str, value: Any) -> None:
        package = _package(type(value))
        if isinstance(value, Iterator):
            self.iterators.append(name)
        elif isinstance(value, (types.MemberDescriptorType, types.GetSetDescriptorType)):
            return
        elif (owner := getattr(value, "__self__", None)) is not None and callable(value):
            # A compiled function, or a compiled method such as `log.append` or `random.random`.
            if isinstance(owner, types.ModuleType):
                self._library(owner)
            else:
                self._contents(name, [owner])
        elif inner := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None):
            self._contents(name, [inner])  # under Numba's decorator, or a cache's
            if hasattr(value, "cache_info") and not value.cache_info().currsize:
                self.empty_caches.append(value)
        elif package == "argparse" or (package in ("scipy", "numpy") and hasattr(value, "__dict__")):
            # Options, or an interpolant, a polynomial or a sparse matrix, which keeps its data in arrays.
            self.places.append(places.Entries(vars(value)))
            self._contents(name, vars(value).values())
            for slot in _slots(type(value)):
                self._variable(places.Attribute, value, slot)
        elif package == "pandas" and _can_be_pickled(value):
            self.places.append(places.Pickled(value))
        elif package not in ("numpy", "collections", "_collections", "datetime"):
            self.complete = False

    def _follow_attributes(self, owner: Any) -> None:
        namespace, slots = getattr(owner, "__dict__", {}), _slots(type(owner))
        names = {*namespace, *slots}
        if self._is_library_module(owner):
            if owner is np and "random" in self._attributes:  # which NumPy loads when it is first asked for
                self._contents("random", [] if id(np.random) in self._seen else [np.random])
            names &= self._attributes if _package(owner) in (*_PURE_LIBRARIES, "random") else set()
        elif self._any_attribute:
            names = {name for name in names if not name.startswith("__")}
        else:
            names &= self._attributes - {"__dict__"}
        for name in sorted(names):
            if isinstance(owner, type) or name in slots:
                self._variable(places.Attribute, owner, name)
            else:
                self._variable(places.Variable, namespace, name)


def _slots(kind: type) -> list[str]:
    members = (pair for base in kind.__mro__ if "__slots__" in vars(base) for pair in vars(base).items())
    return [name for name, member in members if isinstance(member, types.MemberDescriptorType)]


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _can_be_pickled(value: object) -> bool:
    try:
        pickle.dumps(value)
    except Exception:  # whatever the objects in it raise
        return False
    return hasattr(value, "__dict__")
