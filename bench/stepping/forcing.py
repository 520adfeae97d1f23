"""Finds the jumps and narrow pulses in a model's forcing, which an adaptive integrator can step over."""

from itertools import pairwise

import numpy as np

from bench.algebra.expr import COMPARISONS, TIME, Expr, dependents, evaluate, nodes
from bench.model.model import Model

CELLS = 4096
"""The checking integration takes at least this many steps, so only narrower features need finding."""

_FINE = 128  # samples in a cell
_MOST = 2000  # more features than this are an oscillation, which no integrator misses

Segment = tuple[float, float, float]  # from, to, longest step


def segments(model: Model, t0: float, t_end: float) -> list[Segment]:
    """The interval cut at each jump in time, and around each pulse."""
    signals = [] if model.function else _signals(model)
    if not signals:
        return [(t0, t_end, np.inf)]
    times = np.linspace(t0, t_end, CELLS * _FINE + 1)
    jumps: list[float] = []
    rough = np.zeros(CELLS, bool)
    for signal in signals:
        values = np.nan_to_num(evaluate([signal], {**model.values, TIME: times})[0])
        if signal.op in (*COMPARISONS, "floor"):
            changes = np.flatnonzero(np.diff(values))
            if len(changes) <= _MOST * 10:
                jumps += list(_bisect(model, signal, times[changes], times[changes + 1]))
            continue
        miss = np.abs(values - np.interp(times, times[::_FINE], values[::_FINE]))
        missed = miss[:-1].reshape(CELLS, _FINE).max(axis=1) > 0.05 * np.ptp(values)
        if missed.sum() <= _MOST // 4:
            rough |= missed
    edges, width = times[::_FINE], (t_end - t0) / CELLS
    cuts = np.unique([t0, t_end, *jumps, *edges[:-1][rough], *edges[1:][rough]])
    apart = np.r_[True, np.diff(cuts) > 1e-13 * np.abs(cuts[1:])]
    cuts = np.r_[cuts[apart][:-1], t_end]
    return [
        (a, b, width / _FINE * 4 if rough[min(int(((a + b) / 2 - t0) / width), CELLS - 1)] else np.inf)
        for a, b in pairwise(cuts.tolist())
    ]


def _signals(model: Model) -> list[Expr]:
    """The functions of time alone in the equations. Sums and products of them add no feature."""
    timed = dependents(model.rates, [TIME]) - dependents(model.rates, model.y)
    plain = ("symbol", "add", "sub", "mul", "neg", "where")
    curved = [node for node in nodes(model.rates) if node in timed and node.op not in plain]
    return [node for node in curved if node.op != "div" or node.args[1] in timed][:200]


def _bisect(model: Model, signal: Expr, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    first = evaluate([signal], {**model.values, TIME: before})[0]
    for _ in range(60):
        middle = (before + after) / 2
        same = evaluate([signal], {**model.values, TIME: middle})[0] == first
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return after
