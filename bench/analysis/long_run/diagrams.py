"""The data of a bifurcation diagram in the step size, and of the trajectories in a phase plane."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bench.analysis.long_run.classification import LongRun
from bench.analysis.long_run.phase_portrait import PhasePortrait
from bench.analysis.stability.iterates import Asymptotics, iterate_to_limit
from bench.analysis.tolerances import LOOSE_RTOL, TRACE_ATOL
from bench.base.errors import GaveUp, Skip
from bench.integrate.high_accuracy.solvers import scipy_solver_for
from bench.integrate.high_accuracy.trajectory import Accuracy, integrate, restarted
from bench.integrate.iteration import Iteration
from bench.integrate.stepper import Diverged

_DIAGRAM_STARTS, _PLANE_STARTS = 3, 7  # besides the model's own initial condition
_BATCH_VALUES = 1024  # starts times step sizes times states, in one batch of a diagram
_DIAGRAM_WORK = 20  # times the work of one long run, beyond which a diagram is thinned
_MAX_CURVE_STRIDE = 64  # steps between two points that are drawn on a closed curve
_E_FOLDS, _TURNS = 6, 6  # a trajectory lasts for so many of each
_MIN_STEPS, _MAX_STEPS = 40, 20_000  # of a trajectory


def bifurcation_diagram(
    iteration: Iteration, portrait: PhasePortrait, step_sizes: np.ndarray, iterations: int
) -> Iterator[tuple[float, bool, LongRun]]:
    """Yields the last iterates for each step size and each of a few starts, as `Dynamics.scan` describes."""
    with np.errstate(all="ignore"):
        starts = _starts(portrait, _DIAGRAM_STARTS if iteration.lanes else 1)
    if iteration.period:  # the starts in a batch must then share their step size
        step_sizes = iteration.period / np.unique(np.maximum(1, np.round(iteration.period / step_sizes)))
        batch_count = len(step_sizes)
    else:
        if iteration.run.backend == "python":
            affordable = _DIAGRAM_WORK * iteration.affordable_iterations(step_sizes[0])
            step_sizes, starts = step_sizes[:: 1 + len(step_sizes) * iterations // affordable], starts[:1]
        batch_count = 1 + len(step_sizes) * len(starts) * iteration.size // _BATCH_VALUES

    for batch in filter(len, np.array_split(step_sizes, batch_count)):
        h, y = np.repeat(batch, len(starts)), np.tile(starts, (len(batch), 1))
        y[0] = iteration.once_events_repeat(h[0])
        count = (
            min(iterations, iteration.affordable_iterations(h[0]) // _DIAGRAM_WORK)
            if iteration.period
            else iterations
        )
        with np.errstate(all="ignore"):
            limits = iterate_to_limit(
                iteration, portrait.system, iteration.with_empty_memory(y), h, 2 * count
            )
            _spread_round_curves(iteration, limits, h)
        for row, limit in enumerate(limits):
            yield h.item(row), row % len(starts) == 0, _unclassified(limit)


def _unclassified(limit: Asymptotics) -> LongRun:
    if limit.kind in ("lost", "diverged"):
        return LongRun(None if limit.failure else "diverged", "", limit.points[:0])
    return LongRun(None, "", limit.points, settled=limit.kind != "unsettled")


def _spread_round_curves(iteration: Iteration, limits: list[Asymptotics], h: np.ndarray) -> None:
    """Spreads the points of each closed curve round it, since its last few steps cover only an arc."""
    rows = [row for row, limit in enumerate(limits) if limit.kind == "curve"]
    if not rows or iteration.period:
        return
    z, samples = np.array([limits[row].z for row in rows]), []
    for stride in np.random.default_rng(0).integers(1, _MAX_CURVE_STRIDE, len(limits[rows[0]].points)):
        z = iteration.march(z, h[rows], stride, 1).z
        samples.append(z[:, : iteration.size])
    for row, points in zip(rows, np.stack(samples, axis=1)):
        limits[row] = dataclasses.replace(limits[row], points=points)


def true_trajectories(portrait: PhasePortrait) -> list[np.ndarray]:
    """Returns the full states along the true solutions from the initial condition and a few other starts."""
    system, duration = portrait.system, _duration(portrait)
    accuracy = Accuracy(LOOSE_RTOL, TRACE_ATOL, system.full_scale)
    models = (restarted(system.full_model, start, duration) for start in _starts(portrait, _PLANE_STARTS))
    return [integrate(scipy_solver_for(system.ode), model, accuracy, _MAX_STEPS).y for model in models]


def solver_trajectories(iteration: Iteration, portrait: PhasePortrait, h: float) -> list[np.ndarray]:
    """Returns the solver's counterparts of `true_trajectories`. One ends early where a step fails."""
    steps = min(max(math.ceil(_duration(portrait) / h), _MIN_STEPS), _MAX_STEPS)
    calls = math.ceil(steps * h / iteration.period) if iteration.period else 1  # each covers one period
    trajectories = []
    for z in iteration.with_empty_memory(_starts(portrait, _PLANE_STARTS)):
        pieces = [z[None, : iteration.size].copy()]
        with suppress(Diverged, GaveUp):
            for _ in range(calls):
                for _, y in iteration.chunks(z, h, steps):
                    pieces.append(y[1:])
                z[: iteration.size] = pieces[-1][-1]
        trajectories.append(np.vstack(pieces))
    return trajectories


def _starts(portrait: PhasePortrait, others: int) -> np.ndarray:
    system = portrait.system
    return np.vstack([system.full_model.initial, system.full_state(portrait.box.sample(others))])


def _duration(portrait: PhasePortrait) -> float:
    """Returns a time in which a solution gets close to its limit set, and goes round it a few times."""
    try:
        true = portrait.truth.destination
    except Skip:
        return portrait.system.horizon
    period = true.cycle.period if true.cycle else portrait.system.model.period or 0
    decay_time = _E_FOLDS / true.slowest if true.slowest else 0
    return max(decay_time, _TURNS * period) or portrait.system.horizon
