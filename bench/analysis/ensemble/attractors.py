"""The attractor of each member. Its true solution is followed until Newton's method finds one close by."""

from contextlib import suppress

import numpy as np

from bench.algebra.calculus import derivatives
from bench.algebra.rounding import ROUND_OFF
from bench.analysis.ensemble.differences import map_jacobians
from bench.analysis.ensemble.members import Rows
from bench.analysis.ensemble.reference import MemberReference
from bench.analysis.equilibria.approach import MAX_INTERVALS, in_linear_range
from bench.analysis.matrices import solve_batch, spectral_radius, without_nearest
from bench.analysis.newton import Stopping, newton, weighted_norm
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, LOOSE_RTOL, NEAR, NEGLIGIBLE
from bench.analysis.truth import Truth
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip

# From so near, a simple root needs three iterations. The shifted matrices make the last digits take longer.
_EQUILIBRIUM_NEWTON = Stopping(CONVERGED, max_iterations=6, min_iterations=6)
_ORBIT_NEWTON = _EQUILIBRIUM_NEWTON._replace(tolerance=10 * CONVERGED)


def member_attractors(reference: MemberReference, truth: Truth) -> np.ndarray:
    """Returns the stable equilibrium, or the start of the stable orbit, that each member approaches.

    The row of a member that approaches none is NaN. Raises `Skip` if neither a member nor the nominal model
    approaches one.
    """
    members, generic = reference.members, Truth(reference.members.generic)
    if not members.model.period:
        generic.require_autonomous()
    attractors = np.full(members.initial.shape, np.nan)
    if generic.system.active and (density := reference.initial_density(truth)):
        with np.errstate(all="ignore"):
            attractors = _SideBySide(reference, generic.system, density).attractors()
    try:
        truth.attractor  # noqa: B018  (raises Skip if there is none)
    except Skip:  # then the remaining members are likely to oscillate too, which takes long to see for each
        if np.isnan(attractors).all():
            raise
        return attractors
    for row, member in members.models(members.all[np.isnan(attractors).any(axis=1)]):
        with suppress(Skip):
            attractors[row] = Truth(member).attractor
    return attractors


class _SideBySide:
    """Finds the attractors of all members at once. `system` is that of a generic member."""

    def __init__(self, reference: MemberReference, system: System, density: float) -> None:
        self.reference, self.members, self.system = reference, reference.members, system
        self.density = density

    def attractors(self) -> np.ndarray:
        """Returns a full state for each member, or NaN for one that has not clearly arrived at any."""
        model, initial, accumulators = self.members.model, self.members.initial, self.system.accumulators
        refine = self._orbits if model.period else self._equilibria
        length = model.period * np.ceil(model.duration / model.period) if model.period else model.duration
        attractors = np.full(initial.shape, np.nan)
        rows, y, sizes, density = self.members.all, initial, np.abs(initial), self.density
        for _ in range(MAX_INTERVALS):
            end = np.array([model.t_start + length])
            solutions = self.reference.refine(rows, y, end, density, 10 * LOOSE_RTOL)
            known = ~solutions.missing
            rows, y, sizes = (
                rows[known],
                solutions.states[0, known],
                np.maximum(sizes, solutions.sizes)[known],
            )
            if not len(rows):
                break
            y[:, accumulators] = initial[rows][:, accumulators]
            scale = self.reference.scales(sizes)
            roots, stable = refine(rows, y, scale)
            arrived = stable & np.all(np.abs(roots - y) <= NEAR * scale, axis=1)
            attractors[rows[arrived]] = np.where(np.abs(roots) < ROUND_OFF * scale, 0.0, roots)[arrived]
            rows, y, sizes = rows[~arrived], y[~arrived], sizes[~arrived]
            length *= 2
            if not model.period:  # what is left moves slowly, so it may need no more steps for twice the time
                density /= 2
        return attractors

    def _equilibria(self, rows: Rows, y: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the equilibrium near each y, and whether it was found, is stable and has captured y.

        The Jacobian is shifted slightly, which makes each correction a very long step of the linearly
        implicit Euler method. Such a step preserves each member's own linear invariants.
        """
        members, active, n = self.members, self.system.active, len(self.system.active)
        rhs, scale = [members.model.rates[index] for index in active], scale[:, active]
        entries = [entry for rate in rhs for entry in derivatives(rate, self.system.model.y)]
        jacobians = np.zeros((len(rows), n, n))  # at each member's latest iterate

        def corrections(states: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            matrices = finite_or_zero(members.evaluate(entries, rows[batch], states).reshape(-1, n, n))
            jacobians[batch] = matrices
            shifted = np.eye(n) * (NEGLIGIBLE / 10 * _fastest_rates(matrices))[:, None, None] - matrices
            dy = np.zeros(states.shape)
            dy[:, active] = solve_batch(shifted, members.evaluate(rhs, rows[batch], states), scale[batch])
            return dy, weighted_norm(dy[:, active], scale[batch])

        roots, converged, _ = newton(corrections, y, _EQUILIBRIUM_NEWTON)
        eigenvalues = np.linalg.eigvals(finite_or_zero(jacobians * scale[:, None] / scale[..., None]))
        eigenvalues = without_nearest(eigenvalues, 0, len(self.system.invariants))
        # A member that decays more slowly than this is left to be judged on its own.
        stable = np.all(eigenvalues.real < -NEGLIGIBLE * _fastest_rates(jacobians)[:, None], axis=1)
        captured = in_linear_range(members.evaluate(rhs, rows, y), jacobians, y[:, active], roots[:, active])
        return roots, converged & stable & captured

    def _orbits(self, rows: Rows, y: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the start of the periodic orbit near each y, and whether it was found and is stable.

        The shooting is by the simplified Newton method, with the monodromy matrix at y. That is shifted
        slightly, so that the multiplier 1 of an invariant does not make the system singular.
        """
        model, active = self.members.model, self.system.active
        assert model.period
        end = np.array([model.t_start + model.period])

        def period_map(states: np.ndarray, members: Rows = rows) -> np.ndarray:
            values = self.members.values(members)
            return self.reference.advance(values, states, end, self.density, halvings=2)[0][0]

        monodromy = finite_or_zero(map_jacobians(period_map, y, scale, active))
        shifted = (1 + NEGLIGIBLE) * np.eye(len(active)) - monodromy

        def corrections(states: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            defects = ((period_map(states, rows[batch]) - states) / scale[batch])[:, active]
            scaled_dy = np.zeros(states.shape)
            scaled_dy[:, active] = solve_batch(shifted[batch], defects, np.ones(defects.shape))
            return scaled_dy * scale[batch], np.abs(scaled_dy).max(axis=1)

        roots, converged, _ = newton(corrections, y, _ORBIT_NEWTON)
        return roots, converged & (spectral_radius(monodromy, len(self.system.invariants)) < 1 - NEAR)


def _fastest_rates(jacobians: np.ndarray) -> np.ndarray:
    """Estimates each Jacobian's fastest rate as the largest √|J_ij·J_ji|, which is the same in any units."""
    return np.sqrt(np.abs(jacobians * jacobians.swapaxes(1, 2))).max(axis=(1, 2))
