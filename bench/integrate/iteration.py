"""A fixed-step solver as a map that is iterated, from many starts and at many steps at once."""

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
from bench.integrate.grid import Grid, whole_steps
from bench.integrate.lanes import Lanes
from bench.integrate.run import Run
from bench.integrate.stepper import NO_INPUTS, Chunk, Diverged
from bench.model.model import STEP
from bench.model.structure.periodic import periods_to_last_event, repeating

_OWN_STEP = symbol("#own_h")

# Work is counted, not timed, so that no answer depends on the machine.
_OPERATIONS = 1e8  # about a tenth of a second in a compiled loop
_OVERHEAD = 30  # a step's own operations
_IMPLICIT, _LOOPING = 4, 40  # times as much: for a step that is no single graph, and one that Numba compiles
_CALL = 30_000  # operations that a call from Python is worth
_PYTHON_STEPS, _TRIAL = 20_000, 4
_PIVOTED, _LEAST_PIVOTED = 10_000, 8  # factorisations by a library, for all members and for each


@dataclass(frozen=True, eq=False)
class Leg:
    """Some iterations of several members. Each array has a row for each member."""

    z: np.ndarray  # at the end; NaN for a member that is lost
    tail: np.ndarray  # the last states, by member, iteration and state
    low: np.ndarray  # of each state, over the whole leg
    high: np.ndarray
    failures: np.ndarray  # why the step gave up, for a member that it lost so; else ""


