"""Solvers that cover the whole interval themselves, as generators of points."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import GaveUp
from bench.integrate.events.adapters import ExternalAdapter
from bench.integrate.grid import Grid
from bench.integrate.stepper import Chunk, Diverged, Wanted, chunk_rows, growing_rows
from bench.problem.counts import COUNTS, Counts
from bench.problem.ode import Ode

Interpolant = Callable[[np.ndarray], np.ndarray]

_ENDS_CHECKED = 8  # calls of the dense output; more would show in the time of a solve with events
_RESOLVED = 1e-10  # of t: in a shorter step, as at a blow-up, the rounding of the time shows in the states
_GROSS_MISS = 0.01  # of a state's size: no dense output is this far from the end of its own step


class Point(NamedTuple):
    t: float
    y: np.ndarray
    interpolant: Interpolant | None = None
    block: Chunk | None = None  # if the solver gave several points at once: all of them, this one last


class ExternalStepper:
    backend, kernel, fallback = "python", "", ""

    def __init__(self, solve: Callable[..., Any], ode: Ode, arguments: Mapping[str, Any]) -> None:
        self.model, self.ode, self._solve, self._arguments = ode.model, ode, solve, arguments
        self.warnings: dict[str, None] = {}
        self._ends_to_check = _ENDS_CHECKED

    def compile(self) -> None:
        """It has no kernel of ours."""

    def counts(self) -> Counts:
        return self.ode.counts()

    def chunks(self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
        model, (t0, t_end) = self.model, (grid.t0, grid.t_end) if grid else self.model.span
        points, taken = self.points(grid.h if grid else None, t0, start, t_end), [Point(t0, start)]
        rows = growing_rows(model)
        while taken[-1].t < t_end:
            taken, stop = [taken[-1]._replace(block=None)], None
            try:
                self.take(points, taken, next(rows))
            except GaveUp as error:
                stop = error
            t, y = _joined(taken)
            finite = len(t) - (not np.isfinite(y[-1]).all())
            yield t[:finite], y[:finite]
            if finite < len(t):
                raise Diverged(model, t[-1], y[-1])
            if stop:
                raise stop

    def between(
        self, grid: Grid | None, chunks: Iterator[Chunk], wanted: Wanted, own_only: bool
    ) -> Iterator[Chunk]:
        """From the solver's interpolants, which last only while it solves, so it solves again."""
        first = next(chunks)
        until = max(t[-1] for t, _ in chain([first], chunks))
        return self.sample(grid.h if grid else None, first[1][0], until, wanted, own_only)

    def adapter(self, grid: Grid | None, job: np.ndarray, inputs: np.ndarray) -> tuple[ExternalAdapter, None]:
        return ExternalAdapter(self, grid.h if grid else None, job, inputs), None

    def single_points(self, h: float | None, t: float, y: np.ndarray, t_end: float) -> Iterator[Point]:
        """As `points`, with blocks taken apart. A block's interpolant may cost as much as the whole block."""
        for point in self.points(h, t, y, t_end):
            yield from map(Point, *point.block) if point.block else [point]

    def points(self, h: float | None, t: float, y: np.ndarray, t_end: float) -> Iterator[Point]:
        """Each point after the start, with an interpolant that holds until the next is asked for."""
        shape, stuck = y.shape, 0
        arguments = {**self._arguments, **({} if h is None else {"h": h})}
        steps = iter(self._solve(self.ode, t, y.copy(), t_end, **arguments))
        while t < t_end:
            try:
                reached, y, *interpolant = next(steps)
            except StopIteration:
                raise GaveUp("the solver stopped before the end") from None
            except (OverflowError, ZeroDivisionError) as error:  # as a library's floats do near a blow-up
                raise GaveUp(f"the solver raised {type(error).__name__}: {error}") from None
            y, block = np.array(y, dtype=float), None
            if not isinstance(reached, float) and np.ndim(reached):
                block = _block(t, np.array(reached, float), y)
                reached, y = block[0][-1], block[1][-1]
            if abs(reached - t_end) <= 4 * np.spacing(abs(t_end)):
                reached = t_end
            if y.shape != shape or not t <= reached <= t_end:
                raise ValueError(
                    f"solve must yield (t, y) in order up to t_end, with {shape[0]} values in y; "
                    f"after t = {t:g} it gave t = {reached:g} and shape {y.shape}"
                )
            stuck = stuck + 1 if reached == t else 0
            if stuck > 20:
                raise GaveUp("the step became too small to move time on")
            if not stuck:
                length = reached - (block[0][-2] if block and len(block[0]) > 1 else t)
                t = float(reached)
                if block:
                    block[0][-1] = t
                has_dense = interpolant and interpolant[0] is not None
                yield Point(
                    t, y, partial(self._dense, interpolant[0], t, y, length) if has_dense else None, block
                )

    def _dense(
        self, interpolant: Interpolant, t: float, y: np.ndarray, length: float, times: np.ndarray
    ) -> np.ndarray:
        """Calls the dense output of the step that ends at (t, y), and raises if it cannot be right."""
        found = _rows(interpolant, times, len(y))
        if self._ends_to_check > 0 and length >= _RESOLVED * abs(t):
            self._ends_to_check -= 1
            self._check_end(interpolant, t, y)
        return found

    def _check_end(self, interpolant: Interpolant, t: float, y: np.ndarray) -> None:
        """Any evaluations that this takes are in no count."""
        counts = {name: getattr(self.ode, name) for name in COUNTS}
        # With as many times as states, a row for each state would have the right shape.
        found = _rows(interpolant, np.full(2 if len(y) == 1 else 1, t), len(y))
        vars(self.ode).update(counts)
        misses = np.abs(found[-1] - y) > _GROSS_MISS * (np.abs(y) + self.ode.sizes)
        if misses.any():
            state = int(np.argmax(misses))
            raise ValueError(
                f"the dense output that `solve` yields must end where its step does, but at t = {t:.6g} it "
                f"gives {found[-1, state]:.6g} for {self.model.states[state]}, "
                f"and the step gave {y[state]:.6g}"
            )

    @contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always", UserWarning)
            try:
                yield
            finally:
                self.warnings |= {str(warning.message): None for warning in caught}

    def take(self, points: Iterator[Point], into: list[Point], count: int) -> None:
        """Moves up to `count` points, stopping after one that is not finite."""
        with self.keeping_warnings():
            for point in points:
                into.append(point)
                if len(into) == count or point.block or not np.isfinite(point.y.sum()):
                    break

    def sample(
        self, h: float | None, start: np.ndarray, until: float, wanted: Wanted, own_only: bool
    ) -> Iterator[Chunk]:
        """Values at the times that `wanted` picks in each step, up to a time that it is known to reach."""
        t, y = self.model.t_start, start
        times, values = [np.empty(0)], [np.empty((0, len(y)))]
        points = self.points(h, t, y, self.model.span[1])
        while t < until:
            with self.keeping_warnings():
                for point in islice(points, chunk_rows(self.model, compiled=False)):
                    reached, new, interpolant, block = point
                    if interpolant is None and own_only:
                        return
                    inside = wanted(np.r_[t, block[0]] if block else np.array([t, reached]))
                    if len(inside):
                        found = (interpolant or self.cubic(*_joined([Point(t, y), point])))(inside)
                        times.append(inside)
                        own_t, own_y = block or (np.array([reached]), new[None])
                        at = np.searchsorted(own_t[:-1], inside)
                        values.append(np.where((inside == own_t[at])[:, None], own_y[at], found))
                    t, y = reached, new
                    if t >= until:
                        break
            yield np.concatenate(times), np.concatenate(values)
            del times[1:], values[1:]

    def cubic(self, t: np.ndarray, y: np.ndarray) -> Interpolant:
        """Returns what stands in for a dense output: Hermite's cubics through the points."""
        from scipy.interpolate import CubicHermiteSpline

        return CubicHermiteSpline(t, y, list(map(self.ode.slope, t, y)))


