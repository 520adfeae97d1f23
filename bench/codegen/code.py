"""Builds a procedure as statements over expression graphs, which `emit` translates to LLVM IR.

Every procedure has the C signature `void f(double x, double *first, double *second, double *work)`. All its
variables are floats, and each has a place in `work`. An expression is evaluated by the statement that uses
it, with the values that its variables have then. To fix a value at some point, use `Code.let`.

A vector has one of two forms, and arithmetic reads the same in both. In unrolled code it is a NumPy array
with an expression for each element. Otherwise it is one expression, which a statement evaluates in a loop
over the elements.

A wide variable holds `LANES` independent values, for as many trajectories, in SIMD registers.

Examples:
    This procedure takes ten Euler steps of size x for y' = -y, from the first array into the second.

    >>> code = Code(size=2, inline=True)
    >>> y = code.vector()
    >>> code.read(FIRST, 0, y)
    >>> with code.each(10):
    ...     code.assign((y, y - X * y))
    >>> code.write(SECOND, 0, y)
    >>> [statement.kind for statement in code.body]
    ['read', 'set', 'loop', 'write']
"""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar, cast, overload

import numpy as np

from bench.algebra.expr import ZERO, Expr, nodes, number, substitute, symbol, where

LANES = 16
"""The number of values in a wide variable."""

CALLBACK, CONTEXT = 0, 1
"""The places in `work` of the address that `Code.call_back` calls, and of the argument passed to it."""

X = symbol("#x")
"""The procedure's scalar argument."""

FIRST, SECOND, _WORK = range(3)
"""The procedure's arrays, as `Code.read` and `Code.write` name them."""

Scalar: TypeAlias = Expr | float


class Vector(Protocol):
    """A vector in either form: a NumPy array of expressions, or one `Expr` that is evaluated in a loop.

    Only arithmetic works on both, so that is all that this type allows. Index a vector with `Code.part` or
    `Code.elements`. The comparisons work only in code that is not unrolled; `below` works in any. A scalar
    has this type too, and is broadcast.
    """

    def __add__(self, other: Any, /) -> "Vector": ...
    def __radd__(self, other: Any, /) -> "Vector": ...
    def __sub__(self, other: Any, /) -> "Vector": ...
    def __rsub__(self, other: Any, /) -> "Vector": ...
    def __mul__(self, other: Any, /) -> "Vector": ...
    def __rmul__(self, other: Any, /) -> "Vector": ...
    def __truediv__(self, other: Any, /) -> "Vector": ...
    def __rtruediv__(self, other: Any, /) -> "Vector": ...
    def __neg__(self) -> "Vector": ...
    def __abs__(self) -> "Vector": ...
    def __lt__(self, other: Any, /) -> Any: ...
    def __le__(self, other: Any, /) -> Any: ...
    def __gt__(self, other: Any, /) -> Any: ...
    def __ge__(self, other: Any, /) -> Any: ...


_V = TypeVar("_V", bound=Vector)

CallbackFactory: TypeAlias = Callable[..., Callable[[], None]]
"""Takes a `Session` and that session's arguments, and returns the function that generated code calls."""


class Place(NamedTuple):
    """Where a variable is in `work`.

    Attributes:
        offset: The index of its first float.
        length: The number of elements of a vector that is one symbol. It is 0 for a scalar.
        wide: Whether it has a value in each of `LANES`.
        shared: Whether Python sees it or it outlives the call, so that it cannot stay in a register.
    """

    offset: int
    length: int = 0
    wide: bool = False
    shared: bool = False


class Function(NamedTuple):
    """A vector of expressions as a function of some vectors of symbols, for `Code.apply`."""

    inputs: tuple[tuple[Expr, ...], ...]
    outputs: tuple[Expr, ...]


