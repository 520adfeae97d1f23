"""The stop times of a model, which are the times at which a solver must stop that are known in advance.

They are the discontinuities of the forcing, its sudden pulses, and the scheduled events. `forcing` finds the
first two for one expression. This module merges them all into the table that the event queue reads.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bench.algebra.calculus import smooth_dependents
from bench.algebra.expr import COMPARISONS, TIME, Expr, evaluate, nodes
from bench.algebra.rounding import EPSILON
from bench.codegen.layout import Layout
from bench.model.model import Model
from bench.model.structure.switches import Switches, find_switches
from bench.problem.forcing import PiecewiseConstant, discontinuities, pulse_candidates, pulses

CHANGE = Layout(time=(), target=(), value=())
"""A row of the table of changes.

Either `target` is the index of a level and `value` is its new value, or `target` is `EVENT` and `value` is
the index of a scheduled event.
"""

EVENT = -1

_MAX_BLOCK_VALUES = 4_000_000  # bounds the memory that evaluating a level at many times takes
_STRICT_DELAY = 3  # instants after 5 at which `t > 5` turns true, so that it is a stop time of its own
# Where a pulse is cut, in multiples of its time scale from its flank. These take in the whole of it.
_CUTS_AROUND_PULSE = np.array([-64, -16, -4, 0, 4, 16, 64, 256])


def instant(t: Any, t0: Any, t_end: Any) -> Any:
    """Returns the distance within which times near t count as the same, as 0.3 and 3·0.1 do.

    The arguments may be numbers, arrays or expressions. `t0` and `t_end` are the ends of the interval.
    """
    return 4 * EPSILON * (abs(t) + abs(t0) + EPSILON * (t_end - t0))


class StopTimes(NamedTuple):
    """The stop times of a model, and what changes at each.

    Attributes:
        times: The start of the interval, and then each stop time.
        changes: A row for each change, laid out as `CHANGE` and in the order of application. Only what
            changes is listed, so the size does not grow as the stop times multiplied by the levels.
    """

    times: np.ndarray
    changes: np.ndarray

    def for_event_queue(self) -> np.ndarray:
        """Returns the changes as a flat array, closed by a row whose time never comes."""
        return np.append(self.changes, _change_rows(time=np.inf, target=0, value=0))


def _change_rows(time: ArrayLike, target: ArrayLike, value: ArrayLike) -> np.ndarray:
    """Returns rows of the table of changes, from columns that are broadcast against each other."""
    rows = np.empty((np.broadcast(time, target, value).size, CHANGE.size))
    for name, column in {"time": time, "target": target, "value": value}.items():
        rows[:, CHANGE.offset(name)] = column
    return rows


def stops(model: Model, model_switches: Switches, t_end: float, with_pulses: bool) -> StopTimes:
    """Returns the stop times from the model's start to `t_end`.

    At each of them the levels change first, and then the events come in the order of the file.

    Args:
        model: The model.
        model_switches: Its discontinuities.
        t_end: The end of the interval.
        with_pulses: Whether to stop at pulses in the right-hand side. Those in event functions always count.
    """
    t0 = model.t_start
    first, last = t0 - instant(t0, t0, t_end), t_end + instant(t_end, t0, t_end)
    branches = _branch_values(model, model_switches, t_end)
    event_times = {
        index: event.times(model.values, first, last)
        for index, event in enumerate(model.events)
        if event.when is None
    }
    may_pulse = [typed for _, typed in model_switches.margins]
    if with_pulses:
        may_pulse = [*model.equations, *may_pulse]
    plain_stops: np.ndarray = np.r_[t0, _pulses(model, may_pulse, t_end)[:, 0]]
    jump_times = [branch.times for branch in branches.values()]
    times = np.unique(np.concatenate([plain_stops, *event_times.values(), *jump_times]))

    # Times that differ only by rounding form a cluster, which is one stop time at the earliest of them.
    is_gap = np.diff(times) > instant(times[1:], t0, t_end)
    cluster_starts, cluster_ends = times[np.r_[True, is_gap]], times[np.r_[is_gap, True]]
    stop_times = np.maximum(cluster_starts, t0)

    blocks: list[np.ndarray] = []
    sort_keys: list[np.ndarray] = []

    def add(clusters: np.ndarray, target: int, value: ArrayLike, turn: ArrayLike = 0) -> None:
        blocks.append(_change_rows(stop_times[clusters], target, value))
        sort_keys.append(np.array(np.broadcast_arrays(turn, clusters)))

    # A stop time at which nothing changes assigns to a spare level, which follows the real ones.
    add(np.searchsorted(cluster_ends, plain_stops), len(model_switches.levels), 0)
    for index, level in enumerate(model_switches.levels.values()):
        clusters, values = _level_changes(level, branches, cluster_ends, model.values)
        add(clusters, index, values)
    for index, scheduled in event_times.items():
        clusters = np.searchsorted(cluster_ends, scheduled)
        # An event that lists a time twice has its second turn after the other events of that time.
        repeats = np.arange(len(clusters)) - np.searchsorted(clusters, clusters)
        add(clusters, EVENT, index, turn=1 + repeats)
    changes = np.concatenate(blocks)[np.lexsort(np.hstack(sort_keys))]
    return StopTimes(np.unique(changes[:, CHANGE.offset("time")]), changes)


def segments(model: Model, t_end: float) -> np.ndarray:
    """Returns the edges of subintervals, from the model's start to `t_end`, on which the forcing is smooth.

    They are the stop times, and cuts around each pulse that are graded by its time scale.
    """
    t0, model_pulses = model.t_start, _pulses(model, model.equations, t_end)
    flanks, time_scales = model_pulses[:, :1], model_pulses[:, 1:]
    stop_times = stops(model, find_switches(model, True), t_end, with_pulses=False).times
    around_pulses = (flanks + time_scales * _CUTS_AROUND_PULSE).ravel()
    cuts = np.unique(np.clip(np.r_[stop_times, t_end, around_pulses], t0, t_end))
    return cuts[np.diff(cuts, append=np.inf) > instant(cuts, t0, t_end)]


def _branches(levels: Sequence[Expr]) -> list[Expr]:
    """Returns the outermost comparisons and roundings of what varies smoothly in time."""
    smooth = smooth_dependents(levels, [TIME])
    branches = {node for node in nodes(levels) if node not in smooth and not smooth.isdisjoint(node.args)}
    return [node for node in nodes(levels, branches) if node in branches]


def _branch_values(model: Model, model_switches: Switches, t_end: float) -> dict[Expr, PiecewiseConstant]:
    """Returns each branch from which the levels are built, as a function of time."""
    t0, levels = model.t_start, model_switches.levels
    in_triggers = set(nodes(levels[name] for name in nodes(model_switches.triggers) if name in levels))
    functions = {}
    for branch in _branches(list(levels.values())):
        times, values = discontinuities(branch, model.values, t0, t_end + instant(t_end, t0, t_end))
        if branch in in_triggers and branch.op in COMPARISONS:
            # At 5, `t > 5` is still false and `t <= 5` is still true. They change after the events at 5.
            changes_late = (values == (branch.op == "lt")) & (times > t0)
            delays = np.where(changes_late, _STRICT_DELAY * instant(times, t0, t_end), 0.0)
            times = np.maximum.accumulate(times + delays)
        functions[branch] = PiecewiseConstant(times, values)
    return functions


def _level_changes(
    level: Expr,
    branches: Mapping[Expr, PiecewiseConstant],
    cluster_ends: np.ndarray,
    parameters: Mapping[Expr, float],
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the indices of the clusters at which a level takes a new value, from 0, and those values."""
    level_nodes = nodes([level], branches)
    own_branches = {node: branches[node] for node in level_nodes if node in branches}
    constants = {node: parameters[node] for node in level_nodes if node in parameters}
    jump_times = np.concatenate([cluster_ends[:1], *(branch.times for branch in own_branches.values())])
    clusters = np.unique(np.searchsorted(cluster_ends, jump_times))
    values = np.empty(len(clusters))
    block_count = 1 + len(clusters) * len(level_nodes) // _MAX_BLOCK_VALUES
    for block in np.array_split(np.arange(len(clusters)), block_count):
        times = cluster_ends[clusters[block]]
        branch_values = {node: branch.at(times) for node, branch in own_branches.items()}
        values[block] = evaluate([level], constants | branch_values)[0]
    is_new = np.r_[True, values[1:] != values[:-1]]
    return clusters[is_new], values[is_new]


def _pulses(model: Model, expressions: Sequence[Expr], t_end: float) -> np.ndarray:
    """Returns the pulses of all the functions of time in the expressions, in the rows that `pulses` gives."""
    signals = pulse_candidates(tuple(expressions), (*model.y, *model.inputs))
    rows = [pulses(signal, model.values, model.t_start, t_end) for signal in signals]
    return np.vstack([np.zeros((0, 2)), *rows])
