"""Functions that write outside themselves: whether that is a memory, and how to call them all the same.

A write is a memory if it changes what a later call returns. A counter, a log, a cache and a buffer for the
result are not.
"""

import bisect
import contextlib
import math
import types
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import source_line
from bench.model.python.calling import Function, Point, agree, quietly, rhs_or_nan, stepping_through
from bench.model.python.places import Place, RandomState, Snapshot, changed, preserved, restore, snapshot
from bench.model.python.reads import Reads

KEEPS_A_MEMORY = "it keeps a memory from one call to the next"

_SNAPSHOTS_TRIED = 12  # of those that the function left behind, to see whether any changes its result
_JOURNAL_CAPACITY = 5_000_000  # values, or about 40 MB; a list that grows with each call takes 3,000 calls
# What may be spent on comparing places at each call, in the units of `Place.cost`. The first is about what
# one call of a small function takes.
_WATCH_BUDGET, _WATCH_BUDGET_WITH_MEMORY = 500, 20_000
_TIME_RTOL = 1e-14  # t + h and the next step's t may differ by round-off

_REDIRECTION: ContextVar[tuple[object, Function | None]] = ContextVar("redirection", default=(None, None))


class GuardedFunction:
    """A right-hand side that undoes what each call writes, unless a solve has `redirected` its calls.

    Args:
        function: The user's function, as `f(t, y)`.
        reads: What it can reach.
        memory: Where it keeps a memory, as a clause, or "" if it is not known to keep one.
        written: The identities of the objects that it is known to write to.

    Attributes:
        watched: The places that are compared at each call. They are those that are known to be written, and
            the nearest others that are cheap to compare. The rest are compared once for many calls.
    """

    def __init__(self, function: Function, reads: Reads, memory: str, written: Container[int]) -> None:
        self.function, self.reads, self.memory = function, reads, memory
        self.watched: list[Place] = []
        budget = _WATCH_BUDGET_WITH_MEMORY if memory else _WATCH_BUDGET
        for place in reads.writable:
            if id(place.holder) in written:
                self.watched.append(place)
            elif place.cost <= budget:
                self.watched.append(place)
                budget -= place.cost

    def also_watch(self, places: Iterable[Place]) -> bool:
        """Watches these places too, and returns whether any of them is new."""
        known = set(self.watched)
        self.watched += [place for place in places if place not in known]
        return len(self.watched) > len(known)

    def __call__(self, t: Any, y: np.ndarray) -> Any:
        owner, target = _REDIRECTION.get()
        if owner is self and target:
            return target(t, y)
        return self.call_with(t, y, {}) if self.watched else self.function(t, y)

    def call_with(self, t: Any, y: np.ndarray, values: Snapshot) -> np.ndarray:
        """Makes one call that sees these values, and leaves the watched places as they were."""
        with preserved(self.watched):
            restore(values)
            # The result is copied, in case it is a buffer that is about to be restored.
            return np.array(self.function(t, y))

    @contextlib.contextmanager
    def redirected(self, target: Function) -> Iterator[None]:
        """Sends this thread's calls to `target`, whose writes are not undone."""
        token = _REDIRECTION.set((self, target))
        try:
            yield
        finally:
            _REDIRECTION.reset(token)


class JournalEntry(NamedTuple):
    """A call that wrote something, with the values that it left."""

    t: float
    y: np.ndarray
    values: Snapshot


class Journal:
    """Calls a function and records what it writes, by time. It stops recording once it is `full`.

    The first entry stands for the start, and has the values before any call.
    """

    def __init__(self, function: Function, start: Snapshot) -> None:
        self._function = function
        self._capacity = _JOURNAL_CAPACITY
        self.entries = [JournalEntry(-math.inf, np.zeros(0), start)]
        self.full = False

    def call(self, t: float, y: np.ndarray) -> Any:
        """Calls the function, and records what it writes."""
        if self.full:
            return self._function(t, y)
        y_before, values = y.copy(), self.entries[-1].values
        try:
            return self._function(t, y)
        finally:
            if written := changed(values):
                self.entries.append(JournalEntry(t, y_before, values | snapshot(written)))
                self._capacity -= len(values) + sum(place.cost for place in written)
                self.full = self._capacity < 0

    def rewind_and_call(self, t: float, y: np.ndarray) -> Any:
        """Undoes what was written at later times, which belongs to a rejected step, and then calls."""
        latest = t + _TIME_RTOL * abs(t)
        if not self.full and self.entries[-1].t > latest:
            while self.entries[-1].t > latest:
                self.entries.pop()
            restore(self.entries[-1].values)
        return self.call(t, y)

    def values_at(self, t: float) -> Snapshot | None:
        """Returns the values as of this time, or None if the journal was full by then."""
        index = bisect.bisect_right(self.entries, t, key=lambda entry: entry.t)
        return None if self.full and index == len(self.entries) else self.entries[index - 1].values


