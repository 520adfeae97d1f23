"""A solver whose steps the driver takes."""

import functools
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from bench.base.errors import GaveUp
from bench.codegen.native import Session
from bench.integrate import loop
from bench.integrate.assembly import assemble
from bench.integrate.controllers import LONGEST
from bench.integrate.events.adapters import CompiledAdapter
from bench.integrate.grid import Grid
from bench.integrate.stepper import NO_INPUTS, Chunk, Diverged, Wanted, chunk_rows
from bench.linalg.error_weights import RTOL
from bench.methods.contributed.agreement import Comparison, compare_along
from bench.methods.contributed.many_runs import report_fallback
from bench.methods.contributed.python_step import PythonStep
from bench.methods.contributed.side_effects import holds_expression
from bench.methods.solver import Solver
from bench.problem.counts import Counts, added
from bench.problem.diagnosis import blow_up, overflow
from bench.problem.generated import constants
from bench.problem.ode import Ode

_BUNDLED = "bench_solvers."  # the test suite compares these with Python, so that no solve has to


class CompiledStepper:
    def __init__(
        self,
        solver: Solver,
        ode: Ode,
        arguments: Mapping[str, Any],
        tol: float | None,
        atol: Any,
        longest: float,
    ) -> None:
        self.model, self._solver, self._ode, self._atol = ode.model, solver, ode, atol
        self._values = {**self.model.values, RTOL: tol, LONGEST: longest}
        self._arguments = arguments
        self._loop, self._callback = assemble(solver, ode, arguments)
        self.comparing = True  # whether a contributor's compiled step is compared with Python as it runs
        self._comparison_seconds = 0.0
        self._is_bundled = (getattr(solver.step, "__module__", None) or "").startswith(_BUNDLED)
        self.warnings: dict[str, None] = {}
        self.patience = np.inf  # of each new session
        self._counts: Counts = [0] * len(ode.counts())

    @property
    def kernel(self) -> str:
        if self.model.opaque or (self._callback and not self._callback.compiled):
            return ""
        return "arrays" if self._callback else "generated"

    @property
    def backend(self) -> str:
        return "compiled" if self.kernel else "python"

    @property
    def fallback(self) -> str:
        return self._callback.fallback if self._callback else ""

    @property
    def comparison_seconds(self) -> float:
        """The time that comparisons with Python have taken so far."""
        return self._comparison_seconds + (self._callback.comparison_seconds if self._callback else 0.0)

    @property
    def is_compared(self) -> bool:
        """Whether a solve compares the compiled step with Python."""
        if self._callback:
            return self._callback.compiled is not None
        if not self._solver.step or self._solver.of or self._is_bundled:
            return False
        return not (self._ode.inputs.size or self.takes_expressions)

    @functools.cached_property
    def takes_expressions(self) -> bool:
        """Whether `prepare` has made the step's arithmetic, as expressions that it only evaluates."""
        return holds_expression(self._arguments)

    def compare_fully(self) -> None:
        """Has the next steps in Numba all compared with Python's, as befits a new step size or start."""
        if self._callback:
            self._callback.compare_fully()

    def compare_generated(self, t: np.ndarray, y: np.ndarray, h: float | None) -> Comparison:
        """Repeats in Python some of the steps between the first points of a run with no events."""
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            found = compare_along(PythonStep(self._solver, self._uncounted_ode, self._arguments), t, y, h)
        self._comparison_seconds += time.perf_counter() - began
        return found

    @functools.cached_property
    def _uncounted_ode(self) -> Ode:
        return Ode(self.model)

    def _leave_to_python(self, difference: str) -> None:
        reason = (
            f"a difference between its generated kernel and Python: {difference}. Look for code that does "
            "something else on symbols, such as a test of a type, a `try` or a look-up by value"
        )
        self._loop, self._callback = assemble(self._solver, self._ode, self._arguments, reason)
        assert self._callback
        self._callback.differs = True
        for name in ("_seed", "_memory"):  # which belong to the kernel
            vars(self).pop(name, None)

    @functools.cached_property
    def _seed(self) -> np.ndarray:
        kernel = self._loop.kernel
        return kernel.work(self._values, constants(kernel.code, self._ode, atol=self._atol))

    def compile(self) -> None:
        self._loop.kernel.entry, self._seed  # noqa: B018

    def counts(self) -> Counts:
        return added(self._counts, self._ode.counts())

    def count(self, *sessions: Session) -> None:
        for session in sessions:
            self._counts = added(self._counts, session.work[self._loop.counters].tolist())

    def session(self, jobs: int = 1, hopping: bool = False) -> Session:
        session = Session(self._loop.kernel, self._seed.copy(), self._ode, self._callback)
        work, places, session.patience = session.work, self._loop.places, self.patience
        work[places.jobs], work[places.steps], work[places.hopping] = jobs, 1, hopping
        return session

    def run(self, outer: Session, x: float, first: np.ndarray, second: Any, own: Sequence[Session]) -> None:
        """Calls a procedure that is one of the driver's `own` sessions, or that calls them."""
        if not self._callback:
            outer(x, first, second)
            return
        self._callback.run(outer, x, first, second, own, self.comparing)
        if self._callback.differs:
            self.warnings[f"the step runs as Python, because of {self.fallback}"] = None
            report_fallback(self.fallback)

    def adapter(
        self, grid: Grid | None, job: np.ndarray, inputs: np.ndarray
    ) -> tuple[CompiledAdapter, Grid | None]:
        return CompiledAdapter(self, job, self._solver.dense), grid

    def _call(self, session: Session, buffer: np.ndarray, steps: int, fresh: bool, inputs: Any = None) -> int:
        session.work[self._loop.places.steps] = steps
        self.run(session, fresh, buffer, inputs, (session,))
        return int(session.work[self._loop.places.done])

    def _buffer(self, steps: int, h: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The driver's array for one job, and its times and states."""
        buffer = np.empty((steps + 1) * (1 + len(y)) + 1)
        out = buffer[steps + 1 : -1].reshape(steps + 1, len(y))
        out[0], buffer[-1] = y, h
        return buffer, buffer[: steps + 1], out

    def chunks(self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
        chunks = self._chunks(grid, start, inputs)
        if self.comparing and not self._callback and self.is_compared:
            counts, first = self.counts(), next(chunks)
            if difference := self.compare_generated(*first, grid.h if grid else None).difference:
                chunks.close()
                self._leave_to_python(difference)
                self._counts = [before - own for before, own in zip(counts, self._ode.counts())]
                chunks = self._chunks(grid, start, inputs)
            else:
                yield first
        yield from chunks

    def _chunks(
        self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray
    ) -> Generator[Chunk, None, None]:
        session = self.session()
        try:
            yield from self._fixed(session, grid, start, inputs) if grid else self._adaptive(session, start)
        finally:
            self.count(session)

    @functools.cached_property
    def _memory(self) -> np.ndarray:
        return np.array([place for part in self._loop.memory for place in range(part.start, part.stop)], int)

    @property
    def remembered(self) -> list[int]:
        """For each number in the method's memory, its place in its row."""
        return [place for part in self._loop.memory for place in range(part.stop - part.start)]

    def resumed(self, grid: Grid, start: np.ndarray, memory: np.ndarray) -> Iterator[Chunk]:
        """As `chunks`, with the method's memory, which is updated in place. All NaN is a fresh start."""
        session = self.session()
        session.work[self._memory] = memory
        yield from self._fixed(session, grid, start, NO_INPUTS, bool(np.isnan(memory).all()))
        session.check()
        memory[:] = session.work[self._memory]

    def _fixed(
        self, session: Session, grid: Grid, y: np.ndarray, inputs: np.ndarray, fresh: bool = True
    ) -> Iterator[Chunk]:
        for first, last, h in grid.stretches(chunk_rows(self.model)):
            buffer, times, out = self._buffer(last - first, h, y)
            times[:] = grid.times(first, last)
            done = self._call(
                session,
                buffer,
                last - first,
                (fresh and not first) or h != grid.h,
                inputs[first:] if inputs.size else None,
            )
            y = out[done].copy()
            yield times[: done + 1], out[: done + 1]
            if done < last - first:
                self.complain([session], times[done], y, times[done + 1], out[done + 1])

    def _adaptive(self, session: Session, y: np.ndarray) -> Iterator[Chunk]:
        (t, t_end), steps, fresh = self.model.span, chunk_rows(self.model), True
        while t < t_end:
            buffer, times, out = self._buffer(steps, t_end - t, y)
            times[0], times[1] = t, t_end
            done, fresh = self._call(session, buffer, steps, fresh), False
            t, y = times.item(done), out[done].copy()
            yield times[: done + 1], out[: done + 1]
            if session.work[self._loop.places.stuck]:
                self.complain([session], t, y, t, y)

    def _check(self, session: Session) -> None:
        """Raises any error in the step's code, as opposed to a failure of its method."""
        session.check()
        places = self._loop.places
        stuck, offered, returned = session.work[[places.stuck, places.offered, places.returned]].tolist()
        if stuck == loop.BAD_LENGTH_TAKEN:
            excess = ", which is more than it was offered" if returned > offered else ""
            raise ValueError(
                f"the step of '{self._solver.name}' was given h = {offered!r} and took a length of "
                f"{returned!r}{excess}. The length taken must be at most h, or 0 to reject the step."
            )
        if stuck == loop.NEGATIVE_NEXT_LENGTH:
            raise ValueError(
                f"the step of '{self._solver.name}' was given h = {offered!r} and asked for a next length of "
                f"{returned!r}. The length to try next must be positive."
            )

    def complain(
        self, sessions: Sequence[Session], t: float, y: np.ndarray, end: float, new: np.ndarray
    ) -> NoReturn:
        """Raises the reason that the step from (t, y) failed."""
        places = self._loop.places
        for session in sessions:
            self._check(session)
        stuck = max(session.work[places.stuck] for session in sessions)
        reason = self._loop.reasons[int(max(session.work[places.failure] for session in sessions))]
        if not stuck:
            raise GaveUp(reason) if reason else Diverged(self.model, end, new, overflow(self.model, t, y))
        if blown_up := blow_up(self.model, t, y):
            raise GaveUp(f"no step moves time on, and {blown_up}")
        if reason:
            raise GaveUp(f"{reason}, however short")
        if stuck == loop.NO_NEXT_LENGTH:
            raise GaveUp("the step was rejected, and gave NaN as the length to try next")
        cause = "is too inaccurate"
        if stuck == loop.NOT_FINITE:
            cause = f"gives a value that is NaN or infinite{overflow(self.model, t, y)}"
        raise GaveUp(f"every step that moves time on {cause}")

    def hop(
        self, t: np.ndarray, y: np.ndarray, h: np.ndarray, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        """From each row of y, each with its own time, length and inputs. NaN where it fails."""
        if not len(y):
            return y.copy()
        session = self.session(len(y), hopping=True)
        session.forgiven = (GaveUp,)
        states = np.stack([y, np.full(y.shape, np.nan)], axis=1)
        buffer = np.concatenate([np.column_stack([t, t + h]).ravel(), states.ravel(), h])
        inputs = np.zeros((len(y), len(self._ode.inputs))) if inputs is None else inputs
        self._call(session, buffer, 1, True, np.ascontiguousarray(inputs))
        self._check(session)
        return buffer[2 * len(y) : -len(y)].reshape(states.shape)[:, 1]

    def between(
        self,
        grid: Grid | None,
        chunks: Iterator[Chunk],
        wanted: Wanted,
        own_only: bool,
        inputs: np.ndarray = NO_INPUTS,
    ) -> Iterator[Chunk]:
        """By a shorter step from the point before, which keeps the method's order."""
        if own_only and not self._solver.dense:
            return
        steps_before = 0
        for t, y in chunks:
            times = wanted(t)
            rounding = 4 * np.spacing(np.abs(t[[0, -1]]).max()) if grid else 0
            for part in np.array_split(times, 1 + len(times) // chunk_rows(self.model)):
                left = np.maximum(np.searchsorted(t, part + rounding, "right") - 1, 0)
                values, inside = y[left], part - t[left] > rounding
                rows = left[inside]
                held = inputs[steps_before + rows] if inputs.size else None
                values[inside] = self.hop(t[rows], values[inside], part[inside] - t[rows], held)
                yield part, values
            steps_before += len(t) - 1
