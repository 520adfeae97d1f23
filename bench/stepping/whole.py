"""Solvers that cover the whole interval themselves, as generators of points."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from bench.base.errors import GaveUp
from bench.stepping.grid import Grid
from bench.stepping.ode import Ode
from bench.stepping.stepper import Chunk, Diverged, Wanted, chunk_rows

Interpolant = Callable[[np.ndarray], np.ndarray]
Point = tuple[float, np.ndarray, Interpolant | None]


class WholeInterval:
    backend, kernel, fallback = "python", "", ""

    def __init__(self, solve: Callable[..., Any], ode: Ode, arguments: Mapping[str, Any]) -> None:
        self.model, self.ode, self._solve, self._arguments = ode.model, ode, solve, arguments
        self.warnings: dict[str, None] = {}

    def compile(self) -> None:
        """It has no kernel of ours."""

    def counts(self) -> np.ndarray:
        return self.ode.counts()

    def chunks(self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
        model, points = self.model, self.points(grid.h if grid else None)
        taken: list[Point] = [(model.t_start, model.initial, None)]
        while taken[-1][0] < model.span[1]:
            taken, stop = taken[-1:], None
            try:
                self.take(points, taken, min(chunk_rows(model), 2000))
            except GaveUp as error:
                stop = error
            t, y = np.array([point[0] for point in taken]), np.array([point[1] for point in taken])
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
        until = max(t[-1] for t, _ in chunks)
        return self.sample(grid.h if grid else None, until, wanted, own_only)

    def points(self, h: float | None) -> Iterator[Point]:
        """Each point after the start, with an interpolant that holds until the next is asked for."""
        t, t_end = self.model.span
        shape, stuck = self.model.initial.shape, 0
        arguments = {**self._arguments, **({} if h is None else {"h": h})}
        steps = iter(self._solve(self.ode, t, self.model.initial.copy(), t_end, **arguments))
        while t < t_end:
            try:
                reached, y, *interpolant = next(steps)
            except StopIteration:
                raise GaveUp("the solver stopped before the end") from None
            except (OverflowError, ZeroDivisionError):
                raise GaveUp("the slope overflowed") from None
            y = np.array(y, dtype=float)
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
                t = float(reached)
                yield t, y, interpolant[0] if interpolant else None

    def take(self, points: Iterator[Point], into: list[Point], count: int) -> None:
        """Moves up to `count` points, stopping after one that is not finite. Keeps any warnings."""
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always", UserWarning)
            try:
                for point in points:
                    into.append(point)
                    if len(into) == count or not np.isfinite(point[1].sum()):
                        break
            finally:
                self.warnings |= {str(warning.message): None for warning in caught}

    def sample(
        self, h: float | None, until: float, wanted: Callable[[np.ndarray], np.ndarray], own_only: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Values at the times that `wanted` picks in each step, up to a time that it is known to reach."""
        t, y = self.model.t_start, self.model.initial
        times, values = [np.empty(0)], [np.empty((0, len(y)))]
        points = self.points(h)
        while t < until:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # `take` has kept them
                for reached, new, interpolant in islice(points, 2000):
                    if interpolant is None and own_only:
                        return
                    inside = wanted(np.array([t, reached]))
                    if len(inside):
                        found = (interpolant or self._cubic(t, y, reached, new))(inside)
                        times.append(inside)
                        values.append(np.where(inside[:, None] == reached, new, found))
                    t, y = reached, new
                    if t >= until:
                        break
            yield np.concatenate(times), np.concatenate(values)
            del times[1:], values[1:]

    def _cubic(self, t0: float, y0: np.ndarray, t1: float, y1: np.ndarray) -> Interpolant:
        from scipy.interpolate import CubicHermiteSpline

        return CubicHermiteSpline([t0, t1], [y0, y1], [self.ode.slope(t0, y0), self.ode.slope(t1, y1)])
