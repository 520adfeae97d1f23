"""Bounds on an expression in time, over many intervals at once.

They are computed by the operations that evaluate it, whose rounding is monotone, so they hold for the
computed values and need no widening. NaN is no value, and is left out of them.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.algebra.expr import FUNCTIONS, OPERATIONS, TIME, Expr, nodes

Bounds = tuple[Any, Any]

_DOMAINS = dict.fromkeys(("log", "log10", "sqrt"), (0, np.inf)) | {
    "log1p": (-1, np.inf),
    "acosh": (1, np.inf),
}
_DOMAINS |= dict.fromkeys(("asin", "acos", "atanh"), (-1, 1))
_TURNS = {"cosh": 0.0, "tgamma": 1.4616321449683623, "lgamma": 1.4616321449683623}  # where each is least


def enclose(root: Expr, values: Mapping[Expr, float], first: np.ndarray, last: np.ndarray) -> Bounds:
    """Its least and greatest value from each `first` time to the `last`, or bounds beyond those."""
    found: dict[Expr, Bounds] = {TIME: (first, last)}
    with np.errstate(all="ignore"):
        for node in nodes([root]):
            if node.args:
                square = node.op == "mul" and node.args[0] is node.args[1]
                args = [found[arg] for arg in node.args]
                found[node] = _power(args[0], (2, 2)) if square else _operation(node.op, *args)
            elif node.op == "array":
                found[node] = (node.array,) * 2
            elif node is not TIME:
                found[node] = (np.float64(node.value if node.op == "number" else values[node]),) * 2
    return found[root]


def _operation(op: str, x: Bounds, *others: Bounds) -> Bounds:
    if op in FUNCTIONS:
        return _function(op, x)
    if op == "neg":
        return -x[1], -x[0]
    y = others[0]
    if op == "search":
        return OPERATIONS[op](x[0], y[0]), OPERATIONS[op](x[1], y[0])
    if op == "take":
        return _entries(x, y[0])
    if op == "add":
        return _known(x[0] + y[0], x[1] + y[1])
    if op == "sub":
        return _known(x[0] - y[1], x[1] - y[0])
    if op in ("lt", "le"):
        return OPERATIONS[op](x[1], y[0]), OPERATIONS[op](x[0], y[1])
    if op == "eq":
        return 1.0 * ((x[0] == y[1]) & (x[1] == y[0])), 1.0 * ((x[0] <= y[1]) & (y[0] <= x[1]))
    if op == "where":
        may_hold, may_fail = (x[0] != 0) | (x[1] != 0), _holds(x, 0)
        sides = (
            np.where(may, end, np.nan) for may, ends in zip((may_hold, may_fail), others) for end in ends
        )
        return _hull(*sides)
    if op == "pow":
        return _power(x, y)
    corners = _hull(*(OPERATIONS[op](a, b) for a in x for b in y))
    return _unless(_holds(y, 0), corners) if op == "div" else corners


def _function(name: str, x: Bounds) -> Bounds:
    f = FUNCTIONS[name]
    if name in ("sin", "cos"):
        (low, high), peak = _hull(f(x[0]), f(x[1])), math.pi / 2 * (name == "sin")
        return (
            np.where(_recurs(x, peak + math.pi, math.tau), -1.0, low),
            np.where(_recurs(x, peak, math.tau), 1.0, high),
        )
    ends = [np.clip(end, *_DOMAINS[name]) for end in x] if name in _DOMAINS else list(x)
    bounds = _hull(*map(f, [*ends, *([np.clip(_TURNS[name], *x)] if name in _TURNS else [])]))
    if name == "tan":
        return _unless(_recurs(x, math.pi / 2, math.pi), bounds)
    return _unless((x[0] <= 0) & _recurs(x, 0, 1), bounds) if name.endswith("gamma") else bounds


def _entries(rows: Bounds, values: np.ndarray) -> Bounds:
    """The bounds are exact for one row or two. For more, they are those of the whole column."""
    low, high = _hull(*(OPERATIONS["take"](row, values) for row in rows))
    several = rows[1] - rows[0] > 1
    return np.where(several, values.min(), low), np.where(several, values.max(), high)


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    """A base below zero gives NaN unless the exponent is whole, so the bounds then start from zero."""
    bounds = _hull(*(np.power(a, b) for a in (*base, np.clip(0.0, *base)) for b in exponent))
    return _unless(_holds(base, 0) & (exponent[0] < 0), bounds)


def _holds(x: Bounds, value: float) -> Any:
    return (x[0] <= value) & (value <= x[1])


def _recurs(x: Bounds, at: float, period: float) -> Any:
    return np.ceil((x[0] - at) / period) <= (x[1] - at) / period


def _hull(first: Any, *others: Any) -> Bounds:
    low = high = first
    for other in others:
        low, high = np.fmin(low, other), np.fmax(high, other)
    return low, high


def _unless(unbounded: Any, bounds: Bounds) -> Bounds:
    return np.where(unbounded, -np.inf, bounds[0]), np.where(unbounded, np.inf, bounds[1])


def _known(low: Any, high: Any) -> Bounds:
    """Opposite infinities leave a bound open."""
    return _unless(np.isnan(low) != np.isnan(high), (low, high))
