"""Holds traced equations against the function itself: at chosen points, and along a solution."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from bench.algebra.expr import COMPARISONS, TIME, Expr, nodes
from bench.algebra.rounding import magnitudes
from bench.model.model import Model
from bench.model.python.memory import Point, quietly, slope_or_nan
from bench.model.python.places import restore

_AGREES = 1e-10  # of the size of a slope's terms, which leaves room for a sum in another order
_UNDERFLOW, _OVERFLOW = 1e-290, 1e100  # beyond these, two ways to write one formula need not agree
_NUDGE = 1e-9  # relative; it takes a point clear of a switch that round-off could put it on either side of
_BESIDE = 1e-6  # relative; how far from a switch the points on its two sides lie
_SECANT_STEPS = 6
_MOST_SWITCHES = 200  # that are sought out, or that are looked at along one stretch of a solution
_ALONG = 24  # points spread over a stretch of a solution, beside those at its switches

Points = tuple[np.ndarray, np.ndarray]
"""Times, and a row of states for each."""


def scattered(model: Model, count: int) -> Points:
    """The start, and then random times with states of about the start's size."""
    random, start = np.random.default_rng(0), model.initial
    moving = _moving(model)
    length = 10 ** random.uniform(-2, 3, count) if model.t_end is None else model.duration
    t = model.t_start + length * random.random(count)
    sizes = np.where(start != 0, start, np.abs(start[:moving]).max() or 1)
    y = sizes * 10 ** random.uniform(-1.5, 1, (count, len(start)))
    y[::4] *= random.choice([-1, 1], y[::4].shape)
    t[0], y[0], y[:, moving:] = model.t_start, start, start[moving:]
    return t, y


def far_and_wide(model: Model, count: int) -> Points:
    """Random times, with states of any size: a few cases of a disease may grow to most of a population."""
    t, y = scattered(model, count)
    moving = _moving(model)
    largest = np.abs(model.initial[:moving]).max() or 1
    y[:, :moving] = np.copysign(largest, y[:, :moving]) * 10 ** np.random.default_rng(1).uniform(
        -3, 2, (count, moving)
    )
    return t, y


def arguments(model: Model, points: Points) -> list[Point]:
    """The points as the function takes them, which is without the parameters that events set."""
    return [(t, y[: _moving(model)]) for t, y in zip(points[0].tolist(), points[1])]


def _moving(model: Model) -> int:
    return len(model.states) - len(model.scope.discrete_states)


@functools.lru_cache(maxsize=8)
def _switches(equations: tuple[Expr, ...]) -> list[Expr]:
    return [node for node in nodes(equations) if node.op in (*COMPARISONS, "floor")]


def spread(count: int, most: int) -> np.ndarray:
    """At most so many indices, evenly spaced from the first to the last."""
    return np.arange(count) if count <= most else np.linspace(0, count - 1, most).astype(int)


def beside_switches(model: Model, near: Points) -> Points:
    """Points just on either side of each comparison, found by moving one variable from the given points."""
    comparisons = [each for each in _switches(model.equations) if each.op in COMPARISONS]
    found = [np.zeros((0, 1 + len(model.states)))]
    with np.errstate(all="ignore"):
        for index in spread(len(comparisons), _MOST_SWITCHES):
            left, right = comparisons[index].args
            found += _beside(model, left - right, np.column_stack(near))
    points = np.concatenate(found)
    t_end = np.inf if model.t_end is None else model.t_end
    points = points[(points[:, 0] >= model.t_start) & (points[:, 0] <= t_end)]
    return points[:, 0], points[:, 1:]


def _beside(model: Model, gap: Expr, points: np.ndarray) -> Iterator[np.ndarray]:
    """By the secant method in the first variable that the gap depends on. A row is t and the states."""
    inside = set(nodes([gap]))
    column = next((k for k, each in enumerate((TIME, *model.y[: _moving(model)])) if each in inside), None)
    if column is None:
        return

    def moved(x: np.ndarray) -> np.ndarray:
        rows = points.copy()
        rows[:, column] = x
        return rows

    def gap_at(x: np.ndarray) -> np.ndarray:
        rows = moved(x)
        return model.evaluate([gap], rows[:, 0], rows[:, 1:])[:, 0]

    size = np.abs(points[:, column]).max() or 1.0
    old, new = points[:, column], points[:, column] + size / 10
    old_gap = gap_at(old)
    for _ in range(_SECANT_STEPS):
        new_gap = gap_at(new)
        step = np.nan_to_num(new_gap * (new - old) / (new_gap - old_gap), posinf=0, neginf=0)
        old, old_gap, new = new, new_gap, new - step
    for side in (-_BESIDE, _BESIDE):
        yield moved(new + side * np.where(new != 0, np.abs(new), size))


def along(model: Model, t: np.ndarray, y: np.ndarray) -> Points:
    """Points spread over a solution, and those before, within and after each step in which it switches."""
    rows = spread(len(t), _ALONG).astype(float)
    if switches := _switches(model.equations):
        flips = np.diff(model.evaluate(switches, t, y), axis=0) != 0
        steps = np.flatnonzero(flips.any(axis=1))
        steps = steps[spread(len(steps), _MOST_SWITCHES)]
        rows = np.unique(np.concatenate([rows, steps, steps + 0.5, steps + 1]))
    before, after = np.floor(rows).astype(int), np.ceil(rows).astype(int)
    return t[before] / 2 + t[after] / 2, y[before] / 2 + y[after] / 2


def difference(model: Model, points: Points) -> str:
    """The first between the function and the equations, in words. Empty if there is none.

    What the function reads must be as it was when it was traced, and is left so.
    """
    assert model.source
    t, y = points
    with quietly(), contextlib.ExitStack() as afterwards:
        afterwards.callback(restore, model.source.reads.state)
        differs, theirs, ours = _compared(model, t, y)
        for row, k in np.argwhere(differs):
            if not _switches(model.equations) or _differs_nearby(model, t[row], y[row])[k]:
                values = f"{theirs[row, k]:.6g} and not {ours[row, k]:.6g}"
                return f"{values} for {model.states[k]} at t = {t[row]:.6g}"
    return ""


def _differs_nearby(model: Model, t: float, y: np.ndarray) -> np.ndarray:
    """For each state, whether the two also differ a little way off in two opposite directions."""
    shifts = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, 1 + len(y)) * [[-1], [1]]
    shifts[:, 1 + _moving(model) :] = 0
    before, after = _compared(model, t * (1 + shifts[:, 0]), y * (1 + shifts[:, 1:]))[0]
    return before & after


def _compared(model: Model, t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point and state: whether the two differ, the function's slope, and the equations'."""
    assert model.source
    moving, parameters = _moving(model), model.parameters
    function, theirs = model.source.plain(parameters), np.empty((len(t), moving))
    for row, point in enumerate(arguments(model, (t, y))):
        if model.scope.discrete_states:
            function = model.source.plain(
                parameters | dict(zip(model.states[moving:], y[row, moving:].tolist()))
            )
        theirs[row] = slope_or_nan(function, *point)
    ours = model.evaluate(model.equations[:moving], t, y)
    error = np.abs(ours - theirs)
    comparable = np.isfinite(theirs) & (np.abs(y).max(axis=1, keepdims=True) < _OVERFLOW)
    differs = comparable & ~(error <= _AGREES * np.abs(theirs) + _UNDERFLOW)
    if differs.any():  # terms may have cancelled
        terms = model.evaluate(magnitudes(model.equations)[:moving], t, y)
        differs &= ~(np.isfinite(terms) & (error <= _AGREES * terms))
    return differs, theirs, ours