def memory_found_by_probing(guarded: GuardedFunction, points: Sequence[Point]) -> str:
    """Returns where the function keeps a memory, or "" if calls at these points show none.

    Every place that those calls write to is watched from then on.
    """
    reads = guarded.reads
    if reads.iterators:  # a call would use up an item for good
        line = reads.line_that_mentions(reads.iterators[0]) or reads.first_line()
        return f"{line}: {KEEPS_A_MEMORY}, in an iterator"
    with quietly(), preserved(reads.places) as start:
        if not all(_is_repeatable(guarded.function, point, start) for point in points[:2]):
            return f"{reads.first_line()}: it is random, or {KEEPS_A_MEMORY}"
        while True:  # until the journal covers every place that is written
            journal = Journal(guarded.function, {place: start[place] for place in guarded.watched})
            for point in points:
                rhs_or_nan(journal.call, *point)
            if not guarded.also_watch(changed(start)):
                break
            restore(start)
    return memory_in(guarded, journal.entries, points)


def _is_repeatable(f: Function, point: Point, start: Snapshot) -> bool:
    """Returns whether two calls from the same start agree."""
    first = rhs_or_nan(f, *point)
    restore(start)
    second = rhs_or_nan(f, *point)
    restore(start)
    return agree(first, second)


def memory_in(guarded: GuardedFunction, entries: Sequence[JournalEntry], points: Sequence[Point]) -> str:
    """Returns where a journal's calls wrote something that changes the result at one of the points, or ""."""
    if len(entries) == 1:
        return ""
    start = entries[0].values

    def rhs(point: Point, values: Snapshot) -> np.ndarray:
        return rhs_or_nan(lambda t, y: guarded.call_with(t, y, values), *point)

    def culprit(point: Point, values: Snapshot, result: np.ndarray) -> Place:
        """Returns a written place that changes the result when it alone is put back."""
        written = [place for place in values if values[place] is not start[place]]
        decisive = (
            place for place in written if not agree(rhs(point, values | {place: start[place]}), result)
        )
        return next(decisive, None) or written[0]

    with quietly():
        results_at_start = [rhs(point, start) for point in points]
        for index in np.unique(np.linspace(1, len(entries) - 1, _SNAPSHOTS_TRIED).astype(int)):
            values = entries[index].values
            for point, result_at_start in zip(points, results_at_start):
                if not agree(result := rhs(point, values), result_at_start):
                    return _describe_memory(guarded, entries, culprit(point, values, result))
    return ""


def _describe_memory(guarded: GuardedFunction, entries: Sequence[JournalEntry], place: Place) -> str:
    """Names the line that writes to a place, by repeating the first call that did."""
    first = next(k for k, entry in enumerate(entries) if entry.values[place] is not entries[0].values[place])
    t, y, _ = entries[first]
    with preserved(guarded.watched):
        restore(entries[first - 1].values)
        lines = lines_that_write(
            lambda: rhs_or_nan(guarded.function, t, y), lambda: {place: None}, guarded.reads.files
        )
    cause = f"it is random, so {KEEPS_A_MEMORY}" if isinstance(place, RandomState) else KEEPS_A_MEMORY
    return f"{lines[0] if lines else guarded.reads.first_line()}: {cause}"


def lines_that_write(
    call: Callable[[], object], watched: Callable[[], Snapshot], files: Container[str]
) -> list[str]:
    """Steps through a call as a debugger would, and returns each line after which a place has changed.

    `watched` gives the places. For one that comes into being during the call, it also gives the first value.
    Only lines in `files` count.
    """
    lines: list[str] = []
    values = snapshot(watched())
    last_line: dict[types.FrameType, int] = {}

    def on_line(frame: types.FrameType, event: str, _: object) -> Any:
        if frame.f_code.co_filename not in files:
            return None
        values.update(watched() | values)
        written = changed(values)
        # What was written before a helper is entered was written by its caller.
        writer = frame.f_back if event == "call" else frame
        if written and writer in last_line:
            lines.append(source_line(writer.f_code.co_filename, last_line[writer]))
        values.update(snapshot(written))
        last_line[frame] = frame.f_lineno
        return on_line

    with stepping_through(on_line):
        call()
    return list(dict.fromkeys(lines))
