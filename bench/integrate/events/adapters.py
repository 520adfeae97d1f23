"""The two kinds of stepper as the event loop calls them: one job at a time."""

import ctypes
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, NoReturn, Protocol

import numpy as np

from bench.codegen.native import Entry, Session
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.dense_output import DenseOutput, Lookup, ShorterSteps
from bench.integrate.external_stepper import ExternalStepper, Point
from bench.integrate.jobs import job_layout
from bench.integrate.loop import Recording
from bench.integrate.sampled_output import LiveOutput
from bench.integrate.stepper import Diverged
from bench.problem.stop_times import instant

_TOO_SHORT = 16  # instants: libraries refuse such an interval, and one step of Euler's is exact on it


class Procedure(NamedTuple):
    """What the event loop can call: the address of some machine code, and that of its memory."""

    code: int = 0
    memory: int = 0


class Adapter(Protocol):
    """One pass of a solver inside the event loop. `events/loop.py` says what the three procedures do."""

    solver: Procedure
    probe: Procedure
    interpolant: Procedure
    record_size: int  # of the interpolant that the event loop is to store with each step

    def call(self, event_loop: Session, rows: int, output: np.ndarray, table: np.ndarray) -> None:
        """Runs the event loop, which calls the procedures."""

    def dense_output(
        self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray, records: np.ndarray
    ) -> DenseOutput:
        """Returns the dense output of the points that the last call gave."""

    def raise_failure(self) -> NoReturn:
        """Raises the reason that the last job failed."""

    def close(self) -> None:
        """Ends the pass."""


class CompiledAdapter:
    """Has the event loop call our own kernel directly."""

    def __init__(
        self, stepper: CompiledStepper, job: np.ndarray, finds_roots: bool, is_recorded: bool
    ) -> None:
        self._stepper = stepper
        self._t, self._y = _ends_of(job, stepper.ode.problem.size)
        recording = Recording.FOR_OUTPUT if is_recorded else Recording.NONE
        solver = stepper.session(recording=Recording.FOR_ROOTS if finds_roots else recording)
        self._sessions = solver, stepper.session(last_only=True)
        self.solver, self.probe = (Procedure(each.address, each.pointer) for each in self._sessions)
        self.interpolant, interpolant = Procedure(), stepper.interpolant
        self.record_size = interpolant.layout.size if interpolant and is_recorded else 0
        if interpolant and finds_roots:
            self._interpolation = Session(interpolant.kernel, np.zeros(interpolant.kernel.text.size))
            self.interpolant = Procedure(self._interpolation.address, self._interpolation.pointer)

    def call(self, event_loop: Session, rows: int, output: np.ndarray, table: np.ndarray) -> None:
        self._stepper.call(event_loop, rows, output, table, self._sessions)

    def dense_output(
        self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray, records: np.ndarray
    ) -> DenseOutput:
        return self._stepper.dense_output(t, y, inputs, records)

    def raise_failure(self) -> NoReturn:
        self._stepper.raise_failure(self._sessions, self._t, self._y)

    def close(self) -> None:
        self._stepper.add_counts(*self._sessions)


class ExternalAdapter:
    """Has the event loop call back into Python, which starts the solver anew at each stop time.

    The solver's interpolant lasts only for its latest step, so dense output needs a call for each step.
    """

    interpolant, record_size = Procedure(), 0

    def __init__(
        self, stepper: ExternalStepper, h: float | None, job: np.ndarray, inputs: np.ndarray
    ) -> None:
        self._stepper, self._h, self._inputs = stepper, h, inputs
        self._t, self._y = _ends_of(job, stepper.ode.problem.size)
        self._points: Iterator[Point] = iter(())
        self._stop_time = np.nan  # towards which those points go
        self._last_interpolant: Lookup | None = None
        self._error: BaseException | None = None
        self._entries = [Entry(self._guarded(job)) for job in (self._step, self._probe)]
        addresses = (ctypes.cast(entry, ctypes.c_void_p).value or 0 for entry in self._entries)
        self.solver, self.probe = map(Procedure, addresses)

    def call(self, event_loop: Session, rows: int, output: np.ndarray, table: np.ndarray) -> None:
        with self._stepper.keeping_warnings():
            event_loop(rows, output, table)

    def dense_output(
        self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray, records: np.ndarray
    ) -> DenseOutput:
        model = self._stepper.model
        if self._last_interpolant:
            return LiveOutput(model, t, y, partial(self._stepper.aside, self._last_interpolant))
        # A step that was too short for the solver to take does not show that it has no dense output.
        return ShorterSteps(model, t, y, inputs, self._step_to, is_own=self._is_too_short(*self._t))

    def raise_failure(self) -> NoReturn:
        raise self._error or Diverged(self._stepper.model, self._t[1], self._y[1])

    def close(self) -> None:
        self._entries.clear()  # which refer back to this object

    def _guarded(self, job: Callable[[float], None]) -> Callable[..., None]:
        """Keeps an exception, which cannot pass through machine code. The job's result stays NaN."""

        def entry(must_restart: float, *_: object) -> None:
            try:
                job(must_restart)
            except BaseException as error:
                self._error = error

        return entry

    def _step(self, must_restart: float) -> None:
        if must_restart or self._t[1] != self._stop_time:  # as when a delayed event is cancelled
            self._stepper.ode.set_inputs(self._inputs)
            self._stop_time = self._t.item(1)
            self._points = self._solve(self._t.item(0), self._y[0], self._stop_time)
        self._t[1], self._y[1], self._last_interpolant, _ = next(self._points)

    def _probe(self, _: float) -> None:
        if self._last_interpolant:
            self._y[1] = self._last_interpolant(self._t[1:].copy())[0]
        else:
            self._y[1] = self._state_at(self._t.item(0), self._y[0], self._t.item(1))

    def _step_to(
        self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray | None, times: np.ndarray
    ) -> np.ndarray:
        """Solves from the start of one step to each time in it, which keeps the solver's order."""
        assert inputs is not None
        self._stepper.ode.set_inputs(inputs[0])
        return self._stepper.aside(
            lambda times: np.array([self._state_at(t.item(0), y[0], time) for time in times.tolist()]), times
        )

    def _state_at(self, t: float, y: np.ndarray, end: float) -> np.ndarray:
        *_, last = self._solve(t, y, end)
        return last.y

    def _solve(self, t: float, y: np.ndarray, end: float) -> Iterator[Point]:
        if self._is_too_short(t, end):
            return iter([Point(end, y + (end - t) * self._stepper.ode.slope(t, y))])
        return self._stepper.single_points(self._h, t, y.copy(), end)

    def _is_too_short(self, t: float, end: float) -> bool:
        return bool(end - t <= _TOO_SHORT * instant(end, *self._stepper.model.span))


def _ends_of(job: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns views of the two times and the two states of the event loop's job."""
    t, y, *_ = job_layout(1, 1, states).views(job)
    return t[0], y[0]
