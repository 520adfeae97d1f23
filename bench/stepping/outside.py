"""Finds out whether a step changes anything outside itself, and undoes what the harness's own calls change.

A generated kernel repeats the arithmetic of one call, so it cannot follow a step that keeps a count, a flag
or an earlier slope in a global, a closure or an attribute.
"""

import collections
import functools
import inspect
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import Expr

_SEQUENCES = (list, collections.deque, set)
_UNSET = object()


class _Slot(NamedTuple):
    """Something that can change, with what it held when it was found."""

    name: str
    saved: Any
    read: Callable[[], Any]
    write: Callable[[Any], None]

    def has_changed(self) -> bool:
        now = self.read()
        if isinstance(self.saved, np.ndarray):
            return now.tobytes() != self.saved.tobytes()
        return len(now) != len(self.saved) or not all(map(_is_same, now, self.saved))


def _is_same(a: object, b: object) -> bool:
    return a is b or (type(a) is type(b) and isinstance(a, (int, float, str)) and a == b)


class Surroundings:
    """A snapshot of all that some named functions and values can reach and change.

    It does not look into libraries, other than the packages that those functions come from.
    """

    def __init__(self, *named: Mapping[str, object]) -> None:
        self._slots: list[_Slot] = []
        pending = [pair for each in named for pair in each.items()]
        roots = [_unwrapped(value) for _, value in pending if callable(value)]
        self._own_packages = set(map(_package, roots)) - {"bench", "numpy", "scipy", "numba"}
        seen: set[int] = set()
        for name, value in pending:
            if id(value) not in seen and not isinstance(value, (Expr, int, float, str)):
                seen.add(id(value))
                pending += self._enter(name, value)

    def changed(self) -> list[str]:
        """Returns the names of what has changed since the snapshot."""
        return [slot.name for slot in self._slots if slot.has_changed()]

    def given_symbols(self) -> list[str]:
        """Returns the names of what has changed and holds an expression, as a stored slope would."""
        return [slot.name for slot in self._slots if slot.has_changed() and holds_expression(slot.read())]

    def restore(self) -> None:
        """Puts back whatever has changed."""
        for slot in self._slots:
            if slot.has_changed():
                slot.write(slot.saved)

    def _is_users(self, definition: object) -> bool:
        package = _package(definition)
        return package in self._own_packages or not _is_library(package)

    def _watch(self, name: str, read: Callable[[], Any], write: Callable[[Any], None]) -> None:
        self._slots.append(_Slot(name, read(), read, write))

    def _enter(self, name: str, value: Any) -> list[tuple[str, object]]:
        """Watches a value if it can change. Returns what it leads to."""
        if isinstance(value, np.ndarray):
            if value.flags.writeable:
                self._watch(name, value.copy, functools.partial(np.copyto, value))
            return []
        if isinstance(value, dict):
            self._watch(name, lambda: [*value, *value.values()], functools.partial(_refill_mapping, value))
            return [(name, each) for each in value.values()]
        if isinstance(value, _SEQUENCES):
            self._watch(name, lambda: list(value), functools.partial(_refill, value))
        if isinstance(value, (tuple, *_SEQUENCES)):
            return [(name, each) for each in value]
        if isinstance(value, functools.partial):
            return [(name, value.func), (name, value.args), *value.keywords.items()]
        if isinstance(value, types.MethodType):
            return [(name, value.__func__), (type(value.__self__).__name__, value.__self__)]
        if isinstance(value, types.FunctionType):
            return list(self._enter_function(value)) if self._is_users(value) else []
        if isinstance(value, type):
            own = [key for key in vars(value) if key == "__call__" or not key.startswith("__")]
            return (
                [self._attribute(value.__name__, value, key) for key in own] if self._is_users(value) else []
            )
        if self._is_users(type(value)) or isinstance(value, types.SimpleNamespace):
            kinds = type(value).__mro__
            slots = [
                key for kind in kinds for key, each in vars(kind).items() if inspect.ismemberdescriptor(each)
            ]
            attributes = [self._attribute(name, value, key) for key in slots if not key.startswith("__")]
            return [(name, getattr(value, "__dict__", None)), *attributes, *((name, each) for each in kinds)]
        return []

    def _enter_function(self, function: types.FunctionType) -> Iterator[tuple[str, object]]:
        mentioned = list(dict.fromkeys(mentioned_names(function.__code__)))
        for name in mentioned:
            value = self._entry(name, function.__globals__, name)
            yield name, value
            if isinstance(value, types.ModuleType) and self._is_users(value):
                yield from ((key, self._entry(f"{name}.{key}", vars(value), key)) for key in mentioned)
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            yield name, self._attribute("", cell, "cell_contents", name)[1]
        for parameter in inspect.signature(function, follow_wrapped=False).parameters.values():
            yield parameter.name, parameter.default
        yield function.__name__, vars(function)

    def _entry(self, name: str, table: dict[str, Any], key: str) -> object:
        """Watches one name of a module, which need not be there yet, and returns its value."""

        def write(saved: list[object]) -> None:
            if saved[0] is _UNSET:
                del table[key]
            else:
                table[key] = saved[0]

        self._watch(name, lambda: [table.get(key, _UNSET)], write)
        return table.get(key)

    def _attribute(self, owner: str, holder: object, key: str, name: str = "") -> tuple[str, object]:
        """Watches one attribute, and returns its name and value."""
        name = name or f"{owner}.{key}"

        def read() -> list[object]:
            if isinstance(holder, type):  # as it is stored, since binding a method makes a new object
                return [vars(holder).get(key, _UNSET)]
            try:
                return [getattr(holder, key, _UNSET)]
            except ValueError:  # a closure's variable that has no value yet
                return [_UNSET]

        def write(saved: list[object]) -> None:
            if saved[0] is _UNSET:
                delattr(holder, key)
            else:
                setattr(holder, key, saved[0])

        self._watch(name, read, write)
        return name, read()[0]


