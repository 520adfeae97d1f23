"""The jumps and pulses of a function of time, found by bisection on its bounds. None is too short to see."""

import functools
from collections.abc import Mapping

import numpy as np

from bench.algebra.calculus import STEPWISE
from bench.algebra.expr import FUNCTIONS, TIME, Expr, dependents, evaluate, nodes
from bench.algebra.intervals import enclose
from bench.algebra.rounding import EPSILON, ROUND_OFF
from bench.base import limits

Known = tuple[tuple[Expr, float], ...]  # the values of an expression's parameters

_BATCH = 512  # cells for which NumPy takes about as long as for one
_FLICKER = 1024 * EPSILON  # of the time: round-off can flip a comparison back and forth for this long
_MARKS = 8  # parts of a signal's range
_SUDDEN = 16  # times as long over one such part as over the next; for a sine it is at most 4
_WAVES = 200_000  # cells, beyond which a signal that is busy for most of the time is an oscillation
_NEVER_SUDDEN = ("sin", "cos", "exp", "expm1", "log", "log1p", "log10", "sqrt", "mul")  # of a straight line


def known(expression: Expr, values: Mapping[Expr, float]) -> Known:
    return tuple((node, values[node]) for node in nodes([expression]) if node in values)


def _at(expression: Expr, values: Mapping[Expr, float], times: np.ndarray) -> np.ndarray:
    found = np.broadcast_to(evaluate([expression], {**values, TIME: times})[0], times.shape)
    return np.where(np.isnan(found), 0.0, found)