class Iteration:
    """One iteration is one step, or one period's worth if the model has a period.

    It acts on rows z: the states, and then the method's memory, which is NaN before the first step.
    """

    def __init__(self, run: Run) -> None:
        if run.solver.adaptive:
            raise Skip("an adaptive solver has no map from one state to the next")
        self.given, model = run, run.model
        if model.events:
            assert model.period
            run = Run(
                repeating(model).until(model.t_start + model.period), run.solver, run.h, None, run.options
            )
        self.run, self.period, self.size = run, model.period, len(model.y)
        self._driven = run.stepper if isinstance(run.stepper, CompiledStepper) else None
        self.remembered = self._driven.remembered if self._driven else []

    def steps(self, h: float) -> int:
        """In one iteration."""
        if not self.period:
            return 1
        if steps := whole_steps(self.period, h, 10 * ROUND_OFF * self.period):
            return steps
        raise Skip(f"the step does not divide the period of {self.period:g}")

    def affordable(self, h: float) -> int:
        """How many iterations of one member make a moment's work."""
        run, steps = self.run, self.period / h if self.period else 1
        if run.backend == "python":
            return int(_PYTHON_STEPS / steps)
        cost = (len(nodes(run.model.rates)) + _OVERHEAD) * (1 if self._explicit else _IMPLICIT)
        cost *= _LOOPING // _IMPLICIT if run.stepper.kernel == "arrays" else 1
        return int(_OPERATIONS / (steps * cost + _CALL * bool(self.period)))

    @functools.cached_property
    def _explicit(self) -> bool:
        """A solver's own loop counts as such, since it cannot be stopped and resumed unchanged."""
        core = self.run.solver.chain[-1]
        if core.tableau:
            return core.tableau.explicit
        return bool(core.solve or (core.step and self.run.stepper.kernel == "generated"))

    @functools.cached_property
    def lanes(self) -> Lanes | None:
        """Each member has its own step, so the lanes' own time counts the steps."""
        model, graph = self.run.model, self.run.graph()
        if graph is None:
            return None
        outputs = substitute(graph, {STEP: _OWN_STEP, TIME: model.t_start + TIME * _OWN_STEP})
        return Lanes(model, outputs, [_OWN_STEP], [*model.y, *(-y for y in model.y)])

    def fresh(self, y: np.ndarray) -> np.ndarray:
        return np.hstack([y, np.full((len(y), len(self.remembered)), np.nan)])

    def once_events_repeat(self, h: float) -> np.ndarray:
        """The solver's states then, from the model's start; NaN if it does not get there."""
        run, model = self.given, self.given.model
        if not (model.events and model.period):
            return model.initial
        end = model.t_start + model.period * max(1, periods_to_last_event(model))
        lead_in = Run(model.until(end), run.solver, h, None, run.options)
        last = lead_in.solve_again()
        return last if lead_in.status == "ok" else last * np.nan

    def chunks(self, z: np.ndarray, h: float, count: int = 1) -> Iterator[Chunk]:
        """The points of one period or of `count` steps, as a stepper gives them. The memory in z moves on."""
        t0, y = self.run.model.t_start, z[: self.size]
        if self.period:  # always from the start, since the rounding of a later time could move a jump
            whole = whole_steps(self.period, h, 10 * ROUND_OFF * self.period)
            grid = Grid(t0, t0 + self.period, h, whole, h) if whole else Grid.of(t0, t0 + self.period, h)
        else:
            grid = Grid(t0, t0 + count * h, h, count, h)
        if self._driven:
            return self._driven.resumed(grid, y, z[self.size :])
        return self.run.stepper.chunks(grid, y.copy(), NO_INPUTS)

    @contextmanager
    def _patient(self, factorisations: int) -> Iterator[None]:
        """A step with no root near by can take a thousand times as long, and a search meets many."""
        if self._driven:
            self._driven.patience = factorisations
        try:
            yield
        finally:
            if self._driven:
                self._driven.patience = np.inf

    def once(self, z: np.ndarray, h: np.ndarray | float) -> np.ndarray:
        """NaN for a member that is lost."""
        if self.run.one_step and not self.period:
            with self._patient(_PIVOTED // 20 + 2 * len(z)):
                return self.run.hop(self.run.model.t_start, z, h)
        return self.march(z, np.broadcast_to(h, len(z)), 1, 1, in_lanes=False).z

    def march(self, z: np.ndarray, h: np.ndarray, count: int, keep: int, in_lanes: bool = True) -> Leg:
        """`count` iterations, of which the last `keep` are kept. With a period, all have one step h."""
        keep = min(keep, count)
        lanes = self.lanes if in_lanes and len(z) >= (2 if self.period else LANES) else None
        if self.period:
            return self._by_periods(lanes, z, h, count, keep)
        if lanes:
            marks = [0, *range(count - keep + 1, count + 1)]
            legs = [[(0.0, 1.0, first, last)] for first, last in pairwise(marks)]
            states, least = lanes.march({_OWN_STEP: h}, z, legs)
            low, high = least[:, : self.size], -least[:, self.size :]
            return Leg(states[-1], states.swapaxes(0, 1), low, high, np.full(len(z), "", object))
        return self._one_by_one(z, h, count, keep)

    def _by_periods(self, lanes: Lanes | None, z: np.ndarray, h: np.ndarray, count: int, keep: int) -> Leg:
        low = high = z[:, : self.size]
        tail, failures = np.empty((len(z), keep, self.size)), np.full(len(z), "", object)
        for left in range(count, 0, -1):
            if lanes:
                z = lanes.march({_OWN_STEP: h}, z, [[(0.0, 1.0, 0, self.steps(h[0]))]])[0][0]
            else:
                leg = self._one_by_one(z, h, 1, 1)
                z, failures = leg.z, failures + leg.failures
            y = z[:, : self.size]
            low, high, tail[:, -min(left, keep)] = np.fmin(low, y), np.fmax(high, y), y
        return Leg(z, tail, low, high, failures)

    def _one_by_one(self, z: np.ndarray, h: np.ndarray, count: int, keep: int) -> Leg:
        y, tail = z[:, : self.size], np.full((len(z), keep, self.size), np.nan)
        leg = Leg(z.copy(), tail, y.copy(), y.copy(), np.full(len(z), "", object))
        with self._patient(max(_LEAST_PIVOTED, _PIVOTED // max(len(z), 1))):
            for member in np.flatnonzero(np.isfinite(y).all(axis=1)).tolist():
                try:
                    self._fill(leg, member, h.item(member), count)
                except Diverged:
                    leg.z[member] = np.nan
                except GaveUp as reason:
                    leg.z[member], leg.failures[member] = np.nan, str(reason)
        return leg

    def _fill(self, leg: Leg, member: int, h: float, count: int) -> None:
        keep, last = leg.tail.shape[1], np.zeros((0, self.size))
        z = leg.z[member]
        # A kernel cannot be stopped halfway, so a few steps go first to show whether they are hard.
        parts = [_TRIAL, count - _TRIAL] if count > _TRIAL and not self._explicit else [count]
        for _, y in (chunk for part in parts for chunk in self.chunks(z, h, part)):
            z[: self.size] = y[-1]
            last = y[-keep:] if len(y) > keep else np.vstack([last, y[1:]])[-keep:]
            if count > 1:
                rows = np.ascontiguousarray(y.T)  # which is many times as quick to reduce
                leg.low[member] = np.minimum(leg.low[member], rows.min(axis=1))
                leg.high[member] = np.maximum(leg.high[member], rows.max(axis=1))
        leg.tail[member, -len(last) :] = last

    def mishap(self, z: np.ndarray, h: float, count: int) -> tuple[Exception | None, np.ndarray]:
        """What stops one member within `count` iterations, and its last finite states."""
        z = z.copy()
        try:
            for _ in range(count if self.period else 1):
                for _, y in self.chunks(z, h, count):
                    z[: self.size] = y[-1]
        except (Diverged, GaveUp) as error:
            return error, z[: self.size]
        return None, z[: self.size]