class Statement(NamedTuple):
    """One statement of a procedure.

    | kind        | parts                                              | bodies          |
    |-------------|----------------------------------------------------|-----------------|
    | set         | length (0 for scalars), (variable, value) pairs    |                 |
    | sum         | length, variable, vector expression                |                 |
    | count       | counter, increment                                 |                 |
    | read, write | array number, offset, the variable's place, length |                 |
    | call        | `Function`, offsets of its inputs and its output   |                 |
    | callback    | index of the callback                              |                 |
    | invoke      | x, offsets of the procedure and of its two arrays  |                 |
    | when        | condition                                          | then, otherwise |
    | loop        |                                                    | the loop's body |
    | leave       | condition                                          |                 |
    """

    kind: str
    parts: tuple[Any, ...] = ()
    bodies: tuple[list["Statement"], ...] = ()


class Code:
    """A procedure under construction. Its methods allocate variables and append statements.

    Args:
        size: The default length of a vector, which is the number of states.
        inline: Whether to unroll vectors and write functions out where they are applied. That gives the
            fastest code for a small system, and takes too long to compile for a large one.

    Attributes:
        places: The place of each variable.
        used: The number of floats of `work` that are allocated.
        body: The block that statements are being appended to. At the end it is the entire procedure.
        callbacks: The factory of each callback.
        constants: The place of each named constant.
    """

    def __init__(self, size: int, inline: bool) -> None:
        self.size, self.inline = size, inline
        self.places: dict[Expr, Place] = {}
        self.used = CONTEXT + 1
        self.body: list[Statement] = []
        self.callbacks: list[CallbackFactory] = []
        self.constants: dict[str, slice] = {}
        self._constant_vectors: dict[str, Vector] = {}

    # Variables

    def scalar(self, name: Expr | None = None, shared: bool = False, wide: bool = False) -> Expr:
        """Returns a new scalar variable. If `name` is given, that expression becomes the variable."""
        offset = self._allocate(LANES if wide else 1)
        return self._variable(Place(offset, wide=wide, shared=shared), name)

    def vector(self, length: int | None = None, shared: bool = False) -> Vector:
        """Returns a new vector variable, by default with an element for each state."""
        length = self.size if length is None else length
        if self.inline or not length:
            return np.array([self.scalar(shared=shared) for _ in range(length)], dtype=object)
        return self._variable(Place(self._allocate(length), length, shared=shared))

    def constant(self, name: str, length: int | None = None) -> Vector:
        """Returns the vector whose values are passed to `Kernel.work` under this name."""
        if name not in self._constant_vectors:
            self._constant_vectors[name] = self.vector(length, shared=True)
            self.constants[name] = self.span(self._constant_vectors[name])
        return self._constant_vectors[name]

    def like(self, value: Vector, shared: bool = False) -> Any:
        """Returns a new variable with the shape of a value: a scalar, or a vector of the same length."""
        length = self.length(value)
        if length or isinstance(value, np.ndarray):
            return self.vector(length, shared)
        return self.scalar(shared=shared)

    def _allocate(self, count: int) -> int:
        self.used += count
        return self.used - count

    def _variable(self, place: Place, name: Expr | None = None) -> Expr:
        variable = symbol(f"#{place.offset}:{place.length}:{place.wide:d}") if name is None else name
        self.places[variable] = place
        return variable

    # Views of variables, which share their memory

    def elements(self, stored: Vector, names: Sequence[Expr] | None = None) -> np.ndarray:
        """Returns a scalar variable for each element of a vector, or for each lane of a wide variable.

        If `names` are given, those expressions become the variables.
        """
        span = self.span(stored)
        shared = any(self.places[first].shared for first in _symbols(stored)[:1])
        places = (Place(offset, shared=shared) for offset in range(span.start, span.stop))
        variables = map(self._variable, places, names) if names else map(self._variable, places)
        return np.array(list(variables), dtype=object)

    @overload
    def part(self, vector: Vector, start: int, length: None = None) -> Expr: ...
    @overload
    def part(self, vector: Vector, start: int, length: int) -> Vector: ...
    def part(self, vector: Vector, start: int, length: int | None = None) -> Vector:
        """Returns one element of a vector or, with a `length`, a slice. A variable's part is a variable."""
        if isinstance(vector, np.ndarray):
            return vector[start] if length is None else vector[start : start + length]
        place = self.places[_expression(vector)]
        return self._variable(Place(place.offset + start, length or 0, shared=place.shared))

    def widened(self, stored: Vector) -> Expr:
        """Returns a vector variable of `LANES` elements as one wide variable."""
        shared = self.places[_symbols(stored)[0]].shared
        return self._variable(Place(self.span(stored).start, wide=True, shared=shared))

    def span(self, stored: Vector) -> slice:
        """Returns a variable's slice of `work`, or an empty slice for what is not stored contiguously."""
        places = [self.places.get(element) for element in _symbols(stored)]
        start = stop = places[0].offset if places and places[0] else 0
        for place in places:
            if place is None or place.offset != stop:
                return slice(0, 0)
            stop += place.length or (LANES if place.wide else 1)
        return slice(start, stop)

    def length(self, value: Vector) -> int:
        """Returns the length of a vector in either form, and 0 for a scalar."""
        if isinstance(value, np.ndarray):
            return len(value)
        if not self.inline:
            for node in nodes([_expression(value)], self.places):
                if (place := self.places.get(node)) and place.length:
                    return place.length
        return 0

    # Assignments

    def assign(self, *pairs: tuple[Vector, Vector]) -> None:
        """Assigns each value to its variable. A scalar that is assigned to a vector fills it.

        Variables of one length are assigned simultaneously. Longer ones come first and scalars last, so a
        vector's new value may use a scalar's old one.
        """
        by_length: dict[int, list[tuple[Expr, Expr]]] = {}
        for target, value in pairs:
            if isinstance(target, np.ndarray) or isinstance(value, np.ndarray):
                by_length.setdefault(0, []).extend(self._unrolled(target, value))
            else:
                variable = _expression(target)
                by_length.setdefault(self.places[variable].length, []).append((variable, _expression(value)))
        for length in sorted(by_length, reverse=True):
            changes = tuple((target, value) for target, value in by_length[length] if target is not value)
            if changes:
                self.body.append(Statement("set", (length, changes)))

    def _unrolled(self, target: Vector, value: Vector) -> Iterator[tuple[Expr, Expr]]:
        """Returns an assignment to a vector as an assignment to each of its elements."""
        targets = target if isinstance(target, np.ndarray) else self.elements(target)
        if isinstance(value, Expr) and self.length(value):
            value = self.elements(self.stored(value))
        values = value if isinstance(value, np.ndarray) else [value] * len(targets)
        return zip(targets, map(_expression, values), strict=True)

    def let(self, *values: Vector) -> list[Any]:
        """Returns new variables of the values' shapes, which hold the values as they are at this point."""
        variables = [self.like(value) for value in values]
        self.assign(*zip(variables, values))
        return variables

    def stored(self, value: Vector) -> Any:
        """Returns a value as a variable in this procedure's form. It is copied only if it is not one."""
        span = self.span(value) if isinstance(value, (Expr, np.ndarray)) else slice(0, 0)
        if span.stop == 0:
            return self.let(value)[0]
        if isinstance(value, np.ndarray) and not self.inline:
            return self._variable(Place(span.start, len(value), shared=self.places[value[0]].shared))
        return value

    def count(self, counter: Expr) -> None:
        """Adds 1 to a counter. Increments with no branch between them are merged into one statement."""
        for index, (kind, parts, bodies) in reversed(list(enumerate(self.body))):
            if bodies or kind == "leave":
                break
            if kind == "count" and parts[0] is counter:
                self.body[index] = Statement("count", (counter, parts[1] + 1))
                return
        self.body.append(Statement("count", (counter, 1)))

    # Reductions

    def total(self, value: Vector) -> Expr:
        """Returns the sum of a vector's elements."""
        if isinstance(value, np.ndarray):
            return _pairwise_sum(list(value) or [ZERO])
        result = self.scalar()
        self.body.append(Statement("sum", (self.length(value), result, value)))
        return result

    def finite(self, vector: Vector) -> Expr:
        """Returns the condition that no element is NaN or infinite, for either of which x - x is NaN."""
        return self.total(vector - vector) == 0

    # Calls

    def apply(self, function: Function, *inputs: Vector, into: Vector | None = None) -> Vector:
        """Returns a function's outputs for these inputs, and assigns them to `into` if that is given.

        Unrolled code substitutes the inputs into the outputs. Other code compiles the function once, and
        calls it.
        """
        if self.inline or not function.outputs:
            outputs = _substituted(function, inputs)
            if into is None:
                return outputs
            self.assign((into, outputs))
            return into
        into = self.vector(len(function.outputs)) if into is None else into
        offsets = tuple(self.span(variable).start for variable in (*map(self.stored, inputs), into))
        self.body.append(Statement("call", (function, offsets)))
        return into

    def call_back(self, make: CallbackFactory) -> None:
        """Calls the Python function that `make` returns, which may read and write the shared variables."""
        self.body.append(Statement("callback", (len(self.callbacks),)))
        self.callbacks.append(make)

    def invoke(self, procedure: Vector, x: Scalar, first: Vector, second: Vector) -> None:
        """Calls another procedure. `procedure` holds two addresses: of its code, and of its `work`."""
        offsets = (self.span(variable).start for variable in (procedure, first, second))
        self.body.append(Statement("invoke", (number(x), *offsets)))

    # Copies at offsets that are known only at run time

    def read(self, array: int, offset: Scalar, variable: Vector) -> None:
        """Fills a variable from the procedure's first (0) or second (1) array, starting at an offset."""
        self._copy("read", array, offset, variable)

    def write(self, array: int, offset: Scalar, variable: Vector) -> None:
        """Copies a variable into the procedure's first (0) or second (1) array, starting at an offset."""
        self._copy("write", array, offset, variable)

    def get(self, vector: Vector, offset: Scalar, variable: Vector) -> None:
        """Fills a variable from a vector, starting at an offset. Unrolled code cannot use this."""
        self.read(_WORK, self.span(vector).start + offset, variable)

    def put(self, vector: Vector, offset: Scalar, variable: Vector) -> None:
        """Copies a variable into a vector, starting at an offset. Unrolled code cannot use this."""
        self.write(_WORK, self.span(vector).start + offset, variable)

    def item(self, vector: Vector, index: Scalar) -> Expr:
        """Returns a new variable that holds `vector[index]`. Unrolled code cannot use this."""
        element = self.scalar()
        self.get(vector, index, element)
        return element

    def _copy(self, kind: str, array: int, offset: Scalar, variable: Vector) -> None:
        if symbols := _symbols(variable):
            span, first = self.span(variable), self.places[symbols[0]]
            self.body.append(Statement(kind, (array, number(offset), first, span.stop - span.start)))

    # Control flow

    @contextmanager
    def inside(self, body: list[Statement]) -> Iterator[list[Statement]]:
        """Returns a context in which statements are appended to this block."""
        outer, self.body = self.body, body
        try:
            yield body
        finally:
            self.body = outer

    def when(self, condition: Scalar) -> AbstractContextManager[list[Statement]]:
        """Returns a context for the statements that run if the condition is not 0."""
        self.body.append(Statement("when", (number(condition),), ([], [])))
        return self.inside(self.body[-1].bodies[0])

    def otherwise(self) -> AbstractContextManager[list[Statement]]:
        """Returns a context for the other branch of the `when` that has just ended."""
        return self.inside(self.body[-1].bodies[1])

    def loop(self) -> AbstractContextManager[list[Statement]]:
        """Returns a context for statements that repeat until a `leave` among them breaks out."""
        self.body.append(Statement("loop", (), ([],)))
        return self.inside(self.body[-1].bodies[0])

    @contextmanager
    def each(self, count: Scalar) -> Iterator[Expr]:
        """Returns a context for the body of `for index in range(count)`, which yields the index."""
        (index,) = self.let(0)
        with self.loop():
            self.leave(index >= count)
            yield index
            self.assign((index, index + 1))

    def leave(self, condition: Scalar = 1) -> None:
        """Breaks out of the innermost loop if the condition is not 0."""
        self.body.append(Statement("leave", (number(condition),)))

    # The finished procedure

    def as_key(self) -> tuple[object, ...]:
        """Returns the procedure as nested tuples, which are equal for two procedures that are the same."""
        return self.inline, tuple(self.places.items()), _as_tuples(self.body)

    def operations(self) -> int:
        """Returns about how many operations the assignments hold, not counting functions that are called."""
        count, blocks = 0, [self.body]
        for block in blocks:
            for kind, parts, bodies in block:
                blocks += bodies
                if kind == "set":
                    values = [value for _, value in parts[1]]
                    count += len(values) + len(nodes(values, self.places))
        return count


