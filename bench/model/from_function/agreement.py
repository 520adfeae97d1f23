"""Compares traced equations with the function itself, at chosen points and along a solution.

A switch is a comparison or a `floor` in the equations: a place where the right-hand side may be
discontinuous. Random points would miss a short pulse between two switches, so those are sought out.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import COMPARISONS, TIME, Expr, nodes
from bench.algebra.rounding import magnitudes
from bench.model.base import ModelBase
from bench.model.python.calling import Point, quietly, rhs_or_nan
from bench.model.python.places import restore

_RTOL = 1e-10  # relative to the size of the terms, which leaves room for a sum in another order
_UNDERFLOW, _OVERFLOW = 1e-290, 1e100  # beyond these, two ways to write one formula need not agree
_NUDGE = 1e-9  # relative; it takes a point clear of a switch that round-off could put it on either side of
_SWITCH_DISTANCE = 1e-6  # relative; how far from a switch the points on its two sides lie
_SECANT_STEPS = 6
_MAX_SWITCHES = 200  # that are sought out, or that are looked at along one stretch of a solution
_POINTS_ALONG = 24  # spread over a stretch of a solution, beside those at its switches

Points = tuple[np.ndarray, np.ndarray]
"""Times, and a row of states for each."""


def evenly_spaced(count: int, limit: int) -> np.ndarray:
    """Returns at most `limit` indices below `count`, evenly spaced from the first to the last."""
    return np.arange(count) if count <= limit else np.linspace(0, count - 1, limit).astype(int)


def scattered_points(model: ModelBase, count: int) -> Points:
    """Returns the initial condition, and then random times with states of about its size."""
    random, start = np.random.default_rng(0), model.initial
    n = _continuous_count(model)
    duration = 10 ** random.uniform(-2, 3, count) if model.t_end is None else model.duration
    t = model.t_start + duration * random.random(count)
    sizes = np.where(start != 0, start, np.abs(start[:n]).max() or 1)
    y = sizes * 10 ** random.uniform(-1.5, 1, (count, len(start)))
    y[::4] *= random.choice([-1, 1], y[::4].shape)
    y[:, n:] = start[n:]
    t[0], y[0] = model.t_start, start
    return t, y


def points_of_any_size(model: ModelBase, count: int) -> Points:
    """Returns random points at which any state may be as large as the largest, as an epidemic's cases are."""
    t, y = scattered_points(model, count)
    n = _continuous_count(model)
    largest = np.abs(model.initial[:n]).max() or 1
    factors = 10 ** np.random.default_rng(1).uniform(-3, 2, (count, n))
    y[:, :n] = np.copysign(largest, y[:, :n]) * factors
    return t, y


def points_beside_switches(model: ModelBase, starts: Points) -> Points:
    """Returns points just on either side of each comparison, found by moving one variable from `starts`."""
    comparisons = [switch for switch in _switches(model.equations) if switch.op in COMPARISONS]
    blocks = [np.zeros((0, 1 + len(model.states)))]
    with np.errstate(all="ignore"):
        for index in evenly_spaced(len(comparisons), _MAX_SWITCHES):
            left, right = comparisons[index].args
            blocks += _beside_root(model, left - right, np.column_stack(starts))
    points = np.concatenate(blocks)
    t_end = np.inf if model.t_end is None else model.t_end
    points = points[(points[:, 0] >= model.t_start) & (points[:, 0] <= t_end)]
    return points[:, 0], points[:, 1:]


def _beside_root(model: ModelBase, g: Expr, starts: np.ndarray) -> Iterator[np.ndarray]:
    """Yields points below and then above a root of g. Each row is a time followed by the states.

    The root is found by the secant method, in the first variable that g depends on.
    """
    variables, used = (TIME, *model.y[: _continuous_count(model)]), set(nodes([g]))
    column = next((k for k, variable in enumerate(variables) if variable in used), None)
    if column is None:
        return

    def points_at(x: np.ndarray) -> np.ndarray:
        points = starts.copy()
        points[:, column] = x
        return points

    def g_at(x: np.ndarray) -> np.ndarray:
        points = points_at(x)
        return model.evaluate([g], points[:, 0], points[:, 1:])[:, 0]

    size = np.abs(starts[:, column]).max() or 1.0
    x_old, x = starts[:, column], starts[:, column] + size / 10
    g_old = g_at(x_old)
    for _ in range(_SECANT_STEPS):
        g_new = g_at(x)
        step = np.nan_to_num(g_new * (x - x_old) / (g_new - g_old), posinf=0, neginf=0)
        x_old, g_old, x = x, g_new, x - step
    for side in (-_SWITCH_DISTANCE, _SWITCH_DISTANCE):
        yield points_at(x + side * np.where(x != 0, np.abs(x), size))


