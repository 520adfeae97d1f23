"""A solver that stops at jumps, switches and events, whoever takes its steps."""

import functools
import itertools
from collections.abc import Iterator
from typing import NoReturn, Protocol

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.base.errors import GaveUp
from bench.codegen.native import Session
from bench.integrate.events import variables
from bench.integrate.events.loop import event_loop
from bench.integrate.grid import Grid
from bench.integrate.stepper import Chunk, Diverged, Stepper, Wanted, chunk_rows, growing_rows
from bench.linalg.error_weights import RTOL
from bench.model.structure.switches import Switches
from bench.problem.ode import Ode
from bench.problem.stop_times import StopTimes, instant, stops

# The share of a step that is searched for a crossing that both its ends miss. A fixed step's dense output
# may be far from the equations' own slopes, which would make any finer search go on and on.
_FINEST_FIXED, _FINEST_ADAPTIVE = 2.0**-6, 2.0**-20
_GATHERED = 1000  # single steps whose samples are handed on together


class UndefinedSolution(GaveUp):
    """Switches or events leave the solution undefined from here on."""


class SolverAdapter(Protocol):
    """One pass of a solver, a job at a time."""

    addresses: tuple[int, int, int, int]  # of the code and memory of the solver, and then of the probe
    remembers: bool  # whether `inside` serves for any step so far, and not just the latest

    def drive(self, session: Session, rows: int, points: np.ndarray, table: np.ndarray) -> None:
        """Runs the conductor, which calls back."""

    def inside(self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The states at each time, in the step that starts from the same row of t, y and the inputs."""

    @property
    def dense(self) -> bool:
        """Whether `inside` is the solver's own dense output."""

    def complain(self) -> NoReturn:
        """Raises the reason that the last job failed."""

    def close(self) -> None: ...


class Movable(Stepper, Protocol):
    def adapter(
        self, grid: Grid | None, job: np.ndarray, inputs: np.ndarray
    ) -> tuple[SolverAdapter, Grid | None]:
        """With the grid, if it is the conductor who has to keep to it."""


class EventStepper:
    """An event gives two points at the same time: before it, and after it."""

    def __init__(
        self,
        inner: Movable,
        ode: Ode,
        held: Switches,
        table: StopTimes,
        tol: float | None,
        atol: np.ndarray | float,
    ) -> None:
        self.model, self._inner, self._ode, self._held = ode.model, inner, ode, held
        self._tol, self._atol = tol or ROUND_OFF, atol
        self._tables = {self.model.span[1]: _flattened(table)}  # by end
        self.warnings, self.counts = inner.warnings, inner.counts
        self.switched: list[float] = []  # when the equations jumped in the latest pass, events aside
        self.ended_by = ""  # the name of the terminal event that ended the latest pass, if one did
        self.stops = len(table.times) - 1
        self._event_loop = event_loop(self.model.y, self.model.discrete_states, held, self.model.events)

    @property
    def backend(self) -> str:
        return self._inner.backend

    @property
    def kernel(self) -> str:
        return self._inner.kernel

    @property
    def fallback(self) -> str:
        return self._inner.fallback

    @functools.cached_property
    def _seed(self) -> np.ndarray:
        tables = self._event_loop.tables | {"atol": self._atol}
        return self._event_loop.kernel.work({**self.model.values, RTOL: self._tol}, tables)

    def compile(self) -> None:
        self._inner.compile()
        self._event_loop.kernel.entry, self._seed  # noqa: B018

    def _table(self, t_end: float) -> np.ndarray:
        if t_end not in self._tables:
            self._tables[t_end] = _flattened(stops(self.model, self._held, t_end, False))
        return self._tables[t_end]

    def _points(
        self, grid: Grid | None, start: np.ndarray, singly: bool = False
    ) -> Iterator[tuple[np.ndarray, SolverAdapter]]:
        """Rows of t, y and the inputs. With `singly`, no further than the mover remembers."""
        kernel, places, _ = self._event_loop
        session = Session(kernel, self._seed.copy(), self._ode)
        work, (t0, t_end) = session.work, (grid.t0, grid.t_end) if grid else self.model.span
        adapter, kept = self._inner.adapter(grid, work[places.job], work[places.inputs])
        work.view(np.int64)[places.solver.start : places.probe.stop] = adapter.addresses
        work[places.grid] = (kept.h, kept.steps, kept.last_h) if kept else 0
        work[places.t0], work[places.t_end] = t0, t_end
        work[places.finest] = _FINEST_FIXED if grid else _FINEST_ADAPTIVE
        point, table = work[places.point], self._table(t_end)
        point[0], point[1 : 1 + len(start)] = t0, start
        steady = itertools.repeat(chunk_rows(self.model) if adapter.remembers else 1)
        try:
            for rows in steady if adapter.remembers or singly else growing_rows(self.model):
                points = np.empty((rows + 2, len(point)))
                adapter.drive(session, rows, points, table)
                session.check()
                points, trouble = points[: 1 + int(work[places.rows][0])], int(work[places.trouble][0])
                yield points[: len(points) - (trouble == variables.BAD_VALUE)], adapter
                if trouble:
                    self._complain(trouble, work, adapter)
                if ended := int(work[places.ended][0]):
                    self.ended_by = self.model.events[ended - 1].name
                if ended or point[0] >= t_end:
                    return
        finally:
            adapter.close()

    def _complain(self, trouble: int, work: np.ndarray, adapter: SolverAdapter) -> NoReturn:
        places, model = self._event_loop.places, self.model
        t, y = work[places.point][0], work[places.point][1 : 1 + len(model.y)]
        if trouble == variables.STEP_FAILED:
            adapter.complain()
        event = model.events[int(work[places.event][0])].name if model.events else ""
        if trouble == variables.BAD_VALUE:
            raise Diverged(model, t, y, f", set by {event}")
        switch = (
            repr(self._held.margins[int(np.argmax(work[places.leaving]))][1]) if self._held.margins else ""
        )
        words = {"t": f"t = {t:.6g}", "event": event, "switch": switch}
        raise UndefinedSolution(
            variables.TROUBLES[trouble].format(what="events" if model.events else "switches", **words)
        )

    def chunks(self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
        self.switched, self.ended_by = [], ""
        for points, _ in self._points(grid, start):
            t, y, held = points[:, 0], *np.hsplit(points[:, 1:], [len(start)])
            self.switched += t[1:][np.any(held[1:] != held[:-1], axis=1) & (t[1:] > t[:-1])].tolist()
            yield t.copy(), y.copy()

    def between(
        self, grid: Grid | None, chunks: Iterator[Chunk], wanted: Wanted, own_only: bool
    ) -> Iterator[Chunk]:
        """It solves again, since a point does not show which side of a switch it was taken on."""
        model, first = self.model, next(chunks)
        start, until = first[1][0], max(t[-1] for t, _ in itertools.chain([first], chunks))
        found: list[Chunk] = []
        for points, adapter in self._points(grid, start, singly=True):
            t, y, held = points[:, 0], *np.hsplit(points[:, 1:], [len(model.y)])
            if own_only and t[-1] > t[0] and not adapter.dense:
                return
            times = wanted(np.unique(t)) if t[-1] > t[0] else t[:0]
            for part in np.array_split(times, 1 + len(times) // chunk_rows(model)):
                rounding = instant(part, *model.span)
                left = np.maximum(np.searchsorted(t, part + rounding, "right") - 1, 0)
                values, inside = y[left], part - t[left] > rounding
                if inside.any():
                    rows = left[inside]
                    values[inside] = adapter.inside(t[rows], y[rows], held[rows], part[inside])
                found.append((part, values))
                if adapter.remembers or len(found) > _GATHERED:
                    yield _joined(found)
            if t[-1] >= until:
                break
        if found:
            yield _joined(found)


def _flattened(table: StopTimes) -> np.ndarray:
    """The changes as the conductor reads them, with a last one that never comes."""
    return np.append(table.changes, [np.inf, 0, 0])


def _joined(parts: list[Chunk]) -> Chunk:
    """Empties the list."""
    t, y = map(np.concatenate, zip(*parts))
    parts.clear()
    return t, y
