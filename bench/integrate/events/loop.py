"""The event loop, as generated code.

It asks the solver for one step at a time, as a job of `integrate/jobs.py`. To locate a root it needs states
inside that step, which it asks for by the same job with an earlier end. The step's interpolant answers if it
has an accurate one. Otherwise the *probe* does: a second copy of the solver, which takes a shorter step.

The kernel's argument is the number of rows to fill. Its first array is laid out by `output_layout`, and its
second is the table of stop times.
"""

import functools
from typing import Any, NamedTuple

from bench.algebra.expr import NAN, Expr, where
from bench.codegen.code import FIRST, Scalar, Vector, X, all_of, any_of, is_not
from bench.codegen.layout import Layout, Size, locate
from bench.codegen.native import Kernel
from bench.integrate.events.queue import EventQueue
from bench.integrate.events.root_finding import RootFinder
from bench.integrate.events.variables import STEP_FAILED, EventVariables
from bench.integrate.jobs import job_layout, record_layout
from bench.model.language.events import Event
from bench.model.structure.switches import Switches
from bench.problem.function import write_rhs_callback

MIN_INCREMENTS = 12
"""The job has room for an interpolant of this many, as DOP853's, so that one kernel serves most solvers."""


class Shared(NamedTuple):
    """What Python tells the loop, and what it reports: first as variables, then as places in its memory."""

    solver: Any  # the address of a procedure's code, and that of its memory
    probe: Any
    interpolant: Any
    grid: Any  # h, the number of steps and the last one's size; zeros if the solver chooses its steps
    record_size: Any  # of the interpolant that is stored with each step; 0 for none
    rows: Any  # how many points it has written, after the one that it starts from
    job: Any
    point: Any
    inputs: Any
    t0: Any
    t_end: Any
    failure: Any
    event: Any
    ended: Any
    crossing_speeds: Any
    min_fraction: Any


class EventLoop(NamedTuple):
    """The kernel, the places of its shared variables, the layout of a point, and its constant vectors."""

    kernel: Kernel
    places: Shared
    point_layout: Layout
    tables: dict[str, Any]


def output_layout(rows: Size, point_size: int, record_size: Size) -> Layout:
    """Returns the layout of the points, and of the interpolant of the step that starts at each.

    Beside the rows that were asked for there is the point to start from, and room for one after an event.
    """
    return Layout(points=(rows + 2, point_size), records=(rows + 1, record_size))


@functools.lru_cache(maxsize=16)
def event_loop(
    y: tuple[Expr, ...],
    discrete_states: tuple[Expr, ...],
    switches: Switches,
    events: tuple[Event, ...],
    increments: int,
) -> EventLoop:
    """Returns the event loop of a model, for solvers whose interpolants have at most this many increments."""
    writer = _EventLoopWriter(y, switches, events, record_layout(increments, len(y)))
    writer.write()
    discrete = set(discrete_states)
    tables = writer.queue.tables | {"is_discrete": [state in discrete for state in y]}
    return EventLoop(Kernel(writer.code), locate(writer.code, writer.shared), writer.now.point_layout, tables)


