"""A procedure as statements over expression graphs, which `emit` turns into machine code.

Every procedure is `void f(double x, double *first, double *second, double *work)`, and all its variables
are places in `work`. An expression is evaluated by the statement that uses it, not where it is written.

A vector has one of two forms, and arithmetic reads the same in both. Unrolled, it is an array with an
expression for each element. Otherwise it is a single expression, which a statement evaluates in a loop.
"""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import ZERO, Expr, nodes, number, substitute, symbol, where

LANES = 16
HOST, CONTEXT = 0, 1  # the places of the function that `Code.call_back` calls, and of its argument
X = symbol("#x")
_WORK = 2  # as an array to read or write, after the first and the second

Vector = Any  # an array of expressions, or one expression that is evaluated in a loop


class Place(NamedTuple):
    offset: int
    length: int = 0  # of a vector that is one symbol
    wide: bool = False  # it has a value in each of `LANES`
    shared: bool = False  # it is seen from outside and outlives the call, so cannot stay in a register


class Function(NamedTuple):
    """Outputs in terms of arrays of symbols."""

    inputs: tuple[tuple[Expr, ...], ...]
    outputs: tuple[Expr, ...]


class Statement(NamedTuple):
    kind: str
    parts: tuple[Any, ...] = ()
    bodies: tuple[Any, ...] = ()


