"""The rows of one trajectory, as `bench solve` gives them."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bench.base.errors import located
from bench.integrate.grid import Grid
from bench.integrate.run import Run
from bench.integrate.stepper import Chunk
from bench.problem.stop_times import instant


def rows(run: Run, every: float | None) -> Iterator[Chunk]:
    """Yields the solver's own points, or one `every` so often and one at the end, for as far as it gets."""
    if every is None:
        return _own_points(run)
    with located("every"):
        return _regular_points(run, Grid.of(*run.model.span, every))


def _own_points(run: Run) -> Iterator[Chunk]:
    """Yields each time once. At an event, the state is the one after it."""
    for index, (t, y) in enumerate(run.chunks()):
        is_new = np.diff(t, append=np.inf) > 0
        if index:
            is_new[0] = False  # it was the last of the chunk before
        yield t[is_new], y[is_new]


def _regular_points(run: Run, grid: Grid) -> Iterator[Chunk]:
    def wanted(t: np.ndarray) -> np.ndarray:
        first, last = (min(int((end - grid.t0) / grid.h), grid.steps) for end in t[[0, -1]])
        times = grid.times(max(first - 1, 0), min(last + 2, grid.steps))
        return times[(times > t[0]) & (times <= t[-1])]

    yield np.array([grid.t0]), run.first()[None]
    latest = grid.t0
    for t, y in run.sample(wanted):
        latest = t[-1]
        yield t, y
    if run.terminated and run.t_reached - latest > instant(latest, grid.t0, grid.t_end):
        t, y = deque(run.chunks(), maxlen=1)[0]
        yield t[-1:], y[-1:]
