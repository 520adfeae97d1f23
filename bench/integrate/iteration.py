"""A fixed-step solver as a discrete dynamical system, iterated from many states and at many step sizes.

The analyses of stability and of long-run behaviour study this map. A *member* is one pair of a state and a
step size. A member is *lost* once it has diverged or its step has failed, and is NaN from then on.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bench.algebra.expr import TIME, nodes, substitute, symbol
from bench.algebra.rounding import ROUND_OFF
from bench.base.errors import GaveUp, Skip
from bench.codegen.code import LANES
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.grid import Grid, exact_step_count
from bench.integrate.lanes import Lanes, Stretch
from bench.integrate.run import Run
from bench.integrate.stepper import NO_INPUTS, Chunk, Diverged
from bench.model.model import STEP
from bench.model.structure.periodic import periods_to_last_event, with_periodic_events

_MEMBER_STEP = symbol("#own_h")
_PERIOD_SLACK = 10 * ROUND_OFF  # relative: a step size that was typed or computed as a period over n

# The cost of an iteration is counted in operations and not timed, so that no answer depends on the machine.
_BUDGET = 1e8  # about a tenth of a second in a compiled loop
_PYTHON_BUDGET = 20_000  # steps that take about as long in Python
_STEP_OVERHEAD = 30  # operations of a step, apart from the right-hand side
_CALL_OVERHEAD = 30_000  # operations that a call from Python is worth
_IMPLICIT_FACTOR, _NUMBA_FACTOR = 4, 10  # by which a step that iterates, and Numba's code, cost more

_TRIAL_STEPS = 4
# How many factorisations may fall back on a pivoting library, in all and at least for each member.
_MARCH_PIVOTING, _MARCH_PIVOTING_PER_MEMBER = 10_000, 8
_ONE_STEP_PIVOTING, _ONE_STEP_PIVOTING_PER_MEMBER = 500, 2


@dataclass(frozen=True, eq=False)
class OrbitSegment:
    """The outcome of some iterations of several members. Each array has a row for each member.

    Attributes:
        z: The states and the method's memory at the end, or NaN for a member that is lost.
        tail: The last few states, indexed by member, iteration and state.
        low: The minimum of each state over all the iterations.
        high: The maximum of each state.
        failures: Why the step gave up, for a member that was lost in that way, and otherwise "".
    """

    z: np.ndarray
    tail: np.ndarray
    low: np.ndarray
    high: np.ndarray
    failures: np.ndarray


def _no_failures(members: int) -> np.ndarray:
    return np.full(members, "", object)


def _counted_steps(first: int, last: int) -> list[Stretch]:
    """Returns a leg for `Iteration.lanes`, whose time is the index of the step."""
    return [(0.0, 1.0, first, last)]


class Iteration:
    """The map of one step or, if the model has a period, the stroboscopic map of one period.

    It acts on rows z, which hold the states and then the method's memory. The memory is NaN before the first
    step.

    Attributes:
        run: The run whose steps are iterated. If the model has events, it covers one period of them.
        period: The model's period, if it has one.
        size: The number of states.
        remembered: For each value in the method's memory, the index of the state that it belongs to.

    Raises:
        Skip: If the solver is adaptive.
    """

    def __init__(self, run: Run) -> None:
        if run.solver.adaptive:
            raise Skip("an adaptive solver has no map from one state to the next")
        self._original_run, model = run, run.model
        if model.events:
            assert model.period
            one_period = with_periodic_events(model).until(model.t_start + model.period)
            run = Run(one_period, run.solver, run.h, None, run.options)
        self.run, self.period, self.size = run, model.period, len(model.y)
        self._compiled = run.stepper if isinstance(run.stepper, CompiledStepper) else None
        self.remembered = self._compiled.remembered if self._compiled else []

    def steps(self, h: float) -> int:
        """Returns the number of steps in one iteration, and raises `Skip` if that is not an integer."""
        if not self.period:
            return 1
        if steps := exact_step_count(self.period, h, _PERIOD_SLACK * self.period):
            return steps
        raise Skip(f"the step does not divide the period of {self.period:g}")

    def affordable_iterations(self, h: float) -> int:
        """Returns how many iterations of one member take about a tenth of a second."""
        run = self.run
        steps = self.period / h if self.period else 1
        if run.backend == "python":
            return int(_PYTHON_BUDGET / steps)
        step_cost = len(nodes(run.model.rates)) + _STEP_OVERHEAD
        if not self._is_explicit:
            step_cost *= _IMPLICIT_FACTOR
        if run.stepper.kernel == "arrays":
            step_cost *= _NUMBA_FACTOR
        call_cost = _CALL_OVERHEAD if self.period else 0  # each period is a call of its own
        return int(_BUDGET / (steps * step_cost + call_cost))

    @functools.cached_property
    def _is_explicit(self) -> bool:
        """Whether every step costs the same. An external solver counts, since it cannot be paused."""
        core = self.run.solver.chain[-1]
        if core.tableau:
            return core.tableau.explicit
        return bool(core.solve or (core.step and self.run.stepper.kernel == "generated"))

    @functools.cached_property
    def lanes(self) -> Lanes | None:
        """The step compiled for many members at once, or None if it is not a single expression graph.

        Each member has its own step size, so the time that the lanes share counts the steps. They monitor y
        and -y, whose minima give the range of each state.
        """
        model, graph = self.run.model, self.run.graph()
        if graph is None:
            return None
        step = substitute(graph, {STEP: _MEMBER_STEP, TIME: model.t_start + TIME * _MEMBER_STEP})
        return Lanes(model, step, [_MEMBER_STEP], [*model.y, *(-state for state in model.y)])

    def with_empty_memory(self, y: np.ndarray) -> np.ndarray:
        """Returns the rows z for these rows of states, from which the method has taken no step yet."""
        return np.hstack([y, np.full((len(y), len(self.remembered)), np.nan)])

    def once_events_repeat(self, h: float) -> np.ndarray:
        """Returns the state from which the model's own orbit under this map starts.

        That is the initial condition or, with events, the numerical solution at the start of the first
        period from which they repeat. It is NaN if the solver does not get that far.
        """
        run, model = self._original_run, self._original_run.model
        if not (model.events and model.period):
            return model.initial
        end = model.t_start + model.period * max(1, periods_to_last_event(model))
        lead_in = Run(model.until(end), run.solver, h, None, run.options)
        state = lead_in.solve_again()
        return state if lead_in.status == "ok" else state * np.nan

    def chunks(self, z: np.ndarray, h: float, count: int = 1) -> Iterator[Chunk]:
        """Yields one member's points over one period or, with no period, over `count` steps.

        The memory in z is updated in place, but the states are not.
        """
        # Every period starts at the same time, since the rounding of a later one could move a discontinuity.
        t0, y = self.run.model.t_start, z[: self.size]
        if not self.period:
            grid = Grid(t0, t0 + count * h, h, count, h)
        elif steps := exact_step_count(self.period, h, _PERIOD_SLACK * self.period):
            grid = Grid(t0, t0 + self.period, h, steps, h)
        else:
            grid = Grid.of(t0, t0 + self.period, h)
        if self._compiled:
            return self._compiled.resumed(grid, y, z[self.size :])
        return self.run.stepper.chunks(grid, y.copy(), NO_INPUTS)

    @contextmanager
    def _limited_pivoting(self, factorisations: int) -> Iterator[None]:
        """Makes the step give up once this many Newton matrices have been nearly singular.

        An implicit step with no solution nearby can take a thousand times as long, and a search meets many.
        """
        if self._compiled:
            self._compiled.fallbacks_left = factorisations
        try:
            yield
        finally:
            if self._compiled:
                self._compiled.fallbacks_left = np.inf

    def once(self, z: np.ndarray, h: np.ndarray | float) -> np.ndarray:
        """Returns the image of each row of z under the map, or NaN for a member that is lost."""
        if self.run.one_step and not self.period:
            with self._limited_pivoting(_ONE_STEP_PIVOTING + _ONE_STEP_PIVOTING_PER_MEMBER * len(z)):
                return self.run.hop(self.run.model.t_start, z, h)
        return self.march(z, np.broadcast_to(h, len(z)), 1, 1, in_lanes=False).z

    def march(
        self, z: np.ndarray, h: np.ndarray, count: int, keep: int, in_lanes: bool = True
    ) -> OrbitSegment:
        """Iterates the map from each row of z.

        Args:
            z: A row for each member.
            h: Each member's step size. If the model has a period, all must be the same.
            count: The number of iterations.
            keep: How many of the last iterates to return.
            in_lanes: Whether the SIMD kernel may be used, if there are enough members to pay for it.
        """
        keep = min(keep, count)
        min_members = 2 if self.period else LANES
        lanes = self.lanes if in_lanes and len(z) >= min_members else None
        if self.period:
            return self._march_by_periods(lanes, z, h, count, keep)
        if lanes:
            return self._march_in_lanes(lanes, z, h, count, keep)
        return self._march_one_by_one(z, h, count, keep)

    def _march_in_lanes(
        self, lanes: Lanes, z: np.ndarray, h: np.ndarray, count: int, keep: int
    ) -> OrbitSegment:
        outputs = [0, *range(count - keep + 1, count + 1)]
        legs = [_counted_steps(first, last) for first, last in pairwise(outputs)]
        states, minima = lanes.march({_MEMBER_STEP: h}, z, legs)
        low, high = minima[:, : self.size], -minima[:, self.size :]
        return OrbitSegment(states[-1], states.swapaxes(0, 1), low, high, _no_failures(len(z)))

    def _march_by_periods(
        self, lanes: Lanes | None, z: np.ndarray, h: np.ndarray, count: int, keep: int
    ) -> OrbitSegment:
        low = high = z[:, : self.size]
        tail, failures = np.empty((len(z), keep, self.size)), _no_failures(len(z))
        for remaining in range(count, 0, -1):
            if lanes:
                (z,), _ = lanes.march({_MEMBER_STEP: h}, z, [_counted_steps(0, self.steps(h[0]))])
            else:
                one_period = self._march_one_by_one(z, h, 1, 1)
                z, failures = one_period.z, failures + one_period.failures
            y = z[:, : self.size]
            low, high = np.fmin(low, y), np.fmax(high, y)
            tail[:, -min(remaining, keep)] = y
        return OrbitSegment(z, tail, low, high, failures)

    def _march_one_by_one(self, z: np.ndarray, h: np.ndarray, count: int, keep: int) -> OrbitSegment:
        y, tail = z[:, : self.size], np.full((len(z), keep, self.size), np.nan)
        outcome = OrbitSegment(z.copy(), tail, y.copy(), y.copy(), _no_failures(len(z)))
        with self._limited_pivoting(max(_MARCH_PIVOTING_PER_MEMBER, _MARCH_PIVOTING // max(len(z), 1))):
            for member in np.flatnonzero(np.isfinite(y).all(axis=1)).tolist():
                try:
                    self._march_member(outcome, member, h.item(member), count)
                except Diverged:
                    outcome.z[member] = np.nan
                except GaveUp as reason:
                    outcome.z[member], outcome.failures[member] = np.nan, str(reason)
        return outcome

    def _march_member(self, outcome: OrbitSegment, member: int, h: float, count: int) -> None:
        """Iterates one member, and updates its rows of `outcome` in place."""
        z, keep = outcome.z[member], outcome.tail.shape[1]
        tail = np.zeros((0, self.size))
        # A kernel cannot be stopped halfway, so a few steps go first, to fail early if they are hard.
        needs_trial = count > _TRIAL_STEPS and not self._is_explicit
        for steps in [_TRIAL_STEPS, count - _TRIAL_STEPS] if needs_trial else [count]:
            for _, y in self.chunks(z, h, steps):
                z[: self.size] = y[-1]
                tail = y[-keep:] if len(y) > keep else np.vstack([tail, y[1:]])[-keep:]
                if count > 1:
                    by_state = np.ascontiguousarray(y.T)  # NumPy reduces along rows many times as fast
                    outcome.low[member] = np.minimum(outcome.low[member], by_state.min(axis=1))
                    outcome.high[member] = np.maximum(outcome.high[member], by_state.max(axis=1))
        outcome.tail[member, -len(tail) :] = tail

    def find_failure(self, z: np.ndarray, h: float, count: int) -> tuple[Exception | None, np.ndarray]:
        """Returns what stops one member within `count` iterations, if anything, and its last finite state."""
        z = z.copy()
        try:
            for _ in range(count if self.period else 1):
                for _, y in self.chunks(z, h, count):
                    z[: self.size] = y[-1]
        except (Diverged, GaveUp) as error:
            return error, z[: self.size]
        return None, z[: self.size]