class Code:
    """`size` is the usual length of a vector. `inline` unrolls vectors and writes functions out."""

    def __init__(self, size: int, inline: bool) -> None:
        self.size, self.inline = size, inline
        self.places: dict[Expr, Place] = {}
        self.used = CONTEXT + 1
        self.body: list[Statement] = []
        self.hosts: list[Callable[..., Callable[[], None]]] = []
        self.constants: dict[str, slice] = {}
        self._named: dict[str, Vector] = {}

    def _symbol(self, place: Place, name: Expr | None = None) -> Expr:
        found = symbol(f"#{place.offset}:{place.length}:{place.wide:d}") if name is None else name
        self.places[found] = place
        return found

    def scalar(self, name: Expr | None = None, shared: bool = False, wide: bool = False) -> Expr:
        """A new variable. With a `name`, that expression stands for it from now on."""
        offset, self.used = self.used, self.used + (LANES if wide else 1)
        return self._symbol(Place(offset, 0, wide, shared), name)

    def vector(self, length: int | None = None, shared: bool = False) -> Vector:
        length = self.size if length is None else length
        if self.inline or not length:
            return np.array([self.scalar(shared=shared) for _ in range(length)], dtype=object)
        offset, self.used = self.used, self.used + length
        return self._symbol(Place(offset, length, False, shared))

    def constant(self, name: str, length: int | None = None) -> Vector:
        """A vector whose values are given under this name when the procedure is bound."""
        if name not in self._named:
            self._named[name] = self.vector(length, shared=True)
            self.constants[name] = self.span(self._named[name])
        return self._named[name]

    def elements(self, stored: Vector, names: Sequence[Expr] | None = None) -> np.ndarray:
        """A symbol for each element of a vector or each lane of a wide variable; `names`, if given."""
        span, shared = self.span(stored), any(self.places[each].shared for each in np.ravel(stored)[:1])
        places = (Place(offset, shared=shared) for offset in range(span.start, span.stop))
        found = map(self._symbol, places, names) if names else map(self._symbol, places)
        return np.array(list(found), dtype=object)

    def part(self, vector: Vector, start: int, length: int | None = None) -> Any:
        """One element, or with a `length` a shorter vector. Of a variable, it is a variable too."""
        if isinstance(vector, np.ndarray):
            return vector[start] if length is None else vector[start : start + length]
        whole = self.places[vector]
        return self._symbol(Place(whole.offset + start, length or 0, False, whole.shared))

    def widened(self, stored: Vector) -> Expr:
        """A vector of `LANES` elements, as one wide variable."""
        return self._symbol(Place(self.span(stored).start, 0, True, self.places[np.ravel(stored)[0]].shared))

    def span(self, stored: Vector) -> slice:
        """Where a variable is. It is empty for what is not stored in one piece."""
        places = [self.places.get(each) for each in np.ravel(stored)]
        start = stop = places[0].offset if places and places[0] else 0
        for place in places:
            if place is None or place.offset != stop:
                return slice(0, 0)
            stop += place.length or (LANES if place.wide else 1)
        return slice(start, stop)

    def length(self, value: Any) -> int:
        """Of a vector in either form; 0 for a scalar."""
        if isinstance(value, np.ndarray):
            return len(value)
        leaves = nodes([number(value)], self.places) if not self.inline else ()
        return next((place.length for node in leaves if (place := self.places.get(node)) and place.length), 0)

    def like(self, value: Any, shared: bool = False) -> Any:
        length = self.length(value)
        return (
            self.vector(length, shared)
            if length or isinstance(value, np.ndarray)
            else self.scalar(shared=shared)
        )

    def assign(self, *pairs: tuple[Any, Any]) -> None:
        """Assigns each value to its variable, all at once."""
        loops: dict[int, list[tuple[Expr, Expr]]] = {}
        for target, value in pairs:
            if isinstance(value, np.ndarray) and not isinstance(target, np.ndarray):
                target = self.elements(target)
            if isinstance(target, np.ndarray):
                value = (
                    self.elements(self.stored(value))
                    if isinstance(value, Expr) and self.length(value)
                    else value
                )
                values = value if isinstance(value, np.ndarray) else [value] * len(target)
                loops.setdefault(0, []).extend(zip(target, map(number, values), strict=True))
            else:
                loops.setdefault(self.places[target].length, []).append((target, number(value)))
        for length in sorted(loops, reverse=True):  # scalars last, as the vectors may use their old values
            changes = tuple((target, value) for target, value in loops[length] if target is not value)
            self.body += [Statement("set", (length, changes))] * bool(changes)

    def let(self, *values: Any) -> list[Any]:
        """New variables that hold these values as they are now."""
        variables = [self.like(value) for value in values]
        self.assign(*zip(variables, values))
        return variables

    def stored(self, value: Any) -> Any:
        """The value as a variable in this procedure's own form, copied only if it is not one already."""
        span = self.span(value) if isinstance(value, (Expr, np.ndarray)) else slice(0, 0)
        if span.stop == 0:
            return self.let(value)[0]
        if isinstance(value, np.ndarray) and not self.inline:
            return self._symbol(Place(span.start, len(value), False, self.places[value[0]].shared))
        return value

    def total(self, value: Vector) -> Expr:
        """The sum of the elements."""
        if isinstance(value, np.ndarray):
            terms = list(value) or [ZERO]
            while len(terms) > 1:  # in pairs, so that the additions do not wait for each other
                terms = [a + b for a, b in zip(terms[::2], terms[1::2])] + terms[len(terms) & ~1 :]
            return number(terms[0])
        result = self.scalar()
        self.body.append(Statement("sum", (self.length(value), result, value)))
        return result

    def finite(self, vector: Vector) -> Expr:
        """1 if no element is NaN or infinite."""
        return self.total(vector - vector) == 0

    def apply(self, function: Function, *inputs: Any, into: Vector | None = None) -> Vector:
        if self.inline or not function.outputs:
            given = {
                name: value
                for names, each in zip(function.inputs, inputs)
                for name, value in zip(names, np.ravel(each))
            }
            changed = {name: value for name, value in given.items() if value is not name}
            result = np.array(
                substitute(function.outputs, changed) if changed else function.outputs, dtype=object
            )
            if into is not None:
                self.assign((into, result))
            return result if into is None else into
        into = self.vector(len(function.outputs)) if into is None else into
        offsets = tuple(self.span(each).start for each in (*map(self.stored, inputs), into))
        self.body.append(Statement("call", (function, offsets)))
        return into

    def call_back(self, make: Callable[..., Callable[[], None]]) -> None:
        """Calls out to `make(session, *arguments)()`, which may read and write the shared variables."""
        self.body.append(Statement("host", (len(self.hosts),)))
        self.hosts.append(make)

    def invoke(self, procedure: Vector, x: Any, first: Vector, second: Vector) -> None:
        """Calls another procedure, given as the address of its code and that of its memory."""
        offsets = (self.span(each).start for each in (procedure, first, second))
        self.body.append(Statement("invoke", (number(x), *offsets)))

    def count(self, counter: Expr) -> None:
        for index, (kind, parts, bodies) in reversed(list(enumerate(self.body))):
            if bodies or kind == "leave":
                break
            if kind == "count" and parts[0] is counter:
                self.body[index] = Statement("count", (counter, parts[1] + 1))
                return
        self.body.append(Statement("count", (counter, 1)))

    def read(self, array: int, offset: Any, variable: Any) -> None:
        """From the procedure's first (0) or second (1) array."""
        self._move("read", array, offset, variable)

    def write(self, array: int, offset: Any, variable: Any) -> None:
        self._move("write", array, offset, variable)

    def get(self, vector: Vector, offset: Any, variable: Any) -> None:
        """From a place that is known only at run time. Like `put` and `item`, not for `inline` code."""
        self.read(_WORK, self.span(vector).start + offset, variable)

    def put(self, vector: Vector, offset: Any, variable: Any) -> None:
        self.write(_WORK, self.span(vector).start + offset, variable)

    def item(self, vector: Vector, index: Any) -> Expr:
        found = self.scalar()
        self.get(vector, index, found)
        return found

    def _move(self, kind: str, array: int, offset: Any, variable: Any) -> None:
        if np.size(variable):
            span, first = self.span(variable), self.places[np.ravel(variable)[0]]
            self.body.append(Statement(kind, (array, number(offset), first, span.stop - span.start)))

    @contextmanager
    def inside(self, body: list[Statement]) -> Iterator[list[Statement]]:
        """Adds statements to this body."""
        outer, self.body = self.body, body
        try:
            yield body
        finally:
            self.body = outer

    def when(self, condition: Any) -> Any:
        """A context for statements that run if the condition is not 0."""
        self.body.append(Statement("when", (number(condition),), ([], [])))
        return self.inside(self.body[-1].bodies[0])

    def otherwise(self) -> Any:
        """Straight after `when`, a context for the other case."""
        return self.inside(self.body[-1].bodies[1])

    def loop(self) -> Any:
        """A context for statements that repeat until one `leave`s."""
        self.body.append(Statement("loop", (), ([],)))
        return self.inside(self.body[-1].bodies[0])

    @contextmanager
    def each(self, count: Any) -> Iterator[Expr]:
        """A context for statements that repeat for an index from 0 up to the count."""
        (index,) = self.let(0)
        with self.loop():
            self.leave(index >= count)
            yield index
            self.assign((index, index + 1))

    def leave(self, condition: Any = 1) -> None:
        self.body.append(Statement("leave", (number(condition),)))

    def frozen(self, body: Sequence[Statement] | None = None) -> tuple[Any, ...]:
        """The statements as a key, which is the same for the same procedure."""
        inner = tuple(
            (kind, parts, *map(self.frozen, bodies))
            for kind, parts, bodies in (self.body if body is None else body)
        )
        return inner if body is not None else (self.inline, tuple(self.places.items()), inner)

    def operations(self) -> int:
        """About how many the statements hold, outside of called functions."""
        count, bodies = 0, [self.body]
        for body in bodies:
            for kind, parts, inner in body:
                bodies += inner
                if kind == "set":
                    count += len(parts[1]) + len(nodes((value for _, value in parts[1]), self.places))
        return count


def any_of(*conditions: Expr) -> Expr:
    """Returns a condition that holds if any of these does. Each is 0 where it is false, and else positive."""
    return functools.reduce(operator.add, conditions)


def all_of(*conditions: Expr) -> Expr:
    """Returns a condition that holds if all of these do."""
    return functools.reduce(operator.mul, conditions)


def is_not(condition: Expr) -> Expr:
    """Returns a condition that holds if this one does not."""
    return number(condition == 0)


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`where`, element by element, for vectors in either form."""
    return _WHERE(condition, if_true, if_false)


def below(a: Any, b: Any) -> Any:
    """a < b element by element, which NumPy would try to turn into true or false."""
    return _BELOW(a, b)


def larger(a: Any, b: Any) -> Any:
    """It is `a` if either is NaN."""
    return choose(below(a, b), b, a)


def smaller(a: Any, b: Any) -> Any:
    return choose(below(b, a), b, a)


_WHERE, _BELOW = np.frompyfunc(where, 3, 1), np.frompyfunc(operator.lt, 2, 1)
