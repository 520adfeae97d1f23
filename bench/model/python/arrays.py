"""NumPy's functions on symbols. Most work as they are, on arrays of objects."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.algebra.expr import Expr, symbol
from bench.model.python.branches import Untraceable, without_factors
from bench.model.python.symbols import choice, expression, holds_symbols, lifted, plain, wrapped

_COFACTORS = 4  # rows, up to which a system with symbols in its matrix is solved by Cramer's rule

Rows = tuple[tuple[Expr, ...], tuple[Expr, ...]]


@dataclass
class Lookups:
    """The calls of np.interp, each of which a symbol stands for."""

    tables: list[Rows] = field(default_factory=list)
    calls: dict[Expr, tuple[int, Expr]] = field(default_factory=dict)
    _known: dict[tuple[int, ...], Any] = field(default_factory=dict)

    def of(self, rows: Rows) -> Callable[[Expr], Expr]:
        rows = tuple(without_factors(rows[0])), tuple(without_factors(rows[1]))
        table = self._known.setdefault(tuple(id(each) for part in rows for each in part), len(self.tables))
        self.tables += [rows] * (table == len(self.tables))

        def lookup(x: Expr) -> Expr:
            (x,) = without_factors([x])
            found = self._known.setdefault((table, id(x), 0), symbol(f"#lookup{len(self.calls)}"))
            self.calls[found] = table, x
            return found

        return lookup


LOOKUPS: ContextVar[Lookups] = ContextVar("lookups")


def call(function: Callable[..., Any], *args: Any, **keys: Any) -> Any:
    symbolic = holds_symbols([*args, *keys.values()])
    if symbolic and function in _OWN:
        return _OWN[function](*args, **keys)
    if symbolic and function in _MAKERS and np.dtype(keys.get("dtype") or (*args, float)[1]).kind in "fO":
        return wrapped(function(plain(args[0]), **keys | {"dtype": object}))
    if symbolic and "dtype" in keys and np.dtype(keys["dtype"]).kind == "f":
        keys["dtype"] = object
    found = getattr(function, "__wrapped__", function)(  # without the dispatch, which would lead back here
        *(plain(each, symbolic) for each in args), **{k: plain(v, symbolic) for k, v in keys.items()}
    )
    return wrapped(np.zeros_like(found) if function in (np.empty, np.empty_like) else found)


def _each(build: Callable[..., Expr], *values: Any) -> Any:
    return wrapped(np.frompyfunc(lifted(build), len(values), 1)(*map(plain, values)))


def _array(value: Any) -> Any:
    return wrapped(np.atleast_1d(np.asarray(plain(value), object)))


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if period is not None:
        if holds_symbols([xp, period]):
            raise Untraceable("np.interp has a period, and its times are not plain numbers")
        xp, first = np.unique(np.asarray(xp, float) % period, return_index=True)
        xp, fp = np.r_[xp[-1] - period, xp, xp[0] + period], [fp[k] for k in (first[-1], *first, first[0])]
        x = x % period
    times, values = (tuple(map(expression, each)) for each in (xp, fp))
    found = _each(LOOKUPS.get().of((times, values)), x)
    found = found if left is None else np.where(x < xp[0], left, found)
    return found if right is None else np.where(x > xp[-1], right, found)


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **keys: Any) -> Any:
    low, high = keys.get("min", a_min), keys.get("max", a_max)
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, value in reversed(list(zip(conditions, choices))):
        default = _each(choice, condition, value, default)
    return default


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (ord != 2 or (axis is None and np.ndim(x) > 1)):
        raise Untraceable("of the norms, only the Euclidean one can be traced")
    return np.sqrt(np.square(_array(x)).sum(axis=axis, keepdims=keepdims))


def _determinant(a: np.ndarray) -> Any:
    if not len(a):
        return 1.0
    return sum((-1) ** k * a[0, k] * _determinant(np.delete(a[1:], k, 1)) for k in range(len(a)))


def _inverse(matrix: Any) -> Any:
    a = np.asarray(plain(matrix), object)
    if not holds_symbols(a):
        return wrapped(np.linalg.inv(a.astype(float)))
    if len(a) > _COFACTORS:
        raise Untraceable(f"it solves with a matrix of more than {_COFACTORS} rows that is not constant")
    places = range(len(a))
    minors = [
        [(-1) ** (i + j) * _determinant(np.delete(np.delete(a, j, 0), i, 1)) for j in places] for i in places
    ]
    return _array(minors) / _determinant(a)


def _reduced(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda values, axis=None, **keys: ufunc.reduce(_array(values), axis=axis, **keys)


_MAKERS: tuple[Any, ...] = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_OWN: dict[Any, Callable[..., Any]] = {
    np.where: lambda condition, a, b: _each(choice, condition, a, b),
    np.interp: _interp,
    np.clip: _clip,
    np.select: _select,
    np.isscalar: lambda value: not isinstance(value, (np.ndarray, list, tuple)),
    np.real: lambda value: value,
    np.linalg.norm: _norm,
    np.linalg.inv: _inverse,
    np.linalg.solve: lambda a, b: _inverse(a) @ _array(b),
    np.any: _reduced(np.logical_or),
    np.all: _reduced(np.logical_and),
    **dict.fromkeys((np.max, np.amax), _reduced(np.maximum)),
    **dict.fromkeys((np.min, np.amin), _reduced(np.minimum)),
}
