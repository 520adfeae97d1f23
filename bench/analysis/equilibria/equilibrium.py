"""One equilibrium: converging to it, verifying it, and classifying it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis import spectrum
from bench.analysis.matrices import pseudo_inverse
from bench.analysis.newton import Stopping, newton_single
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, NEAR, NEGLIGIBLE
from bench.base.arrays import finite_or_zero

MAX_NEWTON_ITERATIONS = 100
"""At a multiple root, Newton's method gains only about one bit in each iteration."""

_SAME_WITHIN = 4  # times their uncertainties: two roots that are closer than this are one
_ZERO_WITHIN = 8  # times its uncertainty: a state that is closer to zero than this may be exactly zero

Kind = Literal["stable", "unstable", "centre", "zero eigenvalue", "no derivative"]


@dataclass(frozen=True, eq=False)
class Root:
    """A point at which the right-hand side vanishes to within the round-off of its terms.

    Attributes:
        y: The active states.
        uncertainty: How far each of them could move before that round-off would show it.
    """

    y: np.ndarray
    uncertainty: np.ndarray

    def matches(self, other: "Root") -> bool:
        """Tells whether the two are the same root, to within their uncertainties."""
        allowed = CONVERGED * np.abs(self.y) + _SAME_WITHIN * (self.uncertainty + other.uncertainty)
        return bool(np.all(np.abs(self.y - other.y) <= allowed))


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """An equilibrium with its linear stability.

    Attributes:
        state: The value of every state. An accumulator that has no definite value there is NaN.
        eigenvalues: Those of the Jacobian, sorted by real part, without the zeros that linear invariants
            and accumulators cause.
        isolated: Whether the Jacobian exists and none of those eigenvalues is zero.
        stable: Whether all of them have negative real parts.
        kind: "stable", "unstable", "centre", "zero eigenvalue" or "no derivative".
    """

    state: np.ndarray
    eigenvalues: np.ndarray
    isolated: bool
    stable: bool
    kind: Kind


def root_near(
    system: System,
    start: np.ndarray,
    max_correction: np.ndarray | float = np.inf,
    invariants_of: np.ndarray | None = None,
) -> Root | None:
    """Returns the root that Newton's method reaches from `start`, or None.

    The equations are f(y) = 0 together with the linear invariants, which keep the values that they have at
    the point `invariants_of`, or else at the initial condition. They are solved in the least-squares sense,
    so the root need not be isolated. The iteration gives up at a correction above `max_correction`.
    """
    anchor = system.model.initial if invariants_of is None else invariants_of
    roots: list[Root] = []
    last_correction = system.scale

    def correction(y: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Only the residual can verify a root, so the norm is infinite until it has, and then 0."""
        nonlocal last_correction
        residual, terms = _residual(system, y, anchor)
        if not np.isfinite(residual).all():
            return None
        jacobian = np.vstack([finite_or_zero(system.jacobian(y)), system.invariants])
        sizes = np.where(y != 0, np.maximum(np.abs(y), last_correction), system.scale)
        inverse = pseudo_inverse(jacobian, sizes)
        uncertainty = np.abs(inverse) @ (np.abs(residual) + ROUND_OFF * terms)

        # The iterates only ever approach a state that is exactly zero, so that value is tried outright.
        zeroed = np.where(np.abs(y) <= np.minimum(_ZERO_WITHIN * uncertainty, NEAR * system.scale), 0.0, y)
        if not np.array_equal(zeroed, y) and _vanishes(*_residual(system, zeroed, anchor)):
            return zeroed - y, math.inf

        if _vanishes(residual, terms):
            roots.append(Root(y, np.minimum(uncertainty, NEAR * np.abs(y))))
            if len(roots) > 1 or not residual.any():  # one iteration more than enough gives the last digits
                return np.zeros(len(y)), 0.0
        dy = -(inverse @ residual)
        last_correction = np.abs(dy)
        return None if np.any(last_correction > max_correction) else (dy, math.inf)

    newton_single(correction, start, Stopping(tolerance=0, max_iterations=MAX_NEWTON_ITERATIONS))
    return roots[-1] if roots else None


def _residual(system: System, y: np.ndarray, anchor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the right-hand side followed by the defects of the invariants, and the size of their terms."""
    weights = system.invariants
    residual = np.concatenate([system.rhs(y[None])[0], weights @ (y - anchor)])
    terms = np.concatenate([system.term_sizes(y), np.abs(weights) @ (np.abs(y) + np.abs(anchor))])
    return residual, np.where(np.isfinite(terms), terms, 0)


def _vanishes(residual: np.ndarray, terms: np.ndarray) -> bool:
    return bool(np.all(np.abs(residual) <= ROUND_OFF * terms))


def classify(system: System, root: Root) -> Equilibrium:
    """Returns the equilibrium at a root, with the kind that the eigenvalues of the Jacobian give it."""
    state = system.implied_state(root.y)
    with np.errstate(all="ignore"):
        jacobian, errors = system.jacobian_with_errors(root.y)
        other_side, _ = system.jacobian_with_errors(root.y, side=-1)
        smooth = np.all(np.abs(other_side - jacobian) <= NEGLIGIBLE * np.abs(jacobian) + errors)
        # The uncertainty of the root adds to the errors. Two directions are tried, in case one cancels.
        for signs in (1, np.random.default_rng(0).choice([-1, 1], len(root.y))):
            nearby, _ = system.jacobian_with_errors(root.y + signs * root.uncertainty)
            errors = errors + np.abs(nearby - jacobian)
    if not (smooth and np.isfinite(jacobian + errors).all()):
        return Equilibrium(state, np.zeros(0, complex), isolated=False, stable=False, kind="no derivative")

    errors = system.scaled(errors)[system.independent] @ np.abs(system.basis)
    eigenvalues = spectrum.eigenvalues(system.reduced(system.scaled(jacobian)), errors)
    isolated = bool(eigenvalues.all())
    kind: Kind
    if np.any(eigenvalues.real > 0):
        kind = "unstable"
    elif eigenvalues.real.all():
        kind = "stable"
    else:
        kind = "centre" if isolated else "zero eigenvalue"
    return Equilibrium(state, eigenvalues, isolated, stable=kind == "stable", kind=kind)
