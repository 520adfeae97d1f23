"""What a stepper does besides stepping when its model was made from a Python function.

Traced equations are compared with the function along the solution. A function that runs as Python sees its
variables as they were when the stepper was made, and each solve has a memory of its own.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from bench.base.errors import GaveUp, InputError, NotTraced
from bench.integrate.stepper import Chunk, Diverged
from bench.model.from_function import agreement
from bench.model.from_function.retracing import as_python, obstacle_of, untraced_warning
from bench.model.model import Model, build_model
from bench.model.python.calling import Function, Point
from bench.model.python.memory import GuardedFunction, Journal, JournalEntry, memory_in
from bench.model.python.places import Place, RandomState, Snapshot, changed, restore, snapshot

_BATCH_SIZE = 1 << 17  # values of a solution that are gathered and then checked together
_MEMORY_PROBES = 16  # points along a solution, at which it is seen whether a write changes the result

_Stepper = TypeVar("_Stepper")
_Integration = Callable[[], Iterator[Chunk]]
"""Starts one pass of a stepper, and returns the chunks of its solution."""


class Mistraced(InputError):
    """The traced equations differ from the function somewhere on the solution.

    Attributes:
        model: The same model without its equations, which runs the function as Python.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(
            f"the equations that were traced for {model.name} are wrong along this solution, because of "
            f"{obstacle_of(model)}. Give trace=False to Model.from_function."
        )
        self.model = model


def with_function_checks(stepper: _Stepper, model: Model) -> _Stepper:
    """Returns the same stepper. If the model is from a Python function, its passes go through this module."""
    if isinstance(model.opaque, GuardedFunction):
        isolation = _Isolation(model.name, model.opaque)
        _wrap_method(stepper, "chunks", isolation.solve)
        _wrap_method(stepper, "between", isolation.sample)
    elif model.source and model.has_equations and not (model.inputs or model.derived_by):
        _wrap_method(stepper, "chunks", _TraceCheck(model).solve)
    return stepper


def _wrap_method(stepper: object, name: str, wrapper: Callable[[_Integration], Iterator[Chunk]]) -> None:
    """Wraps a method in place. A wrapper around the stepper would not do, since callers ask for its class."""
    method = getattr(stepper, name)
    setattr(stepper, name, lambda *args, **kwargs: wrapper(lambda: method(*args, **kwargs)))


