"""The stepper for a solver whose steps our own loop takes. It calls that kernel, one chunk at a time."""

import functools
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from bench.base.errors import GaveUp
from bench.codegen.native import Session
from bench.integrate.assembly import assemble
from bench.integrate.dense_output import DenseOutput, Interpolants, ShorterSteps
from bench.integrate.failures import raise_error_in_step, raise_failure
from bench.integrate.grid import Grid
from bench.integrate.interpolants import StoredInterpolant
from bench.integrate.jobs import job_layout, one_job
from bench.integrate.loop import MAX_STEP, Recording
from bench.integrate.stepper import NO_INPUTS, Chunk, Stepper, chunk_rows
from bench.linalg.error_weights import RTOL
from bench.methods.contributed.agreement import Comparison, compare_along
from bench.methods.contributed.many_runs import report_fallback
from bench.methods.contributed.python_step import PythonStep
from bench.methods.contributed.side_effects import holds_expression
from bench.methods.solver import Solver
from bench.problem.generated import constants
from bench.problem.ode import Ode

_BUNDLED = "bench_solvers."  # the test suite compares these with Python, so that no solve has to
_NO_RECORDS = np.zeros((0, 0))
_GRID_ROUNDING = 4  # in spacings of a chunk's largest time, which its grid and the caller's may differ by


