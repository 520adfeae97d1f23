"""The model's repelling equilibria and orbits, with which a solver's fixed point can merge.

A solver that understates a population's growth can make extinction attract. As the step size grows, its
fixed point moves continuously from the true orbit to zero. From that transcritical bifurcation on, it stands
for the repelling orbit and not for the attracting one.
"""

import numpy as np

from bench.analysis.equilibria.equilibrium import classify, root_near
from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.limit_sets.period_map import one_period
from bench.analysis.limit_sets.periodic_orbit import orbit_near
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, MAX_SHIFT, NEGLIGIBLE
from bench.base.errors import Skip


def repeller_near(system: System, y: np.ndarray) -> LimitSet | None:
    """Returns the equilibrium or forced orbit that Newton's method reaches from y, if that repels."""
    if period := system.model.period:
        return _repelling_orbit_near(system, y, period)
    root = root_near(system, y, np.maximum(np.abs(y), system.scale), invariants_of=y)
    if root is None:
        return None
    equilibrium = classify(system, root)
    return LimitSet.from_equilibrium(system, equilibrium, y) if equilibrium.kind == "unstable" else None


def _repelling_orbit_near(system: System, y: np.ndarray, period: float) -> LimitSet | None:
    try:
        start, multipliers = orbit_near(system, y)
    except Skip:
        return None
    modulus = np.abs(multipliers).max(initial=0)
    if not modulus > 1 + NEGLIGIBLE:
        return None
    state, eigenvalues, rate = system.full_state(start), system.eigenvalues(start), np.log(modulus) / period
    return LimitSet("repelling orbit", state, start[None], system.sizes(start), eigenvalues, rate)


def is_stuck_off_orbit(system: System, orbit: LimitSet, y: np.ndarray) -> bool:
    """Tells whether the true solution from y keeps some state constant, away from a forced orbit.

    That is so for a species that is extinct at y, or a fraction that has reached 1.
    """
    return bool(_stationary_states(system, orbit, y, CONVERGED).any())


def stays_near_repeller(system: System, orbit: LimitSet, y: np.ndarray) -> bool:
    """Tells whether some state stays far nearer to a repelling orbit than to this one, for a whole period.

    That is so for a population that only a trickle of immigrants keeps from dying out.
    """
    stationary = _stationary_states(system, orbit, y, MAX_SHIFT)
    repeller = repeller_near(system, y) if stationary.any() else None
    if repeller is None:
        return False
    near = np.abs(y - repeller.points[0]) <= MAX_SHIFT * np.abs(y - orbit.state[system.active])
    return bool(np.any(stationary & near))


def _stationary_states(system: System, orbit: LimitSet, y: np.ndarray, fraction: float) -> np.ndarray:
    """Marks the states that are off the orbit, and move by only this fraction of the distance in a period."""
    distances = np.abs(orbit.points - y).max(axis=0)
    try:
        path = one_period(system.model, y, system.scale, dense=False)
    except Skip:
        return np.zeros(len(y), bool)
    return (np.ptp(path.y, axis=0) <= fraction * distances) & (distances > NEGLIGIBLE * orbit.sizes)
