"""Turns the numbers in a function's further arguments into parameters of the model."""

import dis
import inspect
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bench.algebra.syntax import NAME, normalise
from bench.base.errors import InputError
from bench.model.language.families import member
from bench.model.python.slots import ArrayTemplate, Constant, ContainerTemplate, Slot, Template
from bench.model.python.source import signature

_MAX_ENTRIES = 36  # of an array in `args` that become parameters; a larger one is data

Selection = Callable[[Any, bool], bool]
"""Says whether a value becomes a parameter, given the value and whether it is declared in `parameters`."""


def every_number(value: Any, is_declared: bool) -> bool:
    return True


def _all_but_integers(value: Any, is_declared: bool) -> bool:
    return not _is_integer(value)  # an integer may be a size or an index


def _declared_floats(value: Any, is_declared: bool) -> bool:
    return is_declared and not _is_integer(value)


SELECTIONS: tuple[Selection, ...] = (every_number, _all_but_integers, _declared_floats)
"""What tracing tries in turn. Each leaves more numbers constant, and so asks less of the function."""


class Arguments:
    """Templates for the arguments of `f` after the first two.

    Args:
        f: The function.
        args: Its further positional arguments.
        declared: The values that the user gave as `parameters`.
        taken_names: Names that a new parameter must not have.
        selection: Which numbers become parameters.

    Attributes:
        positional: A template for each of `args`.
        keywords: A template for each argument that is declared or has a default.
        added: The values of the new parameters, which come from `args` and from defaults.
        received: The declared parameters that the function takes as arguments.
        constant: Those of them that it gets as plain values, so that they cannot change.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        args: tuple[Any, ...],
        declared: Mapping[str, Any],
        taken_names: set[str],
        selection: Selection,
    ) -> None:
        self._f = f
        self._declared = declared
        self._taken_names = {*taken_names, *declared}
        self._is_selected = selection
        self.added: dict[str, Any] = {}
        self.received: set[str] = set()
        self.constant: set[str] = set()

        further = signature(f)[2:]
        positional_kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        names = [argument.name for argument in further if argument.kind in positional_kinds]
        names += [f"arg{k}" for k in range(len(names), len(args))]
        self.positional = tuple(self._template(name, value) for name, value in zip(names, args))
        self.keywords = dict(self._keyword_templates(further, supplied=names[: len(args)]))

    def _keyword_templates(
        self, further: list[inspect.Parameter], supplied: list[str]
    ) -> Iterator[tuple[str, Template]]:
        for argument in further:
            if argument.kind is argument.VAR_KEYWORD:
                for name in set(self._declared) - self.received:
                    yield name, self._declared_template(name)
            elif argument.name in supplied or argument.kind is argument.VAR_POSITIONAL:
                continue
            elif argument.name in self._declared:
                yield argument.name, self._declared_template(argument.name)
            elif argument.default is argument.empty:
                raise InputError(
                    f"the function needs the argument '{argument.name}'. Give it in `args` or `parameters`."
                )
            elif argument.kind is not argument.POSITIONAL_ONLY:
                yield argument.name, self._template(argument.name, argument.default)

    def _declared_template(self, name: str) -> Template:
        """Returns the template of a declared parameter. A family's members count from 1, as in a file."""
        self.received.add(name)
        value, key = self._declared[name], normalise(name)
        if not self._is_selected(value, True):
            self.constant.add(name)
            return Constant(value)
        if not (shape := np.shape(value)):
            return Slot(key, _is_integer(value))
        members = (member(key, (k + 1 for k in index)) for index in np.ndindex(shape))
        return ArrayTemplate([Slot(member_name, _is_integer(value)) for member_name in members], shape)

    def _template(self, name: str, value: Any) -> Template:
        """Returns the template of a value from `args` or of a default, or of a part of one."""
        if name in self._declared:
            if not np.array_equal(value, self._declared[name]):
                raise InputError(f"'{name}' has one value in `args` and another in `parameters`. Keep one.")
            return self._declared_template(name)
        if type(value) is dict:
            keys = list(value)
            parts = [
                self._template(key if isinstance(key, str) else f"{name}_{key}", value[key]) for key in keys
            ]
            return ContainerTemplate(lambda values: dict(zip(keys, values)), parts, value)
        if isinstance(value, (list, tuple)):
            return self._sequence_template(name, value)
        if isinstance(value, np.ndarray) and value.ndim:
            return self._array_template(name, value)
        if not (_is_number(value) and self._is_selected(value, False)):
            return Constant(value)
        name = self._new_name(name)
        self.added[name] = value
        return Slot(name, _is_integer(value), value)

    def _sequence_template(self, name: str, values: list[Any] | tuple[Any, ...]) -> Template:
        """Names the entries as the function unpacks them, or else p_0, p_1, …, which count as Python does."""
        if len(values) > _MAX_ENTRIES:
            return Constant(values)
        names = getattr(values, "_fields", None) or unpacked_names(self._f, name, len(values))
        names = names or [f"{name}_{k}" for k in range(len(values))]
        parts = list(map(self._template, names, values))
        return ContainerTemplate(getattr(values, "_make", type(values)), parts, values)

    def _array_template(self, name: str, array: np.ndarray) -> Template:
        is_small = array.size <= _MAX_ENTRIES
        if not (is_small and all(map(_is_number, array.flat)) and self._is_selected(array, False)):
            return Constant(array)
        names = unpacked_names(self._f, name, len(array)) if array.ndim == 1 else []
        names = names or ["_".join([name, *map(str, index)]) for index in np.ndindex(array.shape)]
        return ArrayTemplate(list(map(self._template, names, array.ravel().tolist())), array.shape, array)

    def _new_name(self, wish: str) -> str:
        """Takes and returns a valid name for a parameter that is as near to `wish` as is free."""
        name = re.sub(r"\W", "_", normalise(wish))
        if not re.fullmatch(NAME, name):
            name = f"p_{name}"
        while name in self._taken_names:
            name += "_"
        self._taken_names.add(name)
        return name


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def _is_integer(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "iu"


def unpacked_names(f: Callable[..., Any], variable: str, count: int) -> list[str]:
    """Returns the `count` names in a line of `f` such as `S, I, R = variable`, if it has such a line."""
    code = getattr(getattr(f, "py_func", f), "__code__", None)  # py_func is what Numba has compiled
    if code is None:
        return []
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for k, instruction in enumerate(instructions):
        unpacks = instruction.opname == "UNPACK_SEQUENCE" and instruction.arg == count
        if unpacks and _local_variables(instructions[k - 1], "LOAD")[-1:] == [variable]:
            names = _stored_in_a_row(instructions[k + 1 :])[:count]
            return names if len(set(names)) == count and "_" not in names else []
    return []


def _stored_in_a_row(instructions: list[dis.Instruction]) -> list[str]:
    names: list[str] = []
    for instruction in instructions:
        if not (stored := _local_variables(instruction, "STORE")):
            break
        names += stored
    return names


def _local_variables(instruction: dis.Instruction, action: str) -> list[str]:
    """Returns the local variables that an instruction loads or stores. Newer Pythons fuse two into one."""
    names = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
    actions = re.findall(r"(LOAD|STORE)_(?:FAST|DEREF)", instruction.opname)
    return [name for own_action, name in zip(actions, names) if own_action == action]
