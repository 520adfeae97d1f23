"""All the equilibria: exact elimination where that works, and in any case a search that checks it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bench.algebra.expr import dependents
from bench.analysis.equilibria.elimination import exact_roots
from bench.analysis.equilibria.equilibrium import NEWTON_STEPS, Equilibrium, Root, described, root_near
from bench.analysis.matrices import mixture, solve_each
from bench.analysis.system import System
from bench.analysis.tolerances import NEAR, SETTLED
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip
from bench.model.structure.expansions import branches

_STARTS, _FUNCTION_STARTS = 256, 48  # in a round
_WORK = 30_000_000  # starts times the cube of the states, which thins the search of a large model
_ROUNDS = 4
_SPREADS = (0.3, 1, 2, 4, 10)  # decades by which starts scatter about the scale
_REACH = 10  # scales. Further out, a flat root may be only a term that has saturated or underflowed.
_MOST, _NEAREST = 40, 12  # a search that finds more, as with a periodic term, stops and shows the nearest


@dataclass(frozen=True, eq=False)
class Census:
    equilibria: list[Equilibrium]  # the stable ones last
    doubt: str  # why there may be others; empty if there are none


def census(system: System, hints: Iterable[np.ndarray]) -> Census:
    """`hints` are points near equilibria that matter, which are kept even if they lie in a continuum."""
    found = _Found(system)
    try:
        exact, doubt = exact_roots(system), ""
    except Skip as reason:
        exact, doubt = [], str(reason)
    if not all([found.add(y, wanted=True) for y in exact]):  # noqa: C419  (every one must be added)
        doubt = "one that exact algebra gives fails in floating point"
    proven = len(found.roots)
    for y in hints:
        found.add(y, wanted=True)
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS if doubt else 1):
        before = len(found.roots)
        for y in _newton(system, *_starts(system, random), found.deflated()):
            found.add(y, wanted=False)
        if not before < len(found.roots) <= _MOST:
            break

    equilibria = found.equilibria
    if len(equilibria) > proven and not doubt:
        doubt = "the search finds more than exact algebra does, so the equations are degenerate to round-off"
    if doubt and _is_linear(system) and [each.isolated for each in equilibria] == [True]:
        doubt = ""
    if doubt and len(equilibria) > _MOST:
        doubt += f", and only the {_NEAREST} nearest to the start are shown of the {len(equilibria)} found"
        distances = [np.abs((root.y - system.model.initial) / system.scale).max() for root in found.roots]
        equilibria = [equilibria[index] for index in np.argsort(distances)[:_NEAREST]]
    return Census(sorted(equilibria, key=lambda each: (each.stable, tuple(-each.state[system.kept]))), doubt)


def _is_linear(system: System) -> bool:
    model = system.model
    if model.opaque or branches(model):
        return False
    entries = system.ode.jacobian_entries[1]
    return dependents(entries, model.y).isdisjoint(entries)


class _Found:
    def __init__(self, system: System) -> None:
        self.system = system
        self.roots: list[Root] = []
        self.equilibria: list[Equilibrium] = []

    def add(self, y: np.ndarray, wanted: bool) -> bool:
        """Whether y leads to an equilibrium."""
        system = self.system
        if any(
            np.all(np.abs(y - old.y) <= SETTLED * system.sizes(old.y)) for old in self.roots if not wanted
        ):
            return True
        root = root_near(system, y)
        if root is None or (system.model.nonnegative and root.y.min() < 0):
            return False
        if not any(root.matches(old) for old in self.roots):
            new = described(system, root)
            # One point speaks for a continuum.
            first = all(old.kind == "no derivative" or old.isolated for old in self.equilibria)
            flat = new.kind != "no derivative" and not new.isolated
            if wanted or not flat or (first and np.all(np.abs(root.y) <= _REACH * system.scale)):
                self.roots.append(root)
                self.equilibria.append(new)
        return True

    def deflated(self) -> list[np.ndarray]:
        return [root.y for root, each in zip(self.roots, self.equilibria) if each.isolated][:_MOST]


def _starts(system: System, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Points over many decades, most on a face that the equations keep; and the states held at zero."""
    n = len(system.kept)
    count = max(2, min(_FUNCTION_STARTS if system.model.opaque else _STARTS, _WORK // n**3))
    spreads = random.choice(_SPREADS, (count, 1))
    y = system.scale * 10 ** (spreads * (random.normal(size=(count, 1)) + random.normal(size=(count, n))))
    present = random.random((count, n)) < np.linspace(0, 1.25, count)[:, None] ** 2
    with np.errstate(all="ignore"):
        # A state joins the face once the others feed it.
        while (fed := ~present & (np.abs(system.slopes(system.scale * mixture(n) * present)) > 0)).any():
            present |= fed
    if not system.model.nonnegative:
        y[::2] *= random.choice([-1, 1], y[::2].shape)
    return y * present, ~present


def _newton(system: System, y: np.ndarray, held: np.ndarray, known: list[np.ndarray]) -> Iterator[np.ndarray]:
    """From every start at once, steered away from the `known` roots. Yields the points where it settles."""
    weights, start, dependent = system.invariants, system.model.initial, system.dependent
    # Every other start keeps its signs, which spares it the poles and roots on the far side of zero.
    cautious = np.arange(len(y)) % 2 == 1
    for _ in range(NEWTON_STEPS):
        with np.errstate(all="ignore"):
            residuals, matrices = system.slopes(y), finite_or_zero(system.jacobians(y))
            residuals[:, dependent], matrices[:, dependent] = (y - start) @ weights.T, weights
            step = np.where(held, 0, -solve_each(matrices, residuals, np.maximum(np.abs(y), system.scale)))
            settled = np.all(np.abs(step) <= SETTLED * (np.abs(y) + NEAR * system.scale), axis=1)
            moved = y + step * _deflation(system, y, step, known)[:, None]
            moved = np.where(cautious[:, None] & (moved * y < 0), y / 10, moved)
        yield from (y + step)[settled]
        going = ~settled & np.isfinite(moved).all(axis=1)
        if not going.any():
            return
        y, held, cautious = moved[going], held[going], cautious[going]


def _deflation(system: System, y: np.ndarray, step: np.ndarray, known: list[np.ndarray]) -> np.ndarray:
    """The factor on Newton's step when the slopes are multiplied by 1 + 1/distance² from each known root."""
    growth = np.zeros(len(y))
    for root in known:
        gap = (y - root) / system.sizes(root)
        squared = (gap**2).sum(axis=1)
        growth -= 2 * (gap * step / system.sizes(root)).sum(axis=1) / (squared * (1 + squared))
    return 1 / (1 - growth)