def points_along(model: ModelBase, t: np.ndarray, y: np.ndarray) -> Points:
    """Returns points spread over a solution, and the start, middle and end of each step with a switch."""
    rows = evenly_spaced(len(t), _POINTS_ALONG).astype(float)
    if switches := _switches(model.equations):
        flips = np.diff(model.evaluate(switches, t, y), axis=0) != 0
        steps = np.flatnonzero(flips.any(axis=1))
        steps = steps[evenly_spaced(len(steps), _MAX_SWITCHES)]
        rows = np.unique(np.concatenate([rows, steps, steps + 0.5, steps + 1]))
    before, after = np.floor(rows).astype(int), np.ceil(rows).astype(int)
    return t[before] / 2 + t[after] / 2, y[before] / 2 + y[after] / 2


def as_arguments(model: ModelBase, points: Points) -> list[Point]:
    """Returns the points as the function takes them, which is without the parameters that events set."""
    times, states = points
    return [(t, y[: _continuous_count(model)]) for t, y in zip(times.tolist(), states)]


def first_difference(model: ModelBase, points: Points) -> str:
    """Returns the first difference between the function and the equations in words, or "" if they agree.

    What the function reads must be as it was when it was traced, and is left so.
    """
    assert model.source
    t, y = points
    try:
        with quietly():
            differs, by_function, by_equations = _compare(model, t, y)
            for row, k in np.argwhere(differs):
                if not _switches(model.equations) or _differs_nearby(model, t[row], y[row])[k]:
                    values = f"{by_function[row, k]:.6g} and not {by_equations[row, k]:.6g}"
                    return f"{values} for {model.states[k]} at t = {t[row]:.6g}"
    finally:
        restore(model.source.reads.snapshot)
    return ""


class _Comparison(NamedTuple):
    """Each field has a row for each point and a column for each state."""

    differs: np.ndarray
    by_function: np.ndarray
    by_equations: np.ndarray


def _compare(model: ModelBase, t: np.ndarray, y: np.ndarray) -> _Comparison:
    n = _continuous_count(model)
    by_function = _call_function(model, t, y)
    by_equations = model.evaluate(model.equations[:n], t, y)
    error = np.abs(by_equations - by_function)
    comparable = np.isfinite(by_function) & (np.abs(y).max(axis=1, keepdims=True) < _OVERFLOW)
    differs = comparable & ~(error <= _RTOL * np.abs(by_function) + _UNDERFLOW)  # so that NaN differs
    if differs.any():  # terms may have cancelled
        terms = model.evaluate(magnitudes(model.equations)[:n], t, y)
        differs &= ~(np.isfinite(terms) & (error <= _RTOL * terms))
    return _Comparison(differs, by_function, by_equations)


def _call_function(model: ModelBase, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Returns the function's result at each point, where it gets the values that events have set."""
    assert model.source
    n, parameters = _continuous_count(model), model.parameters
    f, results = model.source.bind(parameters), np.empty((len(t), n))
    for row, point in enumerate(as_arguments(model, (t, y))):
        if model.scope.discrete_states:
            f = model.source.bind(parameters | dict(zip(model.states[n:], y[row, n:].tolist())))
        results[row] = rhs_or_nan(f, *point)
    return results


def _differs_nearby(model: ModelBase, t: float, y: np.ndarray) -> np.ndarray:
    """Returns for each state whether the two also differ a little way off, in two opposite directions."""
    shifts = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, 1 + len(y)) * [[-1], [1]]
    shifts[:, 1 + _continuous_count(model) :] = 0
    before, after = _compare(model, t * (1 + shifts[:, 0]), y * (1 + shifts[:, 1:])).differs
    return before & after


def _continuous_count(model: ModelBase) -> int:
    """Returns how many states the function receives. The parameters that events set follow them."""
    return len(model.states) - len(model.scope.discrete_states)


@functools.lru_cache(maxsize=8)
def _switches(equations: tuple[Expr, ...]) -> list[Expr]:
    return [node for node in nodes(equations) if node.op in (*COMPARISONS, "floor")]
