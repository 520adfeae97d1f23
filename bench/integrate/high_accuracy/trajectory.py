"""Runs a high-accuracy solver, and keeps its solution as a piecewise polynomial."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import number
from bench.base.errors import GaveUp
from bench.integrate.events.stepper import EventStepper, UndefinedSolution
from bench.integrate.selection import make_stepper
from bench.integrate.stepper import NO_INPUTS, PACE_WINDOW, Chunk, Diverged, Stepper
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.model.structure.zero_states import with_zero_states_fixed
from bench.problem.stop_times import instant

_DEGREE = 7  # of the dense output, as in DOP853's own interpolant
_INTERIOR_NODES = ((1 - np.cos(np.pi * np.arange(1, _DEGREE + 1) / _DEGREE)) / 2)[:-1]  # Chebyshev-Lobatto
_MIN_FITTED_STEP = 250  # in roundings of the time. A shorter step has no distinct nodes, and gets a line.
_MAX_VALUES = 60_000_000  # in one trajectory: 480 MB
_MAX_BLOCK_VALUES = 500_000  # in each temporary array of the fit, so that fitting needs little more memory

_STEPS_PER_RESTART = 500  # added to the limit on steps for each stop time
# The mean step size has settled if it is within these factors of that in the window before.
_MIN_SETTLED_RATIO, _MAX_SETTLED_RATIO = 1.1 / 1.5, 1.1
_HOPELESS_FACTOR = 1000  # a run is abandoned if, at a settled step size, it needs this many times its limit


class Accuracy(NamedTuple):
    """The tolerances of an integration. The absolute tolerance of each state is `atol * scale`."""

    rtol: float
    atol: np.ndarray | float
    scale: np.ndarray


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The result of a high-accuracy integration. If it has dense output, call it with times.

    Attributes:
        method: The name of the solver.
        t: The initial time and the end of each step. The time of an event comes twice.
        y: A row of states for each time. At an event, the states before it come first.
        complete: Whether it reached the end of the interval or a terminal event.
        exhausted: Whether it stopped because it would take too many steps.
        undefined: Why the model itself has no solution beyond the last time, as where events accumulate.
            It is empty otherwise.
        switch_times: The times of the discontinuities in the right-hand side or in its derivatives.
        coefficients: The dense output, by power, step and state. In step i, at the fraction θ of it, the
            solution is y[i] + Σ coefficients[k - 1, i]·θ^k. It is empty if none was asked for.
        ended_by: The name of the terminal event at which it ends, if there is one.
    """

    method: str
    t: np.ndarray
    y: np.ndarray
    complete: bool
    exhausted: bool
    undefined: str
    switch_times: np.ndarray
    coefficients: np.ndarray
    ended_by: str = ""

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Returns a row of states for each time. At the time of an event, they are those after it."""
        just_after = times + instant(times, self.t[0], self.t[-1])
        step = np.clip(np.searchsorted(self.t, just_after, "right") - 1, 0, len(self.t) - 2)
        h = self.t[step + 1] - self.t[step]
        theta = np.divide(times - self.t[step], h, out=np.ones(len(step)), where=h > 0)
        theta = np.maximum(theta, 0)[:, None]
        increment = np.zeros((len(times), self.y.shape[1]))
        for coefficient in self.coefficients[::-1]:  # Horner's rule
            increment += coefficient[step]
            increment *= theta
        return increment + self.y[step]


def restarted(model: Model, y0: np.ndarray, duration: float) -> Model:
    """Returns the model with another initial condition, over an interval of this length."""
    return dataclasses.replace(model, start=tuple(map(number, y0)), t_end=model.t_start + duration)


def steps_that_fit(model: Model, dense: bool) -> int:
    """Returns the number of steps that fit in one trajectory's memory, with or without dense output."""
    values_per_state = 1 + _DEGREE if dense else 1
    return _MAX_VALUES // (values_per_state * len(model.y))


def integrate(
    solver: Solver,
    model: Model,
    accuracy: Accuracy,
    budget: int,
    max_step_size: float = np.inf,
    dense: bool = False,
) -> Trajectory:
    """Integrates the model with one of the solvers in `solvers`, as far as it gets in about `budget` steps.

    It stops at every discontinuity and event. A state that the equations keep at exactly zero is not
    integrated, so round-off cannot seed it. A failure raises nothing: the trajectory is then not `complete`.
    """
    stepper = _make_stepper(solver, with_zero_states_fixed(model), accuracy, max_step_size)
    event_loop = stepper if isinstance(stepper, EventStepper) else None
    if event_loop:
        budget += _STEPS_PER_RESTART * event_loop.stops
    budget = min(budget, steps_that_fit(model, dense))

    t_end = model.span[1]
    chunks: list[Chunk] = [(np.array([model.t_start]), model.initial[None])]
    exhausted, undefined = False, ""
    try:
        exhausted = _collect_steps(stepper.chunks(None, model.initial, NO_INPUTS), chunks, t_end, budget)
    except UndefinedSolution as cause:
        undefined = str(cause)
    except (GaveUp, Diverged):
        pass
    t, y = map(np.concatenate, zip(*chunks))
    chunks.clear()  # to free the memory before the dense output is fitted

    # The event loop's records are read first, since fitting runs it again.
    switch_times = np.array(event_loop.switched if event_loop else [])
    ended_by = event_loop.ended_by if event_loop else ""
    return Trajectory(
        method=solver.name,
        t=t,
        y=y,
        complete=(t.item(-1) >= t_end or bool(ended_by)) and not undefined,
        exhausted=exhausted,
        undefined=undefined,
        switch_times=switch_times[switch_times < t_end],
        coefficients=_fit_dense_output(stepper, model, t, y) if dense else np.zeros((0, 0, len(model.y))),
        ended_by=ended_by,
    )


