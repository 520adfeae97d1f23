"""The stepper for a solver with a loop of its own, which is given as a generator of points."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import GaveUp
from bench.integrate.dense_output import DenseOutput, Lookup, values_at
from bench.integrate.grid import Grid
from bench.integrate.sampled_output import Cubics, LiveOutput, SampledOutput, sample
from bench.integrate.stepper import Chunk, Diverged, Stepper, growing_rows, start_and_last_time
from bench.problem.ode import Ode

_END_ROUNDING = 4  # in spacings of the end time: a point this near is the end
_MAX_REPEATS = 20  # of one time in a row; a library may repeat a few, as when it changes its order
_ENDS_CHECKED = 8  # calls of the dense output; more would show in the time of a solve with events
_RESOLVED = 1e-10  # of t: in a shorter step, as at a blow-up, the rounding of the time shows in the states
_GROSS_MISS = 0.01  # of a state's size: no dense output is this far from the end of its own step
_UNDERFLOW = 1e-290  # near the smallest floats, rounding errors are no longer relative


class Point(NamedTuple):
    """What the solver yields at once.

    Attributes:
        t: The time that it has reached.
        y: The state there.
        interpolant: Its dense output since the last point, which holds until the next is asked for.
        block: If it gave several points at once: all of them, this one last.
    """

    t: float
    y: np.ndarray
    interpolant: Lookup | None = None
    block: Chunk | None = None


class ExternalStepper(Stepper):
    """Takes the points that a solver's `solve` yields, and checks that they keep to its contract."""

    def __init__(self, solve: Callable[..., Any], ode: Ode, arguments: Mapping[str, Any]) -> None:
        super().__init__(ode)
        self._solve, self._arguments = solve, arguments
        self._ends_to_check: float = _ENDS_CHECKED

    def compile(self) -> None:
        """Does nothing, as the solver has no kernel of ours."""

    def chunks(
        self,
        grid: Grid | None,
        start: np.ndarray,
        inputs: np.ndarray,
        record: list[DenseOutput] | None = None,
    ) -> Iterator[Chunk]:
        (t0, t_end), h = ((grid.t0, grid.t_end), grid.h) if grid else (self.model.span, None)
        points, taken = self.points(h, t0, start, t_end), [Point(t0, start)]
        samples: list[np.ndarray] = []
        if record is not None:
            points = self._sampling(points, t0, samples)
        rows = growing_rows(self.model)
        while taken[-1].t < t_end:
            taken, failure = [taken[-1]._replace(block=None)], None
            try:
                self._take(points, taken, next(rows))
            except GaveUp as error:
                failure = error
            t, y = _joined(taken)
            finite = len(t) if np.isfinite(y[-1]).all() else len(t) - 1
            if record is not None:
                if any(point.interpolant for point in taken[1:]):
                    solve_again = partial(self._solve_to, h, start)
                    record.append(SampledOutput(self.model, t[:finite], y[:finite], samples, solve_again))
                else:
                    record.append(Cubics(self.model, t[:finite], y[:finite], self.ode.slope))
                samples.clear()
            yield t[:finite], y[:finite]
            if finite < len(t):
                raise Diverged(self.model, t[-1], y[-1])
            if failure:
                raise failure

    def dense_outputs(self, grid: Grid | None, chunks: Iterator[Chunk]) -> Iterator[DenseOutput]:
        """Solves again, since the solver's interpolants last only while it solves."""
        yield from self._live_outputs(grid.h if grid else None, *start_and_last_time(chunks))

    def points(self, h: float | None, t: float, y: np.ndarray, t_end: float) -> Iterator[Point]:
        """Starts the solver, and yields each point after the start."""
        shape, repeats, y_before = y.shape, 0, y
        arguments = self._arguments if h is None else {**self._arguments, "h": h}
        steps = iter(self._solve(self.ode, t, y.copy(), t_end, **arguments))
        while t < t_end:
            try:
                reached, y, *rest = next(steps)
            except StopIteration:
                raise GaveUp("the solver stopped before the end") from None
            except (OverflowError, ZeroDivisionError) as error:  # as a library's floats do near a blow-up
                raise GaveUp(f"the solver raised {type(error).__name__}: {error}") from None
            y, block = np.array(y, dtype=float), None
            if not isinstance(reached, float) and np.ndim(reached):
                block = _checked_block(t, np.array(reached, float), y)
                reached, y = block[0][-1], block[1][-1]
            if abs(reached - t_end) <= _END_ROUNDING * np.spacing(abs(t_end)):
                reached = t_end
            if y.shape != shape or not t <= reached <= t_end:
                raise ValueError(
                    f"solve must yield (t, y) in order up to t_end, with {shape[0]} values in y; "
                    f"after t = {t:g} it gave t = {reached:g} and shape {y.shape}"
                )
            repeats = repeats + 1 if reached == t else 0
            if repeats > _MAX_REPEATS:
                raise GaveUp("the step size fell below the spacing of floats; the solution may blow up there")
            if repeats:
                continue
            last_step = reached - (block[0][-2] if block and len(block[0]) > 1 else t)
            t = float(reached)
            if block:
                block[0][-1] = t
            interpolant = None
            if rest and rest[0] is not None:
                interpolant = partial(self._interpolate, rest[0], t, y, y_before, last_step)
            yield Point(t, y, interpolant, block)
            y_before = y

    def single_points(self, h: float | None, t: float, y: np.ndarray, t_end: float) -> Iterator[Point]:
        """Yields as `points` does, with blocks taken apart. A block's interpolant may cost a whole block."""
        for point in self.points(h, t, y, t_end):
            yield from map(Point, *point.block) if point.block else [point]

    def cubic(self, t: np.ndarray, y: np.ndarray) -> Lookup:
        """Returns what stands in for a dense output between these points."""
        return Cubics(self.model, t, y, self.ode.slope).at

    @contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        """Keeps the solver's warnings for the run's message, in place of printing them."""
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always", UserWarning)
            try:
                yield
            finally:
                self.warnings |= {str(warning.message): None for warning in caught}

    def aside(self, interpolant: Lookup, times: np.ndarray) -> np.ndarray:
        """Calls an interpolant for the sake of output, so that its evaluations are in no count."""
        with self.keeping_warnings(), self.ode.uncounted():
            return interpolant(times)

    def _take(self, points: Iterator[Point], into: list[Point], count: int) -> None:
        """Moves up to `count` points, and stops after a block or after a point that is not finite."""
        with self.keeping_warnings():
            for point in points:
                into.append(point)
                if len(into) == count or point.block or not np.isfinite(point.y.sum()):
                    break

    def _sampling(self, points: Iterator[Point], t: float, samples: list[np.ndarray]) -> Iterator[Point]:
        """Yields the points, and appends the samples of each one's interpolant while that still holds."""
        for point in points:
            times = np.append(t, point.block[0] if point.block else point.t)
            with self.ode.uncounted():
                samples.append(sample(point.interpolant, times[:-1], times[1:], len(point.y)))
            t = point.t
            yield point

    def _live_outputs(self, h: float | None, start: np.ndarray, until: float) -> Iterator[DenseOutput]:
        """Solves up to a time that the solver is known to reach, and yields each step's dense output."""
        last = Point(self.model.t_start, start)
        points = self.points(h, last.t, start, self.model.span[1])
        while last.t < until:
            with self.keeping_warnings():
                point = next(points)
            t, y = _joined([last, point])
            if not np.isfinite(y[-1]).all():
                t, y = t[:-1], y[:-1]
            if point.interpolant:
                yield LiveOutput(self.model, t, y, partial(self.aside, point.interpolant))
            else:
                yield Cubics(self.model, t, y, self.ode.slope)
            last = Point(point.t, point.y)

    def _solve_to(self, h: float | None, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        return values_at(self._live_outputs(h, start, times.max()), times, len(start))

    def _interpolate(
        self,
        interpolant: Lookup,
        t: float,
        y: np.ndarray,
        y_before: np.ndarray,
        step_size: float,
        times: np.ndarray,
    ) -> np.ndarray:
        """Calls the dense output of the step that ends at (t, y), and raises if it cannot be right."""
        values = _checked_rows(interpolant, times, len(y))
        if self._ends_to_check > 0 and step_size >= _RESOLVED * abs(t):
            self._ends_to_check -= 1
            self._check_end(interpolant, t, y, y_before)
        return values

    def _check_end(self, interpolant: Lookup, t: float, y: np.ndarray, y_before: np.ndarray) -> None:
        with self.ode.uncounted():
            # With as many times as states, a row for each state would have the right shape.
            at_end = _checked_rows(interpolant, np.full(2 if len(y) == 1 else 1, t), len(y))[-1]
        sizes = np.maximum(np.abs(y), np.abs(y_before)) + self.ode.sizes
        misses = np.abs(at_end - y) > _GROSS_MISS * sizes + _UNDERFLOW
        if misses.any():
            self._ends_to_check = np.inf  # `sample` puts the error off, and it must come again when asked
            state = int(np.argmax(misses))
            raise ValueError(
                f"the dense output that `solve` yields must end where its step does, but at t = {t:.6g} it "
                f"gives {at_end[state]:.6g} for {self.model.states[state]}, and the step gave {y[state]:.6g}"
            )


def _checked_rows(interpolant: Lookup, times: np.ndarray, n: int) -> np.ndarray:
    """Returns a dense output's values, having checked that they are a row of n states for each time."""
    if not callable(interpolant):
        raise ValueError(
            "the third item that `solve` yields is its dense output, and must be a function of an array of "
            f"times, but it is of the type {type(interpolant).__name__}"
        )
    values = np.asarray(interpolant(times), dtype=float)
    if values.shape != (len(times), n) and not (n == 1 and values.shape == (len(times),)):
        advice = ". SciPy's have a row for each state, so add .T" if values.shape == (n, len(times)) else ""
        raise ValueError(
            f"the dense output that `solve` yields must return a row of states for each time, "
            f"here the shape {(len(times), n)}, but it returned {values.shape}{advice}"
        )
    return values.reshape(len(times), n)


def _checked_block(before: float, t: np.ndarray, y: np.ndarray) -> Chunk:
    """Returns a block that follows the time `before`, up to its first row that is not finite."""
    if t.ndim != 1 or not len(t) or y.ndim != 2 or len(y) != len(t):
        raise ValueError(
            f"a block that `solve` yields needs one or more times and a row of states for each, but after "
            f"t = {before:g} its times have shape {t.shape} and its states {y.shape}"
        )
    if t[0] == before:
        raise ValueError(
            f"a block that `solve` yields must leave out the point that it starts from, t = {before:g}: "
            "yield t[1:] and y[1:]"
        )
    if not (t[0] > before and np.all(t[1:] > t[:-1])):
        raise ValueError(f"after t = {before:g}, `solve` gave a block whose times are not increasing")
    count = len(t) if np.isfinite(y).all() else 1 + int(np.argmin(np.isfinite(y).all(axis=1)))
    return t[:count], y[:count]


def _joined(points: list[Point]) -> Chunk:
    """Returns the points as a chunk. Only the last may be a block."""
    block = points[-1].block
    singles = points[:-1] if block else points
    t, y = np.array([point.t for point in singles]), np.array([point.y for point in singles])
    return (np.concatenate([t, block[0]]), np.concatenate([y, block[1]])) if block else (t, y)
