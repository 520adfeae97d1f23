"""Why a solver cannot go on from a point, as far as the equations show it."""

import numpy as np

from bench.algebra.expr import FUNCTIONS, nodes
from bench.model.model import Model
from bench.problem.ode import Ode

_SUDDEN = 1e-6  # of the time so far: a state that grows by its own size within this is near a pole
_HUGE = 1e150  # from here on a square overflows


def blow_up(model: Model, t: float, y: np.ndarray) -> str:
    """A clause that names a state on its way to infinity, if there is one."""
    with np.errstate(all="ignore"):
        inputs = dict.fromkeys(model.inputs, 0.0)
        slopes = Ode(model).slope(t, y) if model.opaque else model.evaluate(model.rates, t, y, inputs)
        growth = np.nan_to_num(slopes / y * (t - model.t_start))
    # A state that is only leaving zero grows as fast, but has no size to speak of.
    sizes = np.abs(model.initial)
    grown = np.abs(y) > np.where(sizes > 0, 10 * sizes, 10 * (sizes.max() or 1))
    growing = grown & ((growth > 1 / _SUDDEN) | (np.abs(y) > _HUGE))
    worst = int(np.argmax(np.abs(y) * growing))
    return f"{model.states[worst]} has blown up to {y[worst]:.3g}" if growing.any() else ""


def overflow(model: Model, t: float, y: np.ndarray) -> str:
    """A clause that names a function which overflows even though the slopes are finite, if there is one."""
    parts = [node for node in nodes(model.equations) if node.op in (*FUNCTIONS, "pow")]
    values = np.abs(model.evaluate([*parts, *model.equations], t, y, dict.fromkeys(model.inputs, 0.0)))
    huge = np.flatnonzero(values[: len(parts)] > _HUGE)
    if not len(huge) or not np.all(values[len(parts) :] < _HUGE):
        return ""
    return f", because {parts[huge[0]]!r} overflows, and a derivative or series of it is then undefined"