def unrolled(vector: Vector) -> np.ndarray:
    """Returns a vector that is known to be unrolled as the array that it is, for the type checker."""
    return cast(np.ndarray, vector)


def _expression(operand: Vector) -> Expr:
    """Returns a scalar, or a vector that is not unrolled, as an expression."""
    return number(cast(Scalar, operand))


def _symbols(operand: Vector) -> list[Any]:
    """Returns the elements of an unrolled vector, and anything else as a list of one."""
    return list(np.ravel(cast(Any, operand)))


def _pairwise_sum(terms: list[Expr]) -> Expr:
    """Adds in pairs, so that the processor's additions do not wait for each other."""
    while len(terms) > 1:
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [a + b for a, b in zip(terms[::2], terms[1::2])] + unpaired
    return number(terms[0])


def _substituted(function: Function, inputs: Sequence[Vector]) -> np.ndarray:
    """Returns a function's outputs, with these inputs in place of its symbols."""
    arguments = {
        name: value
        for names, operand in zip(function.inputs, inputs)
        for name, value in zip(names, _symbols(operand))
    }
    changes = {name: value for name, value in arguments.items() if value is not name}
    return np.array(substitute(function.outputs, changes) if changes else function.outputs, dtype=object)


def _as_tuples(block: Sequence[Statement]) -> tuple[object, ...]:
    return tuple((kind, parts, *map(_as_tuples, bodies)) for kind, parts, bodies in block)