class CompiledStepper(Stepper):
    """Calls the loop's kernel, and compares a contributor's compiled step with Python as it goes.

    Args:
        solver: The solver, with any wrappers resolved.
        ode: The problem.
        arguments: The step's options, or what `prepare` has made of them.
        tol: The relative tolerance of an adaptive solver.
        atol: Its absolute tolerance for each state.
        max_step: Its largest step size.

    Attributes:
        comparing: Whether the comparison with Python is made. A timed pass turns it off.
        fallbacks_left: How many factorisations each later pass may leave to a library after a bad pivot.
    """

    def __init__(
        self,
        solver: Solver,
        ode: Ode,
        arguments: Mapping[str, Any],
        tol: float | None,
        atol: np.ndarray | None,
        max_step: float,
    ) -> None:
        super().__init__(ode)
        self._solver, self._arguments, self._atol = solver, arguments, atol
        self._values = {**self.model.values, RTOL: tol, MAX_STEP: max_step}
        self._loop, self._callback = assemble(solver, ode, arguments)
        self._chunk_steps = chunk_rows(self.model)
        self._comparison_seconds = 0.0
        self.comparing = True
        self.fallbacks_left = np.inf

    @property
    def kernel(self) -> str:
        if self._callback:
            return "arrays" if self._callback.compiled else ""
        return "generated" if self.ode.problem.is_compiled else ""

    @property
    def fallback(self) -> str:
        return self._callback.fallback if self._callback else ""

    @property
    def interpolant(self) -> StoredInterpolant | None:
        """The method's own interpolant, if it has one that can be had without disturbing the solve."""
        interpolant = self._loop.interpolant
        return (
            None if interpolant and interpolant.evaluations and self.ode.problem.has_memory else interpolant
        )

    @property
    def has_own_dense_output(self) -> bool:
        """Whether it has an interpolant, or a shorter step that counts as one."""
        return bool(self.interpolant) or self._solver.interpolates_by_shorter_step

    def compile(self) -> None:
        self._loop.kernel.entry, self._initial_work  # noqa: B018

    # Solving

    def chunks(
        self,
        grid: Grid | None,
        start: np.ndarray,
        inputs: np.ndarray,
        record: list[DenseOutput] | None = None,
    ) -> Iterator[Chunk]:
        chunks = self._solve(grid, start, inputs, record)
        if self.comparing and not self._callback and self.is_compared:
            return self._compared(chunks, grid, lambda: self._solve(grid, start, inputs, record))
        return chunks

    def resumed(self, grid: Grid, start: np.ndarray, memory: np.ndarray) -> Iterator[Chunk]:
        """Yields as `chunks` does, from the method's memory, which it updates. All NaN is a fresh start."""
        session = self.session()
        session.work[self._memory_places] = memory
        yield from self._fixed(session, grid, start, NO_INPUTS, None, is_fresh=bool(np.isnan(memory).all()))
        session.check()
        memory[:] = session.work[self._memory_places]

    @property
    def remembered(self) -> list[int]:
        """For each number in the method's memory, its place in its row."""
        return [place for part in self._loop.memory for place in range(part.stop - part.start)]

    def hop(
        self, t: np.ndarray, y: np.ndarray, h: np.ndarray, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        """Takes one step from each row of y, each with its own time, size and inputs. NaN where it fails."""
        if not len(y):
            return y.copy()
        session = self.session(len(y), last_only=True)
        session.ignored_errors = (GaveUp,)
        layout = job_layout(len(y), 1, y.shape[1])
        jobs = np.empty(layout.size)
        times, states, sizes, _ = layout.views(jobs)
        times[:, 0], times[:, 1], states[:, 0], states[:, 1], sizes[:] = t, t + h, y, np.nan, h
        inputs = np.zeros((len(y), len(self.ode.inputs))) if inputs is None else inputs
        self.call(session, True, jobs, np.ascontiguousarray(inputs), (session,))
        raise_error_in_step(self._solver.name, self._loop, session)
        return states[:, 1]

    def _solve(
        self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray, record: list[DenseOutput] | None
    ) -> Generator[Chunk, None, None]:
        session = self.session() if record is None else self.session(recording=Recording.FOR_OUTPUT)
        try:
            if grid:
                yield from self._fixed(session, grid, start, inputs, record, is_fresh=True)
            else:
                yield from self._adaptive(session, start, record)
        finally:
            self.add_counts(session)

    def _fixed(
        self,
        session: Session,
        grid: Grid,
        y: np.ndarray,
        inputs: np.ndarray,
        record: list[DenseOutput] | None,
        is_fresh: bool,
    ) -> Iterator[Chunk]:
        for first, last, h in grid.stretches(self._chunk_steps):
            job, times, states, records = self._new_job(session, last - first, h, y, record)
            times[:] = grid.times(first, last)
            own_inputs = inputs[first:] if inputs.size else None
            # A multistep method's memory does not fit the shorter last step.
            self.call(session, (is_fresh and not first) or h != grid.h, job, own_inputs, (session,))
            steps = int(session.work.item(self._loop.places.steps))
            y, chunk = states[steps].copy(), (times[: steps + 1], states[: steps + 1])
            if record is not None:
                record.append(self.dense_output(*chunk, own_inputs, records[:steps], on_grid=True))
            yield chunk
            if steps < last - first:
                self.raise_failure([session], times[steps:], states[steps:])

    def _adaptive(self, session: Session, y: np.ndarray, record: list[DenseOutput] | None) -> Iterator[Chunk]:
        t, t_end = self.model.span
        max_steps, places, is_fresh = self._chunk_steps, self._loop.places, True
        while t < t_end:
            job, times, states, records = self._new_job(session, max_steps, t_end - t, y, record)
            times[0], times[1] = t, t_end
            self.call(session, is_fresh, job, None, (session,))
            steps, is_fresh = int(session.work.item(places.steps)), False
            t, y, chunk = times.item(steps), states[steps].copy(), (times[: steps + 1], states[: steps + 1])
            if record is not None:
                chunk = chunk[0].copy(), chunk[1].copy()  # which frees the job's unused room
                record.append(self.dense_output(*chunk, None, records[:steps].copy()))
            yield chunk
            if session.work.item(places.status):
                self.raise_failure([session], times[steps:], states[steps:])

    def _new_job(
        self, session: Session, steps: int, h: float, y: np.ndarray, record: list[DenseOutput] | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Returns the array for one job, and views of its times, its states and its records."""
        interpolant = None if record is None else self.interpolant
        record_size = interpolant.layout.size if interpolant else 0
        size, times_at, states_at, h_at, records_at = one_job(steps, len(y), record_size)
        job = np.empty(size)
        states = job[states_at].reshape(steps + 1, -1)
        states[0], job[h_at], session.work[self._loop.places.max_steps] = y, h, steps
        return job, job[times_at], states, job[records_at].reshape(steps, -1) if interpolant else _NO_RECORDS

    # Dense output

    def dense_outputs(self, grid: Grid | None, chunks: Iterator[Chunk]) -> Iterator[DenseOutput]:
        """Yields shorter steps from the points, which are what the reference solution is fitted to."""
        return (self.dense_output(t, y, None, None, on_grid=bool(grid)) for t, y in chunks)

    def dense_output(
        self,
        t: np.ndarray,
        y: np.ndarray,
        inputs: np.ndarray | None,
        records: np.ndarray | None,
        on_grid: bool = False,
    ) -> DenseOutput:
        """Returns the dense output of a chunk, from a row of inputs and a record for each of its steps."""
        is_own = self._solver.interpolates_by_shorter_step
        steps = ShorterSteps(self.model, t, y, inputs, self._step_to, is_own)
        if on_grid:
            steps.rounding = _GRID_ROUNDING * np.spacing(max(abs(t[0]), abs(t[-1])))
        if records is None or self.interpolant is None:
            return steps
        return Interpolants(steps, self.interpolant, records)

    def _step_to(
        self, t: np.ndarray, y: np.ndarray, inputs: np.ndarray | None, times: np.ndarray
    ) -> np.ndarray:
        return self.hop(t, y, times - t, inputs)

    # Sessions, which the event loop uses too

    def session(
        self, jobs: int = 1, last_only: bool = False, recording: Recording = Recording.NONE
    ) -> Session:
        """Returns the kernel with new memory, set up for one step. Several `jobs` need `last_only`."""
        session = Session(self._loop.kernel, self._initial_work.copy(), self.ode.problem, self._callback)
        work, places, session.fallbacks_left = session.work, self._loop.places, self.fallbacks_left
        if last_only:
            work[places.jobs], work[places.last_only] = jobs, True
        if recording and self.interpolant:
            work[places.recording] = recording
        return session

    def call(
        self, outer: Session, x: float, first: np.ndarray, second: np.ndarray | None, own: Sequence[Session]
    ) -> None:
        """Calls a kernel that is one of this stepper's `own` sessions, or that calls them."""
        if not self._callback:
            outer(x, first, second)
            return
        self._callback.run(outer, x, first, second, own, self.comparing)
        if self._callback.differs:
            self.warnings[f"the step runs as Python, because of {self.fallback}"] = None
            report_fallback(self.fallback)

    def add_counts(self, *sessions: Session) -> None:
        """Adds the work of sessions that have ended."""
        for session in sessions:
            self.ode.problem.tally.add(session.work[self._loop.counters].tolist())

    def raise_failure(self, sessions: Sequence[Session], t: np.ndarray, y: np.ndarray) -> NoReturn:
        """Raises the reason that the step from the first of these points failed."""
        for session in sessions:
            raise_error_in_step(self._solver.name, self._loop, session)
        raise_failure(self.model, self._loop, sessions, t, y)

    @functools.cached_property
    def _initial_work(self) -> np.ndarray:
        kernel = self._loop.kernel
        work = kernel.work(self._values, constants(kernel.code, self.ode.problem, atol=self._atol))
        work[self._loop.places.jobs] = work[self._loop.places.max_steps] = 1
        return work

    @functools.cached_property
    def _memory_places(self) -> np.ndarray:
        return np.array([place for part in self._loop.memory for place in range(part.start, part.stop)], int)

    # The comparison with Python

    @property
    def is_compared(self) -> bool:
        """Whether a solve compares the compiled step with Python."""
        if self._callback:
            return self._callback.compiled is not None
        step = self._solver.step
        if not step or self._solver.of or (getattr(step, "__module__", None) or "").startswith(_BUNDLED):
            return False
        return not (self.ode.inputs.size or self.takes_expressions)

    @functools.cached_property
    def takes_expressions(self) -> bool:
        """Whether `prepare` has made the step's arithmetic, as expressions that it only evaluates."""
        return holds_expression(self._arguments)

    @property
    def comparison_seconds(self) -> float:
        """The time that comparisons with Python have taken so far."""
        return self._comparison_seconds + (self._callback.comparison_seconds if self._callback else 0.0)

    def _compared(
        self,
        chunks: Generator[Chunk, None, None],
        grid: Grid | None,
        solve_again: Callable[[], Iterator[Chunk]],
    ) -> Iterator[Chunk]:
        """Yields the chunks of a generated kernel if Python agrees with the first, and otherwise Python's."""
        first = next(chunks)
        if difference := self.compare_generated(*first, grid.h if grid else None).difference:
            with self.ode.uncounted():
                chunks.close()
                self._leave_to_python(difference)
            yield from solve_again()
        else:
            yield first
            yield from chunks

    def compare_fully(self) -> None:
        """Has the next steps in Numba all compared with Python's, as befits a new step size or start."""
        if self._callback:
            self._callback.compare_fully()

    def compare_generated(self, t: np.ndarray, y: np.ndarray, h: float | None) -> Comparison:
        """Repeats in Python some of the steps between the first points of a run with no events."""
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            comparison = compare_along(
                PythonStep(self._solver, self._uncounted_ode, self._arguments), t, y, h
            )
        self._comparison_seconds += time.perf_counter() - began
        return comparison

    @functools.cached_property
    def _uncounted_ode(self) -> Ode:
        return Ode(self.model)

    def _leave_to_python(self, difference: str) -> None:
        reason = (
            f"a difference between its generated kernel and Python: {difference}. Look for code that does "
            "something else on symbols, such as a test of a type, a `try` or a look-up by value"
        )
        self._loop, self._callback = assemble(self._solver, self.ode, self._arguments, reason)
        assert self._callback
        self._callback.differs = True
        for name in ("_initial_work", "_memory_places"):  # which belong to the old kernel
            vars(self).pop(name, None)
