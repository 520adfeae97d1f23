"""An argument with a slot in place of each number, which is filled with a value or with a symbol."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Slot:
    name: str
    whole: bool  # it was an int, and may be used as one
    given: Any = None  # its value in `args`


@dataclass(frozen=True, eq=False)
class Array:
    slots: list[Any]
    shape: tuple[int, ...]
    original: Any = None


@dataclass(frozen=True, eq=False)
class Parts:
    make: Callable[[list[Any]], Any]
    parts: list[Any]
    original: Any


@dataclass(frozen=True, eq=False)
class Plain:
    value: Any


def with_numbers(part: Any, parameters: Mapping[str, float]) -> Any:
    """An argument at these values. A container in which none is new is the user's own, as under SciPy."""
    if isinstance(part, Slot):
        value = parameters[part.name]
        return int(value) if part.whole and value.is_integer() else value
    if isinstance(part, Plain):
        return part.value
    if part.original is not None and all(parameters[slot.name] == slot.given for slot in _slots(part)):
        return part.original
    if isinstance(part, Array):
        return np.array([with_numbers(each, parameters) for each in part.slots]).reshape(part.shape)
    return part.make([with_numbers(each, parameters) for each in part.parts])


def with_symbols(
    part: Any, symbol: Callable[[Slot], Any], twin: Callable[[Any], Any], made: Callable[[Any, Any], Any]
) -> Any:
    """An argument for tracing. `made` gets each new container, and the object that it stands for."""
    if isinstance(part, Slot):
        return symbol(part)
    if isinstance(part, Plain):
        return twin(part.value)
    if isinstance(part, Array):
        return made(twin(np.array([symbol(each) for each in part.slots]).reshape(part.shape)), part.original)
    return made(part.make([with_symbols(each, symbol, twin, made) for each in part.parts]), part.original)


def _slots(part: Any) -> Iterator[Slot]:
    if isinstance(part, Slot):
        yield part
    elif not isinstance(part, Plain):
        for each in part.slots if isinstance(part, Array) else part.parts:
            yield from _slots(each)
