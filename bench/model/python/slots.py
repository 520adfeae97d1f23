"""Templates of a function's further arguments, with a slot in place of each number.

A template is filled with the parameters' values for a call, or with their symbols for tracing.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Slot:
    """A number that is the parameter `name` of the model."""

    name: str
    is_integer: bool  # it was given as an int, so the function may use it as one
    original: Any = None  # its value in `args`


@dataclass(frozen=True, eq=False)
class Constant:
    """A value that is passed on as it is."""

    value: Any


@dataclass(frozen=True, eq=False)
class ArrayTemplate:
    """An array, whose `parts` are its entries in row-major order."""

    parts: Sequence["Template"]
    shape: tuple[int, ...]
    original: np.ndarray | None = None  # the array in `args`


@dataclass(frozen=True, eq=False)
class ContainerTemplate:
    """A list, a tuple or a dictionary, which `make` builds from the values of its `parts`."""

    make: Callable[[list[Any]], Any]
    parts: Sequence["Template"]
    original: Any  # the container in `args`


Template = Slot | Constant | ArrayTemplate | ContainerTemplate


def with_numbers(template: Template, parameters: Mapping[str, float]) -> Any:
    """Returns the argument at these values. A container in which none is new is the user's own object."""
    if isinstance(template, Slot):
        value = parameters[template.name]
        return int(value) if template.is_integer and value.is_integer() else value
    if isinstance(template, Constant):
        return template.value
    if template.original is not None and all(
        parameters[slot.name] == slot.original for slot in _slots(template)
    ):
        return template.original
    values = [with_numbers(part, parameters) for part in template.parts]
    if isinstance(template, ArrayTemplate):
        return np.array(values).reshape(template.shape)
    return template.make(values)


def with_symbols(
    template: Template,
    symbol_of: Callable[[Slot], Any],
    proxy_of: Callable[[Any], Any],
    register: Callable[[Any, Any], Any],
) -> Any:
    """Returns the argument for tracing.

    `register` gets each new container together with the object that it stands for, and returns the former.
    """
    if isinstance(template, Slot):
        return symbol_of(template)
    if isinstance(template, Constant):
        return proxy_of(template.value)
    values = [with_symbols(part, symbol_of, proxy_of, register) for part in template.parts]
    if isinstance(template, ArrayTemplate):
        return register(proxy_of(np.array(values).reshape(template.shape)), template.original)
    return register(template.make(values), template.original)


def _slots(template: Template) -> Iterator[Slot]:
    if isinstance(template, Slot):
        yield template
    elif not isinstance(template, Constant):
        for part in template.parts:
            yield from _slots(part)
