"""The model's repelling equilibria and orbits, onto which a solver's fixed point can slip.

A solver that understates a population's growth can make extinction attract. Its fixed point then moves
continuously from the true orbit to zero as the step grows, but from there on it stands for another orbit.
"""

from contextlib import suppress

import numpy as np

from bench.analysis.equilibria.equilibrium import described, root_near
from bench.analysis.limit_sets.attractor import Destination, eigenvalues_at, of_equilibrium
from bench.analysis.limit_sets.periodic_orbit import orbit_near, over_a_period
from bench.analysis.system import System
from bench.analysis.tolerances import MOVED, SETTLED, SMOOTH
from bench.base.errors import Skip


def repeller_near(system: System, y: np.ndarray) -> Destination | None:
    """Return the equilibrium or forced orbit that Newton's method reaches from y, if that repels."""
    if not system.model.period:
        root = root_near(system, y, np.maximum(np.abs(y), system.scale), y)
        found = described(system, root) if root else None
        return of_equilibrium(system, found, y) if found and found.kind == "unstable" else None
    with suppress(Skip):
        state, multipliers = orbit_near(system, y)
        if (largest := np.abs(multipliers).max(initial=0)) > 1 + SMOOTH:
            whole, rate = system.with_starts(state), np.log(largest) / system.model.period
            values = eigenvalues_at(system, state)
            return Destination("repelling orbit", whole, state[None], system.sizes(state), values, rate)
    return None


def is_stranded(system: System, orbit: Destination, y: np.ndarray) -> bool:
    """Tell whether the true solution from y holds a state fixed, away from its values on a forced orbit.

    That is so of a species that is extinct at y, or of a share that has reached 1.
    """
    return bool(_all_but_still(system, orbit, y, SETTLED).any())


def is_by_a_repeller(system: System, orbit: Destination, y: np.ndarray) -> bool:
    """Tell whether a state stays far nearer to a repelling orbit than to this one, through a whole period.

    So does a population that only a trickle of immigrants keeps from dying out.
    """
    still = _all_but_still(system, orbit, y, MOVED)
    repeller = repeller_near(system, y) if still.any() else None
    if repeller is None:
        return False
    near = np.abs(y - repeller.points[0]) <= MOVED * np.abs(y - orbit.state[system.kept])
    return bool(np.any(still & near))


def _all_but_still(system: System, orbit: Destination, y: np.ndarray, share: float) -> np.ndarray:
    """Mark the states that are off the orbit, and move by only this share of that gap in a period."""
    apart = np.abs(orbit.points - y).max(axis=0)
    try:
        path = over_a_period(system.model, y, system.scale, dense=False)
    except Skip:
        return np.zeros(len(y), bool)
    return (np.ptp(path.y, axis=0) <= share * apart) & (apart > SMOOTH * orbit.sizes)
