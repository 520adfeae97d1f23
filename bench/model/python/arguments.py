"""A function's further arguments, with a parameter of the model in place of each number."""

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
from bench.model.python.slots import Array, Parts, Plain, Slot
from bench.model.python.source import signature

_MOST_ENTRIES = 36  # of an array in `args` that become parameters; a larger one is data


def unpacked(f: Callable[..., Any], variable: str, count: int) -> list[str]:
    """The names in a line such as `S, I, R = y`, if the function has one."""
    code = getattr(getattr(f, "py_func", f), "__code__", None)
    steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"] if code else []
    for k, step in enumerate(steps):
        if (
            step.opname == "UNPACK_SEQUENCE"
            and step.arg == count
            and _variables(steps[k - 1], "LOAD")[-1:] == [variable]
        ):
            names: list[str] = []
            for store in steps[k + 1 :]:
                if not (stored := _variables(store, "STORE")):
                    break
                names += stored
            return names[:count] if len(set(names[:count])) == count and "_" not in names[:count] else []
    return []


def _variables(step: dis.Instruction, action: str) -> list[str]:
    """Newer Pythons fuse two loads or stores into one instruction."""
    names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
    return [
        name
        for verb, name in zip(re.findall(r"(LOAD|STORE)_(?:FAST|DEREF)", step.opname), names)
        if verb == action
    ]


class Arguments:
    """`symbolic` says which numbers become slots, given each and whether it is among the `declared` ones."""

    def __init__(
        self,
        f: Callable[..., Any],
        args: tuple[Any, ...],
        declared: Mapping[str, Any],
        taken: set[str],
        symbolic: Callable[[Any, bool], bool],
    ) -> None:
        self._f, self._declared, self._taken, self._symbolic = f, declared, {*taken, *declared}, symbolic
        self.added: dict[str, Any] = {}  # parameters that come from `args` and from defaults
        self.received: set[str] = set()  # of the declared ones
        self.constant: set[str] = set()  # those of them that are passed as they are
        further = signature(f)[2:]
        names = [
            each.name for each in further if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        ]
        names += [f"arg{k}" for k in range(len(names), len(args))]
        self.positional = tuple(self._given(name, value) for name, value in zip(names, args))
        self.named = dict(self._named(further, names[: len(args)]))

    def _named(self, further: list[inspect.Parameter], done: list[str]) -> Iterator[tuple[str, Any]]:
        for each in further:
            if each.kind is each.VAR_KEYWORD:
                yield from ((name, self._of_declared(name)) for name in set(self._declared) - self.received)
            elif each.name in done or each.kind is each.VAR_POSITIONAL:
                continue
            elif each.name in self._declared:
                yield each.name, self._of_declared(each.name)
            elif each.default is each.empty:
                raise InputError(
                    f"the function needs the argument '{each.name}'. Give it in `args` or `parameters`."
                )
            elif each.kind is not each.POSITIONAL_ONLY:
                yield each.name, self._given(each.name, each.default)

    def _of_declared(self, name: str) -> Any:
        self.received.add(name)
        value, key = self._declared[name], normalise(name)
        if not self._symbolic(value, True):
            self.constant.add(name)
            return Plain(value)
        if not (shape := np.shape(value)):
            return Slot(key, _is_whole(value))
        places = (member(key, (k + 1 for k in place)) for place in np.ndindex(shape))
        return Array([Slot(each, _is_whole(value)) for each in places], shape)

    def _given(self, name: str, value: Any) -> Any:
        if name in self._declared:
            if not np.array_equal(value, self._declared[name]):
                raise InputError(f"'{name}' has one value in `args` and another in `parameters`")
            return self._of_declared(name)
        if type(value) is dict:
            keys = list(value)
            parts = [
                self._given(key if isinstance(key, str) else f"{name}_{key}", value[key]) for key in keys
            ]
            return Parts(lambda filled: dict(zip(keys, filled)), parts, value)
        if isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim):
            return self._sequence(name, value)
        if not (_is_number(value) and self._symbolic(value, False)):
            return Plain(value)
        name = re.sub(r"\W", "_", normalise(name))
        name = name if re.fullmatch(NAME, name) else f"p_{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        self.added[name] = value
        return Slot(name, _is_whole(value), value)

    def _sequence(self, name: str, values: Any) -> Any:
        """Its members count from 0 as in the function, so they get plain names such as p_0."""
        is_array = isinstance(values, np.ndarray)
        if (values.size if is_array else len(values)) > _MOST_ENTRIES:
            return Plain(values)
        names = getattr(values, "_fields", None) or unpacked(self._f, name, len(values))
        if is_array:
            if not (all(map(_is_number, values.flat)) and self._symbolic(values, False)):
                return Plain(values)
            places = ["_".join([name, *map(str, place)]) for place in np.ndindex(values.shape)]
            pairs = zip(names if names and values.ndim == 1 else places, values.ravel().tolist())
            return Array([self._given(*pair) for pair in pairs], values.shape, values)
        parts = [self._given(names[k] if names else f"{name}_{k}", each) for k, each in enumerate(values)]
        return Parts(getattr(values, "_make", type(values)), parts, values)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def _is_whole(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "iu"


EVERY_NUMBER: Callable[[Any, bool], bool] = lambda value, declared: True  # noqa: E731
CHOICES = (
    EVERY_NUMBER,
    lambda value, declared: not _is_whole(value),  # which may be a size or an index
    lambda value, declared: declared and not _is_whole(value),
)
"""What tracing tries in turn."""