# Conditions. One is 0 where it is false, and positive where it is true.


def any_of(*conditions: _V) -> _V:
    """Returns a condition that holds if any of these does."""
    return functools.reduce(lambda a, b: choose(a, 1, b), conditions)


def all_of(*conditions: _V) -> _V:
    """Returns a condition that holds if all of these do."""
    return functools.reduce(lambda a, b: choose(a, b, 0), conditions)


def is_not(condition: Expr) -> Expr:
    """Returns a condition that holds if this one does not."""
    return number(condition == 0)


# Elementwise operations on scalars and on vectors in either form. The result has the form of the operands.

_WHERE: Callable[..., Any] = np.frompyfunc(where, 3, 1)
_BELOW: Callable[..., Any] = np.frompyfunc(operator.lt, 2, 1)


def choose(condition: Vector, if_true: Vector, if_false: Vector) -> Any:
    """Returns `where(condition, if_true, if_false)`, element by element."""
    return _WHERE(condition, if_true, if_false)


def below(a: Vector, b: Vector) -> Any:
    """Returns the condition a < b, element by element. NumPy's own `<` would ask for each truth value."""
    return _BELOW(a, b)


def larger(a: Vector, b: Vector) -> Any:
    """Returns max(a, b), element by element, and `a` where either is NaN."""
    return choose(below(a, b), b, a)


def smaller(a: Vector, b: Vector) -> Any:
    """Returns min(a, b), element by element, and `a` where either is NaN."""
    return choose(below(b, a), b, a)
