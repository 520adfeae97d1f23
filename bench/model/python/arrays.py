"""The NumPy functions that need a version of their own for symbols. Importing this module registers them."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from bench.algebra.expr import Expr, symbol
from bench.model.python.branches import Untraceable, without_placeholders
from bench.model.python.symbols import (
    as_expression,
    choice,
    holds_symbols,
    implements,
    on_symbols,
    unwrap,
    wrap,
)

_MAX_CRAMER_ROWS = 4  # up to which a system with symbols in its matrix is solved, by Cramer's rule

Table = tuple[tuple[Expr, ...], tuple[Expr, ...]]
"""The times and the values of a table."""


class Lookups:
    """The calls of `np.interp` during one tracing. They become the model's tables.

    Attributes:
        tables: Each distinct table.
        calls: For the symbol that stands for each distinct call, the index of its table and its argument.
    """

    def __init__(self) -> None:
        self.tables: list[Table] = []
        self.calls: dict[Expr, tuple[int, Expr]] = {}
        # Equal expressions are one object, so identities serve as keys.
        self._table_indices: dict[tuple[int, ...], int] = {}
        self._call_symbols: dict[tuple[int, int], Expr] = {}

    def interpolant(self, table: Table) -> Callable[[Expr], Expr]:
        """Returns a function that gives the symbol for a look-up in this table."""
        times, values = (tuple(without_placeholders(column)) for column in table)
        index = self._table_indices.setdefault(tuple(map(id, times + values)), len(self.tables))
        if index == len(self.tables):
            self.tables.append((times, values))

        def look_up(x: Expr) -> Expr:
            (x,) = without_placeholders([x])
            call = self._call_symbols.setdefault((index, id(x)), symbol(f"#lookup{len(self.calls)}"))
            self.calls[call] = index, x
            return call

        return look_up


LOOKUPS: ContextVar[Lookups] = ContextVar("lookups")
"""The look-ups of the tracing that is in progress."""


def _elementwise(formula: Callable[..., Expr], *values: Any) -> Any:
    return wrap(np.frompyfunc(on_symbols(formula), len(values), 1)(*map(unwrap, values)))


def _as_array(value: Any) -> Any:
    return wrap(np.atleast_1d(np.asarray(unwrap(value), object)))


@implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if period is not None:
        if holds_symbols([xp, period]):
            raise Untraceable("np.interp has a period, and its times are not plain numbers")
        # One period of the table, with one more row at each end.
        xp, rows = np.unique(np.asarray(xp, float) % period, return_index=True)
        xp = np.r_[xp[-1] - period, xp, xp[0] + period]
        fp = [fp[row] for row in (rows[-1], *rows, rows[0])]
        x = x % period
    table = tuple(map(as_expression, xp)), tuple(map(as_expression, fp))
    result = _elementwise(LOOKUPS.get().interpolant(table), x)
    if left is not None:
        result = np.where(x < xp[0], left, result)
    if right is not None:
        result = np.where(x > xp[-1], right, result)
    return result


@implements(np.where)
def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return _elementwise(choice, condition, then, otherwise)


@implements(np.select)
def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    result = default
    for condition, value in reversed(list(zip(conditions, choices))):
        result = _where(condition, value, result)
    return result


@implements(np.clip)
def _clip(x: Any, a_min: Any = None, a_max: Any = None, **kwargs: Any) -> Any:
    low, high = kwargs.get("min", a_min), kwargs.get("max", a_max)
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


@implements(np.isscalar)
def _isscalar(value: Any) -> bool:
    return not isinstance(value, (np.ndarray, list, tuple))


@implements(np.real)
def _real(value: Any) -> Any:
    return value


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_euclidean = ord is None or (ord == 2 and (axis is not None or np.ndim(x) <= 1))
    if not is_euclidean:
        raise Untraceable("of the norms, only the Euclidean one can be traced")
    return np.sqrt(np.square(_as_array(x)).sum(axis=axis, keepdims=keepdims))


def _determinant(a: np.ndarray) -> Any:
    """Returns the determinant, by Laplace expansion along the first row."""
    if not len(a):
        return 1.0
    return sum((-1) ** k * a[0, k] * _determinant(np.delete(a[1:], k, 1)) for k in range(len(a)))


@implements(np.linalg.inv)
def _inverse(matrix: Any) -> Any:
    a = np.asarray(unwrap(matrix), object)
    if not holds_symbols(a):
        return wrap(np.linalg.inv(a.astype(float)))
    if len(a) > _MAX_CRAMER_ROWS:
        raise Untraceable(
            f"it solves with a matrix of more than {_MAX_CRAMER_ROWS} rows that is not constant"
        )

    def cofactor(row: int, column: int) -> Any:
        return (-1) ** (row + column) * _determinant(np.delete(np.delete(a, row, 0), column, 1))

    adjugate = [[cofactor(j, i) for j in range(len(a))] for i in range(len(a))]
    return _as_array(adjugate) / _determinant(a)


@implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    return _inverse(a) @ _as_array(b)


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda values, axis=None, **kwargs: ufunc.reduce(_as_array(values), axis=axis, **kwargs)


implements(np.any)(_reduction(np.logical_or))
implements(np.all)(_reduction(np.logical_and))
implements(np.max, np.amax)(_reduction(np.maximum))
implements(np.min, np.amin)(_reduction(np.minimum))
