"""Descriptions of a kernel's memory, which the generated code and its Python caller both read.

A kernel has two kinds of memory. The arrays that it is called with are described by a `Layout`. Its own
variables get their places from `Code`, and `locate` tells Python where those are.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from bench.algebra.expr import Expr
from bench.codegen.code import Code, Vector

Size = int | Expr
_Variables = TypeVar("_Variables", bound=tuple[Any, ...])


class Layout:
    """Named fields that follow each other in a flat array of floats, each in row-major order.

    A shape is `()` for one number, a length, or a tuple of lengths. Write a function that returns the layout
    from the sizes. Python calls it with integers and uses `views`. The code generator calls it with the
    variables that will hold those sizes, and uses `offset`. Cache the function if a short solve calls it.

    Examples:
        >>> layout = Layout(times=3, states=(3, 2))
        >>> layout.size, layout.offset("states", 1)
        (9, 5)
        >>> [view.shape for view in layout.views(np.zeros(layout.size))]
        [(3,), (3, 2)]
    """

    def __init__(self, **shapes: Size | tuple[Size, ...]) -> None:
        self.size: Any = 0  # an integer, or an expression if any length is one
        self._fields: dict[str, tuple[Any, Any, tuple[Any, ...]]] = {}
        for name, shape in shapes.items():
            lengths: tuple[Any, ...] = shape if isinstance(shape, tuple) else (shape,)
            start = self.size
            self.size = start + math.prod(lengths)
            self._fields[name] = (start, self.size, lengths)

    def offset(self, name: str, *index: Size) -> Any:
        """Returns where a field starts or, with indices along its first axes, where that part of it does."""
        offset, _, shape = self._fields[name]
        for axis, position in enumerate(index):
            offset = offset + position * math.prod(shape[axis + 1 :])
        return offset

    def span(self, name: str) -> slice:
        """Returns where a field lies in the flat array."""
        return slice(*self._fields[name][:2])

    def views(self, array: np.ndarray) -> list[np.ndarray]:
        """Returns a writable view of each field of a flat array, in order and in the field's shape."""
        return [array[start:stop].reshape(shape) for start, stop, shape in self._fields.values()]

    def columns(self, rows: np.ndarray) -> list[np.ndarray]:
        """Returns a view of each field of a table, every row of which has this layout."""
        return [
            rows[:, start:stop].reshape(len(rows), *shape) for start, stop, shape in self._fields.values()
        ]

    def variables(self, code: Code, vector: Vector) -> list[Any]:
        """Returns a variable for each field of one of the code's vectors: a scalar, or a flat vector."""
        return [
            code.part(vector, start, stop - start if shape else None)
            for start, stop, shape in self._fields.values()
        ]


def locate(code: Code, variables: _Variables) -> _Variables:
    """Returns a named tuple of shared variables with each replaced by its place in the kernel's memory.

    The place of a scalar is an index, and that of a vector is a slice.
    """
    places: Sequence[int | slice] = [
        code.span(variable) if code.length(variable) else code.span(variable).start for variable in variables
    ]
    named_tuple: Callable[..., _Variables] = type(variables)
    return named_tuple(*places)
