"""Finds every place outside a function that it can read or write, without running it.

The search follows the names in the function's code: through globals, closures, defaults, attributes,
containers and helper functions. It looks into the user's own code, and not into libraries. It errs on the
side of finding too much.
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

_MAX_PLACES = 5_000  # beyond this many, tracing again is quicker than comparing
_MAX_ARRAY_SIZE = 5_000_000  # entries; a copy of a larger array would cost too much memory
_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[2]) + "/", "<frozen ")

_PURE_LIBRARIES = {
    *("numpy", "scipy", "pandas", "numba", "math", "cmath", "operator", "_operator", "functools"),
    *("_functools", "itertools", "bisect", "_bisect", "statistics", "collections", "copy", "numbers"),
    *("fractions", "decimal", "typing", "dataclasses", "enum", "abc", "types", "warnings", "_warnings"),
    *("logging", "builtins"),
}
"""Libraries whose functions depend only on their arguments, apart from those in `_IMPURE_NAMES`."""

_IMPURE_NAMES = {
    *("open", "input", "eval", "exec", "globals", "__import__", "now", "today"),
    *("load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "read", "readline", "readlines"),
}
_REFLECTION_NAMES = {
    *("getattr", "setattr", "hasattr", "vars", "__dict__", "__setattr__", "attrgetter", "asdict", "astuple"),
    *("globals", "eval", "exec"),
}
"""Code that has one of these names may reach variables that it names only in a string, or not at all."""

_IMMUTABLE_TYPES = (
    *(type(None), numbers.Number, str, bytes, np.generic, range, slice, np.dtype, np.ufunc),
    *(PurePath, types.CodeType, types.EllipsisType),
)
_WRITE_ONLY_TYPES = (io.IOBase, logging.Logger)
_PLAIN_TYPES = {float, int, bool, str, type(None), np.float64}  # so common that they are passed over at once
# A base class from one of these reads no attribute of an instance, or keeps its data as a container does.
_INERT_PACKAGES = {"builtins", "abc", "typing", "enum", "types"}
_CONSTRUCTORS = ("__init__", "__post_init__", "__new__")


class Reads:
    """What some objects, such as a function and its arguments, can reach.

    Args:
        roots: The objects, each after the name by which a message would call it. The function comes first.

    Attributes:
        places: Every place that was found, the nearest first.
        writable: Those that the code could change.
        snapshot: The value of each place at the time of the search.
        complete: False if a result may also depend on something that cannot be watched, such as a file.
        iterators: The names of any iterators, which cannot be put back once they have been advanced.
        empty_caches: Functions under `functools.cache` whose caches, which cannot be read, were empty.
        code: The code of each of the user's functions.
    """

    def __init__(self, roots: Iterable[tuple[str, Any]]) -> None:
        search = _Search(roots)
        search.run()
        self.places = search.places
        self.writable = list(filter(search.is_writable, self.places))
        self.snapshot = places.snapshot(self.places)
        self.complete = search.complete
        self.iterators = search.iterators
        self.empty_caches = search.empty_caches
        self.code = search.code

    @property
    def files(self) -> set[str]:
        """The files in which the user's functions are written."""
        return {code.co_filename for code in self.code}

    def have_changed(self) -> bool:
        """Returns whether any place has changed since the search."""
        return bool(places.changed(self.snapshot))

    def first_line(self) -> str:
        """Quotes the first line of the function, or of the first of the user's functions that it leads to."""
        if not self.code:
            return "the function"
        return source_line(self.code[0].co_filename, self.code[0].co_firstlineno)

    def line_that_mentions(self, name: str) -> str:
        """Quotes the first line that reads a variable of this name, or returns "" if none does."""
        for code in (inner for outer in self.code for inner in nested_code(outer)):
            for instruction in dis.get_instructions(code):
                operands = (
                    instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
                )
                is_named = any(isinstance(operand, str) and operand == name for operand in operands)
                if is_named and instruction.opname.startswith("LOAD") and instruction.positions:
                    return source_line(code.co_filename, instruction.positions.lineno or code.co_firstlineno)
        return ""


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yields the code itself, and that of the functions and comprehensions that are defined in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


class _Names(NamedTuple):
    """The names in a function's code that can refer to something outside it."""

    globals: frozenset[str]
    attributes: frozenset[str]
    modules: frozenset[str]  # that it imports
    assigned: frozenset[str]  # globals, attributes and variables of enclosing functions


