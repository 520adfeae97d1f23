"""Generates straight-line code for the sparse LU factorisation of I - c·J, for one sparsity pattern of J.

The pivots are on the diagonal, in Markowitz's order, and no rows are exchanged. Such pivots are the same in
any units of the states, and are at least 1 for a model that only decays and exchanges. The code reports a
pivot that is too small, so that its caller can turn to `bench.linalg.library`.
"""

from __future__ import annotations

import functools
import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bench.algebra.expr import NAN, ONE, ZERO, Expr, symbol, total, where
from bench.codegen.code import Function

Pattern = tuple[tuple[int, int], ...]
"""The row and column of each entry of a sparse matrix."""

MIN_PIVOT = 1e-3
"""A smaller pivot has cancelled the 1 in I - c·J, and dividing by it could cost too many digits."""

# Beyond this, a library's blocked or supernodal elimination is as quick, and needs no compiling.
_MAX_OPERATIONS = 40_000
_REAL_UPDATE_COST, _COMPLEX_UPDATE_COST = 2, 8  # real operations in a - b·c


class Elimination(NamedTuple):
    """The two generated functions.

    Attributes:
        factorise: Takes the entries of J and the shift c, and gives the factors. The first of these is the
            number of negative pivots, or NaN if a pivot is too small. A complex c is two numbers.
        solve: Takes the factors and b, and gives x. A complex b is two vectors, its real and imaginary
            parts, and x is then all its real parts followed by all its imaginary ones.
    """

    factorise: Function
    solve: Function


@dataclass(frozen=True, eq=False)
class _Complex:
    """A complex number whose parts are expressions."""

    real: Expr
    imag: Expr = ZERO

    def __sub__(self, other: _Complex) -> _Complex:
        return _Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: _Complex) -> _Complex:
        return _Complex(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )


_Scalar = Any  # an `Expr` throughout a real elimination, and a `_Complex` throughout a complex one
_Matrix = dict[tuple[int, int], _Scalar]


class _Pivot(NamedTuple):
    """One step of the elimination, with the nonzeros that it finds among the rows and columns still left."""

    k: int
    rows: list[int]  # in column k
    columns: list[int]  # in row k


def symbols(name: str, count: int) -> tuple[Expr, ...]:
    """Returns numbered symbols, whose names no model can use."""
    return tuple(symbol(f"#{name}{index}") for index in range(count))


@functools.lru_cache(maxsize=16)
def elimination(
    size: int, pattern: Pattern, is_complex: bool, min_pivot: float = MIN_PIVOT
) -> Elimination | None:
    """Returns the functions that factorise and solve with I - c·J, or None if they would be too long."""
    pivots = _markowitz_order(size, pattern, _COMPLEX_UPDATE_COST if is_complex else _REAL_UPDATE_COST)
    if pivots is None:
        return None
    width = 2 if is_complex else 1  # real numbers in a scalar

    def scalar(*parts: Expr) -> _Scalar:
        return _Complex(*parts) if is_complex else parts[0]

    entries, shift = symbols("entry", len(pattern)), symbols("shift", width)
    matrix = {(k, k): scalar(ONE) for k in range(size)}
    for position, entry in zip(pattern, entries):
        matrix[position] = matrix.get(position, scalar(ZERO)) - scalar(*shift) * scalar(entry)
    negative_pivots = _factorise_in_place(matrix, pivots, scalar(ZERO), min_pivot)

    positions: list[tuple[int, int]] = []
    for k, rows, columns in pivots:
        positions += [(k, k), *((i, k) for i in rows), *((k, j) for j in columns)]
    outputs = [negative_pivots]
    for position in positions:
        value = matrix[position]
        outputs += [value.real, value.imag] if is_complex else [value]

    factors = symbols("factor", len(outputs))
    lu = {
        position: scalar(*factors[1 + width * index : 1 + width * (index + 1)])
        for index, position in enumerate(positions)
    }
    b = [symbols(name, size) for name in ("real", "imag")[:width]]
    x = _substitute(lu, pivots, [scalar(*parts) for parts in zip(*b)])
    solution = [*(value.real for value in x), *(value.imag for value in x)] if is_complex else x
    return Elimination(Function((entries, shift), tuple(outputs)), Function((factors, *b), tuple(solution)))


