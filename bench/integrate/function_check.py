"""Solving a model that was made from a Python function.

Traced equations are held against the function along the solution. A function that runs as Python sees
what it could read when its solver was set up, and each solve has a memory of its own.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from bench.base.errors import GaveUp, InputError, NotTraced
from bench.integrate.stepper import Chunk, Diverged
from bench.model.building import build_model
from bench.model.model import Model
from bench.model.python import agreement
from bench.model.python.function import as_python, obstacle_of, untraced
from bench.model.python.memory import Entry, Function, Guarded, Journal, Point, memory_in
from bench.model.python.places import Place, RandomState, State, captured, changed, restore

_STRETCH = 1 << 17  # values of a solution that are gathered and then checked together
_POINTS = 16  # along a solution, at which it is seen whether what was written changes the slope

_Stepper = TypeVar("_Stepper")


class Mistraced(InputError):
    """The equations are not the function's somewhere on the solution. `model` runs it as Python instead."""

    def __init__(self, model: Model) -> None:
        super().__init__(
            f"the equations that were traced for {model.name} are wrong along this solution, because of "
            f"{obstacle_of(model)}. Give trace=False to Model.from_function."
        )
        self.model = model


def watched(stepper: _Stepper, model: Model) -> _Stepper:
    """The same stepper. For a model from a Python function, its passes then go through this module."""
    if isinstance(model.opaque, Guarded):
        solves = _Solves(model, model.opaque)
        _wrap(stepper, "chunks", solves.solving)
        _wrap(stepper, "between", solves.sampling)
    elif model.source and model.has_equations and not (model.inputs or model.derived_by):
        _wrap(stepper, "chunks", _Check(model).solving)
    return stepper


def _wrap(
    stepper: object, method: str, around: Callable[[Callable[[], Iterator[Chunk]]], Iterator[Chunk]]
) -> None:
    """In place, since callers ask a stepper for its class."""
    inner = getattr(stepper, method)
    setattr(stepper, method, lambda *args, **keys: around(lambda: inner(*args, **keys)))


class _Check:
    """Checks a stepper's first whole pass. Later ones, which may be timed, cost nothing more."""

    def __init__(self, model: Model) -> None:
        self._model, self._is_done = model, False

    def solving(self, begin: Callable[[], Iterator[Chunk]]) -> Iterator[Chunk]:
        return begin() if self._is_done else self._checked(begin())

    def _checked(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        gathered: list[Chunk] = []
        size = 0
        try:
            for chunk in chunks:
                gathered.append(chunk)
                size += chunk[1].size
                if size >= _STRETCH:
                    self._check(gathered)
                    gathered, size = [], 0
                yield chunk
        except (Diverged, GaveUp):  # which may be the equations' fault
            self._check(gathered)
            self._is_done = True
            raise
        self._check(gathered)
        self._is_done = True

    def _check(self, chunks: list[Chunk]) -> None:
        model = self._model
        assert model.source
        if not chunks or model.source.reads.have_changed():  # the function is no longer the one traced
            return
        points = agreement.along(model, *map(np.concatenate, zip(*chunks)))
        if agreement.difference(model, points):
            whole = build_model(model.spec, model.source)  # an analysis may have simplified the equations
            if difference := agreement.difference(whole, points):
                raise Mistraced(as_python(whole, difference))


class _Solves:
    """The passes of one stepper over a function that runs as Python. Each starts from the same state.

    What the function writes is private to a pass. Once the first has ended, it is handed to the user,
    unless it is a memory. Random generators always move on, so that the next solve draws new numbers.
    """

    def __init__(self, model: Model, guarded: Guarded) -> None:
        self._model, self._guarded = model, guarded
        self._start = self._latest = captured(guarded.reads.places)
        self._journal: Journal | None = None
        self._is_first = True
        self._depth = 0  # dense output asks for the pass from within
        self._to_hand_over: State = {}

    def solving(self, begin: Callable[[], Iterator[Chunk]]) -> Iterator[Chunk]:
        guarded, state = self._guarded, dict(self._start)
        self._latest, route = state, guarded.function
        if guarded.watched and (guarded.memory or self._is_first):
            # Going back in time must not draw the same random numbers again.
            noted = [p for p in guarded.watched if not (guarded.memory and isinstance(p, RandomState))]
            self._journal = Journal(guarded.function, {place: state[place] for place in noted})
            route = self._journal.call_in_order if guarded.memory else self._journal.call
        points: list[Point] = []
        try:
            for t, y in self._privately(begin, state, route):
                points += [
                    (t.item(k), y[k].copy()) for k in agreement.spread(len(t), _POINTS * self._is_first)
                ]
                yield t, y
        except (Diverged, GaveUp):
            self._finish(state, points)
            raise
        self._finish(state, points)

    def sampling(self, begin: Callable[[], Iterator[Chunk]]) -> Iterator[Chunk]:
        return self._privately(begin, dict(self._start), self._looking_back)

    def _looking_back(self, t: Any, y: np.ndarray) -> Any:
        """A call for dense output, which sees what the solve had written by that time."""
        if self._journal is None or (len(self._journal.entries) == 1 and not self._guarded.memory):
            return self._guarded.function(t, y)
        state = self._journal.at(t)
        if state is None:
            state = {place: self._latest[place] for place in self._guarded.watched}
        return self._guarded.aside(t, y, state)

    def _privately(
        self, begin: Callable[[], Iterator[Chunk]], state: State, route: Function
    ) -> Iterator[Chunk]:
        """Computes each chunk with this state in place of the user's, and keeps the state up to date."""
        chunks: Iterator[Chunk] | None = None
        while True:
            with self._swapped_in(state), self._guarded.route(route):
                chunks = chunks or begin()
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk

    @contextlib.contextmanager
    def _swapped_in(self, state: State) -> Iterator[None]:
        outside = captured(changed(state))
        restore({place: state[place] for place in outside})
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            for place in changed(state):
                outside.setdefault(place, state[place])
                state[place] = place.read()
            restore(outside)
            self._hand_over()

    def _finish(self, state: State, points: list[Point]) -> None:
        if not self._is_first:
            return
        self._is_first, guarded = False, self._guarded
        written = [place for place in state if state[place] is not self._start[place]]
        if memory := not guarded.memory and self._memory_shown(state, written, points):
            warnings.warn(untraced(self._model.name, memory), NotTraced, stacklevel=2)
        if guarded.memory or memory:
            written = [place for place in written if isinstance(place, RandomState)]
        self._to_hand_over = {place: state[place] for place in written}
        self._hand_over()

    def _memory_shown(self, end: State, written: list[Place], points: list[Point]) -> str:
        """Where the pass wrote something that changes the slope on the solution, if it did."""
        guarded, journal = self._guarded, self._journal
        entries = journal.entries if journal else [Entry(-np.inf, np.zeros(0), {})]
        if not points:
            return ""
        if guarded.also_watch(written) or (journal and journal.full):  # the journal lacks some writes
            start = {place: self._start[place] for place in guarded.watched}
            entries = [entry._replace(state=start | entry.state) for entry in entries]
            entries.append(Entry(*points[-1], {place: end[place] for place in start}))
        with self._swapped_in(dict(self._start)):
            return memory_in(guarded, entries, [points[k] for k in agreement.spread(len(points), _POINTS)])

    def _hand_over(self) -> None:
        if not self._depth:
            for place, value in self._to_hand_over.items():
                if place.holds(self._start[place]):  # or else the user has changed it meanwhile
                    place.write(value)
            self._to_hand_over = {}
