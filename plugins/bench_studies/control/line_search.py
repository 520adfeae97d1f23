"""Finds the global minimum of the Hamiltonian along a line of controls, at many times at once.

A control's `scale` is its typical magnitude. Everything is relative to it, so units do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import bench
from bench import Expr
from bench_studies.control import roots
from bench_studies.control.problem import Points, Problem
from bench_studies.control.structure import Structure

UNIFORM_GRID = np.linspace(0, 1, 49)  # as fractions of a control's range
UNBOUNDED_RANGE = 4.0  # in scales: where that range ends on a side that has no bound
INFINITY = 1e100  # in scales: a Hamiltonian that still falls here has no minimum. Its cube is finite.
GEOMETRIC_GRID = np.r_[1 / INFINITY, 1e-12, 1e-6, 4.0 ** np.arange(-4, 5), 1e4, 1e6, 1e12, 1e30, INFINITY]
TIE = 1e-14  # values of the Hamiltonian this close are equal, and the zero of its derivative is more accurate


@dataclass(frozen=True, eq=False)
class SearchLine:
    """A line through the controls `u` at each of the points, parametrised by the value of control j.

    Index it as an array to select some of the points.

    Attributes:
        direction: The change in each control per unit of control j, with a row for each point. A control
            stops at its bounds. With None, only control j changes.
    """

    points: Points
    u: np.ndarray
    j: int
    direction: np.ndarray | None = None

    def __getitem__(self, rows: slice | np.ndarray) -> SearchLine:
        direction = None if self.direction is None else self.direction[rows]
        return SearchLine(self.points[rows], self.u[rows], self.j, direction)

    def at(self, x: np.ndarray) -> list[np.ndarray]:
        """Returns the controls where control j is x, as `Points.evaluate` takes them."""
        controls, problem = list(self.u.T), self.points.problem
        if self.direction is not None:
            shift = x - controls[self.j]
            controls = [
                np.clip(u + rate * shift, lower, upper)
                for u, rate, lower, upper in zip(controls, self.direction.T, problem.lower, problem.upper)
            ]
        controls[self.j] = x
        return controls

    def hamiltonian(self, x: np.ndarray) -> np.ndarray:
        return self.points.hamiltonian(self.at(x))

    def derivative(self, gradient: list[Expr], x: np.ndarray) -> np.ndarray:
        """Returns the derivative along the line of the function that has this gradient."""
        controls, problem = self.at(x), self.points.problem
        if self.direction is None:
            return self.points.evaluate([gradient[self.j]], controls)[0]
        partials = self.points.evaluate(gradient, controls)
        others = []
        for k, (u, rate) in enumerate(zip(controls, self.direction.T)):
            if k != self.j:
                moves = (problem.lower[k] < u) & (u < problem.upper[k]) & (rate != 0)
                others.append(np.where(moves, rate * partials[k], 0))
        return partials[self.j] + sum(others)


def minimise_quadratic(line: SearchLine, structure: Structure) -> np.ndarray:
    """Returns the controls at the minimum along control j, in closed form, for a quadratic Hamiltonian."""
    problem, j, current = line.points.problem, line.j, line.u[:, line.j]
    lower, upper = problem.lower[j], problem.upper[j]
    slope, curvature = line.points.evaluate(
        [structure.gradient[j], structure.curvatures[j]], line.at(current)
    )
    # Without a positive curvature, the minimum is at a bound, or the control makes no difference.
    best, best_decrease = current, np.zeros(len(current))
    for bound, outward_slope in ((lower, -slope), (upper, slope)):
        if np.isfinite(bound):
            decrease = -(bound - current) * (slope + curvature * (bound - current) / 2)
            best = np.where(decrease > best_decrease, bound, best)
            best_decrease = np.maximum(decrease, best_decrease)
        elif np.any((curvature < 0) | ((curvature == 0) & (outward_slope < 0))):
            raise _no_minimum(line)
    vertex = np.clip(current - slope / curvature, lower, upper)
    return np.transpose(line.at(np.where(curvature > 0, vertex, best)))


def minimise(line: SearchLine, structure: Structure, scale: float) -> np.ndarray:
    """Returns the controls at the minimum along a line, for any Hamiltonian.

    The candidates are the current controls, a grid that has both sides of every breakpoint, and the local
    minimum in each cell of the grid in which the derivative changes from negative to positive.
    """
    current, columns = line.u[:, line.j], np.arange(len(line.u))
    grid = _grid(line, structure, scale)
    values, slopes = line.hamiltonian(grid), line.derivative(structure.gradient, grid)
    grid = np.broadcast_to(grid, values.shape)
    # Among ties the smallest is taken, so that a kink at zero gives zero and not the float beside it.
    lowest = np.where(values == values.min(axis=0), np.abs(grid), np.inf).argmin(axis=0)
    minimum = line.hamiltonian(current)
    best = np.where(values[lowest, columns] < minimum, grid[lowest, columns], current)
    minimum = np.minimum(minimum, values[lowest, columns])

    # The derivative may be undefined at one end of a cell, as that of u*log(u) is at 0.
    falls, rises, undefined = slopes < 0, slopes > 0, np.isnan(slopes)
    brackets_minimum = (falls[:-1] & (rises | undefined)[1:]) | (undefined[:-1] & rises[1:])
    has_interior = grid[1:] > np.nextafter(grid[:-1], np.inf)
    cell, column = np.nonzero(brackets_minimum & has_interior)
    if len(cell):
        bracketed = line[column]
        x = roots.find_minimum(
            lambda x: bracketed.derivative(structure.gradient, x), grid[cell, column], grid[cell + 1, column]
        )
        at_x = bracketed.hamiltonian(x)
        np.minimum.at(minimum, column, at_x)
        wins = at_x <= minimum[column] + TIE * np.abs(minimum[column])
        best[column[wins]] = x[wins]
    if np.any(np.abs(best) >= INFINITY * scale) or np.any(minimum == -np.inf):
        raise _no_minimum(line)
    return np.transpose(line.at(best))


def across_range(problem: Problem, j: int, scale: float, fractions: np.ndarray) -> np.ndarray:
    """Returns the values of control j at these fractions of its range."""
    lower, upper = problem.lower[j], problem.upper[j]
    a = lower if np.isfinite(lower) else -UNBOUNDED_RANGE * scale
    b = upper if np.isfinite(upper) else UNBOUNDED_RANGE * scale
    return np.clip(a * (1 - fractions) + b * fractions, lower, upper)


def _grid(line: SearchLine, structure: Structure, scale: float) -> np.ndarray:
    """Returns increasing values of control j: one column for all the points, or a column for each."""
    problem, j = line.points.problem, line.j
    lower, upper = problem.lower[j], problem.upper[j]
    uniform = across_range(problem, j, scale, UNIFORM_GRID)
    values = np.r_[uniform, 0, scale * GEOMETRIC_GRID, -scale * GEOMETRIC_GRID]
    grid = np.unique(np.clip(values, lower, upper))[:, None]
    along_axis = line.direction is None
    for surface in structure.breakpoints:
        if along_axis and j not in surface.controls:
            continue
        same_at_all_points = surface.is_fixed and along_axis and grid.shape[1] == 1
        crossings = _crossings(line[:1] if same_at_all_points else line, surface.side, grid)
        if len(crossings):
            grid = np.broadcast_to(grid, (len(grid), crossings.shape[1]))
            both_sides = np.r_[np.nextafter(crossings, -np.inf), crossings, np.nextafter(crossings, np.inf)]
            grid = np.sort(np.r_[grid, np.clip(both_sides, lower, upper)], axis=0)
    return grid


def _crossings(line: SearchLine, side: Expr, grid: np.ndarray) -> np.ndarray:
    """Returns where `side` changes between the grid's values, with a column for each point.

    A column that has fewer changes than another is padded with the grid's first value.
    """
    (sides,) = line.points.evaluate([side], line.at(grid))
    grid = np.broadcast_to(grid, sides.shape)
    changes = np.abs(np.diff(sides, axis=0)) > 0
    crossings = np.tile(grid[0], (changes.sum(axis=0).max(), 1))
    cell, column = np.nonzero(changes)
    if len(cell):
        bracketed = line[column]
        row = changes.cumsum(axis=0)[cell, column] - 1
        crossings[row, column] = roots.find_jump(
            lambda x: bracketed.points.evaluate([side], bracketed.at(x))[0],
            grid[cell, column],
            grid[cell + 1, column],
        )
    return crossings


def _no_minimum(line: SearchLine) -> bench.GaveUp:
    control = line.points.problem.controls[line.j]
    return bench.GaveUp(f"the cost has no minimum in {control!r}: give that control bounds")