class _EventLoopWriter:
    def __init__(
        self, y: tuple[Expr, ...], switches: Switches, events: tuple[Event, ...], record: Layout
    ) -> None:
        now = self.now = EventVariables(y, switches)
        code = self.code = now.code
        self.queue = EventQueue(now, events, y)
        rhs = None if switches.rates else lambda: write_rhs_callback(code, now.t, now.y)
        self.root_finder = finder = RootFinder(now, y, rhs) if switches.margins else None
        self.job_layout = job_layout(1, 1, len(y), record.size)
        self.shared = Shared(
            solver=code.vector(2, shared=True),
            probe=code.vector(2, shared=True),
            interpolant=code.vector(2, shared=True),
            grid=code.vector(3, shared=True),
            record_size=code.scalar(shared=True),
            rows=code.scalar(shared=True),
            job=code.vector(self.job_layout.size, shared=True),
            point=now.point,
            inputs=now.inputs,
            t0=now.t0,
            t_end=now.t_end,
            failure=now.failure,
            event=self.queue.last_event,
            ended=self.queue.ended,
            crossing_speeds=finder.crossing_speeds if finder else code.scalar(),
            min_fraction=finder.min_fraction if finder else code.scalar(),
        )
        self.output = output_layout(X, code.length(now.point), self.shared.record_size)
        self.has_interpolant = code.part(
            self.shared.job, self.job_layout.offset("records") + record.offset("is_accurate")
        )
        self.step_start, self.y_start = code.scalar(), code.vector()
        self.step_end, self.y_end = code.scalar(), code.vector()
        self.has_begun = code.scalar()  # false only while the events at the initial time are handled
        self.must_restart = code.scalar()  # whether the solver's memory is out of date
        self.grid_index = code.scalar()  # of the last grid point
        self.is_off_grid = code.scalar()  # whether the current point is past that

    def write(self) -> None:
        code, now, rows = self.code, self.now, self.shared.rows
        code.assign((rows, 0))
        self._store_point(rows)
        with code.loop():
            code.leave(all_of(self.has_begun, any_of(rows >= X, now.t >= now.t_end)))
            code.assign((self.step_start, now.t), (self.step_end, now.t), (self.y_start, now.y))
            h, steps, last_h = code.elements(self.shared.grid)
            is_last = self.grid_index + 1 >= steps
            (grid_time,) = code.let(where(is_last, now.t_end, now.t0 + (self.grid_index + 1) * h))
            with code.when(self.has_begun):
                self._step(grid_time, h, where(is_last, last_h, h))
                self._store_record(rows)
            code.leave(now.failure)
            row_before_events = where(self.has_begun, rows + 1, rows)
            executed = self._go_to_first_change(row_before_events)
            code.leave(now.failure == STEP_FAILED)
            row_after_events = where(executed > 0, row_before_events + 1, row_before_events)
            code.assign((rows, row_after_events), (self.has_begun, 1))
            self._store_point(rows)
            code.assign(
                (self.grid_index, self.grid_index + (now.t >= grid_time - now.instant(grid_time))),
                (self.is_off_grid, all_of(now.t > self.step_start, now.t < grid_time)),
            )
            code.leave(any_of(now.failure, self.queue.ended))

    def _store_point(self, row: Expr) -> None:
        self.code.write(FIRST, self.output.offset("points", row), self.now.point)

    def _store_record(self, row: Expr) -> None:
        code = self.code
        with code.each(self.shared.record_size) as k:
            value = code.item(self.shared.job, self.job_layout.offset("records") + k)
            code.write(FIRST, self.output.offset("records", row) + k, value)

    def _step(self, grid_time: Expr, usual_h: Expr, grid_h: Expr) -> None:
        """Takes a step towards the next point of the grid, or towards an earlier stop time."""
        code, now, stop = self.code, self.now, self.queue.next_stop
        (stops_first,) = code.let(stop < grid_time - now.instant(grid_time))
        code.assign((self.step_end, where(stops_first, stop, grid_time)))
        (h,) = code.let(
            where(any_of(stops_first, self.is_off_grid, usual_h == 0), self.step_end - now.t, grid_h)
        )
        is_unusual = all_of(usual_h > 0, h != usual_h)  # which a multistep method's memory does not fit
        self._set_job(self.step_end, h)
        code.invoke(self.shared.solver, any_of(self.must_restart, is_unusual), self.shared.job, now.inputs)
        self._take_result()
        code.assign((self.must_restart, is_unusual), (self.step_end, now.t), (self.y_end, now.y))

    def _move_to(self, time: Expr) -> None:
        """Moves the current point to a time in the present step."""
        code, now, shared = self.code, self.now, self.shared
        with code.when(time < self.step_end):
            self._set_job(time, time - self.step_start)
            with code.when(self.has_interpolant):
                code.invoke(shared.interpolant, 0, shared.job, now.inputs)
            with code.otherwise():
                code.invoke(shared.probe, 1, shared.job, now.inputs)
            self._take_result()
        with code.otherwise():
            code.assign((now.y, self.y_end), (now.t, self.step_end))

    def _job_time(self, end: int) -> Expr:
        time: Expr = self.code.part(self.shared.job, self.job_layout.offset("times", 0, end))
        return time

    def _job_state(self, end: int) -> Vector:
        return self.code.part(self.shared.job, self.job_layout.offset("states", 0, end), self.code.size)

    def _set_job(self, end: Expr, h: Scalar) -> None:
        step_size = self.code.part(self.shared.job, self.job_layout.offset("h"))
        self.code.assign((self._job_state(0), self.y_start), (self._job_state(1), NAN))
        self.code.assign((self._job_time(0), self.step_start), (self._job_time(1), end), (step_size, h))

    def _take_result(self) -> None:
        """Moves the current point to wherever the job got."""
        code, now, new = self.code, self.now, self._job_state(1)
        with code.when(code.finite(new)):
            # Round-off must not touch what only events change, as an equality may test it.
            code.assign(
                (now.y, where(code.constant("is_discrete"), self.y_start, new)), (now.t, self._job_time(1))
            )
        with code.otherwise():
            code.assign((now.failure, STEP_FAILED))

    def _go_to_first_change(self, row: Expr) -> Expr:
        """Ends the step where something that the solver needs has changed. Returns how many events ran."""
        code, now = self.code, self.now
        (executed,) = code.let(0)
        with code.loop():
            (at_root,) = code.let(0)
            if self.root_finder:
                with code.when(self.has_begun):
                    code.assign(
                        (at_root, self.root_finder.search(self.step_start, self.step_end, self._move_to))
                    )
                code.leave(now.failure)
            self._store_point(row)
            (is_due,) = code.let(any_of(is_not(self.has_begun), self.queue.is_due()))
            code.leave(is_not(any_of(is_due, at_root)))
            (old_inputs,) = code.let(now.inputs)
            triggered, count = self.queue.settle()
            (has_changed,) = code.let(any_of(is_due, triggered, count, now.differ(old_inputs, now.inputs)))
            code.assign((executed, count), (self.must_restart, any_of(self.must_restart, has_changed)))
            if self.root_finder:
                self.root_finder.resume(at_root, executed)
            code.leave(any_of(has_changed, now.t >= self.step_end, now.failure))
        return executed
