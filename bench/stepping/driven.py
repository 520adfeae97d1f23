"""A solver whose steps the driver takes."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bench.base.errors import GaveUp
from bench.kernels.native import Session
from bench.stepping.assembly import assemble
from bench.stepping.control import RTOL
from bench.stepping.grid import Grid
from bench.stepping.ode import Ode
from bench.stepping.solver import Solver
from bench.stepping.stepper import Chunk, Diverged, Wanted, chunk_rows
from bench.stepping.traced import constants

_BLOWN_UP = 1e6  # times the largest start


class Driven:
    def __init__(
        self, solver: Solver, ode: Ode, arguments: Mapping[str, Any], tol: float | None, atol: Any
    ) -> None:
        self.model, self._solver, self._ode, self._tol, self._atol = ode.model, solver, ode, tol, atol
        self._loop, self._hosted = assemble(solver, ode, arguments)
        python = self.model.function or (self._hosted and not self._hosted.compiled)
        self.backend = "python" if python else "compiled"
        self.kernel = "" if python else "arrays" if self._hosted else "generated"
        self.fallback = self._hosted.fallback if self._hosted else ""
        self.warnings: dict[str, None] = {}
        self._counts = np.zeros(len(ode.counts()))

    @functools.cached_property
    def _seed(self) -> np.ndarray:
        kernel = self._loop.kernel
        return kernel.work(
            {**self.model.values, RTOL: self._tol}, constants(kernel.code, self._ode, atol=self._atol)
        )

    def compile(self) -> None:
        self._loop.kernel.entry, self._seed  # noqa: B018

    def counts(self) -> np.ndarray:
        return self._counts.copy() if self.kernel == "generated" else self._counts + self._ode.counts()

    def _session(self, jobs: int = 1) -> Session:
        session = Session(self._loop.kernel, self._seed.copy(), self._ode, self._hosted)
        session.work[self._loop.places.jobs] = jobs
        return session

    def _call(self, session: Session, buffer: np.ndarray, steps: int, fresh: bool, inputs: Any = None) -> int:
        work, places = session.work, self._loop.places
        work[places.steps], work[places.fresh] = steps, fresh
        self._hosted.run(session, buffer, inputs) if self._hosted else session(0.0, buffer, inputs)
        return int(work[places.done])

    def _buffer(self, steps: int, h: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The driver's array for one job, and its times and states."""
        buffer = np.empty((steps + 1) * (1 + len(y)) + 1)
        out = buffer[steps + 1 : -1].reshape(steps + 1, len(y))
        out[0], buffer[-1] = y, h
        return buffer, buffer[: steps + 1], out

    def chunks(self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
        session = self._session()
        try:
            yield from self._fixed(session, grid, start, inputs) if grid else self._adaptive(session, start)
        finally:
            self._counts += session.work[self._loop.counters]

    def _fixed(self, session: Session, grid: Grid, y: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
        for first, last, h in grid.stretches(chunk_rows(self.model)):
            buffer, times, out = self._buffer(last - first, h, y)
            times[:] = grid.times(first, last)
            done = self._call(
                session,
                buffer,
                last - first,
                not first or h != grid.h,
                inputs[first:] if inputs.size else None,
            )
            y = out[done].copy()
            yield times[: done + 1], out[: done + 1]
            if done < last - first:
                session.check()
                if reason := self._loop.reasons[int(session.work[self._loop.places.failure])]:
                    raise GaveUp(reason)
                raise Diverged(self.model, times[done + 1], out[done + 1])

    def _adaptive(self, session: Session, y: np.ndarray) -> Iterator[Chunk]:
        (t, t_end), steps, places = self.model.span, chunk_rows(self.model), self._loop.places
        session.work[places.end], fresh = t_end, True
        while t < t_end:
            buffer, times, out = self._buffer(steps, t_end - t, y)
            times[0] = t
            done, fresh = self._call(session, buffer, steps, fresh), False
            t, y = times.item(done), out[done].copy()
            yield times[: done + 1], out[: done + 1]
            if session.work[places.stuck]:
                session.check()
                raise GaveUp(self._why_stuck(session.work, y))

    def _why_stuck(self, work: np.ndarray, y: np.ndarray) -> str:
        places, largest = self._loop.places, int(np.argmax(np.abs(y)))
        if abs(y[largest]) > _BLOWN_UP * np.abs(self.model.initial).max() > 0:
            return f"no step moves time on, and {self.model.states[largest]} has blown up to {y[largest]:.3g}"
        if reason := self._loop.reasons[int(work[places.failure])]:
            return f"{reason}, however short"
        cause = "gives a value that is NaN or infinite" if work[places.stuck] == 2 else "is too inaccurate"
        return f"every step that moves time on {cause}"

    def hop(self, t: np.ndarray, y: np.ndarray, h: np.ndarray) -> np.ndarray:
        """From each row of y, each with its own time and length. NaN where it fails."""
        if not len(y):
            return y.copy()
        session = self._session(len(y))
        session.work[self._loop.places.hopping], session.forgiven = 1, (GaveUp,)
        states = np.stack([y, np.full(y.shape, np.nan)], axis=1)
        buffer = np.concatenate([np.column_stack([t, t + h]).ravel(), states.ravel(), h])
        self._call(session, buffer, 1, True, np.zeros(len(self.model.inputs)))
        session.check()
        return buffer[2 * len(y) : -len(y)].reshape(states.shape)[:, 1]

    def last(self, grid: Grid, y: np.ndarray) -> np.ndarray:
        """The state at the end of the grid; NaN if it does not get there."""
        with suppress(Diverged, GaveUp):
            for _, out in self._fixed(self._session(), grid, y, np.zeros(0)):
                y = out[-1]
            return y
        return np.full(len(y), np.nan)

    def between(
        self, grid: Grid | None, chunks: Iterator[Chunk], wanted: Wanted, own_only: bool
    ) -> Iterator[Chunk]:
        """By a shorter step from the point before, which keeps the method's order."""
        if own_only and not self._solver.dense:
            return
        for t, y in chunks:
            times = wanted(t)
            rounding = 4 * np.spacing(np.abs(t[[0, -1]]).max()) if grid else 0
            for part in np.array_split(times, 1 + len(times) // chunk_rows(self.model)):
                left = np.maximum(np.searchsorted(t, part + rounding, "right") - 1, 0)
                values, inside = y[left], part - t[left] > rounding
                values[inside] = self.hop(t[left][inside], values[inside], (part - t[left])[inside])
                yield part, values
