"""The two kinds of solver as the conductor sees them: a job at a time, and a probe inside the last."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from bench.codegen.native import Entry, Session
from bench.integrate.stepper import Diverged
from bench.problem.stop_times import instant

if TYPE_CHECKING:
    from bench.integrate.compiled_stepper import CompiledStepper
    from bench.integrate.external_stepper import ExternalStepper, Point

_TOO_SHORT = 16  # instants: libraries refuse such an interval, and one step of Euler's is exact on it


class CompiledAdapter:
    """The conductor calls the driver's machine code itself."""

    remembers = True

    def __init__(self, driven: CompiledStepper, job: np.ndarray, dense: bool) -> None:
        self._driven, self._job, self.dense = driven, job, dense
        self._sessions = solver, probe = driven.session(), driven.session(hopping=True)
        self.addresses = solver.address, solver.pointer, probe.address, probe.pointer

    def drive(self, session: Session, rows: int, points: np.ndarray, table: np.ndarray) -> None:
        self._driven.run(session, rows, points, table, self._sessions)

    def inside(self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._driven.hop(t, y, times - t, inputs)

    def complain(self) -> NoReturn:
        (t, end), (y, new) = self._job[:2], self._job[2:-1].reshape(2, -1)
        self._driven.complain(self._sessions, t, y, end, new)

    def close(self) -> None:
        self._driven.count(*self._sessions)


class ExternalAdapter:
    """The conductor calls Python, which starts the solver anew at each stop."""

    remembers = False

    def __init__(self, whole: ExternalStepper, h: float | None, job: np.ndarray, inputs: np.ndarray) -> None:
        self._whole, self._h, self._job, self._inputs = whole, h, job, inputs
        self._y, self._new = job[2:-1].reshape(2, -1)
        self._span, self._end = whole.model.span, np.nan
        self._steps: Iterator[Point] = iter(())
        self._interpolant: Callable[[np.ndarray], np.ndarray] | None = None
        self._error: BaseException | None = None
        self._entries = [Entry(self._guarded(each)) for each in (self._step, self._probe)]
        solver, probe = (ctypes.cast(entry, ctypes.c_void_p).value or 0 for entry in self._entries)
        self.addresses = solver, 0, probe, 0

    @property
    def dense(self) -> bool:
        return self._interpolant is not None or self._job[1] - self._job[0] <= self._shortest(self._job[1])

    def _guarded(self, job: Callable[[float], None]) -> Callable[..., None]:
        """An exception cannot pass through machine code. The job's result stays NaN, which stops it."""

        def entry(fresh: float, *_: Any) -> None:
            try:
                job(fresh)
            except BaseException as error:
                self._error = error

        return entry

    def _shortest(self, t: float) -> float:
        return _TOO_SHORT * instant(t, *self._span)

    def _solve(self, t: float, y: np.ndarray, end: float) -> Iterator[Point]:
        if end - t > self._shortest(end):
            return self._whole.single_points(self._h, t, y.copy(), end)
        return iter([(end, y + (end - t) * self._whole.ode.slope(t, y), None, None)])  # type: ignore[list-item]

    def _step(self, fresh: float) -> None:
        if fresh or self._job[1] != self._end:  # as when a delayed event is cancelled
            self._whole.ode.hold(self._inputs)
            self._end = self._job.item(1)
            self._steps = self._solve(self._job.item(0), self._y, self._end)
        self._job[1], self._new[:], self._interpolant, _ = next(self._steps)

    def _probe(self, _: float) -> None:
        self._new[:] = self._within(self._job.item(0), self._y, self._job[1:2].copy())[0]

    def _within(self, t: float, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        """With no interpolant, by solving from the start of the step, which keeps the solver's order."""
        if self._interpolant:
            return self._interpolant(times)
        return np.array([[*self._solve(t, y, time)][-1][1] for time in times.tolist()])

    def drive(self, session: Session, rows: int, points: np.ndarray, table: np.ndarray) -> None:
        with self._whole.keeping_warnings():
            session(rows, points, table)

    def inside(self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray, times: np.ndarray) -> np.ndarray:
        with self._whole.keeping_warnings():
            return self._within(t.item(0), y[0], times)

    def complain(self) -> NoReturn:
        raise self._error or Diverged(self._whole.model, self._job[1], self._new)

    def close(self) -> None:
        self._entries.clear()  # which refer back to this
