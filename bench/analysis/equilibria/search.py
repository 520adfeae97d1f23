"""Finding all the equilibria: by exact elimination where that works, and by a search that checks it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bench.analysis.equilibria.elimination import exact_roots
from bench.analysis.equilibria.equilibrium import (
    MAX_NEWTON_ITERATIONS,
    Equilibrium,
    Root,
    classify,
    root_near,
)
from bench.analysis.matrices import generic_weights, solve_batch
from bench.analysis.newton import Stopping, newton, weighted_norm
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, NEAR
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip

_MAX_WORK = 30_000_000  # starts times the cube of the number of states, which thins a large model's search
_MAX_ROUNDS = 4
_DECADES = (0.3, 1, 2, 4, 10)  # standard deviations with which the starts scatter about the scale
_MAX_DEGENERATE_SIZE = 10  # scales. Further out, a degenerate root may be a term that has saturated.
_MAX_EQUILIBRIA = 40  # a search that finds more stops, as it must for a pendulum
_NEAREST_SHOWN = 12  # equilibria of a search that has stopped so


@dataclass(frozen=True, eq=False)
class EquilibriumSearch:
    """The result of a search.

    Attributes:
        equilibria: Those that were found, with the stable ones last.
        doubt: A clause that says why there may be others. It is empty if the list is complete.
    """

    equilibria: list[Equilibrium]
    doubt: str


def find_equilibria(system: System, hints: Iterable[np.ndarray]) -> EquilibriumSearch:
    """Finds the equilibria. Those near the `hints` are listed even if they lie in a continuum."""
    roots = _RootSet(system)
    doubt = _add_exact_roots(roots)
    exact_count = len(roots.roots)
    for y in hints:
        roots.add(y)
    _add_searched_roots(roots, rounds=_MAX_ROUNDS if doubt else 1)

    equilibria = roots.equilibria
    if len(equilibria) > exact_count and not doubt:
        doubt = "the search finds more than exact algebra does, so the equations are degenerate to round-off"
    if doubt and system.is_linear() and len(equilibria) == 1 and equilibria[0].isolated:
        doubt = ""
    if doubt and len(equilibria) > _MAX_EQUILIBRIA:
        doubt += (
            f", and only the {_NEAREST_SHOWN} nearest to the initial condition are shown "
            f"of the {len(equilibria)} found"
        )
        distances = [np.abs((root.y - system.model.initial) / system.scale).max() for root in roots.roots]
        equilibria = [equilibria[index] for index in np.argsort(distances)[:_NEAREST_SHOWN]]
    ordered = sorted(equilibria, key=lambda point: (point.stable, tuple(-point.state[system.active])))
    return EquilibriumSearch(ordered, doubt)


class _RootSet:
    """The distinct roots that have been found, each with its equilibrium."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.roots: list[Root] = []
        self.equilibria: list[Equilibrium] = []
        self._negative: list[Root] = []  # which a nonnegative model rejects, and a search finds many times

    def add(self, y: np.ndarray, from_search: bool = False) -> bool:
        """Refines y and adds its root if that is new. Returns whether y leads to an admissible root.

        A search finds any number of points in a continuum of equilibria, so only one of those is added.
        """
        system = self.system
        if from_search and self._is_among(y, self.roots):
            return True
        if from_search and self._is_among(y, self._negative):
            return False
        root = root_near(system, y)
        if root is None:
            return False
        if system.model.nonnegative and root.y.min() < 0:
            if np.any(root.y < -NEAR * system.scale):  # so no admissible root is as close
                self._negative.append(root)
            return False
        if any(root.matches(other) for other in self.roots):
            return True
        equilibrium = classify(system, root)
        if from_search and _is_degenerate(equilibrium):
            in_range = np.all(np.abs(root.y) <= _MAX_DEGENERATE_SIZE * system.scale)
            if not in_range or any(map(_is_degenerate, self.equilibria)):
                return True
        self.roots.append(root)
        self.equilibria.append(equilibrium)
        return True

    def _is_among(self, y: np.ndarray, roots: list[Root]) -> bool:
        points = np.reshape([root.y for root in roots], (len(roots), len(y)))
        return bool(np.all(np.abs(y - points) <= CONVERGED * self.system.sizes(points), axis=1).any())

    def isolated(self) -> list[np.ndarray]:
        """Returns the roots that can be deflated."""
        return [root.y for root, point in zip(self.roots, self.equilibria) if point.isolated]


