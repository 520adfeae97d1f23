"""One solver on one model at one step or tolerance."""

from __future__ import annotations

import copy
import operator
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bench.algebra.expr import Expr
from bench.base import limits
from bench.base.cores import exclusive_core
from bench.base.errors import GaveUp, InputError, Skip, unknown
from bench.base.stopwatch import pace
from bench.integrate.assembly import step_graph
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.events.stepper import EventStepper
from bench.integrate.grid import Grid
from bench.integrate.kinks import KinkWatch
from bench.integrate.selection import make_stepper
from bench.integrate.stepper import NO_INPUTS, PACE_WINDOW, Chunk, Diverged, Stepper
from bench.methods.solver import SCALED, TOL_OVER_ATOL, Solver, require_solver
from bench.model.model import Model
from bench.model.python.function import current
from bench.model.structure.expansions import has_roots

JUMPS = ("stop", "ignore")

_KEPT_VALUES = 500_000
_SPEEDING = 1.5  # steps that grow by this from one window to the next may yet get there


class _Stalled(GaveUp):
    pass


class Run:
    """A long run is solved afresh whenever its points are asked for, so memory does not grow with it.

    `status`, `message`, `steps` and `t_reached` describe the latest pass through `chunks`.
    An adaptive solver stops at each jump in the equations, unless `jumps` is "ignore"; every solver
    stops at events. Raises `Skip` if the solver does not apply to the model.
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
        model = current(model)
        if (tol if solver.adaptive else step) is None or (step if solver.adaptive else tol) is not None:
            kind = (
                "is adaptive: give a tolerance and no step"
                if solver.adaptive
                else "needs a step and no tolerance"
            )
            raise InputError(f"the solver '{solver.name}' {kind}")
        if tol is not None and not 0 < tol < np.inf:
            raise InputError(f"a tolerance must be positive and finite, not {float(tol):g}")
        step = None if step is None else _step_size(step)
        solver, self.options = solver.resolved(options or {})
        self.model, self.solver, self.h, self.tol = model, solver, step, tol
        self.jumps = jumps
        self.stalled = False  # whether it failed only for the number of steps that it would take
        self.ending = ""  # which terminal event ended it and when, if one did; the status is then "ok"
        self.provisional = False  # whether its time will be taken again, so that one solve will do
        self.status, self.message, self.steps, self.t_reached = "ok", "", 0, model.t_start
        self.evaluations = self.jacobians = 0
        self.rejected_steps = self.factorisations = self.newton_iterations = 0
        self._inputs, self._start = NO_INPUTS, model.initial
        self._grid: Grid | None = None
        self._kept: list[Chunk] | None = None
        self._verified = False  # whether a whole solve has been compared with Python
        began = time.perf_counter()
        self.stepper = self._stepper()
        self._kinks = KinkWatch.of(model) if solver.series and not solver.adaptive else None
        self._preparation = time.perf_counter() - began

    def _stepper(self) -> Stepper:
        solver, atol = self.solver, self.atol
        if atol is not None and not np.all(atol >= 0):
            raise InputError(f"{solver.name} option 'atol' must not be negative")
        options, stop = solver.given(self.options, self.tol, atol), solver.adaptive and self.jumps == "stop"
        stepper, self._arguments, self._driven = make_stepper(
            self.model, solver, options, self.tol, atol, stop
        )
        return stepper

    @property
    def atol(self) -> np.ndarray | None:
        """Each state's absolute tolerance, for an adaptive solver that has the option `atol`."""
        given = self.options.get("atol", "")
        if self.tol is None or (isinstance(given, str) and given != SCALED):
            return None
        if given == SCALED:
            from bench.integrate.high_accuracy.scale import survey  # which loads SciPy's integrators

            return self.tol / TOL_OVER_ATOL * survey(self.model).scale
        return np.full(len(self.model.y), self.tol / TOL_OVER_ATOL if given is None else given)

    def below_atol(self, sizes: np.ndarray) -> list[str]:
        """The states whose largest magnitude is within their absolute tolerance."""
        limits = np.zeros(len(sizes)) if self.atol is None else self.atol
        return [name for name, size, atol in zip(self.model.states, sizes, limits) if 0 < size <= atol]

    @property
    def backend(self) -> str:
        return self.stepper.backend

    @property
    def terminated(self) -> bool:
        """Whether a terminal event ended the latest pass, at `t_reached`."""
        return bool(self.ending)

    @property
    def fallback(self) -> str:
        """Why the step runs as Python, with the line at fault; empty if there is no such line."""
        return self.stepper.fallback

    @property
    def one_step(self) -> bool:
        """Whether the solver is a map from one state to the next at a fixed step."""
        solver = self.solver
        return not (solver.adaptive or solver.solve or solver.remembers)

    def graph(self) -> list[Expr] | None:
        """The step as expressions in t, y and h, if nothing more is needed to take it."""
        plain = self.stepper.kernel == "generated" and not (self._kinks or self.model.events)
        return step_graph(self.solver, self.model, self._arguments) if plain else None

    @property
    def grid(self) -> Grid:
        if self._grid is None:
            assert self.h is not None
            self._grid = Grid.of(*self.model.span, self.h)
        return self._grid

    def with_step(self, h: float) -> Run:
        """The same run at another step size. The two share their kernel."""
        if self.solver.adaptive:
            raise InputError(f"the solver '{self.solver.name}' is adaptive: give a tolerance and no step")
        other = self._copy()
        other.h, other._grid, other.steps = _step_size(h), None, 0
        return other

    def with_inputs(self, inputs: np.ndarray, start: np.ndarray | None = None) -> Run:
        """For a driven model: a row of values for `model.inputs` at each step, and another start."""
        if inputs.shape != (self.grid.steps, len(self.model.inputs)):
            raise ValueError(
                "the inputs need a row for each step and a column for each of the model's inputs"
            )
        if inputs.size and not isinstance(self.stepper, CompiledStepper):
            cause = "the model has events" if self._driven else f"'{self.solver.name}' has a loop of its own"
            raise Skip(f"inputs cannot be given step by step, since {cause}")
        other = self._copy()
        other._inputs = np.array(inputs, dtype=float, order="C")
        if start is not None:
            other._start = np.array(start, dtype=float)
            if other._start.shape != self._start.shape:
                raise ValueError(
                    f"the start needs a value for each of the {len(self._start)} states, "
                    f"but has shape {other._start.shape}"
                )
        return other

    def _copy(self) -> Run:
        other = copy.copy(self)
        other._kept, other._verified = None, False
        return other

    def chunks(self) -> Iterator[Chunk]:
        """The solver's own finite points as (t, y), a row each. A chunk starts where the last ended.

        The time of an event comes twice, with the states before it and then with those after.
        """
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Chunk] | None = []
        first_backend = ""
        for t, y in self._solve():
            first_backend = first_backend or self.backend
            t.flags.writeable = y.flags.writeable = False
            if kept is not None and self.steps * y.shape[1] <= _KEPT_VALUES:
                kept.append((t, y))
            else:
                kept = None
            yield t, y
        # If Python took over on the way, it has yet to take the earlier steps.
        self._kept = kept if self.backend == first_backend else None

    def _solve(self) -> Iterator[Chunk]:
        self.status, self.message, self.steps = "ok", "", 0
        self.t_reached, self.ending = self.model.t_start, ""
        before = self.stepper.counts()
        if self._driven and not self._verified:
            self._driven.compare_fully()
        try:
            for t, y in self._chunks():
                self.steps += int(np.count_nonzero(np.diff(t))) if self.model.events else len(t) - 1
                self.t_reached = t.item(-1)
                yield t, y
            if isinstance(self.stepper, EventStepper) and self.stepper.ended_by:
                self.ending = f"{self.stepper.ended_by} ended the run at t = {self.t_reached:.10g}"
        except Diverged as error:
            self.status, self.message = "diverged", str(error)
        except GaveUp as error:
            self.status, self.message = "failed", f"gave up after t = {self.t_reached:.6g}: {error}"
            self.stalled = isinstance(error, _Stalled)
        self._verified = True
        if self.status != "ok" and self.solver.series and has_roots(self.model):
            self.message += " (note that a root or fractional power has no series where its base is 0)"
        *counts, lost_roots = map(int, map(operator.sub, self.stepper.counts(), before))
        self.evaluations, self.jacobians, self.rejected_steps, self.factorisations, self.newton_iterations = (
            counts
        )
        remarks = [self.message, *self.stepper.warnings]
        if lost_roots:
            remarks.append(
                f"in {lost_roots:,} of its implicit solves, the root that continues from step size 0 ends "
                "before the full step, as at a fold, so another root was taken; a shorter step may avoid this"
            )
        self.message = "; ".join(filter(None, remarks))

    def _chunks(self) -> Iterator[Chunk]:
        if self._inputs.size and len(self._inputs) != self.grid.steps:
            raise ValueError("the inputs were given for another step size; call `with_inputs` again")
        chunks = self.stepper.chunks(self.grid if self.h else None, self._start, self._inputs)
        if self.solver.adaptive:
            return _paced(chunks, self.model.span[1], self.backend == "compiled")
        return self._kinks.guard(chunks) if self._kinks else chunks

    def finish(self) -> None:
        """Solves, which sets the status and the counts."""
        for _ in self.chunks():
            pass

    def points(self) -> Chunk:
        """All the points at once."""
        chunks = [(t[bool(i) :], y[bool(i) :]) for i, (t, y) in enumerate(self.chunks())]
        return np.concatenate([t for t, _ in chunks]), np.concatenate([y for _, y in chunks])

    def first(self) -> np.ndarray:
        """The states at the start, after any event there."""
        if not self.model.events:
            return self._start
        t, y = next(self.stepper.chunks(self.grid if self.h else None, self._start, self._inputs))
        return y[np.searchsorted(t, t[0], "right") - 1]

    def hop(self, t: Any, y: np.ndarray, h: Any) -> np.ndarray:
        """One step from each row of `y`."""
        if isinstance(self.stepper, EventStepper):
            raise Skip("a step on its own is not defined where the solver stops at jumps or events")
        assert isinstance(self.stepper, CompiledStepper)
        return self.stepper.hop(np.full(len(y), t, float), y, np.full(len(y), h, float))

    def sample(self, wanted: Callable[[np.ndarray], np.ndarray], own_only: bool = False) -> Iterator[Chunk]:
        """Values at the times that `wanted` picks between each run of the solver's own times.

        They come from the solver's interpolant or series. Failing that, unless `own_only`, they come
        from a shorter step, or from a cubic if the solver has no single step.
        """
        if self._inputs.size and self._driven:
            return self._driven.between(self.grid, self.chunks(), wanted, own_only, self._inputs)
        return self.stepper.between(self.grid if self.h else None, self.chunks(), wanted, own_only)

    def at(self, times: Any) -> np.ndarray:
        """A row of states for each time; NaN beyond where the solver stopped."""
        times = times_within(self.model, times)
        t0, order = self.model.t_start, np.argsort(times)
        ordered = times[order]
        found = np.full((len(times), len(self.model.states)), np.nan)
        done = int(np.searchsorted(ordered, t0, "right"))
        found[order[:done]] = self.first()
        for _, y in self.sample(lambda t: ordered[slice(*np.searchsorted(ordered, t[[0, -1]], "right"))]):
            found[order[done : done + len(y)]] = y
            done += len(y)
        return found

    def compile(self) -> float:
        """Gets the kernel ready. Returns the seconds spent on deriving, compiling or loading it."""
        began = time.perf_counter()
        self.stepper.compile()
        self._preparation += time.perf_counter() - began
        return self._preparation

    def solve_again(self) -> np.ndarray:
        """One whole solve that uses nothing kept from another. Returns the last finite state.

        After `verify`, or any whole solve, it makes no comparison with Python, and so can be timed.
        """
        if self._driven:
            self._driven.comparing = not self._verified
        try:
            return deque(self._solve(), maxlen=1)[0][1][-1]
        finally:
            if self._driven:
                self._driven.comparing = True

    def verify(self) -> None:
        """Solves once, if a compiled step or a model's function has yet to be checked along this run."""
        is_checked = self.model.source or (self._driven and self._driven.is_compared)
        if is_checked and not self._verified:
            self.solve_again()

    @property
    def comparison_seconds(self) -> float:
        """The time spent so far on comparing a compiled step with Python, which is no part of the method's.

        Runs made by `with_step` and `with_inputs` add to the same total.
        """
        return self._driven.comparison_seconds if self._driven else 0.0

    def timings(self, budget: float = 0.03, least: int = 3) -> list[float]:
        """The seconds of each of several warm solves, on a core where nothing else is being timed."""
        found: list[float] = []
        spent = 0.0
        self.verify()
        with exclusive_core():
            pace()
            while len(found) < least or (spent < budget and len(found) < 200):
                began = time.perf_counter()
                self.solve_again()
                found.append(time.perf_counter() - began)
                spent += found[-1]
        return found


