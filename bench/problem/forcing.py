"""Finds the discontinuities and the sudden pulses of a function of time.

Both searches subdivide the interval into cells, and bound the function on each cell by interval arithmetic.
A cell is dropped only if those bounds show that nothing happens in it, so no feature is too short to be seen.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bench.algebra.calculus import STEPWISE
from bench.algebra.expr import FUNCTIONS, TIME, Expr, dependents, evaluate, nodes
from bench.algebra.intervals import enclose
from bench.algebra.rounding import EPSILON, ROUND_OFF
from bench.base import limits

_Parameters = Mapping[Expr, float]
_ParameterKey = tuple[tuple[Expr, float], ...]

_MIN_CELLS = 512  # in each round of subdivision, since NumPy takes about as long for these as for one
_FLICKER = 1024 * EPSILON  # relative to t: round-off can flip a comparison back and forth for this long

# A signal is cut into pieces of equal variation. This many of them add up to its range.
_PIECES_PER_RANGE = 8
_SUDDEN_RATIO = 16  # of the durations of neighbouring pieces, that marks a pulse; a sine reaches at most 4
_LOOK_AHEAD = 3  # how many of the following pieces a piece is compared with
_MAX_BUSY_CELLS = 200_000  # a signal that needs more, over most of the interval, is an oscillation
_GENTLE_OPERATIONS = ("sin", "cos", "exp", "expm1", "log", "log1p", "log10", "sqrt", "mul")  # of a + b·t
_CONSTANT, _LINEAR, _CURVED = range(3)  # the shape of a function of time between its discontinuities


class PiecewiseConstant(NamedTuple):
    """A function of time that takes `values[k]` from `times[k]` on. The first time is t0."""

    times: np.ndarray
    values: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.times, times, "right") - 1]


def _parameter_key(expression: Expr, parameters: _Parameters) -> _ParameterKey:
    """Returns only the parameters that an expression uses, so that a cached search outlives the others."""
    return tuple((node, parameters[node]) for node in nodes([expression]) if node in parameters)


def _values_at(expression: Expr, parameters: _Parameters, times: np.ndarray) -> np.ndarray:
    """Returns the expression's value at each time, with 0 in place of NaN."""
    values = np.broadcast_to(evaluate([expression], {**parameters, TIME: times})[0], times.shape)
    return np.where(np.isnan(values), 0.0, values)


