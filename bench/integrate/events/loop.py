"""The loop that takes any solver from stop to stop. It is machine code, written once for each model.

It asks for one step at a time, as a job of the driver's: `[t, end, y, new y, h]`. A second solver of the
same kind, the *probe*, gives the states at any time inside that step.
"""

import functools
from typing import Any, NamedTuple

from bench.algebra.expr import NAN, Expr, where
from bench.codegen.code import X
from bench.codegen.native import Kernel
from bench.integrate.events.queue import EventQueue
from bench.integrate.events.root_finding import RootFinder
from bench.integrate.events.variables import STEP_FAILED, EventVariables
from bench.model.language.events import Event
from bench.model.structure.switches import Switches
from bench.problem.generated import by_callback


class Settings(NamedTuple):
    """What Python tells the loop, and what it reports: as symbols, and then as places in its memory."""

    solver: Any  # the address of its code, and that of its memory
    probe: Any
    grid: Any  # h, the number of steps and the last one's length; zeros if the solver chooses its steps
    rows: Any  # how many points there are in the first array, after the one that it starts from
    job: Any
    point: Any
    inputs: Any
    t0: Any
    t_end: Any
    trouble: Any
    event: Any
    ended: Any
    leaving: Any
    finest: Any


class EventLoop(NamedTuple):
    kernel: Kernel
    places: Settings
    tables: dict[str, Any]


@functools.lru_cache(maxsize=16)
def event_loop(
    y: tuple[Expr, ...], constant: tuple[Expr, ...], held: Switches, events: tuple[Event, ...]
) -> EventLoop:
    """Its argument is the number of rows to fill. It may write one more, for the states after an event."""
    writer = _Writer(y, held, events)
    writer.write()
    code, tables = writer.code, writer.queue.tables | {"constant": [state in set(constant) for state in y]}
    return EventLoop(Kernel(code), Settings(*map(code.span, writer.settings)), tables)


class _Writer:
    def __init__(self, y: tuple[Expr, ...], held: Switches, events: tuple[Event, ...]) -> None:
        now = self.now = EventVariables(y, held)
        code = self.code = now.code
        self.queue = EventQueue(now, events, y)
        slope = None if held.rates else lambda: by_callback(code, "slope", len(y), now.t, now.y)
        self.watch = watch = RootFinder(now, y, slope) if held.margins else None
        self.settings = Settings(
            solver=code.vector(2, shared=True),
            probe=code.vector(2, shared=True),
            grid=code.vector(3, shared=True),
            rows=code.scalar(shared=True),
            job=code.vector(3 + 2 * len(y), shared=True),
            point=now.point,
            inputs=now.inputs,
            t0=now.t0,
            t_end=now.t_end,
            trouble=now.trouble,
            event=self.queue.culprit,
            ended=self.queue.ended,
            leaving=watch.leaving if watch else code.scalar(),
            finest=watch.finest if watch else code.scalar(),
        )
        self.start, self.end, self.fresh, self.begun = (code.scalar() for _ in range(4))
        self.origin, self.arrival = code.vector(), code.vector()
        self.index, self.off_grid = code.scalar(), code.scalar()  # of the last grid point, and being past it

    def write(self) -> None:
        code, now, rows = self.code, self.now, self.settings.rows
        code.assign((rows, 0))
        self._store(rows)
        with code.loop():
            code.leave(self.begun * ((rows >= X) + (now.t >= now.t_end)))
            code.assign((self.start, now.t), (self.end, now.t), (self.origin, now.y))
            h, steps, last = code.elements(self.settings.grid)
            (node,) = code.let(where(self.index + 1 >= steps, now.t_end, now.t0 + (self.index + 1) * h))
            with code.when(self.begun):
                self._step(node, h, where(self.index + 1 >= steps, last, h))
            code.leave(now.trouble)
            fired = self._to_the_first_change(rows + self.begun)
            code.leave(now.trouble == STEP_FAILED)
            code.assign((rows, rows + self.begun + (fired > 0)), (self.begun, 1))
            self._store(rows)
            arrived = now.t >= node - now.instant(node)
            code.assign(
                (self.index, self.index + arrived), (self.off_grid, (now.t > self.start) * (now.t < node))
            )
            code.leave(now.trouble)
            code.leave(self.queue.ended)

    def _store(self, row: Any) -> None:
        self.code.write(0, row * self.code.length(self.now.point), self.now.point)

    def _step(self, node: Expr, usual: Expr, planned: Expr) -> None:
        """Towards the next point of the grid, or an earlier stop."""
        code, now, stop = self.code, self.now, self.queue.next_stop
        (split,) = code.let(stop < node - now.instant(node))
        code.assign((self.end, where(split, stop, node)))
        (h,) = code.let(where(split + self.off_grid + (usual == 0), self.end - now.t, planned))
        unusual = (usual > 0) * (h != usual)  # which a multistep method's memory does not fit
        self._job(self.settings.solver, self.fresh + unusual, self.end, h)
        code.assign((self.fresh, unusual), (self.end, now.t), (self.arrival, now.y))

    def _job(self, solver: Any, fresh: Any, end: Any, h: Any) -> None:
        """Moves the situation from the start of the step to wherever the solver gets."""
        code, now, job, n = self.code, self.now, self.settings.job, self.code.size
        reached, new = code.part(job, 1), code.part(job, 2 + n, n)
        code.assign((code.part(job, 2, n), self.origin), (new, NAN))
        code.assign((code.part(job, 0), self.start), (reached, end), (code.part(job, 2 + 2 * n), h))
        code.invoke(solver, fresh, job, now.inputs)
        with code.when(code.finite(new)):
            # Round-off must not touch what only events change, as an equality may test it.
            code.assign((now.y, where(code.constant("constant"), self.origin, new)), (now.t, reached))
        with code.otherwise():
            code.assign((now.trouble, STEP_FAILED))

    def _move_to(self, time: Expr) -> None:
        with self.code.when(time < self.end):
            self._job(self.settings.probe, 1, time, time - self.start)
        with self.code.otherwise():
            self.code.assign((self.now.y, self.arrival), (self.now.t, self.end))

    def _to_the_first_change(self, row: Any) -> Expr:
        """Ends the step where something that the solver needs has changed. Returns how many events fired."""
        code, now = self.code, self.now
        (fired,) = code.let(0)
        with code.loop():
            (crossed,) = code.let(0)
            if self.watch:
                with code.when(self.begun):
                    code.assign((crossed, self.watch.search(self.start, self.end, self._move_to)))
                code.leave(now.trouble)
            self._store(row)
            (due,) = code.let(1 - self.begun + self.queue.is_due())
            code.leave(due + crossed == 0)
            (inputs,) = code.let(now.inputs)
            set_off, count = self.queue.settle()
            (changed,) = code.let(due + set_off + count + now.differ(inputs, now.inputs))
            code.assign((fired, count), (self.fresh, self.fresh + changed))
            if self.watch:
                self.watch.resume(crossed, fired)
            code.leave(changed + (now.t >= self.end) + now.trouble)
        return fired