@functools.lru_cache(maxsize=512)
def _names_in(code: types.CodeType) -> _Names:
    instructions = [instruction for inner in nested_code(code) for instruction in dis.get_instructions(inner)]
    with_names = [each for each in instructions if each.opcode in dis.hasname]
    stores = [each for each in instructions if each.opname.startswith(("STORE_", "DELETE_"))]
    global_names = {each.argval for each in with_names if each.opname.endswith(("_GLOBAL", "LOAD_NAME"))}
    attributes = {each.argval for each in with_names if not each.opname.endswith("_GLOBAL")}
    modules = {each.argval for each in with_names if each.opname == "IMPORT_NAME"}
    assigned = {each.argval for each in stores if each.opname.endswith(("_GLOBAL", "_ATTR", "_DEREF"))}
    if not _REFLECTION_NAMES.isdisjoint(global_names | attributes):
        constants = (each.argval for each in instructions if each.opname == "LOAD_CONST")
        strings = {constant for constant in constants if isinstance(constant, str)}
        global_names, attributes, assigned = global_names | strings, attributes | strings, assigned | strings
    return _Names(*map(frozenset, (global_names, attributes, modules, assigned)))


def _package(value: Any) -> str:
    """Returns the top-level package in which a module, a class or a function is defined."""
    name = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
    return name.partition(".")[0] if isinstance(name, str) else ""


class _UserCode:
    """Tells the user's code from a library's. An installed package is the user's if the function is in it."""

    def __init__(self, function: Any) -> None:
        while isinstance(function, functools.partial):
            function = function.func
        package = _package(function)
        is_library = package in _PURE_LIBRARIES or package in sys.stdlib_module_names
        self._own_package = "" if is_library else package

    def has_function(self, f: types.FunctionType) -> bool:
        file = f.__code__.co_filename
        # A library's decorator takes on the package of the function that it wraps.
        is_decorator = file.startswith(_LIBRARY_FOLDERS) and hasattr(f, "__wrapped__")
        return self._has(_package(f), file) and not is_decorator

    def has_class(self, cls: type) -> bool:
        if cls.__module__ == "builtins":  # as a class that was defined by `exec` claims to be
            return bool(cls.__flags__ & _HEAP_TYPE)
        return self._has(_package(cls), getattr(sys.modules.get(cls.__module__), "__file__", None))

    def is_library_module(self, value: object) -> bool:
        return isinstance(value, types.ModuleType) and not self._has(
            _package(value), vars(value).get("__file__")
        )

    def _has(self, package: str, file: str | None) -> bool:
        if package and package == self._own_package:
            return True
        if file is None:
            return package not in sys.stdlib_module_names or package == "__main__"
        is_installed = "/site-packages/" in file or "/dist-packages/" in file
        return not (is_installed or file.startswith(_LIBRARY_FOLDERS))