def _is_degenerate(equilibrium: Equilibrium) -> bool:
    """Tells whether the Jacobian exists and has a zero eigenvalue."""
    return equilibrium.kind != "no derivative" and not equilibrium.isolated


def _add_exact_roots(roots: _RootSet) -> str:
    """Adds the roots from exact elimination. Returns why they may not be all, or "" if they are."""
    try:
        points = exact_roots(roots.system)
    except Skip as reason:
        return str(reason)
    verified = [roots.add(y) for y in points]
    return "" if all(verified) else "an equilibrium from exact algebra cannot be verified in floating point"


def _add_searched_roots(roots: _RootSet, rounds: int) -> None:
    """Runs Newton's method from random starts, in rounds, for as long as each round finds a new root."""
    system, random = roots.system, np.random.default_rng(0)
    for _ in range(rounds):
        count_before = len(roots.roots)
        starts, frozen = _random_starts(system, random)
        for y in _deflated_newton(system, starts, frozen, roots.isolated()[:_MAX_EQUILIBRIA]):
            roots.add(y, from_search=True)
        if not count_before < len(roots.roots) <= _MAX_EQUILIBRIA:
            break


def _random_starts(system: System, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Returns starting points over many decades, and a mask of the states that are frozen at zero.

    Most of them lie on an invariant face of the orthant, such as the one without infection.
    """
    n = len(system.active)
    count = max(2, min(system.search_starts, _MAX_WORK // n**3))
    decades = random.choice(_DECADES, (count, 1))
    y = system.scale * 10 ** (decades * (random.normal(size=(count, 1)) + random.normal(size=(count, n))))
    # The first starts have few nonzero states, and the last fifth have all.
    nonzero = random.random((count, n)) < np.linspace(0, 1.25, count)[:, None] ** 2
    generic_point = system.scale * generic_weights(n)
    with np.errstate(all="ignore"):
        # A face is invariant only once it includes every state that the others make grow.
        while (growing := ~nonzero & (np.abs(system.rhs(generic_point * nonzero)) > 0)).any():
            nonzero |= growing
    if not system.model.nonnegative:
        y[::2] *= random.choice([-1, 1], y[::2].shape)
    return y * nonzero, ~nonzero


def _deflated_newton(
    system: System, starts: np.ndarray, frozen: np.ndarray, known_roots: list[np.ndarray]
) -> np.ndarray:
    """Returns the points to which Newton's method converges when it is steered away from the known roots."""
    weights, initial, dependent = system.invariants, system.model.initial, system.dependent

    def corrections(y: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, jacobians = system.rhs(y), finite_or_zero(system.jacobians(y))
        # The equation of each dependent state is redundant, so an invariant takes its place.
        residuals[:, dependent], jacobians[:, dependent] = (y - initial) @ weights.T, weights
        dy = -solve_batch(jacobians, residuals, np.maximum(np.abs(y), system.scale))
        dy = np.where(frozen[rows], 0, dy)
        return dy, weighted_norm(dy, np.abs(y) + NEAR * system.scale)

    def damping(y: np.ndarray, dy: np.ndarray, rows: np.ndarray) -> np.ndarray:
        y_new = y + dy * _deflation_factors(system, y, dy, known_roots)[:, None]
        # Every second start keeps its signs, which spares it the poles and roots on the far side of zero.
        keeps_signs = rows[:, None] % 2 == 1
        return np.where(keeps_signs & (y_new * y < 0), y / 10, y_new)

    return newton(corrections, starts, Stopping(CONVERGED, MAX_NEWTON_ITERATIONS), damping).roots()


def _deflation_factors(system: System, y: np.ndarray, dy: np.ndarray, roots: list[np.ndarray]) -> np.ndarray:
    """Returns the factors that turn the Newton corrections for f into those for the deflated function m·f.

    Here m is the product of 1 + 1/d² over the roots, with d the scaled distance from each. The deflated
    correction is dy / (1 - ∇(log m)·dy).
    """
    log_derivative = np.zeros(len(y))
    for root in roots:
        offset = (y - root) / system.sizes(root)
        d_squared = (offset**2).sum(axis=1)
        log_derivative -= 2 * (offset * dy / system.sizes(root)).sum(axis=1) / (d_squared * (1 + d_squared))
    return 1 / (1 - log_derivative)
