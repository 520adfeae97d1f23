"""The model's repelling equilibria and orbits, onto which a solver's fixed point can slip.

A solver that understates a population's growth can make extinction attract. Its fixed point then moves
continuously from the true orbit to zero as the step grows, but from there on it stands for another orbit.
"""

from contextlib import suppress

import numpy as np

from bench.analysis.destination import Destination, eigenvalues_at, of_equilibrium
from bench.analysis.equilibria import described, root_near
from bench.analysis.orbit import orbit_near, over_a_period
from bench.analysis.system import System
from bench.analysis.tolerances import SETTLED, SMOOTH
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
    apart = np.abs(orbit.points - y).max(axis=0)
    with suppress(Skip):
        path = over_a_period(system.model, y, system.scale, dense=False)
        return bool(np.any((np.ptp(path.y, axis=0) <= SETTLED * apart) & (apart > SMOOTH * orbit.sizes)))
    return False