def final_states(
    solver: Solver, model: Model, accuracy: Accuracy, initial_conditions: np.ndarray, budget: int
) -> np.ndarray:
    """Returns the last state from each initial condition, or NaN if it is not reached in `budget` steps."""
    stepper = _make_stepper(solver, model, accuracy)
    states = np.full(initial_conditions.shape, np.nan)
    for row, y0 in enumerate(initial_conditions):
        chunks: list[Chunk] = [(np.array([model.t_start]), y0[None])]
        with suppress(GaveUp, Diverged):
            exhausted = _collect_steps(stepper.chunks(None, y0, NO_INPUTS), chunks, model.span[1], budget)
            if not exhausted:
                _, y = chunks[-1]
                states[row] = y[-1]
    return states


def _make_stepper(solver: Solver, model: Model, accuracy: Accuracy, max_step_size: float = np.inf) -> Stepper:
    rtol, atol = accuracy.rtol, accuracy.atol * accuracy.scale
    options: dict[str, object] = {}
    if solver.solve:  # one of SciPy's, which has its own controller
        options = {"scale": accuracy.scale, "atol": atol, "rtol": rtol, "max_step": max_step_size}
    return make_stepper(model, solver, options, rtol, atol, True, max_step_size)[0]


def _collect_steps(source: Iterator[Chunk], chunks: list[Chunk], t_end: float, budget: int) -> bool:
    """Appends the steps from `source` to `chunks`, and returns whether it stopped for want of steps.

    It stops when the budget is spent, or sooner if the step size settles at a value far too small for it.
    """
    steps, window_start, window_t, previous_h = 0, 0, chunks[0][0][0], 0.0
    for t, y in source:
        chunks.append((t[1:], y[1:]))
        steps += len(t) - 1
        if steps > budget and t[-1] < t_end:
            return True
        if steps - window_start >= PACE_WINDOW:
            mean_h = (t[-1] - window_t) / (steps - window_start)
            settled = _MIN_SETTLED_RATIO * previous_h < mean_h < _MAX_SETTLED_RATIO * previous_h
            if settled and t_end - t[-1] > _HOPELESS_FACTOR * budget * mean_h:
                return True
            window_start, window_t, previous_h = steps, t[-1], mean_h
    return False


def _fit_dense_output(stepper: Stepper, model: Model, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Returns the coefficients of a polynomial for each step, as `Trajectory.coefficients` describes them.

    It interpolates both ends of the step and the values at the interior nodes. Each of those comes from
    a shorter step of the same method from the same point, and so has the method's full order.
    """

    def interior_nodes(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the indices of the steps that are long enough to fit, and a row of times for each."""
        steps = np.flatnonzero(np.diff(t) > _MIN_FITTED_STEP * instant(t[1:], *model.span))
        return steps, t[steps, None] + np.diff(t)[steps, None] * _INTERIOR_NODES

    n = y.shape[1]
    steps, node_times = interior_nodes(t)
    coefficients = np.zeros((_DEGREE, len(t) - 1, n))
    coefficients[0] = np.diff(y, axis=0)
    if not len(steps):
        return coefficients

    # To save memory, the values at the nodes are first stored where the coefficients will be.
    stored = 0
    for _, values in stepper.between(
        stepper.dense_outputs(None, iter([(t, y)])), lambda t: interior_nodes(t)[1].ravel(), False
    ):
        positions = np.arange(stored, min(stored + len(values), node_times.size))
        step, node = np.divmod(positions, len(_INTERIOR_NODES))
        coefficients[node, steps[step]] = values[: len(positions)]
        stored += len(positions)

    blocks = 1 + len(steps) * _DEGREE * max(n, _DEGREE) // _MAX_BLOCK_VALUES
    for block, times in zip(np.array_split(steps, blocks), np.array_split(node_times, blocks)):
        coefficients[-1, block] = y[block + 1]
        increments = (coefficients[:, block] - y[block]).swapaxes(0, 1)
        # θ is computed again from the times, since those were rounded.
        h = t[block + 1] - t[block]
        theta = (np.column_stack([times, t[block + 1]]) - t[block, None]) / h[:, None]
        vandermonde = theta[..., None] ** np.arange(1, _DEGREE + 1)
        coefficients[:, block] = np.linalg.solve(vandermonde, increments).swapaxes(0, 1)
    return coefficients