def _markowitz_order(size: int, pattern: Pattern, update_cost: int) -> list[_Pivot] | None:
    """Returns the pivots, each chosen to update the fewest entries, or None if the work exceeds the limit."""
    rows: list[set[int]] = [set() for _ in range(size)]
    columns: list[set[int]] = [set() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            rows[j].add(i)
            columns[i].add(j)

    def updates(k: int) -> int:
        return len(rows[k]) * len(columns[k])

    heap = sorted((updates(k), k) for k in range(size))
    eliminated: set[int] = set()
    pivots, operations = [], 0
    while heap:
        count, k = heapq.heappop(heap)
        if k in eliminated or count != updates(k):  # a later entry of the heap has replaced this one
            continue
        eliminated.add(k)
        pivots.append(_Pivot(k, sorted(rows[k]), sorted(columns[k])))
        operations += update_cost * (count + len(rows[k]))
        if operations > _MAX_OPERATIONS:
            return None
        for i in rows[k]:
            columns[i] = (columns[i] | columns[k]) - {i, k}
        for j in columns[k]:
            rows[j] = (rows[j] | rows[k]) - {j, k}
        for neighbour in rows[k] | columns[k]:
            heapq.heappush(heap, (updates(neighbour), neighbour))
    return pivots


def _factorise_in_place(matrix: _Matrix, pivots: Sequence[_Pivot], zero: _Scalar, min_pivot: float) -> Expr:
    """Overwrites the matrix with L, D⁻¹ and U of L·D·U, where L and U have unit diagonals.

    Scaling U as well leaves the back substitution one product fewer to wait for at each unknown.

    Returns:
        The number of negative pivots, or NaN if any pivot is too small.
    """
    counts = []
    for k, rows, columns in pivots:
        matrix[k, k], count = _invert_pivot(matrix[k, k], min_pivot)
        counts.append(count)
        for i in rows:
            matrix[i, k] = matrix[i, k] * matrix[k, k]
            for j in columns:
                matrix[i, j] = matrix.get((i, j), zero) - matrix[i, k] * matrix[k, j]
        for j in columns:
            matrix[k, j] = matrix[k, j] * matrix[k, k]
    return total(counts)


def _invert_pivot(pivot: _Scalar, min_pivot: float) -> tuple[_Scalar, Expr]:
    """Returns the reciprocal, and NaN if the pivot is too small, 1 if it is negative, and otherwise 0."""
    if isinstance(pivot, _Complex):
        squared_modulus = pivot.real * pivot.real + pivot.imag * pivot.imag
        scale = 1 / squared_modulus
        return _Complex(pivot.real * scale, -pivot.imag * scale), where(
            squared_modulus > min_pivot**2, 0, NAN
        )
    return 1 / pivot, where(pivot > min_pivot, 0, where(pivot < -min_pivot, 1, NAN))


def _substitute(lu: _Matrix, pivots: Sequence[_Pivot], b: Sequence[_Scalar]) -> list[_Scalar]:
    """Returns the solution of L·D·U·x = b, by forward and back substitution."""
    x = list(b)
    for k, rows, _ in pivots:
        for i in rows:
            x[i] = x[i] - lu[i, k] * x[k]
    turn = {pivot.k: index for index, pivot in enumerate(pivots)}
    for k, _, columns in reversed(pivots):
        x[k] = x[k] * lu[k, k]
        # The unknown that was found last is used last, so that the other products need not wait for it.
        for j in sorted(columns, key=turn.__getitem__, reverse=True):
            x[k] = x[k] - lu[k, j] * x[j]
    return x
