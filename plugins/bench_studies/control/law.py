"""The control law: at each time, the controls that minimise the Hamiltonian within their bounds.

The method is coordinate descent with exact line searches. That alone finds the global minimum if the controls
are not coupled. If they are, it can stall on a kink or in a local minimum, so it also searches along the
kinks, and restarts from the best point of a lattice.
"""

from __future__ import annotations

import itertools

import numpy as np

from bench_studies.control.line_search import SearchLine, across_range, minimise, minimise_quadratic
from bench_studies.control.problem import Points, Problem
from bench_studies.control.structure import Breakpoint, Structure

BLOCK_SIZE = 2048  # times that are searched at once, which bounds the memory
# Cycles over coupled controls. A few costly ones are enough, since the sweep's next iteration goes on.
MAX_CYCLES_QUADRATIC = 60
MAX_CYCLES_GENERAL = 6
RTOL = 1e-11  # a smaller move ends the cycles. It is far below what the sweep can notice.
LATTICE_POINTS = 400
ON_KINK = 1e-7  # in scales: a point this near a kink is on it, since relaxation stops just short
OFF_APEX = 1e-3  # in scales: a step away from the apex of a cone that round-off does not hide


class ControlLaw:
    """The minimiser of a problem's Hamiltonian over the controls.

    In its methods, `u` has a row of controls for each of the `points`, and `scales` has the typical magnitude
    of each control.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.structure = problem, Structure(problem)

    def is_continuous(self, points: Points, u: np.ndarray) -> bool:
        """Returns whether the law is sure not to jump: H is a convex parabola in each control."""
        if not self.structure.is_quadratic:
            return False
        is_free = self.problem.lower < self.problem.upper
        return bool(np.all(points.evaluate(self.structure.curvatures, list(u.T))[is_free] > 0))

    def minimiser(self, points: Points, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the best controls, and by how much they lower the Hamiltonian at each time.

        They are `u` itself where nothing is better.

        Raises:
            bench.GaveUp: If the Hamiltonian is unbounded below.
        """
        widths = self.problem.upper - self.problem.lower
        magnitudes = np.abs(u).max(axis=0)
        scales = np.where(magnitudes > 0, magnitudes, np.where(np.isfinite(widths), widths, 1.0))
        has_closed_form = self.structure.is_quadratic and not self.structure.is_coupled
        size = len(u) if has_closed_form else BLOCK_SIZE
        blocks = [slice(first, first + size) for first in range(0, len(u), size)]
        with np.errstate(all="ignore"):
            best = np.concatenate([self._minimise_block(points[rows], u[rows], scales) for rows in blocks])
            return best, points.hamiltonian(list(u.T)) - points.hamiltonian(list(best.T))

    def _minimise_block(self, points: Points, u: np.ndarray, scales: np.ndarray) -> np.ndarray:
        best = self._descend(points, u, scales)
        if self.structure.is_coupled:  # a better point may lie where no one control leads
            self._restart_beside_apexes(points, best, scales)
            self._restart_from_lattice(points, best, scales)
        return best

    def _restart_beside_apexes(self, points: Points, u: np.ndarray, scales: np.ndarray) -> None:
        """Improves `u` in place where it is at the apex of a cone, such as that of sqrt(u^2 + v^2).

        The gradient is undefined there, and the way down shows only from a little to one side.
        """
        lower, upper = self.problem.lower, self.problem.upper
        rows = np.flatnonzero(~np.isfinite(points.evaluate(self.structure.gradient, list(u.T))).all(axis=0))
        if len(rows):
            apexes, offset = points[rows], np.where(u[rows] < upper, OFF_APEX, -OFF_APEX) * scales
            trial = self._descend(apexes, np.clip(u[rows] + offset, lower, upper), scales)
            is_better = apexes.hamiltonian(list(trial.T)) < apexes.hamiltonian(list(u[rows].T))
            u[rows[is_better]] = trial[is_better]

    def _restart_from_lattice(self, points: Points, u: np.ndarray, scales: np.ndarray) -> None:
        """Improves `u` in place where a point of a lattice over the controls' ranges is better."""
        count = len(scales)
        root = int(LATTICE_POINTS ** (1 / count))
        per_axis = root if root % 2 else root - 1  # odd, so that the centre is among them
        levels = np.linspace(0, 1, max(3, per_axis))
        if len(levels) ** count <= LATTICE_POINTS:
            fractions = np.array(list(itertools.product(levels, repeat=count)))
        else:
            fractions = np.random.default_rng(0).choice(levels, (LATTICE_POINTS, count))
        lattice = np.transpose(
            [across_range(self.problem, j, scales[j], fractions[:, j]) for j in range(count)]
        )
        values = points.hamiltonian(list(lattice.T[:, :, None]))
        rows = np.flatnonzero(values.min(axis=0) < points.hamiltonian(list(u.T)))
        if len(rows):
            u[rows] = self._descend(points[rows], lattice[values.argmin(axis=0)[rows]], scales)

    def _descend(self, points: Points, u: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Returns where coordinate descent from `u` ends. A point that has stopped moving drops out."""
        max_cycles = MAX_CYCLES_QUADRATIC if self.structure.is_quadratic else MAX_CYCLES_GENERAL
        u, rows = u.copy(), np.arange(len(u))
        for _ in range(max_cycles if self.structure.is_coupled else 1):
            new = self._cycle(points[rows], u[rows], scales)
            has_moved = np.any(np.abs(new - u[rows]) > RTOL * np.abs(new).max(axis=0), axis=1)
            u[rows] = new
            rows = rows[has_moved]
            if not len(rows):
                break
        return u

    def _cycle(self, points: Points, start: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Returns the controls after a line search in each of them."""
        structure, u = self.structure, start
        for j, scale in enumerate(scales):
            line = SearchLine(points, u, j)
            u = (
                minimise_quadratic(line, structure)
                if structure.is_quadratic
                else minimise(line, structure, scale)
            )
        if structure.is_coupled and not structure.is_quadratic:
            u = self._along_kinks(points, u, scales)
            u = self._along(points, u, u - start, scales)  # a pattern move, which cuts a zigzag short
        return u

    def _along_kinks(self, points: Points, u: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Searches along the kinks that involve several controls, where a move in any one alone is uphill."""
        kinks = [surface for surface in self.structure.breakpoints if len(surface.controls) > 1]
        for kink in kinks:
            for j, k in itertools.combinations(sorted(kink.controls), 2):
                normal_j, normal_k = points.evaluate([kink.normal[j], kink.normal[k]], list(u.T))
                tangent = np.zeros_like(u)
                tangent[:, j], tangent[:, k] = normal_k, -normal_j
                u = self._along(points, u, tangent, scales)
        if kinks and len(scales) > 2:  # then several kinks can meet in a line
            for j in range(len(scales)):
                u = self._along(points, u, _common_tangent(points, u, kinks, j, scales), scales)
        return u

    def _along(self, points: Points, u: np.ndarray, direction: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Returns the best controls on the line through each row of `u` in that row's direction.

        A row is left as it is unless its direction changes several controls.
        """
        u, leading = u.copy(), np.abs(direction / scales).argmax(axis=1)
        is_oblique = (np.count_nonzero(direction, axis=1) > 1) & np.isfinite(direction).all(axis=1)
        for j in np.unique(leading[is_oblique]):
            rows = np.flatnonzero(is_oblique & (leading == j))
            line = SearchLine(points[rows], u[rows], j, direction[rows] / direction[rows, j, None])
            u[rows] = minimise(line, self.structure, scales[j])
        return u


def _common_tangent(
    points: Points, u: np.ndarray, kinks: list[Breakpoint], j: int, scales: np.ndarray
) -> np.ndarray:
    """Returns the axis of control j, projected at each point onto all the kinks that pass through it."""
    controls = list(u.T)
    levels = points.evaluate([kink.level for kink in kinks], controls).T
    # The axes are the point, the kink and the control.
    normals = np.array([points.evaluate(kink.normal, controls).T for kink in kinks]).swapaxes(0, 1)
    normals = np.nan_to_num(normals * scales, posinf=0, neginf=0)
    lengths = np.abs(normals).sum(axis=2)
    is_active = (np.abs(levels) <= ON_KINK * lengths) & (lengths > 0)
    normals /= np.where(is_active, lengths, np.inf)[..., None]
    tangent = np.eye(len(scales))[j] - (np.linalg.pinv(normals, ON_KINK) @ normals)[:, j]
    return np.where(np.abs(tangent) > ON_KINK, tangent * scales, 0)
