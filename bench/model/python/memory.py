"""A function that writes outside itself: whether that is a memory, and how to call it all the same.

A write is a memory if it changes what a later call returns. A counter, a log, a cache and a buffer for the
result are not.
"""

import bisect
import contextlib
import math
import sys
import types
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import source_line
from bench.model.python.places import Place, RandomState, State, captured, changed, preserved, restore
from bench.model.python.reads import Reads

Function = Callable[[Any, np.ndarray], Any]
Point = tuple[float, np.ndarray]

KEEPS_A_MEMORY = "it keeps a memory from one call to the next"
_SAME = 1e-9  # relative; a warm start for an inner iteration changes the last digits only
_STATES_TRIED = 12  # of the states that the function left behind
_JOURNAL_VALUES = 5_000_000  # about 40 MB; a list that grows with each call reaches this after 3,000 calls
# See `Place.cost`. The first is about what one call of a small function takes.
_WATCHING_COST, _WATCHING_COST_WITH_MEMORY = 500, 20_000
_SAME_TIME = 1e-14  # relative; t + h and the next step's t may differ by round-off

_ROUTE: ContextVar[tuple[object, Function | None]] = ContextVar("route", default=(None, None))


class Guarded:
    """Calls a function and undoes what it wrote. Only a solve can write, by a `route` of its own.

    The places that are `watched` at each call are those known to be `written`, by the identity of their
    holder, and the nearest others that are cheap to compare. The rest are compared once for many calls.
    """

    def __init__(self, function: Function, reads: Reads, memory: str, written: Container[int]) -> None:
        self.function, self.reads, self.memory = function, reads, memory
        self.watched: list[Place] = []
        room = _WATCHING_COST_WITH_MEMORY if memory else _WATCHING_COST
        for place in reads.writable:
            if id(place.holder) in written:
                self.watched.append(place)
            elif place.cost <= room:
                self.watched.append(place)
                room -= place.cost

    def also_watch(self, places: Iterable[Place]) -> bool:
        """Returns whether any of them is new."""
        known = set(self.watched)
        self.watched += [place for place in places if place not in known]
        return len(self.watched) > len(known)

    def __call__(self, t: Any, y: np.ndarray) -> Any:
        owner, route = _ROUTE.get()
        if owner is self and route:
            return route(t, y)
        return self.aside(t, y, {}) if self.watched else self.function(t, y)

    def aside(self, t: Any, y: np.ndarray, state: State) -> np.ndarray:
        """One call that sees this state and leaves no trace."""
        with preserved(self.watched):
            restore(state)
            return np.array(
                self.function(t, y)
            )  # a copy, in case it is a buffer that is about to be restored

    @contextlib.contextmanager
    def route(self, function: Function) -> Iterator[None]:
        token = _ROUTE.set((self, function))
        try:
            yield
        finally:
            _ROUTE.reset(token)


class Entry(NamedTuple):
    """A call that wrote something, and the state that it left."""

    t: float
    y: np.ndarray
    state: State


class Journal:
    """What a function has written in one solve, by time. It stops once it is `full`."""

    def __init__(self, function: Function, start: State) -> None:
        self._function, self.full = function, False
        self.entries = [Entry(-math.inf, np.zeros(0), start)]
        self._room = _JOURNAL_VALUES

    def call(self, t: float, y: np.ndarray) -> Any:
        """Calls the function, and notes what it writes."""
        if self.full:
            return self._function(t, y)
        given, before = y.copy(), self.entries[-1].state
        try:
            return self._function(t, y)
        finally:
            if written := changed(before):
                self.entries.append(Entry(t, given, before | captured(written)))
                self._room -= len(before) + sum(place.cost for place in written)
                self.full = self._room < 0

    def call_in_order(self, t: float, y: np.ndarray) -> Any:
        """First undoes what was written at later times, which belongs to a step that was not accepted."""
        latest = t + _SAME_TIME * abs(t)
        if not self.full and self.entries[-1].t > latest:
            while self.entries[-1].t > latest:
                self.entries.pop()
            restore(self.entries[-1].state)
        return self.call(t, y)

    def at(self, t: float) -> State | None:
        """The state as of this time, or None if the journal was full by then."""
        index = bisect.bisect_right(self.entries, t, key=lambda entry: entry.t)
        return None if self.full and index == len(self.entries) else self.entries[index - 1].state


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For calls at points of our own choosing, where the function's warnings would only confuse."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def slope_or_nan(function: Function, t: float, y: np.ndarray) -> np.ndarray:
    """NaN where the function raises, as it may outside its domain."""
    try:
        return np.array(function(t, y.copy()), float).reshape(y.shape)
    except Exception:
        return np.full(y.shape, np.nan)


