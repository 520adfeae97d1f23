"""Gaussian elimination of I - c·J written out for one pattern of J, with pivots on the diagonal.

Those pivots are the same in any units, and are at least 1 for a model that only decays and exchanges.
"""

from __future__ import annotations

import functools
import heapq
from dataclasses import dataclass
from typing import Any

from bench.algebra.expr import NAN, ONE, ZERO, Expr, symbol, total, where
from bench.codegen.code import Function

Pattern = tuple[tuple[int, int], ...]  # the row and column of each entry

LEAST_PIVOT = 1e-3
"""A smaller one has cancelled the 1 in I - c·J, and dividing by it could cost too many digits."""

MOST_OPERATIONS = 40_000
"""Beyond this, a library's blocked or supernodal elimination is as quick, and needs no compiling."""


@dataclass(frozen=True, eq=False)
class Complex:
    real: Any
    imag: Any

    def __add__(self, other: Any) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> Complex:
        return Complex(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )


def symbols(name: str, count: int) -> tuple[Expr, ...]:
    return tuple(symbol(f"#{name}{index}") for index in range(count))


def _order(size: int, pattern: Pattern, cost: int) -> list[tuple[int, list[int], list[int]]] | None:
    """Each pivot with the rows below it and the columns beyond it, the least fill-in first."""
    rows: list[set[int]] = [set() for _ in range(size)]
    columns: list[set[int]] = [set() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            rows[j].add(i)
            columns[i].add(j)
    queue = sorted((len(rows[k]) * len(columns[k]), k) for k in range(size))
    done = set()
    steps = []
    operations = 0
    while queue:
        fill, k = heapq.heappop(queue)
        if k in done or fill != len(rows[k]) * len(columns[k]):
            continue
        done.add(k)
        steps.append((k, sorted(rows[k]), sorted(columns[k])))
        if (operations := operations + cost * (fill + len(rows[k]))) > MOST_OPERATIONS:
            return None
        for i in rows[k]:
            columns[i] = (columns[i] | columns[k]) - {i, k}
        for j in columns[k]:
            rows[j] = (rows[j] | rows[k]) - {j, k}
        for other in rows[k] | columns[k]:
            heapq.heappush(queue, (len(rows[other]) * len(columns[other]), other))
    return steps


@functools.lru_cache(maxsize=16)
def elimination(
    size: int, pattern: Pattern, is_complex: bool, least_pivot: float = LEAST_PIVOT
) -> tuple[Function, Function] | None:
    """`factorise(entries, c)` and `solve(factors, b)`, or None if they would be too long.

    The first factor counts the negative pivots, and is NaN if a pivot is too small. A complex vector
    is its real parts and then its imaginary ones; the factors hold each pair together.
    """
    steps = _order(size, pattern, 8 if is_complex else 2)
    if steps is None:
        return None
    width = 1 + is_complex

    def value(real: Expr, imag: Expr = ZERO) -> Any:
        return Complex(real, imag) if is_complex else real

    entries, shift = symbols("entry", len(pattern)), symbols("shift", width)
    matrix = {(k, k): value(ONE) for k in range(size)}
    for place, entry in zip(pattern, entries):
        matrix[place] = matrix.get(place, value(ZERO)) - value(*shift) * value(entry)
    faults = []
    for k, rows, columns in steps:
        pivot = matrix[k, k]
        if is_complex:
            squared = pivot.real * pivot.real + pivot.imag * pivot.imag
            matrix[k, k] = Complex(pivot.real * (1 / squared), -pivot.imag * (1 / squared))
            faults.append(where(squared > least_pivot**2, 0, NAN))
        else:
            matrix[k, k] = 1 / pivot
            faults.append(where(pivot > least_pivot, 0, where(pivot < -least_pivot, 1, NAN)))
        for i in rows:
            matrix[i, k] = matrix[i, k] * matrix[k, k]
            for j in columns:
                matrix[i, j] = matrix.get((i, j), value(ZERO)) - matrix[i, k] * matrix[k, j]
        for j in columns:  # so that a solve has one product fewer to wait for at each state
            matrix[k, j] = matrix[k, j] * matrix[k, k]

    places = [
        place
        for k, rows, columns in steps
        for place in [(k, k), *((i, k) for i in rows), *((k, j) for j in columns)]
    ]
    computed = [
        part
        for place in places
        for part in ((matrix[place].real, matrix[place].imag) if is_complex else [matrix[place]])
    ]
    factors = symbols("factor", 1 + len(computed))
    given = [symbols(name, size) for name in ("real", "imag")[:width]]
    stored = {
        place: value(*factors[1 + width * index : 1 + width * (index + 1)])
        for index, place in enumerate(places)
    }
    x = [value(*parts) for parts in zip(*given)]
    for k, rows, _ in steps:
        for i in rows:
            x[i] = x[i] - stored[i, k] * x[k]
    rank = {k: index for index, (k, _, _) in enumerate(steps)}
    for k, _, columns in reversed(steps):
        x[k] = x[k] * stored[k, k]
        for j in sorted(columns, key=rank.__getitem__, reverse=True):  # the latest result last
            x[k] = x[k] - stored[k, j] * x[j]
    solution = [*(each.real for each in x), *(each.imag for each in x)] if is_complex else x
    factorise = Function((entries, shift), (total(faults), *computed))
    return factorise, Function((factors, *given), tuple(solution))
