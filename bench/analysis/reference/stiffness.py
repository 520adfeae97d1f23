"""Decides whether the reference should come from an explicit or an implicit method."""

import numpy as np

from bench.base.arrays import finite_or_zero
from bench.integrate.high_accuracy.scale import StateScales
from bench.problem.ode import Ode

_STABILITY_INTERVAL = 6  # DOP853 is stable up to about this h·|λ|
_SAMPLES = 60  # points of the pilot at which the Jacobian is taken
_MAX_STATES_FOR_EIGENVALUES = 60  # a larger system gets a cheaper estimate
_EXTRA_IMPLICIT_STEPS = 500  # that Radau IIA takes near round-off, beyond those of the pilot
# An implicit step costs one more explicit step for every so many states, until sparsity stops that growth.
_STATES_PER_UNIT_COST, _MAX_COSTED_STATES = 20, 100


def is_stiff(ode: Ode, scales: StateScales) -> bool:
    """Returns whether stability alone would cost DOP853 more than Radau IIA costs in all."""
    pilot, scale = scales.pilot, scales.scale
    if len(pilot.t) < 2:
        return False
    rows = np.unique(np.linspace(0, len(pilot.t) - 1, _SAMPLES).astype(int))
    rates = [_fastest_decay_rate(ode, pilot.t[row], pilot.y[row], scale) for row in rows]
    explicit_steps = np.trapezoid(np.maximum(rates, 0), pilot.t[rows]) / _STABILITY_INTERVAL
    implicit_steps = _EXTRA_IMPLICIT_STEPS + len(pilot.t)
    implicit_step_cost = 1 + min(len(scale), _MAX_COSTED_STATES) / _STATES_PER_UNIT_COST
    return bool(explicit_steps > implicit_steps * implicit_step_cost)


def _fastest_decay_rate(ode: Ode, t: float, y: np.ndarray, scale: np.ndarray) -> float:
    """Returns the largest -Re λ of the Jacobian, or an estimate of it for a large system."""
    jacobian = ode.sparse_jacobian(t, y)
    if len(scale) > _MAX_STATES_FOR_EIGENVALUES:
        # Gershgorin's bound on the matrix of sqrt|J_ij·J_ji|, which is the same in any units.
        return abs(jacobian * jacobian.T).sqrt().sum(axis=1).max()
    scaled_jacobian = finite_or_zero(jacobian.toarray() * scale / scale[:, None])
    return -np.linalg.eigvals(scaled_jacobian).real.min()