def _split(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """A row of edges for each cell."""
    shares = np.linspace(0, 1, 1 + max(2, _BATCH // len(first)))[:-1]
    return np.column_stack([first[:, None] + (last - first)[:, None] * shares, last])


def _divisible(first: np.ndarray, last: np.ndarray, span: float) -> np.ndarray:
    return last - first > np.spacing(np.maximum(np.minimum(np.abs(first), np.abs(last)), EPSILON * span))


def _plain_jumps(branch: Expr, values: Mapping[Expr, float]) -> np.ndarray | None:
    """The jumps of a table of t, or of a comparison of t with a constant, which need no search."""
    if branch.op == "search" and branch.args[0] is TIME:
        return branch.args[1].array
    others = [side for side in branch.args if side is not TIME]
    if branch.op not in ("lt", "le") or len(others) != 1 or TIME in set(nodes(others)):
        return None
    knot = np.array(evaluate(others, values), float)
    changes_at_knot = (branch.args[0] is TIME) == (branch.op == "lt")  # t < c and c <= t
    return knot if changes_at_knot else np.nextafter(knot, np.inf)


@functools.lru_cache(maxsize=4096)
def jumps(branch: Expr, given: Known, t0: float, t_end: float) -> tuple[np.ndarray, np.ndarray]:
    """Of a comparison or rounding: the start and the first time of each new value, and those values."""
    if (knots := _plain_jumps(branch, dict(given))) is not None:
        times = np.r_[t0, knots[(knots > t0) & (knots <= t_end)]]
        return times, _at(branch, dict(given), times)
    values, found, first, last = dict(given), [np.zeros(0)], np.array([t0]), np.array([t_end])
    while len(first):
        edges = _split(first, last)
        differ = np.diff(_at(branch, values, edges)).ravel() != 0
        first, last = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        low, high = enclose(branch, values, first, last)
        divisible = _divisible(first, last, t_end - t0)
        found.append(last[differ & ~divisible])
        limits.at_most(limits.JUMPS, int(differ.sum()), f"jumps of {branch!r}")
        undecided = divisible & (differ | (low < high))
        # Bounds never part two sides that touch, or that are equal but written differently.
        kept = undecided if np.count_nonzero(undecided) <= 2 * limits.JUMPS else divisible & differ
        first, last = first[kept], last[kept]
    times = np.sort(np.concatenate(found))
    apart = np.diff(times, prepend=-np.inf, append=np.inf) > _FLICKER * np.abs(np.r_[times, 0])
    times = np.r_[t0, times[apart[:-1] | apart[1:]]]
    taken = _at(branch, values, times)
    new = np.diff(taken, prepend=np.nan) != 0
    return times[new], taken[new]


@functools.lru_cache(maxsize=16)
def signals(roots: tuple[Expr, ...], states: tuple[Expr, ...]) -> list[Expr]:
    """The functions of time alone that may hold a pulse. A sum or product adds none to those of its parts."""
    timed = dependents(roots, [TIME]) - dependents(roots, states)
    found: dict[Expr, None] = {}
    degree = {TIME: 1}  # between jumps: 0 for a constant, 1 for a straight line, 2 for a curve
    for node in (node for node in nodes(roots) if node in timed and node.args):
        inner = [degree.get(arg, 0) for arg in node.args]
        square = node.op == "mul" and node.args[0] is node.args[1]
        bends = square or node.op in (*FUNCTIONS, "pow") or (node.op == "div" and inner[1] > 0)
        if node.op in STEPWISE or not any(inner):
            continue
        degree[node] = 2 if bends or (node.op == "mul" and all(inner)) else max(inner)
        if bends and not (node.op in _NEVER_SUDDEN and max(inner) == 1):
            found[node] = None
            if square and node.args[0].op == "mul":  # of a high power, the highest square says it all
                found.pop(node.args[0], None)
    return list(found)


@functools.lru_cache(maxsize=4096)
def pulses(signal: Expr, given: Known, t0: float, t_end: float) -> np.ndarray:
    """A row for each sudden change after a calm: a time at which it is well under way, and its pace."""
    times, values = _traced(signal, dict(given), t0, t_end)
    rise = np.ptp(values) / _MARKS
    if not ROUND_OFF * np.abs(values).max() < rise < np.inf:
        return np.zeros((0, 2))
    travelled = np.r_[0, np.cumsum(np.abs(np.diff(values)))]
    marks = np.r_[t0, np.interp(np.arange(rise, travelled[-1], rise), travelled, times), t_end]
    lengths = np.diff(marks)

    def quickest(lengths: np.ndarray) -> np.ndarray:
        """Of the three that follow each. The last stretch is only a part of one."""
        padded = np.r_[lengths[1:-1], [np.inf] * 4]
        return np.minimum.reduce([padded[k : k + len(lengths)] for k in range(3)])

    calm = lengths > _SUDDEN * quickest(lengths)
    ends = np.flatnonzero(calm & ~np.r_[calm[1:], False])
    # One that comes and goes at the very start has no calm before it, only after.
    first_calm = np.argmax(calm | (lengths > _SUDDEN * quickest(lengths[::-1])[::-1]))
    ends = np.r_[[0] * int(first_calm > _MARKS), ends].astype(int)
    return np.column_stack([marks[ends + 2], quickest(lengths)[ends]])


def _traced(signal: Expr, values: Mapping[Expr, float], t0: float, t_end: float) -> tuple[np.ndarray, ...]:
    """Points between which it cannot move by half a mark. Only its start, if it oscillates or overflows."""
    first, last = np.array([t0]), np.array([t_end])
    times, found = [first, last], [_at(signal, values, first), _at(signal, values, last)]
    least, most = min(map(np.min, found)), max(map(np.max, found))
    while len(first):
        edges = _split(first, last)
        times.append(edges[:, 1:-1].ravel())
        found.append(_at(signal, values, times[-1]))
        least, most = min(least, found[-1].min()), max(most, found[-1].max())
        first, last = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        low, high = enclose(signal, values, first, last)
        with np.errstate(invalid="ignore"):
            allowed = max((most - least) / _MARKS / 2, ROUND_OFF * max(most, -least))
            kept = (high - low > allowed) & _divisible(first, last, t_end - t0)
        first, last = first[kept], last[kept]
        busy = len(first) > _WAVES and np.sum(last - first) > (t_end - t0) / 2
        if busy or not allowed < np.inf:
            return times[0], np.zeros(1)
        limits.at_most(limits.JUMPS, len(first) / _MARKS, f"pulses of {signal!r}")
    order = np.argsort(np.concatenate(times), kind="stable")
    return np.concatenate(times)[order], np.concatenate(found)[order]
