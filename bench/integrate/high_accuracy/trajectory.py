"""High-accuracy integrations, kept as piecewise polynomials."""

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
from bench.model.structure.zero_states import without_empty_states
from bench.problem.stop_times import instant

_DEGREE = 7  # as DOP853's own interpolant
_SHARES = (1 - np.cos(np.pi * np.arange(1, _DEGREE + 1) / _DEGREE)) / 2
_RESOLVED = 250  # instants; a shorter step is a straight line
_SLOWEST, _FASTEST = 1.1 / 1.5, 1.1  # a pace within these factors of the last window's has settled
_HOPELESS = 1000  # budgets that the rest would take at that pace
_RESTART = 500  # steps that each stop adds to a budget
_MOST_VALUES = 60_000_000  # that one path holds: 480 MB
_FIT_VALUES = 500_000  # in each array while polynomials are fitted, so that this adds little to the path


class Accuracy(NamedTuple):
    rtol: float
    atol: np.ndarray | float  # as a share of each state's scale
    scale: np.ndarray


@dataclass(frozen=True, eq=False)
class Path:
    """The time of an event comes twice. Called with that time, it gives the states after."""

    method: str
    t: np.ndarray
    y: np.ndarray
    complete: bool
    exhausted: bool  # it stopped for want of steps
    undefined: str  # why the model itself has no solution beyond, as at a pile-up of events
    switched: np.ndarray  # the times at which the equations jump or kink
    coefficients: np.ndarray  # by power (from 1), step and state, in the share of the step
    ended_by: str = ""  # the terminal event at which it ends, which makes it complete

    def __call__(self, times: np.ndarray) -> np.ndarray:
        later = times + instant(times, self.t[0], self.t[-1])
        step = np.clip(np.searchsorted(self.t, later, "right") - 1, 0, len(self.t) - 2)
        length = self.t[step + 1] - self.t[step]
        share = np.divide(times - self.t[step], length, out=np.ones(len(step)), where=length > 0)
        share = np.maximum(share, 0)[:, None]
        values = np.zeros((len(times), self.y.shape[1]))
        for coefficient in self.coefficients[::-1]:
            values += coefficient[step]
            values *= share
        return values + self.y[step]


def over(model: Model, start: np.ndarray, length: float) -> Model:
    """The model from other starting values, for this long."""
    return dataclasses.replace(model, start=tuple(map(number, start)), t_end=model.t_start + length)


def max_steps(model: Model, dense: bool) -> int:
    """The number of steps that fit in the memory allowed to one path, with or without dense output."""
    return _MOST_VALUES // ((1 + _DEGREE if dense else 1) * len(model.y))


def integrate(
    solver: Solver,
    model: Model,
    accuracy: Accuracy,
    budget: int,
    longest: float = np.inf,
    dense: bool = False,
) -> Path:
    """By one of the `precise` solvers, as far as it gets in about `budget` steps."""
    rtol, atol = accuracy.rtol, accuracy.atol * accuracy.scale
    options = (
        {"scale": accuracy.scale, "atol": atol, "rtol": rtol, "max_step": longest} if solver.solve else {}
    )
    stepper = make_stepper(without_empty_states(model), solver, options, rtol, atol, True, longest)[0]
    budget += _RESTART * stepper.stops if isinstance(stepper, EventStepper) else 0
    budget = min(budget, max_steps(model, dense))
    chunks: list[Chunk] = [(np.array([model.t_start]), model.initial[None])]
    exhausted, undefined = False, ""
    try:
        exhausted = _gather(stepper.chunks(None, model.initial, NO_INPUTS), chunks, model.span[1], budget)
    except UndefinedSolution as cause:
        undefined = str(cause)
    except (GaveUp, Diverged):
        pass
    t, y = map(np.concatenate, zip(*chunks))
    chunks.clear()
    switched = np.array(stepper.switched if isinstance(stepper, EventStepper) else [])
    ended_by = stepper.ended_by if isinstance(stepper, EventStepper) else ""
    switched = switched[switched < model.span[1]]
    coefficients = _fit(stepper, model, t, y) if dense else np.zeros((0, 0, len(model.y)))
    complete = (t.item(-1) >= model.span[1] or bool(ended_by)) and not undefined
    return Path(solver.name, t, y, complete, exhausted, undefined, switched, coefficients, ended_by)


def ends(solver: Solver, model: Model, accuracy: Accuracy, starts: np.ndarray, budget: int) -> np.ndarray:
    """The last state from each start, by a solver of our own. NaN if that takes more than `budget` steps."""
    stepper = make_stepper(model, solver, {}, accuracy.rtol, accuracy.atol * accuracy.scale, True)[0]
    found = np.full(starts.shape, np.nan)
    for start, end in zip(starts, found):
        chunks: list[Chunk] = [(np.array([model.t_start]), start[None])]
        with suppress(GaveUp, Diverged):
            if not _gather(stepper.chunks(None, start, NO_INPUTS), chunks, model.span[1], budget):
                end[:] = chunks[-1][1][-1]
    return found


def _gather(chunks: Iterator[Chunk], into: list[Chunk], end: float, budget: int) -> bool:
    """Returns whether the budget ran out, or the steps settled at a size that is far too short for it."""
    steps, mark, earlier = 0, (0, into[0][0][0]), 0.0
    for t, y in chunks:
        into.append((t[1:], y[1:]))
        steps += len(t) - 1
        if steps > budget and t[-1] < end:
            return True
        if steps - mark[0] >= PACE_WINDOW:
            pace = (t[-1] - mark[1]) / (steps - mark[0])
            if _SLOWEST * earlier < pace < _FASTEST * earlier and end - t[-1] > _HOPELESS * budget * pace:
                return True
            mark, earlier = (steps, t[-1]), pace
    return False


def _fit(stepper: Stepper, model: Model, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The polynomial of each step, through shorter steps from its start, at their times as rounded."""

    def nodes(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = np.flatnonzero(np.diff(t) > _RESOLVED * instant(t[1:], *model.span))
        return steps, t[steps, None] + np.diff(t)[steps, None] * _SHARES[:-1]

    n, (steps, times) = y.shape[1], nodes(t)
    coefficients = np.zeros((_DEGREE, len(t) - 1, n))
    coefficients[0] = np.diff(y, axis=0)
    if not len(steps):
        return coefficients
    # The values inside each step wait in the places of its coefficients.
    done = 0
    for _, values in stepper.between(None, iter([(t, y)]), lambda t: nodes(t)[1].ravel(), False):
        step, node = np.divmod(np.arange(done, min(done + len(values), times.size)), _DEGREE - 1)
        coefficients[node, steps[step]] = values[: len(step)]
        done += len(step)
    blocks = 1 + len(steps) * _DEGREE * max(n, _DEGREE) // _FIT_VALUES
    for block, inside in zip(np.array_split(steps, blocks), np.array_split(times, blocks)):
        coefficients[-1, block] = y[block + 1]
        rises = (coefficients[:, block] - y[block]).swapaxes(0, 1)
        shares = (np.column_stack([inside, t[block + 1]]) - t[block, None]) / (t[block + 1] - t[block])[
            :, None
        ]
        powers = shares[..., None] ** np.arange(1, _DEGREE + 1)
        coefficients[:, block] = np.linalg.solve(powers, rises).swapaxes(0, 1)
    return coefficients
