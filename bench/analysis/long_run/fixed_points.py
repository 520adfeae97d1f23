"""What a solver makes of each true equilibrium, and the spurious fixed points that it adds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.long_run.box import Box
from bench.analysis.long_run.classification import Classifier
from bench.analysis.matrices import solve_batch
from bench.analysis.newton import Stopping, newton, weighted_norm
from bench.analysis.stability.continuation import Branch
from bench.analysis.stability.linearisation import StepFailure, require_a_map
from bench.analysis.stability.radius import is_stable
from bench.analysis.tolerances import CONVERGED, FD_STEP, NEAR, NEGLIGIBLE
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

_STARTS = 128  # of a search for spurious fixed points
_QUICK_STARTS = 12  # of a quick search, if the solver cannot take many starts at once
_MAX_WORK = 3_000_000  # starts times the cube of the number of states, which thins a large model's search
_WIDENING = 3  # the search covers a box that is so many times as wide
_NEWTON = Stopping(CONVERGED, max_iterations=40)

Change = Literal["kept", "moved", "lost", "destabilised", "stabilised"]


@dataclass(frozen=True, eq=False)
class Fate:
    """What a solver makes of one true equilibrium.

    Attributes:
        state: The true equilibrium.
        kind: Its kind, as in `Truth.equilibria`.
        change: "kept", "moved", "lost", "destabilised" or "stabilised"; or None if it cannot be decided.
        radius: The spectral radius at the solver's own fixed point, if there is one.
        shift: The distance of that fixed point from the equilibrium, relative to the states there.
        detail: Why the equilibrium is lost, or why its radius or change is not known.
        usable: False if the step overflows or fails there.
    """

    state: np.ndarray
    kind: str
    change: Change | None
    radius: float | None = None
    shift: float | None = None
    detail: str = ""
    usable: bool = True


@dataclass(frozen=True, eq=False)
class Spurious:
    """A fixed point of a solver that is no equilibrium of the model.

    Attributes:
        state: The fixed point.
        radius: The spectral radius of the solver's map there, or None if it has none.
    """

    state: np.ndarray
    radius: float | None


def fate_of(branch: Branch, h: float) -> Fate:
    """Returns the fate at step size h of the equilibrium at which this branch starts."""
    true = branch.limit_set
    assert true.equilibrium
    state, kind = true.equilibrium.state, true.equilibrium.kind
    shift = None
    try:
        fixed_point = branch.at(h)
        shift = branch.shift(fixed_point)
        require_a_map(branch.iteration, branch.system)
        if kind == "no derivative":
            raise Skip("the equations have no derivative there")
        radius = fixed_point.radius(true.neutral)
    except GaveUp as reason:
        return Fate(state, kind, "lost", detail=str(reason))
    except Skip as reason:
        usable = not isinstance(reason, StepFailure)
        return Fate(state, kind, "moved" if shift else None, None, shift, str(reason), usable)

    position: Change = "moved" if shift else "kept"
    if not true.eigenvalues.any():  # there is no linear stability to preserve
        return Fate(state, kind, position, None, shift)
    stable, truly_stable = is_stable(radius), _is_linearly_stable(true)
    if stable is not None and stable is not truly_stable:
        return Fate(state, kind, "stabilised" if stable else "destabilised", radius, shift)
    if shift or stable is truly_stable:
        return Fate(state, kind, position, radius, shift)
    return Fate(state, kind, None, radius, shift, "the radius cannot be distinguished from 1")


def _is_linearly_stable(equilibrium: LimitSet) -> bool | None:
    """Tells whether the nonzero eigenvalues all decay. Returns None for a centre."""
    abscissa = equilibrium.eigenvalues[equilibrium.eigenvalues != 0].real.max()
    return None if abscissa == 0 else bool(abscissa < 0)


def all_kept(fates: list[Fate]) -> bool | None:
    """Tells whether every equilibrium is kept. Returns None if that depends on a fate that is not known."""
    changes = {fate.change for fate in fates}
    if changes - {"kept", None}:
        return False
    return True if changes == {"kept"} else None


def find_spurious(
    classifier: Classifier, box: Box, h: float, candidates: list[np.ndarray], quick: bool = False
) -> list[Spurious]:
    """Returns the spurious fixed points among some full states, and those that a search of the box finds."""
    system, iteration = classifier.system, classifier.iteration
    # A linear multistep method has none. With another kind of memory, or a period, there is no search.
    if iteration.run.one_step and not iteration.period:
        starts = _QUICK_STARTS if quick and not iteration.lanes else _STARTS
        candidates = [*candidates, *_search(iteration, box, h, starts)]
    spurious: list[Spurious] = []
    distinct: list[np.ndarray] = []
    for state in candidates:
        y = state[system.active]
        if any(
            np.all(np.abs(y - old) <= NEGLIGIBLE * np.maximum(np.abs(old), system.scale)) for old in distinct
        ):
            continue
        distinct.append(y)
        if classifier.counterpart(state, h) is None:
            radius = classifier.radius_at(state, h)
            spurious.append(Spurious(state, None if np.isnan(radius) else radius))
    return sorted(spurious, key=lambda point: tuple(point.state[system.active]))


def _search(iteration: Iteration, box: Box, h: float, starts: int) -> np.ndarray:
    """Returns the full states in and around the box that the solver leaves fixed, but the model does not."""
    system, width, n = box.system, box.width, len(box.low)

    def corrections(y: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = FD_STEP / 10 * np.maximum(np.abs(y), NEAR * width)
        points = y[:, None] + np.eye(n + 1, n, -1) * steps[:, None]  # each y, then a step along each state
        images = iteration.once(system.full_state(points.reshape(-1, n)), h)[:, system.active]
        defects = images.reshape(points.shape) - points
        jacobians = (defects[:, 1:] - defects[:, :1]).swapaxes(1, 2) / steps[:, None]
        residuals = defects[:, 0].copy()
        residuals[:, system.dependent], jacobians[:, system.dependent] = 0, system.invariants
        dy = -solve_batch(jacobians, residuals, np.broadcast_to(width, y.shape))
        return dy, weighted_norm(np.maximum(np.abs(dy), np.abs(defects[:, 0])), width)

    def damping(y: np.ndarray, dy: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Limits a correction to half the box, and gives up on a point that is far outside."""
        y = y + dy / np.maximum(1, 2 * np.abs(dy / width).max(axis=1, keepdims=True))
        return np.where(np.abs(y - box.low) <= 2 * _WIDENING * width, y, np.nan)

    guesses = box.sample(max(2, min(starts, _MAX_WORK // n**3)), seed=1, widening=_WIDENING)
    y = newton(corrections, guesses, _NEWTON, damping).roots()
    y[np.abs(y) < CONVERGED * width] = 0
    low = np.where(box.low != 0, box.low - (_WIDENING - 1) / 2 * width, 0)
    y = y[np.all((y >= low) & (y <= box.low + _WIDENING * width), axis=1)]
    # True equilibria are dropped here, since on a line of them every start finds another.
    return system.full_state(y[np.any(h * np.abs(system.rhs(y)) > NEGLIGIBLE * width, axis=1)])
