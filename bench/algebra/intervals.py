"""Interval arithmetic: bounds on a function of time, over many intervals at once.

The bounds are computed by the operations that evaluate the function, whose rounding is monotone. So they
hold for its computed values, and need no outward rounding. They ignore points at which the function is NaN.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.algebra.expr import FUNCTIONS, OPERATIONS, TIME, Expr, nodes

Bounds = tuple[Any, Any]
"""A lower and an upper bound. Each is a NumPy float, or an array with one for each interval."""

_DOMAINS = {
    "log": (0, np.inf),
    "log10": (0, np.inf),
    "sqrt": (0, np.inf),
    "log1p": (-1, np.inf),
    "acosh": (1, np.inf),
    "asin": (-1, 1),
    "acos": (-1, 1),
    "atanh": (-1, 1),
}
_GAMMA_ARGMIN = 1.4616321449683623  # on the positive axis
_ARGMINS = {"cosh": 0.0, "tgamma": _GAMMA_ARGMIN, "lgamma": _GAMMA_ARGMIN}


def enclose(root: Expr, values: Mapping[Expr, float], first: np.ndarray, last: np.ndarray) -> Bounds:
    """Returns bounds on an expression over each interval of time [first[i], last[i]].

    `values` gives every symbol other than the time. The bounds may be wider than the expression's range.
    """
    bounds: dict[Expr, Bounds] = {TIME: (first, last)}
    with np.errstate(all="ignore"):
        for node in nodes([root]):
            if node.op == "mul" and node.args[0] is node.args[1]:
                bounds[node] = _power(bounds[node.args[0]], (2, 2))  # a square is never negative
            elif node.args:
                bounds[node] = _operation(node.op, *[bounds[arg] for arg in node.args])
            elif node.op == "array":
                bounds[node] = node.array, node.array
            elif node is not TIME:
                value = np.float64(node.value if node.op == "number" else values[node])
                bounds[node] = value, value
    return bounds[root]


def _operation(op: str, x: Bounds, *others: Bounds) -> Bounds:
    if op in FUNCTIONS:
        return _function(op, x)
    if op == "neg":
        return -x[1], -x[0]
    if op == "where":
        return _where(x, *others)
    (y,) = others
    match op:
        case "add":
            return _unbounded_if_half_nan(x[0] + y[0], x[1] + y[1])
        case "sub":
            return _unbounded_if_half_nan(x[0] - y[1], x[1] - y[0])
        case "lt" | "le":
            return OPERATIONS[op](x[1], y[0]), OPERATIONS[op](x[0], y[1])
        case "eq":
            always, sometimes = (x[0] == y[1]) & (x[1] == y[0]), (x[0] <= y[1]) & (y[0] <= x[1])
            return 1.0 * always, 1.0 * sometimes
        case "pow":
            return _power(x, y)
        case "search":
            return OPERATIONS[op](x[0], y[0]), OPERATIONS[op](x[1], y[0])
        case "take":
            return _take(x, y[0])
    corners = _hull(*(OPERATIONS[op](a, b) for a in x for b in y))
    return _unbounded_if(_contains(y, 0), corners) if op == "div" else corners


def _function(name: str, x: Bounds) -> Bounds:
    """Bounds a function by its values at the ends, and at any extremum or pole between them."""
    f = FUNCTIONS[name]
    if name in ("sin", "cos"):
        low, high = _hull(f(x[0]), f(x[1]))
        peak = math.pi / 2 if name == "sin" else 0.0
        return (
            np.where(_contains_periodic(x, peak + math.pi, math.tau), -1.0, low),
            np.where(_contains_periodic(x, peak, math.tau), 1.0, high),
        )
    points = [np.clip(end, *_DOMAINS[name]) for end in x] if name in _DOMAINS else list(x)
    if name in _ARGMINS:
        points.append(np.clip(_ARGMINS[name], *x))
    bounds = _hull(*map(f, points))
    if name == "tan":
        return _unbounded_if(_contains_periodic(x, math.pi / 2, math.pi), bounds)
    if name in ("tgamma", "lgamma"):
        return _unbounded_if((x[0] <= 0) & _contains_periodic(x, 0, 1), bounds)
    return bounds


def _where(condition: Bounds, if_true: Bounds, if_false: Bounds) -> Bounds:
    """Returns the hull of the branches that can be taken."""
    may_hold, may_fail = (condition[0] != 0) | (condition[1] != 0), _contains(condition, 0)
    return _hull(
        *(np.where(may_hold, end, np.nan) for end in if_true),
        *(np.where(may_fail, end, np.nan) for end in if_false),
    )


def _take(rows: Bounds, column: np.ndarray) -> Bounds:
    """Bounds a table's entries: exactly for one row or two, and otherwise by the entire column."""
    low, high = _hull(*(OPERATIONS["take"](row, column) for row in rows))
    several = rows[1] - rows[0] > 1
    return np.where(several, column.min(), low), np.where(several, column.max(), high)


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    """Bounds a power by its values at the ends of the base, and at the point of the base nearest to 0.

    That is where an even power has its minimum, and where the domain of a fractional one starts.
    """
    bounds = _hull(*(np.power(a, b) for a in (*base, np.clip(0.0, *base)) for b in exponent))
    return _unbounded_if(_contains(base, 0) & (exponent[0] < 0), bounds)


def _contains(x: Bounds, value: float) -> np.ndarray:
    return (x[0] <= value) & (value <= x[1])


def _contains_periodic(x: Bounds, value: float, period: float) -> np.ndarray:
    """Returns whether each interval contains value + k·period for some integer k."""
    return np.ceil((x[0] - value) / period) <= (x[1] - value) / period


def _hull(first: np.ndarray, *others: np.ndarray) -> Bounds:
    """Returns the elementwise min and max, ignoring NaN."""
    low = high = first
    for other in others:
        low, high = np.fmin(low, other), np.fmax(high, other)
    return low, high


def _unbounded_if(condition: np.ndarray, bounds: Bounds) -> Bounds:
    return np.where(condition, -np.inf, bounds[0]), np.where(condition, np.inf, bounds[1])


def _unbounded_if_half_nan(low: np.ndarray, high: np.ndarray) -> Bounds:
    """Returns the bounds of a sum, of which nothing is known if opposite infinities met at one end."""
    return _unbounded_if(np.isnan(low) != np.isnan(high), (low, high))
