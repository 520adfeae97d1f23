"""The control law: at each time, the controls that minimise the Hamiltonian within their bounds."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

import bench
from bench import Expr
from bench_studies.control import roots
from bench_studies.control.problem import Problem
from bench_studies.control.shape import Shape

ROUNDING = 1e-14  # of the Hamiltonian: near a minimum its values tie, and the slope's zero knows better
STILL = 1e-11  # a move, as a share of that control's size, far below what the sweep can notice
ROUNDS = {True: 60, False: 6}  # over coupled controls, if quadratic or not; the next iteration goes on
BLOCK = 2048  # times searched at once, which bounds memory
EVEN = np.linspace(0, 1, 49)  # of a control's range
NEAR = 4.0  # times its present size: the range that is searched evenly where a control has no bounds
FAR = 1e100  # times its size: a Hamiltonian that still falls here has no minimum. Its cube is finite.
LADDER = np.r_[1 / FAR, 1e-12, 1e-6, 4.0 ** np.arange(-4, 5), 1e4, 1e6, 1e12, 1e30, FAR]
TOUCHING = 1e-7  # of the controls' sizes: this near, a kink counts as met, since relaxing stops just short
ASIDE = 1e-3  # of a control's size: a step off a cone's tip that round-off does not hide
LATTICE = 400  # joint values tried for coupled controls


@dataclass(frozen=True, eq=False)
class Points:
    """Times, with the states and adjoints there."""

    problem: Problem
    known: dict[Expr, np.ndarray]

    @staticmethod
    def of(problem: Problem, t: np.ndarray, y: np.ndarray, adjoint: np.ndarray) -> Points:
        names = [problem.model.t, *problem.model.y, *problem.adjoints]
        return Points(problem, dict(zip(names, [t, *y.T, *adjoint.T])))

    def __getitem__(self, rows: slice | np.ndarray) -> Points:
        return Points(self.problem, {name: values[rows] for name, values in self.known.items()})

    def evaluate(self, expressions: list[Expr], controls: list[np.ndarray]) -> np.ndarray:
        """Each control has a column for each point, and perhaps several rows of values to try."""
        shape = np.broadcast_shapes(self.known[self.problem.model.t].shape, *map(np.shape, controls))
        others = self.known | dict(zip(self.problem.controls, controls))
        return np.moveaxis(self.problem.model.evaluate(expressions, 0, np.empty((*shape, 0)), others), -1, 0)

    def hamiltonian(self, controls: list[np.ndarray]) -> np.ndarray:
        (values,) = self.evaluate([self.problem.hamiltonian], controls)
        return np.where(np.isnan(values), np.inf, values)


@dataclass(frozen=True, eq=False)
class Line:
    """Control j varies at each point, and the others may follow it within their bounds."""

    points: Points
    u: np.ndarray
    j: int
    rates: np.ndarray | None = None  # of each control per unit of control j, a row for each point

    def __getitem__(self, rows: slice | np.ndarray) -> Line:
        return Line(self.points[rows], self.u[rows], self.j, None if self.rates is None else self.rates[rows])

    def at(self, value: np.ndarray) -> list[np.ndarray]:
        controls, problem = list(self.u.T), self.points.problem
        if self.rates is not None:
            shift, limits = value - controls[self.j], zip(problem.low, problem.high)
            controls = [
                np.clip(u + rate * shift, *ends) for u, rate, ends in zip(controls, self.rates.T, limits)
            ]
        controls[self.j] = value
        return controls

    def slope(self, slopes: list[Expr], value: np.ndarray) -> np.ndarray:
        controls, problem = self.at(value), self.points.problem
        if self.rates is None:
            return self.points.evaluate([slopes[self.j]], controls)[0]
        each = self.points.evaluate(slopes, controls)
        return each[self.j] + sum(
            np.where((problem.low[k] < u) & (u < problem.high[k]) & (rate != 0), rate * each[k], 0)
            for k, (u, rate) in enumerate(zip(controls, self.rates.T))
            if k != self.j
        )


class Law:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.shape = problem, Shape(problem)

    def is_continuous(self, points: Points, u: np.ndarray) -> bool:
        """Whether the law is sure not to jump: the Hamiltonian is a parabola in each control."""
        free = self.problem.low < self.problem.high
        return self.shape.quadratic and bool(
            np.all(points.evaluate(self.shape.curvatures, list(u.T))[free] > 0)
        )

    def best(self, points: Points, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best controls, which are `u` where nothing is better, and their gain at each time."""
        low, high = self.problem.low, self.problem.high
        sizes = np.abs(u).max(axis=0)
        sizes = np.where(sizes > 0, sizes, np.where(np.isfinite(high - low), high - low, 1.0))
        block = len(u) if self.shape.quadratic and not self.shape.coupled else BLOCK
        with np.errstate(all="ignore"):
            blocks = [slice(first, first + block) for first in range(0, len(u), block)]
            best = np.concatenate([self._jointly(points[rows], u[rows], sizes) for rows in blocks])
            return best, points.hamiltonian(list(u.T)) - points.hamiltonian(list(best.T))

    def _jointly(self, points: Points, u: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        best = self._descend(points, u, sizes)
        if self.shape.coupled:  # a better point may lie where no one control leads
            best = self._off_tips(points, best, sizes)
            count = len(sizes)
            levels = np.linspace(0, 1, max(3, int(LATTICE ** (1 / count)) - 1 | 1))
            if len(levels) ** count <= LATTICE:
                shares = np.array(list(itertools.product(levels, repeat=count)))
            else:
                shares = np.random.default_rng(0).choice(levels, (LATTICE, count))
            lattice = np.transpose([self._spread(j, sizes[j], shares[:, j]) for j in range(count)])
            values = points.hamiltonian(list(lattice.T[:, :, None]))
            rows = np.flatnonzero(values.min(axis=0) < points.hamiltonian(list(best.T)))
            if len(rows):
                best[rows] = self._descend(points[rows], lattice[values.argmin(axis=0)[rows]], sizes)
        return best

    def _off_tips(self, points: Points, u: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """At a cone's tip, as of sqrt(u^2 + v^2), the way down shows only from a little to one side."""
        rows = np.flatnonzero(~np.isfinite(points.evaluate(self.shape.slopes, list(u.T))).all(axis=0))
        if len(rows):
            here, aside = points[rows], np.where(u[rows] < self.problem.high, ASIDE, -ASIDE) * sizes
            new = self._descend(here, np.clip(u[rows] + aside, self.problem.low, self.problem.high), sizes)
            better = here.hamiltonian(list(new.T)) < here.hamiltonian(list(u[rows].T))
            u[rows[better]] = new[better]
        return u

    def _spread(self, j: int, size: float, shares: np.ndarray) -> np.ndarray:
        low, high = self.problem.low[j], self.problem.high[j]
        a, b = (low if np.isfinite(low) else -NEAR * size), (high if np.isfinite(high) else NEAR * size)
        return np.clip(a * (1 - shares) + b * shares, low, high)

    def _descend(self, points: Points, u: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        shape, u, rows = self.shape, u.copy(), np.arange(len(u))
        for _ in range(ROUNDS[shape.quadratic] if shape.coupled else 1):
            here, new = points[rows], u[rows]
            for j, size in enumerate(sizes):
                line = Line(here, new, j)
                new = self._parabola(line) if shape.quadratic else self._search(line, size)
            if shape.coupled and not shape.quadratic:
                new = self._slide(here, new, sizes)
                new = self._towards(here, new, new - u[rows], sizes)  # cuts a zigzag short
            moved = np.any(np.abs(new - u[rows]) > STILL * np.abs(new).max(axis=0), axis=1)
            u[rows], rows = new, rows[moved]
            if not len(rows):
                break
        return u

    def _slide(self, points: Points, u: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Along kinks that involve several controls, which none could leave alone without a loss."""
        shared = [switch for switch in self.shape.switches if len(switch.controls) > 1]
        for switch in shared:
            for j, k in itertools.combinations(sorted(switch.controls), 2):
                direction = np.zeros_like(u)
                own, other = points.evaluate([switch.normal[j], switch.normal[k]], list(u.T))
                direction[:, j], direction[:, k] = other, -own
                u = self._towards(points, u, direction, sizes)
        for j in range(len(sizes)) if shared and len(sizes) > 2 else ():  # along all that meet here at once
            gaps = points.evaluate([switch.gap for switch in shared], list(u.T)).T
            normals = np.array([points.evaluate(each.normal, list(u.T)).T for each in shared]).swapaxes(0, 1)
            normals = np.nan_to_num(normals * sizes, posinf=0, neginf=0)
            lengths = np.abs(normals).sum(axis=2)
            met = (np.abs(gaps) <= TOUCHING * lengths) & (lengths > 0)
            normals /= np.where(met, lengths, np.inf)[..., None]
            direction = np.eye(len(sizes))[j] - (np.linalg.pinv(normals, TOUCHING) @ normals)[:, j]
            u = self._towards(points, u, np.where(np.abs(direction) > TOUCHING, direction * sizes, 0), sizes)
        return u

    def _towards(self, points: Points, u: np.ndarray, direction: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The best on a line through each point, led by the control that moves most along it."""
        u, leader = u.copy(), np.abs(direction / sizes).argmax(axis=1)
        joint = (np.count_nonzero(direction, axis=1) > 1) & np.isfinite(direction).all(axis=1)
        for j in np.unique(leader[joint]):
            rows = np.flatnonzero(joint & (leader == j))
            line = Line(points[rows], u[rows], j, direction[rows] / direction[rows, j, None])
            u[rows] = self._search(line, sizes[j])
        return u

    def _no_minimum(self, j: int) -> bench.GaveUp:
        return bench.GaveUp(
            f"the cost has no minimum in {self.problem.controls[j]!r}: give that control bounds"
        )

    def _parabola(self, line: Line) -> np.ndarray:
        j, now = line.j, line.u[:, line.j]
        low, high = self.problem.low[j], self.problem.high[j]
        slope, curvature = line.points.evaluate(
            [self.shape.slopes[j], self.shape.curvatures[j]], line.at(now)
        )
        best, gain = now, np.zeros(len(now))
        for bound, outward in ((low, -slope), (high, slope)):
            if np.isfinite(bound):
                fall = -(bound - now) * (slope + curvature * (bound - now) / 2)
                best, gain = np.where(fall > gain, bound, best), np.maximum(fall, gain)
            elif np.any((curvature < 0) | ((curvature == 0) & (outward < 0))):
                raise self._no_minimum(j)
        return np.transpose(
            line.at(np.where(curvature > 0, np.clip(now - slope / curvature, low, high), best))
        )

    def _search(self, line: Line, size: float) -> np.ndarray:
        """The least of a grid, both sides of every kink and jump, and the bottom of every valley between."""
        points, now, columns = line.points, line.u[:, line.j], np.arange(len(line.u))
        grid = self._grid(line, size)
        values, slopes = points.hamiltonian(line.at(grid)), line.slope(self.shape.slopes, grid)
        grid = np.broadcast_to(grid, values.shape)
        # Among ties the smallest, so that a kink at zero gives zero and not its neighbour.
        pick = np.where(values == values.min(axis=0), np.abs(grid), np.inf).argmin(axis=0)
        least = points.hamiltonian(line.at(now))
        best = np.where(values[pick, columns] < least, grid[pick, columns], now)
        least = np.minimum(least, values[pick, columns])

        # A slope may be undefined at one end, as that of u*log(u) is at 0.
        falls, rises, unknown = slopes < 0, slopes > 0, np.isnan(slopes)
        turns = (falls[:-1] & (rises | unknown)[1:]) | (unknown[:-1] & rises[1:])
        cell, column = np.nonzero(turns & (grid[1:] > np.nextafter(grid[:-1], np.inf)))
        if len(cell):
            part = line[column]
            bottom = roots.valley(
                lambda x: part.slope(self.shape.slopes, x), grid[cell, column], grid[cell + 1, column]
            )
            depth = part.points.hamiltonian(part.at(bottom))
            np.minimum.at(least, column, depth)
            wins = depth <= least[column] + ROUNDING * np.abs(least[column])
            best[column[wins]] = bottom[wins]
        if np.any(np.abs(best) >= FAR * size) or np.any(least == -np.inf):
            raise self._no_minimum(line.j)
        return np.transpose(line.at(best))

    def _grid(self, line: Line, size: float) -> np.ndarray:
        """Rising values of the control: one column for all the points, or one for each."""
        j = line.j
        low, high = self.problem.low[j], self.problem.high[j]
        values = np.r_[self._spread(j, size, EVEN), 0, size * LADDER, -size * LADDER]
        grid = np.unique(np.clip(values, low, high))[:, None]
        for switch in self.shape.switches:
            if line.rates is None and j not in switch.controls:
                continue
            alike = switch.fixed and line.rates is None and grid.shape[1] == 1
            edges = _edges(line[:1] if alike else line, switch.side, grid)
            if len(edges):
                grid = np.broadcast_to(grid, (len(grid), edges.shape[1]))
                beside = np.r_[np.nextafter(edges, -np.inf), edges, np.nextafter(edges, np.inf)]
                grid = np.sort(np.r_[grid, np.clip(beside, low, high)], axis=0)
        return grid


def _edges(line: Line, side: Expr, grid: np.ndarray) -> np.ndarray:
    """Where `side` changes between the grid's values. A column with fewer changes repeats its first value."""
    (sides,) = line.points.evaluate([side], line.at(grid))
    grid = np.broadcast_to(grid, sides.shape)
    changes = np.abs(np.diff(sides, axis=0)) > 0
    edges = np.tile(grid[0], (changes.sum(axis=0).max(), 1))
    cell, column = np.nonzero(changes)
    if len(cell):
        part = line[column]
        edges[changes.cumsum(axis=0)[cell, column] - 1, column] = roots.edge(
            lambda x: part.points.evaluate([side], part.at(x))[0], grid[cell, column], grid[cell + 1, column]
        )
    return edges
