"""The places outside a function where values are kept, each of which can be read, compared and put back."""

import contextlib
import operator
import pickle
import random
import types
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, MutableMapping
from typing import Any

import numpy as np

MISSING = object()
"""The value of a variable that is not defined."""

_SCALARS = (int, float, complex, str, bytes, np.generic)
# Rough times, in units of what it takes to compare one item of a list.
_VARIABLE_COST, _PICKLING_COST = 10, 2000
_ARRAY_ENTRIES_PER_UNIT = 8
_LARGE_ARRAY = 10_000  # entries, from which comparing in place beats comparing copies of the bytes


class Place(ABC):
    """A part of the object `holder` that a function may read or write."""

    def __init__(self, holder: Any) -> None:
        self.holder = holder

    @abstractmethod
    def read(self) -> Any:
        """Returns the present value, in a form that later writes to this place do not affect."""

    @abstractmethod
    def write(self, value: Any) -> None:
        """Puts back a value that `read` has returned."""

    def holds(self, value: Any) -> bool:
        """Returns whether the place is as it was when `read` returned this value."""
        return same(self.read(), value)

    @property
    def cost(self) -> int:
        """The time that it takes to read or compare the place, in units of one item of a list."""
        return _VARIABLE_COST


def same(a: object, b: object) -> bool:
    """Returns whether two values are one object, or equal numbers or strings of one type."""
    return a is b or (type(a) is type(b) and isinstance(a, _SCALARS) and bool(a == b))


def _all_same(a: Collection[object], b: Collection[object]) -> bool:
    return all(map(operator.is_, a, b)) or all(map(same, a, b))


class Named(Place):
    """A place that holds one object under a name."""

    def __init__(self, holder: Any, name: str) -> None:
        self.holder, self.name = holder, name


class Variable(Named):
    """One name in a namespace, such as a module's globals or an object's attributes."""

    def read(self) -> Any:
        return self.holder.get(self.name, MISSING)

    def write(self, value: Any) -> None:
        if value is MISSING:
            del self.holder[self.name]
        else:
            self.holder[self.name] = value


class Attribute(Named):
    """An attribute that is in no writable namespace: a class's, a slot, or a function's code or defaults."""

    def read(self) -> Any:
        if isinstance(self.holder, type):
            return vars(self.holder).get(self.name, MISSING)
        try:
            return object.__getattribute__(self.holder, self.name)
        except AttributeError:
            return MISSING

    def write(self, value: Any) -> None:
        kind = type if isinstance(self.holder, type) else object
        if value is MISSING:
            kind.__delattr__(self.holder, self.name)
        else:
            kind.__setattr__(self.holder, self.name, value)


class NewAttributes(Place):
    """The attributes, among some `names`, that an object, a class or a module may gain later."""

    def __init__(self, holder: Any, names: frozenset[str]) -> None:
        self.holder, self._names = holder, names

    def read(self) -> Any:
        namespace = vars(self.holder)
        return {name: namespace[name] for name in self._names.intersection(namespace)}

    def write(self, value: Any) -> None:
        for name in self.read() | value:
            Attribute(self.holder, name).write(value.get(name, MISSING))

    def holds(self, value: Any) -> bool:
        present = self.read()
        return present.keys() == value.keys() and all(same(present[name], value[name]) for name in present)


class Cell(Named):
    """A variable of an enclosing function."""

    holder: types.CellType

    def read(self) -> Any:
        try:
            return self.holder.cell_contents
        except ValueError:
            return MISSING

    def write(self, value: Any) -> None:
        if value is MISSING:
            del self.holder.cell_contents
        else:
            self.holder.cell_contents = value


class _Contents(Place):
    """The contents of a container, whose cost grows with its length."""

    @property
    def cost(self) -> int:
        return _VARIABLE_COST + len(self.holder)


class ListItems(_Contents):
    """The contents of a list, a deque or a set."""

    def read(self) -> Any:
        return list(self.holder)

    def write(self, value: Any) -> None:
        self.holder.clear()
        (self.holder.update if isinstance(self.holder, set) else self.holder.extend)(value)

    def holds(self, value: Any) -> bool:
        if isinstance(self.holder, set):
            return self.holder == set(value)
        return len(self.holder) == len(value) and _all_same(self.holder, value)


class DictEntries(_Contents):
    """The contents of a dictionary."""

    holder: Mapping[Any, Any]

    def read(self) -> Any:
        return dict(self.holder.items())

    def write(self, value: Any) -> None:
        if isinstance(self.holder, MutableMapping):
            for key in self.holder.keys() - value.keys():
                del self.holder[key]
            for key, entry in value.items():
                self.holder[key] = entry

    def holds(self, value: Any) -> bool:
        if len(self.holder) != len(value):
            return False
        return _all_same(self.holder, value) and _all_same(self.holder.values(), value.values())


class ArrayEntries(Place):
    """The entries of an array."""

    holder: np.ndarray

    def read(self) -> Any:
        return np.array(self.holder)

    def write(self, value: Any) -> None:
        if self.holder.flags.writeable and self.holder.shape == value.shape:
            np.asarray(self.holder)[...] = value

    def holds(self, value: Any) -> bool:
        array = np.asarray(self.holder)
        if array.shape != value.shape:
            return False
        if array.size > _LARGE_ARRAY and array.dtype.kind in "biuf" and np.array_equal(array, value):
            return True
        if array.tobytes() == value.tobytes():  # unlike ==, this finds NaN equal to itself
            return True
        return array.dtype == object and _all_same(array.ravel(), value.ravel())

    @property
    def cost(self) -> int:
        return _VARIABLE_COST + self.holder.size // _ARRAY_ENTRIES_PER_UNIT


class Pickled(Place):
    """An object of a library, such as a data frame, whose insides are not ours to know."""

    def read(self) -> Any:
        return pickle.dumps(self.holder)

    def write(self, value: Any) -> None:
        vars(self.holder).update(vars(pickle.loads(value)))

    @property
    def cost(self) -> int:
        return _PICKLING_COST


class RandomState(Place):
    """The position of a random generator in its sequence."""

    def read(self) -> Any:
        if isinstance(self.holder, random.Random):
            return self.holder.getstate()
        if isinstance(self.holder, np.random.RandomState):
            return pickle.dumps(self.holder.get_state(legacy=False))
        return pickle.dumps(self.holder.state)

    def write(self, value: Any) -> None:
        if isinstance(self.holder, random.Random):
            self.holder.setstate(value)
        elif isinstance(self.holder, np.random.RandomState):
            self.holder.set_state(pickle.loads(value))
        else:
            self.holder.state = pickle.loads(value)

    def holds(self, value: Any) -> bool:
        return self.read() == value

    @property
    def cost(self) -> int:
        return _PICKLING_COST


Snapshot = dict[Place, Any]
"""The values of some places at one moment."""


def snapshot(places: Iterable[Place]) -> Snapshot:
    """Returns the present values of these places."""
    return {place: place.read() for place in places}


def changed(values: Snapshot) -> list[Place]:
    """Returns the places whose values differ from those in the snapshot."""
    return [place for place, value in values.items() if not place.holds(value)]


def restore(values: Snapshot) -> None:
    """Puts back the values in a snapshot."""
    for place in changed(values):
        place.write(values[place])


@contextlib.contextmanager
def preserved(places: Iterable[Place]) -> Iterator[Snapshot]:
    """Undoes whatever is written to these places inside the block."""
    before = snapshot(places)
    try:
        yield before
    finally:
        restore(before)
