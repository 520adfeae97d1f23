"""The limit sets of a model that are known so far, and tests of whether a point lies on one."""

import dataclasses
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bench.analysis.equilibria.equilibrium import classify, root_near
from bench.analysis.limit_sets.limit_set import LimitSet, find_limit_set
from bench.analysis.matrices import without_nearest
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, NEAR, NEGLIGIBLE
from bench.base.errors import Skip

_MAX_SEARCHES = 3  # for cycles and orbits that are not known yet, each of which may take a second
_CHORD = np.linspace(0, 1, 6)[1:-1]  # the fractions of the way between two equilibria that are tested


class Match(NamedTuple):
    """The true limit set that a point stands for.

    Attributes:
        local: The set as it is near the point, whose invariants may have drifted from the model's.
        listed: Its entry in the catalogue.
    """

    local: LimitSet
    listed: LimitSet


class Catalogue:
    """A growing list of limit sets. Each is listed once, so that they can be compared by identity."""

    def __init__(self, system: System, limit_sets: list[LimitSet]) -> None:
        self.system, self.limit_sets, self._searches_left = system, limit_sets, _MAX_SEARCHES

    @property
    def attractors(self) -> list[LimitSet]:
        """The limit sets that attract."""
        return [limit_set for limit_set in self.limit_sets if limit_set.attracts]

    def add(self, limit_set: LimitSet) -> LimitSet:
        """Returns the entry for a limit set, which is added if it is new."""
        for listed in self.limit_sets:
            if self._are_same(listed, limit_set):
                return listed
        self.limit_sets.append(limit_set)
        return limit_set

    def _are_same(self, listed: LimitSet, other: LimitSet) -> bool:
        if listed.kind != other.kind:
            return False
        if self.lies_on(listed, other.points[:1])[0]:
            return True
        return listed.kind == "line" and self._are_connected(listed.points[0], other.points[0])

    def _are_connected(self, a: np.ndarray, b: np.ndarray) -> bool:
        """Tells whether there are equilibria all along the way from a to b, on a line that may bend."""
        scale = self.system.scale
        max_correction = (np.abs((b - a) / scale).max() / 4 + NEAR) * scale
        return all(root_near(self.system, y, max_correction, y) for y in a + np.outer(_CHORD, b - a))

    def lies_on(self, limit_set: LimitSet, y: np.ndarray) -> np.ndarray:
        """Tells whether each row of y is on the limit set. For a forced orbit, that means at its start."""
        if limit_set.kind == "line":
            return self.lies_on_line(limit_set, y)
        if limit_set.cycle:
            return _lies_on_closed_orbit(limit_set, y)
        return np.all(np.abs(y - limit_set.state[self.system.active]) <= NEAR * limit_set.sizes, axis=1)

    def lies_on_line(self, line: LimitSet, y: np.ndarray) -> np.ndarray:
        """Tells whether each row is an attracting equilibrium, on a straight line of them with this one."""
        system, point = self.system, line.points[0]
        rows = np.flatnonzero(np.isfinite(y).all(axis=1) & ~self.is_negative(y))
        for fraction in (0, *_CHORD):
            rhs = system.rhs(y[rows] + fraction * (point - y[rows]))
            rows = rows[np.all(np.abs(rhs) <= NEGLIGIBLE * line.slowest * system.scale, axis=1)]
        if len(rows):
            jacobians = system.reduced(system.scaled(np.nan_to_num(system.jacobians(y[rows]))))
            transverse = without_nearest(np.linalg.eigvals(jacobians), 0, line.neutral)
            rows = rows[np.all(transverse.real < -NEAR * line.slowest, axis=1)]
        return np.isin(np.arange(len(y)), rows)

    def is_negative(self, y: np.ndarray) -> np.ndarray:
        """Tells whether each row has a negative state, in a model that is declared to have none."""
        return np.any(y < -CONVERGED * self.system.scale, axis=-1) & self.system.model.nonnegative

    def equilibrium_near(self, y: np.ndarray, rtol: float = NEAR) -> Match | None:
        """Returns the equilibrium that is within `rtol` of y, or None. A new one is added to the list."""
        system = self.system
        for listed in self.limit_sets:
            if listed.equilibrium and np.all(np.abs(y - listed.points[0]) <= NEGLIGIBLE * listed.sizes):
                return Match(listed, listed)
        for listed in self.limit_sets:
            if listed.kind == "line" and self.lies_on_line(listed, y[None])[0]:
                state = system.without_nan(system.implied_state(y))
                return Match(dataclasses.replace(listed, state=state, points=y[None]), listed)

        root = root_near(system, y, np.maximum(np.abs(y), system.scale), invariants_of=y)
        if root is None or np.any(np.abs(y - root.y) > rtol * system.sizes(root.y)):
            return None
        if system.model.nonnegative and root.y.min() < 0:
            return None
        local = LimitSet.from_equilibrium(system, classify(system, root), root.y)
        # It is listed at the model's own invariants, if it is the same kind of equilibrium there.
        if len(system.invariants) and (restored_root := root_near(system, root.y)):
            restored = LimitSet.from_equilibrium(system, classify(system, restored_root))
            same_zeros = np.array_equal(restored.points[0] == 0, local.points[0] == 0)
            if restored.kind == local.kind and same_zeros:
                return Match(local, self.add(restored))
        return Match(local, self.add(local))

    def search_from(self, state: np.ndarray) -> LimitSet | None:
        """Adds and returns the limit set of the true solution from a full state. Only a few are afforded."""
        if self._searches_left:
            self._searches_left -= 1
            with suppress(Skip):
                return self.add(find_limit_set(self.system.with_initial(state)))
        return None


def _lies_on_closed_orbit(orbit: LimitSet, y: np.ndarray) -> np.ndarray:
    """Tells whether each row is as close to a stored point of the orbit as that point's neighbours are."""
    from scipy.spatial import KDTree

    points = orbit.points / orbit.sizes
    far_away = 1 / NEGLIGIBLE
    distances, nearest = KDTree(points).query(np.nan_to_num(y / orbit.sizes, nan=far_away), p=np.inf)
    spacing = np.abs(np.diff(points, axis=0, append=points[1:2])).max(axis=1)
    return distances <= NEAR + np.maximum(spacing[nearest], spacing[nearest - 1])