def _rows(interpolant: Interpolant, times: np.ndarray, n: int) -> np.ndarray:
    """Returns a dense output's values, having checked that they are a row of n states for each time."""
    if not callable(interpolant):
        raise ValueError(
            "the third item that `solve` yields is its dense output, and must be a function of an array of "
            f"times, but it is of the type {type(interpolant).__name__}"
        )
    found = np.asarray(interpolant(times), dtype=float)
    if found.shape != (len(times), n) and not (n == 1 and found.shape == (len(times),)):
        advice = ". SciPy's have a row for each state, so add .T" if found.shape == (n, len(times)) else ""
        raise ValueError(
            f"the dense output that `solve` yields must return a row of states for each time, "
            f"here the shape {(len(times), n)}, but it returned {found.shape}{advice}"
        )
    return found.reshape(len(times), n)


def _block(before: float, t: np.ndarray, y: np.ndarray) -> Chunk:
    """Up to its first row that is not finite."""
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
        raise ValueError(f"after t = {before:g}, `solve` gave a block whose times do not rise")
    count = len(t) if np.isfinite(y).all() else 1 + int(np.argmin(np.isfinite(y).all(axis=1)))
    return t[:count], y[:count]


def _joined(points: list[Point]) -> Chunk:
    """Only the last may be a block."""
    block = points[-1].block
    single = points[:-1] if block else points
    t, y = np.array([point.t for point in single]), np.array([point.y for point in single])
    return (np.concatenate([t, block[0]]), np.concatenate([y, block[1]])) if block else (t, y)
