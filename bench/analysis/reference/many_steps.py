"""The reference for a solution that takes more steps than SciPy's Python loop can afford.

Two of our compiled methods cover the whole interval, and their disagreement is the error. They share
the engine, so SciPy, which shares none of it, checks the first stretch.
"""

import dataclasses

import numpy as np

from bench.analysis.reference.comparison import compared, onsets
from bench.analysis.reference.solution import CELLS, Reference
from bench.analysis.tolerances import PRECISE, SETTLED
from bench.integrate.high_accuracy.scale import Survey
from bench.integrate.high_accuracy.solvers import EXPLICIT, HIGH_ORDER, IMPLICIT, from_scipy, switching
from bench.integrate.high_accuracy.trajectory import Accuracy, Path, integrate, max_steps
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.problem.ode import Ode

# Each method takes the tightest at which its steps fit in memory.
_TOLERANCES = {
    EXPLICIT: (1e-14, 1e-12, 1e-10, 1e-8),
    IMPLICIT: (1e-12, 1e-10, 1e-8),
    HIGH_ORDER: (1e-12, 1e-10, 1e-8),
}
# The share of its onset down to which a state keeps its digits: if it changes sign, and if it does not.
_SHALLOW, _DEEP = (1.0, 1e-4), (1e-8, 1e-120)
_SCIPY_STEPS = 30_000  # about a second
_CONFIRMED = 1e-4  # of a scale: at a sharp spike, SciPy's own error in phase can be this large


def long_reference(model: Model, first_look: Survey, stiff: bool) -> Reference | None:
    """None if our compiled solvers cannot reach the end either, within the memory that a path may take."""
    if model.opaque or not first_look.pilot.complete:
        return None
    onset = onsets(model, first_look) / first_look.scale
    shallow, deep = (
        np.where(first_look.moves, onset * np.where(first_look.signed, *depths), 1.0)
        for depths in (_SHALLOW, _DEEP)
    )
    floors, found = shallow, _checked(model, first_look, stiff, shallow)
    if found is None:  # round-off may swamp a small state
        floors = np.ones(len(onset))
        found = _checked(model, first_look, stiff, floors)
    elif found.error_scaled > SETTLED:  # a state may matter while it is small
        deeper = _checked(model, first_look, stiff, deep)
        if deeper and deeper.error_scaled < found.error_scaled:
            floors, found = deep, deeper
    return found and _confirmed(model, found, floors)


def _checked(model: Model, first_look: Survey, stiff: bool, floors: np.ndarray) -> Reference | None:
    """`floors` are the shares of their scales below which the states' errors are absolute."""

    def path(solver: Solver, rtol: float, dense: bool = False) -> Path:
        accuracy = Accuracy(rtol, rtol * floors, first_look.scale)
        return integrate(solver, model, accuracy, max_steps(model, True), model.duration / CELLS, dense)

    solvers = [IMPLICIT] if stiff else [EXPLICIT, IMPLICIT]
    settings = ((solver, rtol) for solver in solvers for rtol in _TOLERANCES[solver])
    # Each is tried without dense output, which costs six times as much as the steps do.
    setting = next((each for each in settings if path(*each).complete), None)
    if setting is None:
        return None
    checks = (path(HIGH_ORDER, rtol) for rtol in _TOLERANCES[HIGH_ORDER])
    check = next((each for each in checks if each.complete), None)
    return compared(model, path(*setting, dense=True), check, first_look)[1] if check else None


def _confirmed(model: Model, found: Reference, floors: np.ndarray) -> Reference:
    """Adds SciPy's check. Where SciPy disagrees by more than its own error could explain, that counts."""
    accuracy = Accuracy(PRECISE, PRECISE * floors, found.scale)
    for checker in (switching(Ode(model)), from_scipy("BDF")):  # LSODA can fail at a stiff start
        path = integrate(checker, model, accuracy, _SCIPY_STEPS, model.duration / CELLS)
        if path.complete or path.exhausted:
            break
    gaps = np.abs(found.beside(path.t, path.y) - path.y).max(axis=0)
    method = f"{found.method}, and up to t = {path.t[-1]:.3g} by {path.method}"
    if np.all(gaps <= np.maximum(_CONFIRMED * found.scale, found.errors)):
        return dataclasses.replace(found, method=method)
    note = found.note or (
        f"The reference is in doubt: {path.method} differs from it by "
        f"{np.max(gaps / found.scale):.2g} of a state's scale before t = {path.t[-1]:.3g}."
    )
    return dataclasses.replace(found, method=method, errors=np.maximum(found.errors, gaps), note=note)
