"""The stepper that stops at discontinuities and events. It calls the event loop, one chunk at a time."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.base.errors import GaveUp
from bench.codegen.native import Session
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.dense_output import DenseOutput, values_at
from bench.integrate.events.adapters import Adapter, CompiledAdapter, ExternalAdapter
from bench.integrate.events.loop import MIN_INCREMENTS, event_loop, output_layout
from bench.integrate.events.variables import BAD_VALUE, FAILURE_MESSAGES, STEP_FAILED
from bench.integrate.external_stepper import ExternalStepper
from bench.integrate.grid import Grid
from bench.integrate.stepper import Chunk, Diverged, Stepper, chunk_rows, growing_rows, start_and_last_time
from bench.linalg.error_weights import RTOL
from bench.model.structure.switches import Switches
from bench.problem.stop_times import StopTimes, stops

# The fraction of a step that is searched for a pair of roots that both its ends miss. A fixed step's dense
# output may be far from following the equations, which would make any finer search go on and on.
_FINEST_FIXED, _FINEST_ADAPTIVE = 2.0**-6, 2.0**-20


class UndefinedSolution(GaveUp):
    """Switches or events leave the solution undefined from here on."""


class _Points(NamedTuple):
    """A chunk, with the inputs from each point on, and with its dense output if that was asked for."""

    t: np.ndarray
    y: np.ndarray
    inputs: np.ndarray
    dense_output: DenseOutput | None


class EventStepper(Stepper):
    """Puts another stepper inside the event loop. An event gives two points at one time: before and after.

    Attributes:
        stops: The number of stop times.
        switched: The times at which the equations jumped in the latest pass, events aside.
        ended_by: The name of the terminal event that ended the latest pass, if one did.
    """

    def __init__(
        self,
        inner: CompiledStepper | ExternalStepper,
        switches: Switches,
        stop_times: StopTimes,
        tol: float | None,
        atol: np.ndarray | None,
    ) -> None:
        super().__init__(inner.ode)
        model, self.warnings = self.model, inner.warnings
        self._inner, self._switches = inner, switches
        self._tol, self._atol = tol or ROUND_OFF, 0.0 if atol is None else atol
        self._tables = {model.span[1]: stop_times.for_event_queue()}  # by the end of the interval
        self._interpolant = inner.interpolant if isinstance(inner, CompiledStepper) else None
        increments = max(MIN_INCREMENTS, self._interpolant.increments if self._interpolant else 0)
        self._loop = event_loop(model.y, model.discrete_states, switches, model.events, increments)
        self.stops = len(stop_times.times) - 1
        self.switched: list[float] = []
        self.ended_by = ""

    @property
    def kernel(self) -> str:
        return self._inner.kernel

    @property
    def fallback(self) -> str:
        return self._inner.fallback

    def compile(self) -> None:
        self._inner.compile()
        self._loop.kernel.entry, self._initial_work  # noqa: B018
        if self._interpolant and self._switches.margins:
            self._interpolant.kernel.entry  # noqa: B018

    def chunks(
        self,
        grid: Grid | None,
        start: np.ndarray,
        inputs: np.ndarray,
        record: list[DenseOutput] | None = None,
    ) -> Iterator[Chunk]:
        self.switched, self.ended_by = [], ""
        for t, y, switches, output in self._solve(grid, start, is_recorded=record is not None):
            has_switched = np.any(switches[1:] != switches[:-1], axis=1) & (t[1:] > t[:-1])
            self.switched += t[1:][has_switched].tolist()
            if record is not None and output:
                record.append(output.stored(functools.partial(self._solve_to, grid, start)))
            yield t, y

    def dense_outputs(self, grid: Grid | None, chunks: Iterator[Chunk]) -> Iterator[DenseOutput]:
        """Solves again, since a point does not show on which side of a switch it was taken."""
        yield from self._live_outputs(grid, *start_and_last_time(chunks))

    def _live_outputs(self, grid: Grid | None, start: np.ndarray, until: float) -> Iterator[DenseOutput]:
        for t, _, _, output in self._solve(grid, start, is_recorded=True):
            assert output
            yield output
            if t[-1] >= until:
                return

    def _solve_to(self, grid: Grid | None, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        return values_at(self._live_outputs(grid, start, times.max()), times, len(start))

    def _solve(self, grid: Grid | None, start: np.ndarray, is_recorded: bool) -> Iterator[_Points]:
        places, point_layout = self._loop.places, self._loop.point_layout
        session = Session(self._loop.kernel, self._initial_work.copy(), self.ode.problem)
        work, (t0, t_end) = session.work, (grid.t0, grid.t_end) if grid else self.model.span
        adapter, lengths = self._adapter(work, grid, is_recorded)
        addresses = work.view(np.int64)
        addresses[places.solver], addresses[places.probe] = adapter.solver, adapter.probe
        addresses[places.interpolant], work[places.record_size] = adapter.interpolant, adapter.record_size
        work[places.t0], work[places.t_end] = t0, t_end
        work[places.min_fraction] = _FINEST_FIXED if grid else _FINEST_ADAPTIVE
        time, state, _ = point_layout.views(work[places.point])
        time[:], state[:] = t0, start
        table = self._table(t_end)
        try:
            for rows in lengths:
                layout = output_layout(rows, point_layout.size, adapter.record_size)
                output = np.empty(layout.size)
                adapter.call(session, rows, output, table)
                session.check()
                failure, steps = int(work[places.failure]), int(work[places.rows])
                if failure == BAD_VALUE:  # the last point is not finite
                    steps -= 1
                points, records = layout.views(output)
                times, y, inputs = (each.copy() for each in point_layout.columns(points[: steps + 1]))
                t, dense_output = times.ravel(), None
                if is_recorded:
                    dense_output = adapter.dense_output(t, y, inputs, records[:steps].copy())
                yield _Points(t, y, inputs, dense_output)
                if failure:
                    self._raise_failure(failure, work, adapter)
                if ended := int(work[places.ended]):
                    self.ended_by = self.model.events[ended - 1].name
                if ended or time[0] >= t_end:
                    return
        finally:
            adapter.close()

    def _adapter(
        self, work: np.ndarray, grid: Grid | None, is_recorded: bool
    ) -> tuple[Adapter, Iterator[int]]:
        """Returns the adapter for a pass, and the number of steps to ask for in each call."""
        places, job = self._loop.places, work[self._loop.places.job]
        if isinstance(self._inner, ExternalStepper):  # which keeps to its step size itself
            adapter = ExternalAdapter(self._inner, grid.h if grid else None, job, work[places.inputs])
            return adapter, itertools.repeat(1) if is_recorded else growing_rows(self.model)
        if grid:
            work[places.grid] = grid.h, grid.steps, grid.last_h
        compiled = CompiledAdapter(self._inner, job, bool(self._switches.margins), is_recorded)
        return compiled, itertools.repeat(chunk_rows(self.model))

    @functools.cached_property
    def _initial_work(self) -> np.ndarray:
        constants = self._loop.tables | {"atol": self._atol}
        return self._loop.kernel.work({**self.model.values, RTOL: self._tol}, constants)

    def _table(self, t_end: float) -> np.ndarray:
        if t_end not in self._tables:
            self._tables[t_end] = stops(self.model, self._switches, t_end, False).for_event_queue()
        return self._tables[t_end]

    def _raise_failure(self, failure: int, work: np.ndarray, adapter: Adapter) -> NoReturn:
        if failure == STEP_FAILED:
            adapter.raise_failure()
        places, model, margins = self._loop.places, self.model, self._switches.margins
        (t,), y, _ = self._loop.point_layout.views(work[places.point])
        event = model.events[int(work[places.event])].name if model.events else ""
        if failure == BAD_VALUE:
            raise Diverged(model, t, y, f", set by {event}")
        switch = repr(margins[int(np.argmax(work[places.crossing_speeds]))][1]) if margins else ""
        what = "events" if model.events else "switches"
        raise UndefinedSolution(
            FAILURE_MESSAGES[failure].format(what=what, t=f"t = {t:.6g}", event=event, switch=switch)
        )
