"""The times at which a solver must stop, known before it starts: jumps, pulses and scheduled events."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bench.algebra.calculus import smooth_dependents
from bench.algebra.expr import COMPARISONS, TIME, Expr, evaluate, nodes
from bench.algebra.rounding import EPSILON
from bench.model.model import Model
from bench.model.structure.switches import Switches, switches
from bench.problem.forcing import jumps, known, pulses, signals

EVENT = -1  # in place of a level's number

_BLOCK = 4_000_000  # values held while the levels are worked out
# Times its pace: cuts that take in the whole of a pulse.
_AROUND = np.array([-64, -16, -4, 0, 4, 16, 64, 256])


def instant(t: Any, t0: Any, t_end: Any) -> Any:
    """How far apart two times near t may be and still be one, as 0.3 and 3·0.1 are."""
    return 4 * EPSILON * (abs(t) + abs(t0) + EPSILON * (t_end - t0))


class StopTimes(NamedTuple):
    """What happens at each stop is a list, so that its size is in proportion to the number of changes."""

    times: np.ndarray  # the start, and then each stop
    changes: (
        np.ndarray
    )  # rows of a time, a level's number and its new value; or of a time, EVENT and its number


class _Jumps(NamedTuple):
    times: np.ndarray  # the start, and the first time of each new value
    values: np.ndarray


def stops(model: Model, held: Switches, t_end: float, with_pulses: bool) -> StopTimes:
    """At each stop the levels change first, and then the events come in the order of the file."""
    t0 = model.t_start
    first, last = t0 - instant(t0, t0, t_end), t_end + instant(t_end, t0, t_end)
    branches = _jumps_of_branches(model, held, t_end)
    scheduled = {
        number: event.times(model.values, first, last)
        for number, event in enumerate(model.events)
        if event.when is None
    }
    watched = [typed for _, typed in held.margins]
    sudden = np.r_[t0, _pulses(model, [*model.equations * with_pulses, *watched], t_end)[:, 0]]
    times = np.unique(
        np.concatenate([sudden, *scheduled.values(), *(each.times for each in branches.values())])
    )
    # Times that differ only by rounding are one stop, which runs from one of `begins` to one of `ends`.
    apart = np.diff(times) > instant(times[1:], t0, t_end)
    begins, ends = times[np.r_[True, apart]], times[np.r_[apart, True]]

    parts = [_rows(np.searchsorted(ends, sudden), 0, len(held.levels), 0)]
    for number, level in enumerate(held.levels.values()):
        where, values = _changes_of_level(level, branches, ends, model.values)
        parts.append(_rows(where, 0, number, values))
    for number, own in scheduled.items():
        where = np.searchsorted(ends, own)
        # A time that is listed twice comes round again after the other events of that time.
        turn = 1 + np.arange(len(where)) - np.searchsorted(where, where)
        parts.append(_rows(where, turn, EVENT, number))
    rows = np.concatenate(parts)
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    when = np.maximum(begins, t0)[rows[:, 0].astype(int)]
    return StopTimes(np.unique(when), np.column_stack([when, rows[:, 2:]]))


def _rows(*columns: ArrayLike) -> np.ndarray:
    """Rows of a stop's number, a turn within that stop, what changes, and its value."""
    return np.column_stack(np.broadcast_arrays(*columns)).astype(float)


def _jumps_of_branches(model: Model, held: Switches, t_end: float) -> dict[Expr, _Jumps]:
    t0 = model.t_start
    deciding = set(nodes(held.levels[name] for name in nodes(held.triggers) if name in held.levels))
    found = {}
    for branch in _branches(list(held.levels.values())):
        times, taken = jumps(branch, known(branch, model.values), t0, t_end + instant(t_end, t0, t_end))
        if (
            branch in deciding and branch.op in COMPARISONS
        ):  # t > 5 is still false at 5, and t <= 5 still true
            late = (taken == (branch.op == "lt")) & (times > t0)
            times = np.maximum.accumulate(times + 3 * late * instant(times, t0, t_end))
        found[branch] = _Jumps(times, taken)
    return found


def _changes_of_level(
    level: Expr, branches: Mapping[Expr, _Jumps], ends: np.ndarray, parameters: Mapping[Expr, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the stops at which the level takes a new value, the first included, and those values."""
    parts = nodes([level], branches)
    own = {node: branches[node] for node in parts if node in branches}
    constants = {node: parameters[node] for node in parts if node in parameters}
    where = np.unique(
        np.searchsorted(ends, np.concatenate([ends[:1], *(each.times for each in own.values())]))
    )
    values = np.empty(len(where))
    for block in np.array_split(np.arange(len(where)), 1 + len(where) * len(parts) // _BLOCK):
        times = ends[where[block]]
        now = {
            node: each.values[np.searchsorted(each.times, times, "right") - 1] for node, each in own.items()
        }
        values[block] = evaluate([level], constants | now)[0]
    is_new = np.r_[True, values[1:] != values[:-1]]
    return where[is_new], values[is_new]


def segments(model: Model, t_end: float) -> np.ndarray:
    """The edges of stretches from the start to `t_end`, over each of which the forcing is gentle."""
    sudden = _pulses(model, model.equations, t_end)
    cuts = np.r_[stops(model, switches(model, True), t_end, False).times, t_end]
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
