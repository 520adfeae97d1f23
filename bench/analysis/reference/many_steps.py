"""The reference for a solution that takes more steps than SciPy's Python loop can afford.

Two of our compiled methods cover the whole interval, and their difference is the error. They run on the
same engine and could share a fault, so SciPy checks as much of the interval as it can afford.
"""

import dataclasses

import numpy as np

from bench.analysis.reference.comparison import compare, onset_sizes
from bench.analysis.reference.solution import MIN_CHECK_STEPS, Reference
from bench.analysis.tolerances import CONVERGED, TIGHT_RTOL
from bench.integrate.high_accuracy.scale import StateScales
from bench.integrate.high_accuracy.solvers import EXPLICIT, HIGH_ORDER, IMPLICIT, from_scipy, scipy_solver_for
from bench.integrate.high_accuracy.trajectory import Accuracy, Trajectory, integrate, steps_that_fit
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.problem.ode import Ode

# Each method takes the tightest rtol at which its steps fit in memory.
_RTOLS = {
    EXPLICIT: (1e-14, 1e-12, 1e-10, 1e-8),
    IMPLICIT: (1e-12, 1e-10, 1e-8),
    HIGH_ORDER: (1e-12, 1e-10, 1e-8),
}
# A state's error is controlled relatively down to this fraction of its onset size. The first number is for
# a state that goes negative, and the second for one that does not.
_USUAL_FLOORS, _LOW_FLOORS = (1.0, 1e-4), (1e-8, 1e-120)
_MAX_SCIPY_STEPS = 30_000  # about a second
_SCIPY_ERROR = 1e-4  # relative to a scale: at a sharp spike, SciPy's own phase error can be this large


def many_steps_reference(model: Model, scales: StateScales, stiff: bool) -> Reference | None:
    """Returns the reference, or None if our solvers cannot reach the end within a trajectory's memory."""
    if not scales.pilot.complete:
        return None
    scaled_onset = onset_sizes(model, scales) / scales.scale

    def scaled_floors(if_signed: float, otherwise: float) -> np.ndarray:
        return np.where(scales.nonzero, scaled_onset * np.where(scales.signed, if_signed, otherwise), 1.0)

    floors = scaled_floors(*_USUAL_FLOORS)
    reference = _by_two_methods(model, scales, stiff, floors)
    if reference is None:  # round-off may swamp a small state
        floors = np.ones(len(floors))
        reference = _by_two_methods(model, scales, stiff, floors)
    elif reference.error_scaled > CONVERGED:  # a state may matter while it is small
        low_floors = scaled_floors(*_LOW_FLOORS)
        retry = _by_two_methods(model, scales, stiff, low_floors)
        if retry and retry.error_scaled < reference.error_scaled:
            floors, reference = low_floors, retry
    return _with_scipy_check(model, reference, floors) if reference else None


def _by_two_methods(model: Model, scales: StateScales, stiff: bool, floors: np.ndarray) -> Reference | None:
    """Returns DOP853 or Radau IIA checked by Radau IIA of order 13, or None unless both reach the end.

    The absolute tolerance of each state is rtol times its floor times its scale.
    """
    budget, max_step_size = steps_that_fit(model, dense=True), model.duration / MIN_CHECK_STEPS

    def run(solver: Solver, rtol: float, dense: bool = False) -> Trajectory:
        accuracy = Accuracy(rtol, rtol * floors, scales.scale)
        return integrate(solver, model, accuracy, budget, max_step_size, dense)

    solvers = [IMPLICIT] if stiff else [EXPLICIT, IMPLICIT]
    settings = ((solver, rtol) for solver in solvers for rtol in _RTOLS[solver])
    # Each is tried without dense output, which costs six times as much as the steps do.
    main_setting = next((setting for setting in settings if run(*setting).complete), None)
    if main_setting is None:
        return None
    for rtol in _RTOLS[HIGH_ORDER]:
        check = run(HIGH_ORDER, rtol)
        if check.complete:
            return compare(model, run(*main_setting, dense=True), check, scales).reference
    return None


def _with_scipy_check(model: Model, reference: Reference, floors: np.ndarray) -> Reference:
    """Returns the reference after SciPy's check. A difference beyond SciPy's own error raises doubt."""
    accuracy = Accuracy(TIGHT_RTOL, TIGHT_RTOL * floors, reference.scale)
    for solver in (scipy_solver_for(Ode(model)), from_scipy("BDF")):  # LSODA can fail at a stiff start
        check = integrate(solver, model, accuracy, _MAX_SCIPY_STEPS, model.duration / MIN_CHECK_STEPS)
        if check.complete or check.exhausted:
            break
    differences = np.abs(reference.beside(check.t, check.y) - check.y).max(axis=0)
    method = f"{reference.method}, and up to t = {check.t[-1]:.3g} by {check.method}"
    if np.all(differences <= np.maximum(_SCIPY_ERROR * reference.scale, reference.errors)):
        return dataclasses.replace(reference, method=method)
    note = reference.note or (
        f"The reference is in doubt: {check.method} differs from it by "
        f"{np.max(differences / reference.scale):.2g} of a state's scale before t = {check.t[-1]:.3g}."
    )
    errors = np.maximum(reference.errors, differences)
    return dataclasses.replace(reference, method=method, errors=errors, note=note)