class _Search:
    """A breadth-first search through objects. `Reads` describes its results.

    Code does not show whose attribute `x.rate` is. So the names of all attributes in all the code are
    gathered, and each is followed on every object that has it.
    """

    def __init__(self, roots: Iterable[tuple[str, Any]]) -> None:
        self.places: list[Place] = []
        self.complete = True
        self.iterators: list[str] = []
        self.empty_caches: list[Any] = []
        self.code: list[types.CodeType] = []
        self._queue = collections.deque(roots)
        self._user_code = _UserCode(self._queue[0][1])
        self._visited: dict[int, Any] = {}  # it keeps the objects alive, so that their identities stay theirs
        self._variables: set[tuple[int, str]] = set()
        self._classes: set[type] = set()
        self._owners: list[Any] = []  # the objects whose attributes are followed
        self._attribute_names: set[str] = set()
        self._special_names: set[str] = set()  # of methods such as __call__
        self._assigned_names: set[str] = set()
        self._uses_reflection = False

    def run(self) -> None:
        while self._queue:
            self._empty_queue()
            for owner in self._owners:  # code that was found later may name more of their attributes
                self._follow_attributes(owner)
        for owner in self._owners:
            if hasattr(owner, "__dict__") and not self._user_code.is_library_module(owner):
                names = self._attribute_names
                if isinstance(owner, type):  # it may come to override a special method that it inherits
                    names = names | self._special_names
                self.places.append(places.NewAttributes(owner, frozenset(names - set(vars(owner)))))

    def is_writable(self, place: Place) -> bool:
        """Returns whether the code that was found could change a place. Any method may change a container."""
        if isinstance(place, places.Named):
            if self._uses_reflection and not place.name.startswith("__"):
                return True
            return place.name in self._assigned_names
        if isinstance(place, places.NewAttributes):
            return bool(self._assigned_names)
        return True

    def _empty_queue(self) -> None:
        while self._queue:
            name, value = self._queue.popleft()
            if value is MISSING or type(value) in _PLAIN_TYPES or id(value) in self._visited:
                continue
            if len(self.places) > _MAX_PLACES and not callable(value):
                self.complete = False
            else:
                self._visited[id(value)] = value
                self._visit(name, value)

    def _enqueue(self, name: str, values: Iterable[Any]) -> None:
        self._queue.extend((name, value) for value in values if type(value) not in _PLAIN_TYPES)

    def _add_variable(self, kind: type[places.Named], holder: Any, name: str) -> None:
        key = id(holder), "" if kind is places.Cell else name
        if key not in self._variables:
            self._variables.add(key)
            self.places.append(place := kind(holder, name))
            self._queue.append((name, place.read()))

    def _visit(self, name: str, value: Any) -> None:
        if isinstance(value, types.FunctionType):
            self._visit_function(value)
        elif isinstance(value, types.ModuleType):
            self._owners.append(value)
            if self._user_code.is_library_module(value):
                self._note_library(value)
        elif isinstance(value, type):
            self._visit_class(value, may_be_called=name != "__class__")  # that is the cell that super() uses
        elif not self._visit_wrapper(name, value):
            is_data = self._visit_data(name, value)
            if self._user_code.has_class(type(value)) or isinstance(value, types.SimpleNamespace):
                self._owners.append(value)
                self._visit_class(type(value), may_be_called=False)
                if self._inherits_library_code(value):
                    self._visit_all_attributes(name, value)
            elif not is_data:
                self._visit_library_object(name, value)

    def _inherits_library_code(self, value: object) -> bool:
        """Returns whether an object has a library's methods, which may read attributes that no code names."""
        return hasattr(value, "__dict__") and any(
            _package(base) not in _INERT_PACKAGES and not self._user_code.has_class(base)
            for base in type(value).__mro__
        )

    def _visit_all_attributes(self, name: str, value: object) -> None:
        self.places.append(places.DictEntries(vars(value)))
        self._enqueue(name, vars(value).values())
        for slot in _slot_names(type(value)):
            self._add_variable(places.Attribute, value, slot)

    def _visit_function(self, f: types.FunctionType) -> None:
        if not self._user_code.has_function(f):
            self._note_library(f)
            self._enqueue(f.__name__, [getattr(f, "__wrapped__", None)])  # under a library's decorator
            return
        code, names = f.__code__, _names_in(f.__code__)
        self.code.append(code)
        self._attribute_names |= names.attributes
        self._assigned_names |= names.assigned
        mentioned = names.globals | names.attributes
        self._uses_reflection |= not _REFLECTION_NAMES.isdisjoint(mentioned)
        if not _IMPURE_NAMES.isdisjoint(mentioned) or any(name.startswith("read_") for name in mentioned):
            self.complete = False
        for name in sorted(names.globals):
            self._add_variable(places.Variable, f.__globals__, name)
        for name, cell in zip(code.co_freevars, f.__closure__ or ()):
            self._add_variable(places.Cell, cell, name)
        self._queue.extend(
            zip(reversed(code.co_varnames[: code.co_argcount]), reversed(f.__defaults__ or ()))
        )
        for name in ("__code__", "__defaults__", "__kwdefaults__"):
            self._add_variable(places.Attribute, f, name)
        for module in names.modules:
            self.complete &= module in sys.modules
            self._enqueue(module, [sys.modules.get(module), sys.modules.get(module.partition(".")[0])])
        self._owners.append(f)

    def _note_library(self, value: Any) -> None:
        """Notes a library's module, class or function, which is not looked into."""
        if _package(value) not in (*_PURE_LIBRARIES, ""):
            self.complete = False

    def _visit_class(self, cls: type, may_be_called: bool) -> None:
        if may_be_called and not self._user_code.has_class(cls):
            self._note_library(cls)
        for base in filter(self._user_code.has_class, cls.__mro__):
            if base not in self._classes:
                self._classes.add(base)
                self._owners.append(base)
                self._visit_class(type(base), may_be_called=False)  # its metaclass
            # Operators, calls and indexing use special methods without naming them.
            for name, member in vars(base).items():
                is_special = name.startswith("__") and isinstance(member, types.FunctionType)
                if is_special and (may_be_called or name not in _CONSTRUCTORS):
                    self._special_names.add(name)
                    self._add_variable(places.Attribute, base, name)

    def _visit_wrapper(self, name: str, value: Any) -> bool:
        """Follows something that stands for a function, and returns whether it was such a thing."""
        if isinstance(value, functools.partial):
            self._enqueue(name, [value.func, value.args, value.keywords])
        elif isinstance(value, types.MethodType):
            self._enqueue(name, [value.__func__, value.__self__])
        elif isinstance(value, (staticmethod, classmethod)):
            self._enqueue(name, [value.__func__])
        elif isinstance(value, property):
            self._enqueue(name, [value.fget, value.fset])
        elif isinstance(value, (functools.cached_property, functools.partialmethod)):
            self._enqueue(name, [value.func])
            self._assigned_names.add(name)  # as a cached property is, on its first use
        elif isinstance(value, np.vectorize):
            self._enqueue(name, [value.pyfunc])
        else:
            return False
        return True

    def _visit_data(self, name: str, value: Any) -> bool:
        """Follows a constant, a container or a random generator, and returns whether it was one."""
        if isinstance(value, (tuple, frozenset)):
            self._enqueue(name, value)
        elif isinstance(value, (list, set, collections.deque)):
            self.places.append(places.ListItems(value))
            self._enqueue(name, value)
        elif isinstance(value, np.ndarray):
            self._visit_array(name, value)
        elif isinstance(value, dict) or (
            isinstance(value, Mapping) and not self._user_code.has_class(type(value))
        ):
            self.places.append(places.DictEntries(value))
            self._enqueue(name, [*value.keys(), *value.values()])
            if isinstance(value, collections.defaultdict):
                self._enqueue(name, [value.default_factory])
        elif isinstance(value, np.random.Generator):
            self._enqueue(name, [value.bit_generator])
        elif isinstance(value, (random.Random, np.random.RandomState, np.random.BitGenerator)):
            if not isinstance(value, random.SystemRandom):  # which has no state
                self.places.append(places.RandomState(value))
        elif isinstance(value, enum.Enum):
            self._enqueue(name, [value.value])
        elif isinstance(value, np.void) or (isinstance(value, np.ufunc) and "vectorized" in value.__name__):
            # A record of a structured array can change, and np.frompyfunc hides the function that it calls.
            self.complete = False
        else:
            return isinstance(value, (*_IMMUTABLE_TYPES, *_WRITE_ONLY_TYPES))
        return True

    def _visit_array(self, name: str, array: np.ndarray) -> None:
        if array.size > _MAX_ARRAY_SIZE:
            self.complete = False
            return
        self.places.append(places.ArrayEntries(array))
        if array.dtype == object:
            self._enqueue(name, array.flat)
        if isinstance(array, np.ma.MaskedArray):
            self._enqueue(name, [array.mask])

    def _visit_library_object(self, name: str, value: Any) -> None:
        package = _package(type(value))
        if isinstance(value, Iterator):
            self.iterators.append(name)
        elif isinstance(value, (types.MemberDescriptorType, types.GetSetDescriptorType)):
            return
        elif (owner := getattr(value, "__self__", None)) is not None and callable(value):
            # A compiled function, or a compiled method such as `log.append` or `random.random`.
            if isinstance(owner, types.ModuleType):
                self._note_library(owner)
            else:
                self._enqueue(name, [owner])
        elif inner := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None):
            self._enqueue(name, [inner])  # under Numba's decorator, or a cache's
            if hasattr(value, "cache_info") and not value.cache_info().currsize:
                self.empty_caches.append(value)
        elif package in ("argparse", "collections", "scipy", "numpy") and hasattr(value, "__dict__"):
            # Options, a UserList, an interpolant, a polynomial or a sparse matrix.
            self._visit_all_attributes(name, value)
        elif package == "pandas" and _can_be_pickled(value):
            self.places.append(places.Pickled(value))
        elif package not in ("numpy", "collections", "_collections", "datetime"):
            self.complete = False

    def _follow_attributes(self, owner: Any) -> None:
        namespace, slots = getattr(owner, "__dict__", {}), _slot_names(type(owner))
        if owner is np and "random" in self._attribute_names and id(np.random) not in self._visited:
            self._enqueue("random", [np.random])  # NumPy loads it only when it is first asked for
        for name in sorted(self._reachable_attributes(owner, {*namespace, *slots})):
            if isinstance(owner, type) or name in slots:
                self._add_variable(places.Attribute, owner, name)
            else:
                self._add_variable(places.Variable, namespace, name)

    def _reachable_attributes(self, owner: Any, names: set[str]) -> set[str]:
        """Returns those of an object's attributes that the code could read."""
        if self._user_code.is_library_module(owner):
            return names & self._attribute_names if _package(owner) in (*_PURE_LIBRARIES, "random") else set()
        if self._uses_reflection:
            return {name for name in names if not name.startswith("__")}
        return (names & self._attribute_names) - {"__dict__"}


def _slot_names(cls: type) -> list[str]:
    members = (pair for base in cls.__mro__ if "__slots__" in vars(base) for pair in vars(base).items())
    return [name for name, member in members if isinstance(member, types.MemberDescriptorType)]


def _can_be_pickled(value: object) -> bool:
    try:
        pickle.dumps(value)
    except Exception:  # whatever the objects in it raise
        return False
    return hasattr(value, "__dict__")
