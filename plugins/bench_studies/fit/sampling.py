"""Predicts the data from a run, and warns where the times of the samples can be read in two ways.

A sample at the time of an event may have been taken before it or after, and the first row of a diff may cover
all the time since the start or only one interval. Throughout, `times` are the data's in increasing order, and
`has_value` says which of their rows and columns are fitted.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import bench
from bench_studies.fit import observed
from bench_studies.fit.settings import Settings

SAME_TIME = 64 * np.finfo(float).eps  # relative: root finding locates an event a few roundings late
MIN_JUMP = 1e-9  # relative to a column's size: a smaller change at an event is round-off
SIMILAR_RATIO = 1.25  # intervals within this ratio are alike, as months of 28 and 31 days are
MAX_TIMES_LISTED = 4


def predictions(settings: Settings, run: bench.Run, times: np.ndarray, before_events: bool) -> np.ndarray:
    """Returns the model's value of each observed column, with a row for each time."""
    model = run.model
    start = model.t_start  # of the first diff
    if settings.first_interval is not None and settings.times.min() > start:
        start = max(start, settings.times.min() - settings.first_interval * settings.time_scale)
    t = np.r_[start, times]
    y = _states_before_events(run, t) if before_events and model.events else run.at(t)
    if start == model.t_start and before_events:
        y[0] = run.at([start])[0]  # no sample was taken there, so `at_events` does not apply
    return np.column_stack([observed.evaluate(model, text, t, y) for text in settings.observe.values()])


def _states_before_events(run: bench.Run, times: np.ndarray) -> np.ndarray:
    """Returns a row of states for each time. At the time of an event, they are those just before it."""
    states = run.at(times)
    is_replaced = np.zeros(len(times), bool)
    tolerance = SAME_TIME * (np.abs(times) + abs(run.model.t_start))
    for t, y in run.chunks():
        # The time of an event comes twice or more, first with the states before it.
        events = np.flatnonzero(np.diff(t) == 0)
        if len(events):
            nearest = events[np.minimum(np.searchsorted(t[events], times - tolerance), len(events) - 1)]
            on_event = (np.abs(t[nearest] - times) <= tolerance) & ~is_replaced
            states[on_event] = y[nearest[on_event]]
            is_replaced |= on_event
    return states


def event_warning(
    settings: Settings, run: bench.Run, times: np.ndarray, has_value: np.ndarray
) -> Iterator[str]:
    """Warns of samples at an event that makes their quantity jump, unless `at_events` is given."""
    if settings.at_events is not None:
        return
    after = predictions(settings, run, times, before_events=False)
    before = predictions(settings, run, times, before_events=True)
    sizes = np.fmax.reduce(np.abs(np.vstack([after, before])))
    jumps = has_value & (np.abs(after - before) > MIN_JUMP * sizes)
    if not jumps.any():
        return
    names = " and ".join(f"'{name}'" for name, rows in zip(settings.observe, jumps.T) if rows.any())
    event_times = np.unique(times[jumps.any(axis=1)])
    listing = ", ".join(f"{t:g}" for t in event_times[:MAX_TIMES_LISTED])
    if len(event_times) > MAX_TIMES_LISTED:
        listing += f" and {len(event_times) - MAX_TIMES_LISTED} more"
    yield (
        f"Samples of {names} fall on events, at t = {listing}, and are fitted to the values just after. "
        'If they were taken just before, as troughs are, set at_events = "before"; '
        'if not, at_events = "after".'
    )


def first_interval_warning(
    settings: Settings, t_start: float, times: np.ndarray, has_value: np.ndarray
) -> Iterator[str]:
    """Warns if the first row of a diff, which counts from the start, covers another length than the rest."""
    if settings.first_interval is not None or len(times) < 2 or not has_value[0, settings.diff_columns].any():
        return
    first, others = times[0] - t_start, np.diff(times)
    usual = np.median(others)
    is_within_their_range = others.min() / SIMILAR_RATIO <= first <= others.max() * SIMILAR_RATIO
    if _is_similar(first, usual) or (is_within_their_range and not _is_regular(others)):
        return
    first, usual = first / settings.time_scale, usual / settings.time_scale
    remedy = (
        f"set first_interval = {usual:g}" if usual < first else "move `epoch` to where that interval begins"
    )
    yield (
        f"The first interval of diff runs from the start and is {first:g} long, while the others are "
        f"about {usual:g}. If the first row covers no more and no less time than they do, {remedy}. "
        f"If it does count from the start, set first_interval = {first:.10g}."
    )


def gap_remark(settings: Settings, times: np.ndarray, has_value: np.ndarray) -> Iterator[str]:
    """Remarks on a diff over several of the usual intervals, where rows may be missing."""
    if not any(settings.diff_columns) or len(times) < 3:
        return
    intervals = np.diff(times)
    usual = np.median(intervals)
    is_gap = (intervals > usual * SIMILAR_RATIO) & has_value[1:, settings.diff_columns].any(axis=1)
    if is_gap.any() and _is_regular(intervals):
        row = int(np.argmax(is_gap))
        yield (
            f"At t = {times[row + 1]:g}, diff covers {intervals[row]:g} and not the usual {usual:g}. "
            "If rows are missing there, add them with an empty value."
        )


def _is_regular(intervals: np.ndarray) -> bool:
    """Returns whether most of the intervals are about as long as the median."""
    return bool(2 * np.count_nonzero(_is_similar(intervals, np.median(intervals))) > len(intervals))


def _is_similar(intervals: np.ndarray, usual: float) -> np.ndarray:
    return (intervals <= usual * SIMILAR_RATIO) & (intervals >= usual / SIMILAR_RATIO)