class _TraceCheck:
    """Compares the equations with the function along a stepper's first complete pass.

    Later passes, which may be timed, cost nothing more.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._is_done = False

    def solve(self, integrate: _Integration) -> Iterator[Chunk]:
        return integrate() if self._is_done else self._checked(integrate())

    def _checked(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        batch: list[Chunk] = []
        size = 0
        try:
            for chunk in chunks:
                batch.append(chunk)
                size += chunk[1].size
                if size >= _BATCH_SIZE:
                    self._check(batch)
                    batch, size = [], 0
                yield chunk
        except (Diverged, GaveUp):  # wrong equations may be the cause
            self._check(batch)
            self._is_done = True
            raise
        self._check(batch)
        self._is_done = True

    def _check(self, batch: list[Chunk]) -> None:
        model = self._model
        assert model.source
        if not batch or model.source.reads.have_changed():  # then it is not the function that was traced
            return
        points = agreement.points_along(model, *map(np.concatenate, zip(*batch)))
        if agreement.first_difference(model, points):
            as_traced = build_model(model.spec, model.source)  # an analysis may have simplified the equations
            if difference := agreement.first_difference(as_traced, points):
                raise Mistraced(as_python(as_traced, difference))


class _Isolation:
    """Gives each pass of one stepper its own copy of the variables of a function that runs as Python.

    Every pass starts from the same values. What the first pass has written is handed to the user when it
    ends, unless it is a memory. Random generators always move on, so that the next solve draws new numbers.
    """

    def __init__(self, model_name: str, guarded: GuardedFunction) -> None:
        self._model_name, self._guarded = model_name, guarded
        self._start = snapshot(guarded.reads.places)
        self._latest = self._start  # the values of the latest pass
        self._journal: Journal | None = None
        self._is_first_pass = True
        self._nesting = 0  # dense output may start a pass from within another
        self._to_hand_over: Snapshot = {}

    def solve(self, integrate: _Integration) -> Iterator[Chunk]:
        """Yields the chunks of a pass that starts afresh."""
        values = self._latest = dict(self._start)
        points: list[Point] = []
        try:
            for t, y in self._isolated(integrate, values, self._start_journal(values)):
                if self._is_first_pass:
                    points += [
                        (t.item(k), y[k].copy()) for k in agreement.evenly_spaced(len(t), _MEMORY_PROBES)
                    ]
                yield t, y
        except (Diverged, GaveUp):
            self._finish(values, points)
            raise
        self._finish(values, points)

    def sample(self, integrate: _Integration) -> Iterator[Chunk]:
        """Yields the chunks of dense output."""
        return self._isolated(integrate, dict(self._start), self._call_as_of_time)

    def _start_journal(self, values: Snapshot) -> Function:
        """Starts a journal if this pass needs one, and returns what the solver's calls must go to."""
        guarded = self._guarded
        if not (guarded.watched and (guarded.memory or self._is_first_pass)):
            return guarded.function
        recorded = guarded.watched
        if guarded.memory:  # going back in time must not draw the same random numbers again
            recorded = [place for place in recorded if not isinstance(place, RandomState)]
        self._journal = Journal(guarded.function, {place: values[place] for place in recorded})
        return self._journal.rewind_and_call if guarded.memory else self._journal.call

    def _call_as_of_time(self, t: Any, y: np.ndarray) -> Any:
        """Makes a call for dense output, which sees what the solve had written by that time."""
        if self._journal is None or (len(self._journal.entries) == 1 and not self._guarded.memory):
            return self._guarded.function(t, y)
        values = self._journal.values_at(t)
        if values is None:
            values = {place: self._latest[place] for place in self._guarded.watched}
        return self._guarded.call_with(t, y, values)

    def _isolated(self, integrate: _Integration, values: Snapshot, target: Function) -> Iterator[Chunk]:
        """Computes each chunk with `values` in place of the user's, and with the calls sent to `target`."""
        chunks: Iterator[Chunk] | None = None
        while True:
            with self._swapped_in(values), self._guarded.redirected(target):
                chunks = chunks or integrate()
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk

    @contextlib.contextmanager
    def _swapped_in(self, values: Snapshot) -> Iterator[None]:
        """Puts `values` in place for a block. Afterwards it updates them, and puts the user's back."""
        user_values = snapshot(changed(values))
        restore({place: values[place] for place in user_values})
        self._nesting += 1
        try:
            yield
        finally:
            self._nesting -= 1
            for place in changed(values):
                user_values.setdefault(place, values[place])
                values[place] = place.read()
            restore(user_values)
            self._hand_over()

    def _finish(self, values: Snapshot, points: list[Point]) -> None:
        """Ends a pass. After the first, it warns of a memory that has shown, and hands over other writes."""
        if not self._is_first_pass:
            return
        self._is_first_pass = False
        written = [place for place in values if values[place] is not self._start[place]]
        memory = self._guarded.memory
        if not memory and (memory := self._memory_along_solution(values, written, points)):
            warnings.warn(untraced_warning(self._model_name, memory), NotTraced, stacklevel=2)
        if memory:
            written = [place for place in written if isinstance(place, RandomState)]
        self._to_hand_over = {place: values[place] for place in written}
        self._hand_over()

    def _memory_along_solution(self, end: Snapshot, written: list[Place], points: list[Point]) -> str:
        """Returns where the pass wrote something that changes the result at one of its points, or ""."""
        if not points:
            return ""
        guarded, journal = self._guarded, self._journal
        entries = journal.entries if journal else [JournalEntry(-np.inf, np.zeros(0), {})]
        if guarded.also_watch(written) or (journal and journal.full):  # the journal lacks some writes
            start = {place: self._start[place] for place in guarded.watched}
            entries = [entry._replace(values=start | entry.values) for entry in entries]
            entries.append(JournalEntry(*points[-1], {place: end[place] for place in start}))
        probes = [points[k] for k in agreement.evenly_spaced(len(points), _MEMORY_PROBES)]
        with self._swapped_in(dict(self._start)):
            return memory_in(guarded, entries, probes)

    def _hand_over(self) -> None:
        """Gives the first pass's writes to the user, once no pass has its own values in place."""
        if not self._nesting:
            for place, value in self._to_hand_over.items():
                if place.holds(self._start[place]):  # or else the user has changed it meanwhile
                    place.write(value)
            self._to_hand_over = {}