def agree(a: np.ndarray, b: np.ndarray) -> bool:
    return np.allclose(a, b, rtol=_SAME, atol=0, equal_nan=True)


def memory_found_by_probing(guarded: Guarded, points: Sequence[Point]) -> str:
    """Where the function keeps a memory, as far as calls at these points show. Empty if they show none."""
    reads = guarded.reads
    if reads.iterators:  # a call would use up an item for good
        line = reads.line_that_mentions(reads.iterators[0]) or defined_at(reads)
        return f"{line}: {KEEPS_A_MEMORY}, in an iterator"
    with quietly(), preserved(reads.places) as start:
        for point in points[:2]:
            first = slope_or_nan(guarded.function, *point)
            restore(start)
            second = slope_or_nan(guarded.function, *point)
            restore(start)
            if not agree(first, second):
                return f"{defined_at(reads)}: it is random, or {KEEPS_A_MEMORY}"
        while True:
            journal = Journal(guarded.function, {place: start[place] for place in guarded.watched})
            for point in points:
                slope_or_nan(journal.call, *point)
            if not guarded.also_watch(changed(start)):
                break
            restore(start)
    return memory_in(guarded, journal.entries, points)


def memory_in(guarded: Guarded, entries: Sequence[Entry], points: Sequence[Point]) -> str:
    """Where the function wrote something that changes its slope at one of the points, or else nothing."""
    if len(entries) == 1:
        return ""
    start = entries[0].state

    def slope(point: Point, state: State) -> np.ndarray:
        return slope_or_nan(lambda t, y: guarded.aside(t, y, state), *point)

    with quietly():
        fresh = [slope(point, start) for point in points]
        for index in np.unique(np.linspace(1, len(entries) - 1, _STATES_TRIED).astype(int)):
            state = entries[index].state
            for point, wanted in zip(points, fresh):
                if not agree(found := slope(point, state), wanted):
                    written = [place for place in state if state[place] is not start[place]]
                    felt = [p for p in written if not agree(slope(point, state | {p: start[p]}), found)]
                    return _described(guarded, entries, (felt or written)[0])
    return ""


def _described(guarded: Guarded, entries: Sequence[Entry], place: Place) -> str:
    first = next(k for k, entry in enumerate(entries) if entry.state[place] is not entries[0].state[place])
    t, y, _ = entries[first]
    with preserved(guarded.watched):
        restore(entries[first - 1].state)
        files = {code.co_filename for code in guarded.reads.code}
        lines = lines_that_write(lambda: slope_or_nan(guarded.function, t, y), lambda: {place: None}, files)
    cause = f"it is random, so {KEEPS_A_MEMORY}" if isinstance(place, RandomState) else KEEPS_A_MEMORY
    return f"{lines[0] if lines else defined_at(guarded.reads)}: {cause}"


def lines_that_write(
    call: Callable[[], object], watched: Callable[[], State], files: Container[str]
) -> list[str]:
    """Steps through the call as a debugger would, and gives each line after which a place has changed.

    `watched` gives the places. For one that comes into being during the call, it also gives its first value.
    """
    found: dict[str, None] = {}
    state = captured(watched())
    running: dict[types.FrameType, int] = {}

    def step(frame: types.FrameType, event: str, _: object) -> Any:
        if frame.f_code.co_filename not in files:
            return None
        state.update(watched() | state)
        written = changed(state)
        # What was written before a helper is entered was written by its caller.
        author = frame.f_back if event == "call" else frame
        if written and author in running:
            found[source_line(author.f_code.co_filename, running[author])] = None
        state.update(captured(written))
        running[frame] = frame.f_lineno
        return step

    with stepping(step):
        call()
    return list(found)


@contextlib.contextmanager
def stepping(step: Callable[[types.FrameType, str, Any], Any]) -> Iterator[None]:
    """Calls `step` at each line, and then hands back to any debugger that was there before."""
    earlier = sys.gettrace()
    sys.settrace(step)
    try:
        yield
    finally:
        sys.settrace(earlier)


def defined_at(reads: Reads) -> str:
    """The first line of the function, or of the first of the user's that it leads to."""
    return (
        source_line(reads.code[0].co_filename, reads.code[0].co_firstlineno) if reads.code else "the function"
    )
