"""One solver on one model, at one step size or tolerance."""

from __future__ import annotations

import copy
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bench.algebra.expr import Expr
from bench.base import limits
from bench.base.cores import exclusive_core
from bench.base.errors import GaveUp, InputError, Skip, unknown
from bench.base.stopwatch import pace
from bench.integrate.assembly import step_graph
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.dense_output import DenseOutput
from bench.integrate.events.stepper import EventStepper
from bench.integrate.grid import Grid
from bench.integrate.kinks import SmoothnessCheck
from bench.integrate.selection import make_stepper
from bench.integrate.stepper import NO_INPUTS, PACE_WINDOW, Chunk, Diverged, joined
from bench.methods.solver import SCALED, TOL_OVER_ATOL, Solver, require_solver
from bench.model.from_function.retracing import up_to_date_with_warning
from bench.model.model import Model
from bench.model.structure.expansions import has_radicals
from bench.problem.counts import Tally, subtracted

JUMPS = ("stop", "ignore")

_KEPT_VALUES = 500_000  # of a pass, beyond which it is cheaper to solve again than to keep them
_SOLUTION_VALUES = 2**25  # 270 MB, which `keep_dense_output` allows in their place
_SPEEDING_UP = 1.5  # steps that grow by this from one window to the next may yet reach the end
_MAX_TIMINGS = 200


class _Stalled(GaveUp):
    """An adaptive solver would need more steps than the limit."""


class _RecordedChunk(NamedTuple):
    """A chunk of a pass, with its dense output if the pass recorded that."""

    t: np.ndarray
    y: np.ndarray
    dense_output: DenseOutput | None


