"""Explains why a solver cannot go on from a point, as far as the equations show it."""

import numpy as np

from bench.algebra.expr import FUNCTIONS, nodes
from bench.model.model import Model
from bench.problem.kinds import problem_of

_SUDDEN = 1e-6  # of the time so far: a state that grows by its own size within this is near a pole
_HUGE = 1e150  # from here on a square overflows
_GROWN = 10  # times its initial size; a state that is only leaving zero grows as fast, but stays below this


def blow_up(model: Model, t: float, y: np.ndarray) -> str:
    """Returns a clause that names a state on its way to infinity, or nothing if there is none."""
    with np.errstate(all="ignore"):
        growth = np.nan_to_num(problem_of(model).rhs(t, y) / y * (t - model.t_start))
    sizes = np.abs(model.initial)
    has_grown = np.abs(y) > _GROWN * np.where(sizes > 0, sizes, sizes.max() or 1)
    blows_up = has_grown & ((growth > 1 / _SUDDEN) | (np.abs(y) > _HUGE))
    worst = int(np.argmax(np.abs(y) * blows_up))
    return f"{model.states[worst]} has blown up to {y[worst]:.3g}" if blows_up.any() else ""


def overflow(model: Model, t: float, y: np.ndarray) -> str:
    """Returns a clause that names a function which overflows although the right-hand side is finite."""
    parts = [node for node in nodes(model.equations) if node.op in (*FUNCTIONS, "pow")]
    values = np.abs(model.evaluate([*parts, *model.equations], t, y, dict.fromkeys(model.inputs, 0.0)))
    huge = np.flatnonzero(values[: len(parts)] > _HUGE)
    if not len(huge) or not np.all(values[len(parts) :] < _HUGE):
        return ""
    return f", because {parts[huge[0]]!r} overflows, and a derivative or series of it is then undefined"