def _subdivide(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Cuts each cell into two or more equal parts, and returns a row with the edges of its parts."""
    fractions = np.linspace(0, 1, 1 + max(2, _MIN_CELLS // len(left)))[:-1]
    return np.column_stack([left[:, None] + (right - left)[:, None] * fractions, right])


def _is_divisible(left: np.ndarray, right: np.ndarray, duration: float) -> np.ndarray:
    """Returns whether each cell has a float inside it. Near t = 0, a negligible cell has none."""
    return right - left > np.spacing(np.maximum(np.minimum(np.abs(left), np.abs(right)), EPSILON * duration))


# Discontinuities


def discontinuities(branch: Expr, parameters: _Parameters, t0: float, t_end: float) -> PiecewiseConstant:
    """Returns a comparison or rounding of time as a step function, with its jumps located to one float."""
    return _cached_discontinuities(branch, _parameter_key(branch, parameters), t0, t_end)


@functools.lru_cache(maxsize=4096)
def _cached_discontinuities(branch: Expr, key: _ParameterKey, t0: float, t_end: float) -> PiecewiseConstant:
    parameters = dict(key)
    if (knots := _explicit_jumps(branch, parameters)) is not None:
        times = np.r_[t0, knots[(knots > t0) & (knots <= t_end)]]
        return PiecewiseConstant(times, _values_at(branch, parameters, times))
    times = _bisect_jumps(branch, parameters, t0, t_end)
    # Of a burst of jumps that round-off causes, only the first and the last can matter.
    is_gap = np.diff(times, prepend=-np.inf, append=np.inf) > _FLICKER * np.abs(np.r_[times, 0])
    times = np.r_[t0, times[is_gap[:-1] | is_gap[1:]]]
    values = _values_at(branch, parameters, times)
    is_new = np.diff(values, prepend=np.nan) != 0
    return PiecewiseConstant(times[is_new], values[is_new])


def _explicit_jumps(branch: Expr, parameters: _Parameters) -> np.ndarray | None:
    """Returns the jumps of a table of t, or of a comparison of t with a constant. Others need a search."""
    if branch.op == "search" and branch.args[0] is TIME:
        return branch.args[1].array
    other_sides = [side for side in branch.args if side is not TIME]
    if branch.op not in ("lt", "le") or len(other_sides) != 1 or TIME in set(nodes(other_sides)):
        return None
    knot = np.array(evaluate(other_sides, parameters), float)
    changes_at_knot = (branch.args[0] is TIME) == (branch.op == "lt")  # as t < c and c <= t do
    return knot if changes_at_knot else np.nextafter(knot, np.inf)


def _bisect_jumps(branch: Expr, parameters: _Parameters, t0: float, t_end: float) -> np.ndarray:
    """Returns, in order, each float at which the branch has another value than at the float before."""
    jumps = [np.zeros(0)]
    left, right = np.array([t0]), np.array([t_end])
    while len(left):
        edges = _subdivide(left, right)
        ends_differ = np.diff(_values_at(branch, parameters, edges)).ravel() != 0
        left, right = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        lower, upper = enclose(branch, parameters, left, right)
        is_divisible = _is_divisible(left, right, t_end - t0)
        jumps.append(right[ends_differ & ~is_divisible])
        limits.at_most(limits.DISCONTINUITIES, int(ends_differ.sum()), f"jumps of {branch!r}")
        may_jump = is_divisible & (ends_differ | (lower < upper))
        if np.count_nonzero(may_jump) > 2 * limits.DISCONTINUITIES:
            # The bounds can never separate two sides that touch, or that are equal but written differently.
            may_jump = is_divisible & ends_differ
        left, right = left[may_jump], right[may_jump]
    return np.sort(np.concatenate(jumps))


# Pulses


@functools.lru_cache(maxsize=16)
def pulse_candidates(expressions: tuple[Expr, ...], states: tuple[Expr, ...]) -> list[Expr]:
    """Returns the subexpressions that depend on time alone and may have a pulse.

    Only a nonlinear function can make one. A sum or a product has no pulse beyond those of its operands.
    """
    of_time_alone = dependents(expressions, [TIME]) - dependents(expressions, states)
    candidates: dict[Expr, None] = {}  # an ordered set
    shapes = {TIME: _LINEAR}
    for node in nodes(expressions):
        if node not in of_time_alone or node.op in STEPWISE:
            continue
        operands = [shapes.get(arg, _CONSTANT) for arg in node.args]
        if all(shape == _CONSTANT for shape in operands):
            continue
        is_square = node.op == "mul" and node.args[0] is node.args[1]
        divides_by_time = node.op == "div" and operands[1] != _CONSTANT
        is_nonlinear = is_square or divides_by_time or node.op in (*FUNCTIONS, "pow")
        both_factors_vary = node.op == "mul" and _CONSTANT not in operands
        shapes[node] = _CURVED if is_nonlinear or both_factors_vary else max(operands)
        is_gentle = node.op in _GENTLE_OPERATIONS and max(operands) == _LINEAR
        if is_nonlinear and not is_gentle:
            candidates[node] = None
            if is_square and node.args[0].op == "mul":  # a high power is repeated squares; the last will do
                candidates.pop(node.args[0], None)
    return list(candidates)


def pulses(signal: Expr, parameters: _Parameters, t0: float, t_end: float) -> np.ndarray:
    """Returns a row for each sudden change of a function of time that follows a calm.

    A row has a time on the flank of the change, and its time scale: how long its quickest piece takes.
    """
    return _cached_pulses(signal, _parameter_key(signal, parameters), t0, t_end)


@functools.lru_cache(maxsize=4096)
def _cached_pulses(signal: Expr, key: _ParameterKey, t0: float, t_end: float) -> np.ndarray:
    times, values = _resolve(signal, dict(key), t0, t_end)
    piece_height = np.ptp(values) / _PIECES_PER_RANGE
    if not ROUND_OFF * np.abs(values).max() < piece_height < np.inf:
        return np.zeros((0, 2))
    variation = np.r_[0, np.cumsum(np.abs(np.diff(values)))]
    inner_edges = np.interp(np.arange(piece_height, variation[-1], piece_height), variation, times)
    edges = np.r_[t0, inner_edges, t_end]
    durations = np.diff(edges)

    time_scales = _shortest_ahead(durations)
    calm_before_pulse = durations > _SUDDEN_RATIO * time_scales
    last_calm_pieces = np.flatnonzero(calm_before_pulse & ~np.r_[calm_before_pulse[1:], False])
    # A pulse that comes and goes at the very start has a calm only after it.
    calm_after_pulse = durations > _SUDDEN_RATIO * _shortest_ahead(durations[::-1])[::-1]
    if np.argmax(calm_before_pulse | calm_after_pulse) > _PIECES_PER_RANGE:
        last_calm_pieces = np.r_[0, last_calm_pieces]
    flanks = edges[last_calm_pieces + 2]  # the end of the first quick piece
    return np.column_stack([flanks, time_scales[last_calm_pieces]])


def _shortest_ahead(durations: np.ndarray) -> np.ndarray:
    """Returns the shortest of the few pieces after each piece. The last is incomplete, so it is left out."""
    following = np.r_[durations[1:-1], np.full(_LOOK_AHEAD + 1, np.inf)]
    return np.minimum.reduce([following[k : k + len(durations)] for k in range(_LOOK_AHEAD)])


def _resolve(signal: Expr, parameters: _Parameters, t0: float, t_end: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns times and values of a signal, so close that it cannot move by half a piece between two.

    A signal that overflows, or oscillates throughout, has no pulse to find and gives a single point.
    """
    left, right = np.array([t0]), np.array([t_end])
    times = [left, right]
    values = [_values_at(signal, parameters, left), _values_at(signal, parameters, right)]
    min_value, max_value = min(map(np.min, values)), max(map(np.max, values))
    while len(left):
        edges = _subdivide(left, right)
        times.append(edges[:, 1:-1].ravel())
        values.append(_values_at(signal, parameters, times[-1]))
        min_value, max_value = min(min_value, values[-1].min()), max(max_value, values[-1].max())
        left, right = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        lower, upper = enclose(signal, parameters, left, right)
        with np.errstate(invalid="ignore"):
            half_piece = (max_value - min_value) / _PIECES_PER_RANGE / 2
            tolerance = max(half_piece, ROUND_OFF * max(max_value, -min_value))
            unresolved = (upper - lower > tolerance) & _is_divisible(left, right, t_end - t0)
        left, right = left[unresolved], right[unresolved]
        oscillates = len(left) > _MAX_BUSY_CELLS and np.sum(right - left) > (t_end - t0) / 2
        if oscillates or not tolerance < np.inf:
            return np.array([t0]), np.zeros(1)
        limits.at_most(limits.DISCONTINUITIES, len(left) / _PIECES_PER_RANGE, f"pulses of {signal!r}")
    all_times = np.concatenate(times)
    order = np.argsort(all_times, kind="stable")
    return all_times[order], np.concatenate(values)[order]