class Run:
    """One solver on one model, at one step size or tolerance. Metrics and studies measure these.

    Nothing is solved until points or values are asked for. A long run is solved afresh each time, so that
    memory does not grow with it. The status and the counts describe the latest solve.

    Args:
        model: The model.
        solver: The solver.
        step: The step size, for a solver that is not adaptive.
        tol: The relative tolerance, for one that is.
        options: The solver's options.
        jumps: "stop" has an adaptive solver stop at each discontinuity of the equations, and "ignore" leaves
            them to its error control. Every solver stops at events.

    Attributes:
        model: The model.
        solver: The solver. For a wrapper, it is the solver that the wrapper has made.
        h: The step size, or None.
        tol: The tolerance, or None.
        jumps: As it was given.
        status: "ok", "diverged" if a state is no longer finite, or "failed" if the solver gave up.
        message: The cause of a status other than "ok", and any warnings.
        stalled: Whether it failed only for the number of steps that it would take.
        t_reached: The time of the last finite point.
        steps: The number of accepted steps.
        rejected_steps: The number of rejected ones.
        evaluations: The number of evaluations of the right-hand side.
        jacobians: The number of evaluations of the Jacobian.
        factorisations: The number of LU factorisations.
        newton_iterations: The number of Newton iterations.
        provisional: Whether its time will be measured again later, so that one timed solve will do for now.

    Raises:
        InputError: If the step size, the tolerance or an option does not suit the solver.
        Skip: If the solver does not apply to the model.

    Examples:
        >>> import bench
        >>> decay = bench.load_model({"t_end": 1, "initial": {"y": 1}, "equations": {"y": "-y"}})
        >>> run = bench.Run(decay, bench.Solver("euler", tableau=bench.Tableau([[]], [1])), step=0.5)
        >>> run.at([0.25, 1]).ravel()
        array([0.75, 0.25])
        >>> run.status, run.steps, run.evaluations
        ('ok', 2, 2)
    """

    def __init__(
        self,
        model: Model,
        solver: Solver,
        step: float | None = None,
        tol: float | None = None,
        options: Mapping[str, Any] | None = None,
        *,
        jumps: str = "stop",
    ) -> None:
        if jumps not in JUMPS:
            raise InputError(f"jumps: {unknown('choice', str(jumps), JUMPS)}")
        require_solver(solver)
        self.model, self.jumps = up_to_date_with_warning(model), jumps
        self.h, self.tol = _checked_setting(solver, step, tol)
        self.solver, self.options = solver.resolved(options or {})
        self.status, self.message, self.steps, self.t_reached = "ok", "", 0, self.model.t_start
        self.ending = ""  # which terminal event ended it and when, if one did; the status is then "ok"
        self.stalled = self.provisional = False
        self.evaluations = self.jacobians = 0
        self.rejected_steps = self.factorisations = self.newton_iterations = 0
        self._inputs, self._start = NO_INPUTS, self.model.initial
        self._grid: Grid | None = None
        self._kept: list[_RecordedChunk] | None = None
        self._kept_ends = np.zeros(0)  # the last time of each of those
        self._max_kept = _KEPT_VALUES
        self._has_finished = False  # whether a pass has run to its end, and so been compared with Python

        began, solver, atol = time.perf_counter(), self.solver, self.atol
        if atol is not None and not np.all(atol >= 0):
            raise InputError(f"{solver.name} option 'atol' must not be negative")
        stop_at_jumps = solver.adaptive and jumps == "stop"
        self.stepper, self._arguments, self._compiled = make_stepper(
            self.model, solver, solver.given(self.options, self.tol, atol), self.tol, atol, stop_at_jumps
        )
        self._kinks = SmoothnessCheck.of(self.model) if solver.series and not solver.adaptive else None
        self._is_recorded = bool(self._compiled and not self._compiled.interpolant)  # see `_dense_outputs`
        self._preparation = time.perf_counter() - began

    @property
    def atol(self) -> np.ndarray | None:
        """Each state's absolute tolerance, for an adaptive solver that has the option `atol`."""
        option = self.options.get("atol", "")
        if self.tol is None or (isinstance(option, str) and option != SCALED):
            return None
        if option == SCALED:
            from bench.integrate.high_accuracy.scale import state_scales  # which loads SciPy's integrators

            return self.tol / TOL_OVER_ATOL * state_scales(self.model).scale
        return np.full(len(self.model.y), self.tol / TOL_OVER_ATOL if option is None else option)

    def below_atol(self, sizes: np.ndarray) -> list[str]:
        """Finds the states of which the solver was asked for no accuracy.

        Args:
            sizes: The largest magnitude of each state.

        Returns:
            The names of those that are not zero, but within their absolute tolerance.
        """
        atols = np.zeros(len(sizes)) if self.atol is None else self.atol
        return [name for name, size, atol in zip(self.model.states, sizes, atols) if 0 < size <= atol]

    @property
    def backend(self) -> str:
        """Either "compiled" or "python". It changes if a compiled step is found to differ from Python."""
        return self.stepper.backend

    @property
    def fallback(self) -> str:
        """Why the step runs as Python, with the line at fault; empty if there is no such line."""
        return self.stepper.fallback

    @property
    def terminated(self) -> bool:
        """Whether a terminal event ended the latest solve, at `t_reached`."""
        return bool(self.ending)

    @property
    def grid(self) -> Grid:
        """The steps of a fixed-step run. It has the number of `steps`, their size `h`, and `times()`."""
        if self._grid is None:
            assert self.h is not None
            self._grid = Grid.of(*self.model.span, self.h)
        return self._grid

    def with_step(self, h: float) -> Run:
        """Makes the same run at another step size. The two share their kernel.

        Args:
            h: The step size.

        Returns:
            The new run.
        """
        other = self._copy()
        other.h, other._grid, other.steps = _checked_setting(self.solver, h, None)[0], None, 0
        return other

    def with_inputs(self, inputs: np.ndarray, start: np.ndarray | None = None) -> Run:
        """Makes the same run with values for the inputs of a model from `Model.driven`.

        Args:
            inputs: A row for each step, with a column for each input.
            start: Another initial state.

        Returns:
            The new run, which shares this one's kernel.

        Raises:
            Skip: If the solver has a loop of its own, or the model has events.
        """
        if inputs.shape != (self.grid.steps, len(self.model.inputs)):
            raise ValueError(
                "the inputs need a row for each step and a column for each of the model's inputs"
            )
        if inputs.size and not isinstance(self.stepper, CompiledStepper):
            cause = (
                "the model has events" if self._compiled else f"'{self.solver.name}' has a loop of its own"
            )
            raise Skip(f"inputs cannot be given step by step, since {cause}")
        other = self._copy()
        other._inputs = np.array(inputs, dtype=float, order="C")
        if start is not None:
            other._start = np.array(start, dtype=float)
            if other._start.shape != self._start.shape:
                raise ValueError(
                    f"the initial condition needs a value for each of the {len(self._start)} states, "
                    f"but has shape {other._start.shape}"
                )
        return other

    def _copy(self) -> Run:
        other = copy.copy(self)
        other._kept, other._has_finished = None, False
        return other

    # The solver's own points

    def chunks(self) -> Iterator[Chunk]:
        """Solves, a chunk of points at a time.

        Yields:
            Times and a row of states for each: the solver's own finite points. A chunk starts where the last
            ended. The time of an event comes twice, with the states before it and then with those after.
        """
        for t, y, _ in self._recorded_chunks():
            yield t, y

    def finish(self) -> None:
        """Solves, which sets the status and the counts."""
        for _ in self._recorded_chunks():
            pass

    def points(self) -> Chunk:
        """Solves, and returns all the times and a row of states for each, as `chunks` yields them."""
        return joined((t[1:], y[1:]) if index else (t, y) for index, (t, y) in enumerate(self.chunks()))

    def first(self) -> np.ndarray:
        """Returns the states at the initial time, after any event there."""
        if not self.model.events:
            return self._start
        if self._kept:
            t, y, _ = self._kept[0]
        else:
            t, y = next(self.stepper.chunks(self._grid_if_fixed, self._start, self._inputs))
        return y[np.searchsorted(t, t[0], "right") - 1]

    def _recorded_chunks(self) -> Iterator[_RecordedChunk]:
        """Yields a pass from memory if it is there. Otherwise it solves, and keeps a pass that is small."""
        if self._kept is not None:
            yield from self._kept
            return
        record: list[DenseOutput] | None = [] if self._is_recorded else None
        kept: list[_RecordedChunk] = []
        size, first_backend = 0, ""
        for t, y in self._solve(record):
            first_backend = first_backend or self.backend
            t.flags.writeable = y.flags.writeable = False
            chunk = _RecordedChunk(t, y, None)
            if record:
                chunk = _RecordedChunk(
                    t, y, record.pop().first_points(len(t))
                )  # a kink may have cut the chunk short
            size += chunk.dense_output.size if chunk.dense_output else y.size
            kept.append(chunk)
            if size > self._max_kept:
                kept.clear()
            yield chunk
        # If Python took over on the way, it has yet to take the earlier steps.
        if size <= self._max_kept and self.backend == first_backend:
            self._kept, self._kept_ends = kept, np.array([chunk.t[-1] for chunk in kept])

    def _solve(self, record: list[DenseOutput] | None = None) -> Iterator[Chunk]:
        """Yields one pass, and sets the status and the counts from it."""
        last_outcome = self.status, self.message, self.steps, self.t_reached, self.ending
        self.status, self.message, self.steps = "ok", "", 0
        self.t_reached, self.ending = self.model.t_start, ""
        counts_before = self.stepper.ode.counts()
        if self._compiled and not self._has_finished:
            self._compiled.compare_fully()
        try:
            for t, y in self._guarded_chunks(record):
                self.steps += int(np.count_nonzero(np.diff(t))) if self.model.events else len(t) - 1
                self.t_reached = t.item(-1)
                yield t, y
            if isinstance(self.stepper, EventStepper) and self.stepper.ended_by:
                self.ending = f"{self.stepper.ended_by} ended the run at t = {self.t_reached:.10g}"
        except GeneratorExit:  # a pass that its caller abandons must not overwrite a finished one
            if self._has_finished:
                self.status, self.message, self.steps, self.t_reached, self.ending = last_outcome
            raise
        except Diverged as error:
            self.status, self.message = "diverged", str(error)
        except GaveUp as error:
            self.status, self.message = "failed", f"gave up after t = {self.t_reached:.6g}: {error}"
            self.stalled = isinstance(error, _Stalled)
        self._has_finished = True
        self._report(Tally(*subtracted(self.stepper.ode.counts(), counts_before)))

    def _guarded_chunks(self, record: list[DenseOutput] | None) -> Iterator[Chunk]:
        if self._inputs.size and len(self._inputs) != self.grid.steps:
            raise ValueError("the inputs were given for another step size; call `with_inputs` again")
        chunks = self.stepper.chunks(self._grid_if_fixed, self._start, self._inputs, record)
        if self.solver.adaptive:
            return _unless_stalled(chunks, self.model.span[1], self.backend == "compiled")
        return self._kinks.guard(chunks) if self._kinks else chunks

    def _report(self, work: Tally) -> None:
        self.evaluations, self.jacobians = work.slope_calls, work.jacobian_calls
        self.rejected_steps, self.factorisations = work.rejected_steps, work.factorisations
        self.newton_iterations = work.newton_iterations
        if self.status != "ok" and self.solver.series and has_radicals(self.model):
            self.message += " (note that a root or fractional power has no series where its base is 0)"
        if not (self.stepper.warnings or work.lost_roots):
            return
        remarks = [self.message, *self.stepper.warnings]
        if work.lost_roots:
            remarks.append(
                f"in {work.lost_roots:,} of its implicit solves, the root that continues from step size 0 "
                "ends before the full step, as at a fold, so another root was taken; a shorter step may "
                "avoid this"
            )
        self.message = "; ".join(filter(None, remarks))

    @property
    def _grid_if_fixed(self) -> Grid | None:
        return self.grid if self.h else None

    # Values between the points

    def sample(self, wanted: Callable[[np.ndarray], np.ndarray], own_only: bool = False) -> Iterator[Chunk]:
        """Evaluates the dense output, a chunk at a time.

        The values come from the solver's interpolant or series. Where it has none, or that is found to be
        inaccurate, they come from a shorter step; or from a cubic, if the solver has a loop of its own.

        Args:
            wanted: Takes consecutive times of the solver's own, and returns the times among them to evaluate.
            own_only: Whether to give only the solver's own dense output, as it is. Nothing is yielded if it
                has none.

        Yields:
            Times, and a row of states for each.
        """
        if own_only and self._compiled and not self._compiled.has_own_dense_output:
            return iter(())
        return self.stepper.between(self._dense_outputs(), wanted, own_only)

    def at(self, times: ArrayLike) -> np.ndarray:
        """Evaluates the dense output, as `sample` does.

        Args:
            times: Times in the model's interval, in any order.

        Returns:
            A row of states for each time. It is NaN beyond where the solver stopped.

        Raises:
            InputError: If a time lies outside the interval.
        """
        times = _within_interval(self.model, times)
        order = np.argsort(times)
        ordered, values = times[order], np.full((len(times), len(self.model.states)), np.nan)
        done = initial = int(np.searchsorted(ordered, self.model.t_start, "right"))

        def wanted(t: np.ndarray) -> np.ndarray:
            first, last = np.searchsorted(ordered, t[[0, -1]], "right")
            return ordered[first:last]

        for _, y in self.stepper.between(self._dense_outputs(ordered), wanted, own_only=False):
            values[order[done : done + len(y)]] = y
            done += len(y)
        if initial:
            values[order[:initial]] = self.first()
        return values

    def keep_dense_output(self) -> None:
        """Has the next solve keep its points and its dense output, so that `at` need not solve again."""
        self._max_kept = _SOLUTION_VALUES
        # An external solver's interpolant may evaluate the function, which would disturb its memory.
        if self._compiled or not self.stepper.ode.problem.has_memory:
            self._start_recording()

    def _dense_outputs(self, times: np.ndarray | None = None) -> Iterator[DenseOutput]:
        """Returns the dense output of each chunk, or at least of each that has one of the sorted times.

        A solve records its dense output from the start if that is free, as a shorter step is. An interpolant
        of ours is recorded from the first time that it is needed. An external solver's costs many samples to
        record, so it is used while the solver runs again, unless `keep_dense_output` has asked otherwise.
        """
        if self._compiled:
            self._start_recording()
        if not self._is_recorded:
            return self.stepper.dense_outputs(self._grid_if_fixed, self.chunks())
        chunks: Iterable[_RecordedChunk] = self._recorded_chunks()
        if self._kept and times is not None:  # with events, an external solver has a chunk for each step
            indices = np.unique(np.searchsorted(self._kept_ends, times))
            chunks = [self._kept[index] for index in indices[indices < len(self._kept)]]
        return (output for _, _, output in chunks if output)

    def _start_recording(self) -> None:
        if not self._is_recorded:
            self._is_recorded, self._kept = True, None

    # Single steps, for the analysis

    @property
    def one_step(self) -> bool:
        """Whether the solver is a map from one state to the next, at a fixed step size."""
        return not (self.solver.adaptive or self.solver.solve or self.solver.remembers)

    def graph(self) -> list[Expr] | None:
        """Returns the step as expressions in t, y and h, if nothing more is needed to take it."""
        is_plain = self.stepper.kernel == "generated" and not (self._kinks or self.model.events)
        return step_graph(self.solver, self.model, self._arguments) if is_plain else None

    def hop(self, t: ArrayLike, y: np.ndarray, h: ArrayLike) -> np.ndarray:
        """Returns the result of one step from each row of `y`."""
        if isinstance(self.stepper, EventStepper):
            raise Skip("a step on its own is not defined where the solver stops at jumps or events")
        assert isinstance(self.stepper, CompiledStepper)
        return self.stepper.hop(np.full(len(y), t, float), y, np.full(len(y), h, float))

    # Timing

    def compile(self) -> float:
        """Gets the kernel ready, and returns the seconds spent on deriving, compiling or loading it."""
        began = time.perf_counter()
        self.stepper.compile()
        self._preparation += time.perf_counter() - began
        return self._preparation

    def solve_again(self) -> np.ndarray:
        """Solves with nothing kept from another solve, and returns the last finite state.

        After `verify`, or any whole solve, it makes no comparison with Python, and so can be timed.
        """
        if self._compiled:
            self._compiled.comparing = not self._has_finished
        try:
            return deque(self._solve(), maxlen=1)[0][1][-1]
        finally:
            if self._compiled:
                self._compiled.comparing = True

    def verify(self) -> None:
        """Solves once, if a compiled step or a model's function has yet to be checked along this run."""
        needs_check = self.model.source or (self._compiled and self._compiled.is_compared)
        if needs_check and not self._has_finished:
            self.solve_again()

    @property
    def comparison_seconds(self) -> float:
        """The time spent so far on comparing a compiled step with Python, which is no part of the method's.

        Runs made by `with_step` and `with_inputs` add to the same total.
        """
        return self._compiled.comparison_seconds if self._compiled else 0.0

    def timings(self, budget: float = 0.03, least: int = 3) -> list[float]:
        """Times several warm solves, on a core where nothing else is being timed.

        Args:
            budget: The seconds after which no more are started.
            least: The number that are made in any case.

        Returns:
            The seconds of each.
        """
        seconds: list[float] = []
        self.verify()
        with exclusive_core():
            pace()
            while len(seconds) < least or (sum(seconds) < budget and len(seconds) < _MAX_TIMINGS):
                began = time.perf_counter()
                self.solve_again()
                seconds.append(time.perf_counter() - began)
        return seconds