def times_within(model: Model, times: Any) -> np.ndarray:
    """Returns the times as an array. One outside the model's interval is refused, unless only by rounding."""
    times, (t0, t_end) = np.asarray(times, dtype=float), model.span
    slack = 4 * np.spacing(max(abs(t0), abs(t_end)))
    if not np.all((times >= t0 - slack) & (times <= t_end + slack)):
        raise InputError(f"times must lie from {t0:g} to {t_end:g}")
    return np.clip(times, t0, t_end)


def _step_size(h: float) -> float:
    if not 0 < h < np.inf:
        raise InputError(f"a step must be positive and finite, not {float(h):g}")
    return float(h)


def _paced(chunks: Iterator[Chunk], t_end: float, compiled: bool) -> Iterator[Chunk]:
    """Gives up on an adaptive solver that has settled at a pace that would pass its limit of steps."""
    most = limits.STEPS if compiled else limits.ADAPTIVE_PYTHON_STEPS
    steps, covered, earlier = 0, 0.0, 0.0
    for t, y in chunks:
        yield t, y
        steps, covered = steps + len(t) - 1, covered + t.item(-1) - t.item(0)
        if steps >= PACE_WINDOW:
            step = covered / steps
            if step < _SPEEDING * earlier and t_end - t[-1] > step * most:
                raise _Stalled(
                    f"its steps of about {step:.2g} would pass the limit of {most:,}; "
                    "the problem is stiff, or switches back and forth"
                )
            steps, covered, earlier = 0, 0.0, step