def _unwrapped(function: object) -> object:
    return _unwrapped(function.func) if isinstance(function, functools.partial) else function


def _package(definition: object) -> str:
    name = definition.__name__ if inspect.ismodule(definition) else getattr(definition, "__module__", None)
    return (name or "").partition(".")[0]


@functools.cache
def _is_library(package: str) -> bool:
    if package == "bench" or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


def _refill(container: Any, saved: list[object]) -> None:
    container.clear()
    (container.update if isinstance(container, set) else container.extend)(saved)


def _refill_mapping(mapping: dict[Any, Any], saved: list[object]) -> None:
    count = len(saved) // 2
    mapping.clear()
    for key, value in zip(saved[:count], saved[count:]):
        mapping[key] = value


def nested_code(code: types.CodeType) -> list[types.CodeType]:
    """Returns a function's code, and that of each function or comprehension inside it."""
    return [code, *(inner for each in code.co_consts if inspect.iscode(each) for inner in nested_code(each))]


def mentioned_names(code: types.CodeType) -> list[str]:
    """Returns the name of every global and attribute that the code mentions."""
    return [name for each in nested_code(code) for name in each.co_names]


def holds_expression(value: object) -> bool:
    """Returns whether it is an expression, or a container with one in it."""
    pending, seen = [value], set()
    for each in pending:
        if isinstance(each, Expr):
            return True
        if id(each) not in seen:
            seen.add(id(each))
            if isinstance(each, Mapping):
                pending += [*each, *each.values()]
            elif isinstance(each, (tuple, *_SEQUENCES)):
                pending += each
            elif isinstance(each, np.ndarray) and each.dtype == object:
                pending += each.flat
    return False


def keeps_state(names: list[str]) -> str:
    """Returns the reason that a step which changes these is not compiled."""
    return (
        f"`{names[0]}`, which it changes outside itself. It may then carry values from one run or trial "
        "step into another; keep them in the solver's `memory` instead"
    )
