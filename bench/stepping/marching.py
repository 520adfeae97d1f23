"""Drives each kind of stepper from start to end, a chunk of points at a time.

Each generator yields the finite points that it reached, and then raises `Diverged` or `GaveUp`
if that was not the end.
"""

from collections.abc import Iterator

import numpy as np

from bench.base import limits
from bench.base.errors import GaveUp
from bench.model.model import Model
from bench.stepping.direct import DirectStep
from bench.stepping.grid import Grid
from bench.stepping.traced import TracedStep
from bench.stepping.whole import Point, WholeInterval

Chunk = tuple[np.ndarray, np.ndarray]

_CHUNK_VALUES = 32_768  # fits the processor's cache


class Diverged(Exception):
    """A state is no longer finite."""

    def __init__(self, model: Model, t: float, y: np.ndarray) -> None:
        index = int(np.flatnonzero(~np.isfinite(y))[0])
        super().__init__(
            f"{model.states[index]} became {'NaN' if np.isnan(y[index]) else 'infinite'} at t = {t:.6g}"
        )


def chunk_rows(model: Model) -> int:
    return max(2, _CHUNK_VALUES // len(model.states))


def fixed(stepper: TracedStep | DirectStep, grid: Grid, y: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
    memory = stepper.start()
    for first, last, h in grid.stretches(chunk_rows(stepper.model)):
        times, out = grid.times(first, last), np.empty((last - first + 1, len(y)))
        out[0] = y
        try:
            done = stepper.march(memory, times, h, inputs[first:last], out)
        except GaveUp:  # only a direct step can, and its memory counts the steps done
            yield times[: memory[0] + 1], out[: memory[0] + 1]
            raise
        y = out[done].copy()
        yield times[: done + 1], out[: done + 1]
        if done < last - first:
            raise Diverged(stepper.model, times[done + 1], out[done + 1])


def adaptive(stepper: TracedStep) -> Iterator[Chunk]:
    model, memory = stepper.model, stepper.start()
    (t, t_end), y, rows = model.span, model.initial, chunk_rows(model)
    memory[2] = np.inf  # the first step to try
    while t < t_end:
        times, out = np.empty(rows), np.empty((rows, len(y)))
        times[0], out[0] = t, y
        done = stepper.adapt(memory, times, t_end, out)
        t, y = times.item(done), out[done].copy()
        yield times[: done + 1], out[: done + 1]
        if t < t_end and done < rows - 1:
            raise GaveUp("no step that moves time on gives a finite, accurate value")


def whole(stepper: WholeInterval, h: float | None) -> Iterator[Chunk]:
    model, points = stepper.model, stepper.points(h)
    taken: list[Point] = [(model.t_start, model.initial, None)]
    while taken[-1][0] < model.span[1]:
        taken, stop = taken[-1:], None
        try:
            stepper.take(points, taken, min(chunk_rows(model), 2000))
        except GaveUp as error:
            stop = error
        t, y = np.array([point[0] for point in taken]), np.array([point[1] for point in taken])
        finite = len(t) - (not np.isfinite(y[-1]).all())
        yield t[:finite], y[:finite]
        if finite < len(t):
            raise Diverged(model, t[-1], y[-1])
        if stop:
            raise stop


def paced(chunks: Iterator[Chunk], t_end: float, compiled: bool) -> Iterator[Chunk]:
    """Gives up on an adaptive solver that has settled at a pace that would pass its limit of steps."""
    most = limits.STEPS if compiled else limits.ADAPTIVE_PYTHON_STEPS
    steps, covered, earlier = 0, 0.0, 0.0
    for t, y in chunks:
        yield t, y
        steps, covered = steps + len(t) - 1, covered + t.item(-1) - t.item(0)
        if steps >= 10_000:
            pace = covered / steps
            if pace < 1.5 * earlier and t_end - t[-1] > pace * most:
                raise GaveUp(
                    f"its steps of about {pace:.2g} would pass the limit of {most:,}; "
                    "the problem is stiff, or switches back and forth"
                )
            steps, covered, earlier = 0, 0.0, pace
