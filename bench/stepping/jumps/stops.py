"""The times at which a solver must stop, known before it starts: jumps, pulses and scheduled events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.algebra.calculus import smooth_dependents
from bench.algebra.expr import COMPARISONS, TIME, Expr, evaluate, nodes
from bench.algebra.rounding import EPSILON
from bench.model.model import Model
from bench.model.switches import Switches, switches
from bench.stepping.jumps.forcing import jumps, known, pulses, signals

_BLOCK = 4_000_000  # values held while the levels are worked out
# Times its pace: cuts that take in the whole of a pulse.
_AROUND = np.array([-64, -16, -4, 0, 4, 16, 64, 256])


def instant(t: Any, t0: Any, t_end: Any) -> Any:
    """How far apart two times near t may be and still be one, as 0.3 and 3·0.1 are."""
    return 4 * EPSILON * (abs(t) + abs(t0) + EPSILON * (t_end - t0))


def stops(model: Model, held: Switches, t_end: float, with_pulses: bool) -> np.ndarray:
    """A row for the start and for each stop: its time, then each level and each tally from there on."""
    t0, values = model.t_start, model.values
    first, last = t0 - instant(t0, t0, t_end), t_end + instant(t_end, t0, t_end)
    deciding = set(nodes(held.levels[name] for name in nodes(held.triggers) if name in held.levels))
    tables = {}
    for branch in _branches(list(held.levels.values())):
        times, taken = jumps(branch, known(branch, values), t0, last)
        if (
            branch in deciding and branch.op in COMPARISONS
        ):  # t > 5 is still false at 5, and t <= 5 still true
            late = (taken == (branch.op == "lt")) & (times > t0)
            times = np.maximum.accumulate(times + 3 * late * instant(times, t0, t_end))
        tables[branch] = times, taken
    scheduled = [event.times(values, first, last) for event in held.tallies.values()]
    watched = [typed for _, typed in held.margins]
    sudden = _pulses(model, [*model.equations * with_pulses, *watched], t_end)[:, 0]
    times = np.unique(np.concatenate([[t0], sudden, *scheduled, *(each for each, _ in tables.values())]))
    apart = np.diff(times) > instant(times[1:], t0, t_end)
    begins, ends = times[np.r_[True, apart]], times[np.r_[apart, True]]
    levels = np.empty((len(begins), len(held.levels)))
    for rows in np.array_split(range(len(ends)), 1 + len(ends) * len(nodes(held.levels.values())) // _BLOCK):
        now = {b: taken[np.searchsorted(at, ends[rows], "right") - 1] for b, (at, taken) in tables.items()}
        for column, level in enumerate(evaluate(list(held.levels.values()), {**values, **now})):
            levels[rows, column] = level
    tallies = [np.searchsorted(each, ends, "right") for each in scheduled]
    table = np.column_stack([np.maximum(begins, t0), levels, *tallies])
    matters = np.r_[True, np.any(table[1:, 1:] != table[:-1, 1:], axis=1)]
    matters[np.searchsorted(ends, sudden)] = True
    return table[matters]


def segments(model: Model, t_end: float) -> np.ndarray:
    """The edges of stretches from the start to `t_end`, over each of which the forcing is gentle."""
    sudden = _pulses(model, model.equations, t_end)
    cuts = np.r_[stops(model, switches(model, True), t_end, False)[:, 0], t_end]
    around = (sudden[:, :1] + sudden[:, 1:] * _AROUND).ravel()
    cuts = np.unique(np.clip(np.r_[cuts, around], model.t_start, t_end))
    return cuts[np.diff(cuts, append=np.inf) > instant(cuts, model.t_start, t_end)]


def _branches(levels: Sequence[Expr]) -> list[Expr]:
    """The outermost comparisons and roundings of what varies smoothly in time."""
    smooth = smooth_dependents(levels, [TIME])
    found = {node for node in nodes(levels) if node not in smooth and not smooth.isdisjoint(node.args)}
    return [node for node in nodes(levels, found) if node in found]


def _pulses(model: Model, roots: Sequence[Expr], t_end: float) -> np.ndarray:
    found = signals(tuple(roots), (*model.y, *model.inputs))
    return np.vstack(
        [np.zeros((0, 2)), *(pulses(s, known(s, model.values), model.t_start, t_end) for s in found)]
    )
