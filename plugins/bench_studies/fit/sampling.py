"""When the data were taken: on which side of an event, and over which interval."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import bench
from bench_studies.fit import observed
from bench_studies.fit.settings import Settings

_SAME_TIME = 64 * np.finfo(float).eps  # of a time: an event on a condition is located a few roundings late
_JUMPS = 1e-9  # of a column's size, below which an event leaves it as it was but for round-off
_UNLIKE = 1.25  # a ratio of two intervals that months of 28 and 31 days stay within
_LISTED = 4  # times that a warning names


def states_at(run: bench.Run, times: np.ndarray, before_events: bool) -> np.ndarray:
    """Return a row of states for each time. At the time of an event they are those after it, or before."""
    states = run.at(times)
    if not (before_events and run.model.events):
        return states
    start, is_set = run.model.t_start, np.zeros(len(times), bool)
    slack = _SAME_TIME * (np.abs(times) + abs(start))
    for t, y in run.chunks():
        # The time of an event comes twice or more, first with the states before it.
        if (events := np.flatnonzero(np.diff(t) == 0)).size:
            nearest = events[np.minimum(np.searchsorted(t[events], times - slack), len(events) - 1)]
            on_event = (np.abs(t[nearest] - times) <= slack) & ~is_set
            states[on_event] = y[nearest[on_event]]
            is_set |= on_event
    return states


def predictions(settings: Settings, run: bench.Run, times: np.ndarray, before_events: bool) -> np.ndarray:
    """Return what the model gives at these times, which are sorted, for each observed column."""
    model = run.model
    start = model.t_start
    if settings.first_interval is not None and settings.times.min() > start:
        start = max(start, settings.times.min() - settings.first_interval * settings.time_scale)
    t = np.r_[start, times]
    y = states_at(run, t, before_events)
    if start == model.t_start and before_events:
        y[0] = run.at([start])[0]  # no sample was taken there, so `at_events` does not apply
    return np.column_stack([observed.values(model, text, t, y) for text in settings.observe.values()])


def on_events(settings: Settings, run: bench.Run, times: np.ndarray, known: np.ndarray) -> Iterator[str]:
    """Warn of samples at an event that makes their quantity jump, unless `at_events` is given."""
    if settings.at_events is not None or not run.model.events:
        return
    after, before = (predictions(settings, run, times, side) for side in (False, True))
    size = np.fmax.reduce(np.abs(np.vstack([after, before])))
    differs = known & (np.abs(after - before) > _JUMPS * size)
    if not differs.any():
        return
    names = " and ".join(f"'{name}'" for name, rows in zip(settings.observe, differs.T) if rows.any())
    shown = [f"{each:g}" for each in np.unique(times[differs.any(axis=1)])]
    listed = ", ".join(shown[:_LISTED]) + (
        f" and {len(shown) - _LISTED} more" if len(shown) > _LISTED else ""
    )
    yield (
        f"Samples of {names} fall on events, at t = {listed}, and are fitted to the values just after. "
        'If they were taken just before, as troughs are, set at_events = "before"; if not, at_events = '
        '"after".'
    )


def first_interval(settings: Settings, start: float, times: np.ndarray, known: np.ndarray) -> Iterator[str]:
    """Warn if the first row of a diff, which counts from the start, covers another length than the rest."""
    changes = [observed.is_change(text) for text in settings.observe.values()]
    if settings.first_interval is not None or len(times) < 2 or not known[0, changes].any():
        return
    first, rest = times[0] - start, np.diff(times)
    usual = np.median(rest)
    is_regular = 2 * np.count_nonzero(_alike(rest, usual)) > len(rest)
    is_outside = not rest.min() / _UNLIKE <= first <= rest.max() * _UNLIKE
    if not _alike(first, usual) and (is_regular or is_outside):
        first, usual = first / settings.time_scale, usual / settings.time_scale
        remedy = (
            f"set first_interval = {usual:g}"
            if usual < first
            else "move `epoch` to where that interval begins"
        )
        yield (
            f"The first interval of diff runs from the start and is {first:g} long, while the others are "
            f"about {usual:g}. If the first row covers no more and no less time than they do, {remedy}. "
            f"If it does count from the start, set first_interval = {first:.10g}."
        )


def gaps(settings: Settings, times: np.ndarray, known: np.ndarray) -> Iterator[str]:
    """Remark on a diff over several of the usual intervals, where rows may be missing."""
    changes = [observed.is_change(text) for text in settings.observe.values()]
    if not any(changes) or len(times) < 3:
        return
    lengths = np.diff(times)
    usual = np.median(lengths)
    is_long = ~_alike(lengths, usual) & (lengths > usual) & known[1:, changes].any(axis=1)
    if is_long.any() and 2 * np.count_nonzero(_alike(lengths, usual)) > len(lengths):
        row = int(np.argmax(is_long))
        yield (
            f"At t = {times[row + 1]:g}, diff covers {lengths[row]:g} and not the usual {usual:g}. "
            "If rows are missing there, add them with an empty value."
        )


def _alike(lengths: np.ndarray, usual: float) -> np.ndarray:
    return (lengths <= usual * _UNLIKE) & (lengths >= usual / _UNLIKE)