def _checked_setting(
    solver: Solver, step: float | None, tol: float | None
) -> tuple[float | None, float | None]:
    """Returns the step size and the tolerance, having checked that only the right one is given."""
    if solver.adaptive and (tol is None or step is not None):
        raise InputError(f"the solver '{solver.name}' is adaptive: give a tolerance and no step")
    if not solver.adaptive and (step is None or tol is not None):
        raise InputError(f"the solver '{solver.name}' needs a step and no tolerance")
    for name, value in (("tolerance", tol), ("step", step)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"a {name} must be positive and finite, not {float(value):g}")
    return None if step is None else float(step), tol


def _within_interval(model: Model, times: ArrayLike) -> np.ndarray:
    """Returns the times as an array. One outside the model's interval is refused, unless only by rounding."""
    array, (t0, t_end) = np.asarray(times, dtype=float), model.span
    rounding = 4 * np.spacing(max(abs(t0), abs(t_end)))
    if not np.all((array >= t0 - rounding) & (array <= t_end + rounding)):
        raise InputError(f"times must lie from {t0:g} to {t_end:g}")
    return np.clip(array, t0, t_end)


def _unless_stalled(chunks: Iterator[Chunk], t_end: float, is_compiled: bool) -> Iterator[Chunk]:
    """Gives up on an adaptive solver that has settled at a step size that would pass its limit of steps."""
    max_steps = limits.STEPS if is_compiled else limits.ADAPTIVE_PYTHON_STEPS
    steps, covered, earlier_h = 0, 0.0, 0.0
    for t, y in chunks:
        yield t, y
        steps, covered = steps + len(t) - 1, covered + t.item(-1) - t.item(0)
        if steps >= PACE_WINDOW:
            h = covered / steps
            if h < _SPEEDING_UP * earlier_h and t_end - t[-1] > h * max_steps:
                raise _Stalled(
                    f"its steps of about {h:.2g} would pass the limit of {max_steps:,}; "
                    "the problem is stiff, and needs an implicit solver, or it switches back and forth"
                )
            steps, covered, earlier_h = 0, 0.0, h
