"""One equilibrium: reaching it, verifying it, and telling what kind it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis import spectrum
from bench.analysis.matrices import pseudo_inverse
from bench.analysis.system import System
from bench.analysis.tolerances import FOLLOWED, NEAR, SETTLED, SMOOTH, TRACE
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip
from bench.integrate.high_accuracy.solvers import switching
from bench.integrate.high_accuracy.trajectory import Accuracy, Path, integrate, over

NEWTON_STEPS = 100  # a multiple root gains only a bit a step
STRETCHES, _STEPS = 24, 60_000  # spent on the way to an attractor; each stretch is longer than the last

Kind = Literal["stable", "unstable", "centre", "zero eigenvalue", "no derivative"]
_VALUES = 10_000_000  # of the states in those steps, which makes them fewer for a large model


@dataclass(frozen=True, eq=False)
class Root:
    """A point, without counters, where every slope is within the round-off of its own terms."""

    y: np.ndarray
    spread: np.ndarray  # how far that leaves each state in doubt

    def matches(self, other: "Root") -> bool:
        allowed = SETTLED * np.abs(self.y) + 4 * (self.spread + other.spread)
        return bool(np.all(np.abs(self.y - other.y) <= allowed))


@dataclass(frozen=True, eq=False)
class Equilibrium:
    state: np.ndarray  # NaN for a counter that has no one value there
    eigenvalues: np.ndarray  # by real part; the zeros that linear invariants and counters cause are left out
    isolated: bool  # whether it has eigenvalues, and none is zero
    stable: bool
    kind: Kind


def root_near(
    system: System, y: np.ndarray, furthest: np.ndarray | float = np.inf, start: np.ndarray | None = None
) -> Root | None:
    """The root that Newton's method reaches from y, with the invariants of `start`, or of the model's.

    It gives up at a step that is longer than `furthest`.
    """
    reach, verified, start = system.scale, None, system.model.initial if start is None else start
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            residual, terms = _residual(system, y, start)
            if not np.isfinite(residual).all():
                break
            matrix = np.vstack([finite_or_zero(system.jacobian(y)), system.invariants])
            inverse = pseudo_inverse(matrix, np.where(y != 0, np.maximum(np.abs(y), reach), system.scale))
            spread = np.abs(inverse) @ (np.abs(residual) + ROUND_OFF * terms)
            # Newton's method only ever nears an exact zero. The residual says whether it is one.
            zeroed = np.where(np.abs(y) <= np.minimum(8 * spread, NEAR * system.scale), 0.0, y)
            if not np.array_equal(zeroed, y) and _vanishes(*_residual(system, zeroed, start)):
                y = zeroed
                continue
            if _vanishes(residual, terms):
                last, verified = verified, Root(y, np.minimum(spread, NEAR * np.abs(y)))
                if last or not residual.any():  # one step more than enough gives the last digits
                    break
            change = inverse @ residual
            y, reach = y - change, np.abs(change)
            if np.any(reach > furthest):
                break
    return verified


def _residual(system: System, y: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and how far the invariants are off, with the size of the terms in each."""
    weights = system.invariants
    residual = np.r_[system.slopes(y[None])[0], weights @ (y - start)]
    terms = np.r_[system.terms(y), np.abs(weights) @ (np.abs(y) + np.abs(start))]
    return residual, np.where(np.isfinite(terms), terms, 0)


def _vanishes(residual: np.ndarray, terms: np.ndarray) -> bool:
    return bool(np.all(np.abs(residual) <= ROUND_OFF * terms))


def described(system: System, root: Root) -> Equilibrium:
    with np.errstate(all="ignore"):
        matrix, errors = system.linearised(root.y)
        jump = np.abs(system.linearised(root.y, side=-1)[0] - matrix)
        smooth = np.all(jump <= SMOOTH * np.abs(matrix) + errors)
        for signs in (1, np.random.default_rng(0).choice([-1, 1], len(root.y))):
            errors = errors + np.abs(system.linearised(root.y + signs * root.spread)[0] - matrix)
    if not (smooth and np.isfinite(matrix + errors).all()):
        return Equilibrium(system.with_counters(root.y), np.zeros(0, complex), False, False, "no derivative")
    errors = system.scaled(errors)[system.independent] @ np.abs(system.free)
    values = spectrum.eigenvalues(system.reduced(system.scaled(matrix)), errors)
    kind: Kind = "stable"
    if np.any(values.real > 0):
        kind = "unstable"
    elif not values.real.all():
        kind = "centre" if values.all() else "zero eigenvalue"
    return Equilibrium(system.with_counters(root.y), values, bool(values.all()), kind == "stable", kind)


def stretches(system: System) -> Iterator[Path]:
    """The true solution from the start, each stretch four times as long as the last."""
    y, length = system.model.initial, system.horizon
    budget, accuracy = min(_STEPS, _VALUES // len(y)), Accuracy(FOLLOWED, TRACE, system.scale)
    for _ in range(STRETCHES):
        yield (path := integrate(switching(system.ode), over(system.model, y, length), accuracy, budget))
        if not path.complete:
            return
        y, budget, length = path.y[-1], budget - len(path.t), length * 4


def approached(system: System, paths: Iterator[Path] | None = None) -> tuple[Root, Equilibrium]:
    """Where the true solution settles, stable or not."""
    reach, found = system.scale, None
    for path in paths or stretches(system):
        y = path.y[-1]
        reach = np.maximum(reach, np.abs(y))
        root = root_near(system, y, reach / 10)
        found = (
            (root, described(system, root)) if root and np.all(np.abs(y - root.y) <= NEAR * reach) else None
        )
        if found and found[1].stable:
            end = found[0].y
            if nearly_linear(system.slopes(y[None])[0], system.linearised(end)[0], y, end):
                break
    if found is None:
        raise Skip("the true solution settles at no equilibrium: it keeps moving, grows or ends")
    return found


def nearly_linear(slope: np.ndarray, matrix: np.ndarray, y: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Whether the Jacobian at a root accounts for the slope at y, so that no threshold lies between them."""
    parts = matrix * (y - root)[..., None, :]
    allowed = np.abs(parts) / 2 + ROUND_OFF * np.abs(matrix * root[..., None, :])
    return np.all(np.abs(slope - parts.sum(axis=-1)) <= allowed.sum(axis=-1), axis=-1)
