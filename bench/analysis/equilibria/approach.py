"""Following the true solution until it settles at an equilibrium."""

from collections.abc import Iterable, Iterator

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.equilibria.equilibrium import Equilibrium, Root, classify, root_near
from bench.analysis.system import System
from bench.analysis.tolerances import LOOSE_RTOL, NEAR, TRACE_ATOL
from bench.integrate.high_accuracy.solvers import scipy_solver_for
from bench.integrate.high_accuracy.trajectory import Accuracy, Trajectory, integrate, restarted

MAX_INTERVALS = 24
"""The number of ever longer intervals over which a solution is followed towards its attractor."""

_MAX_STEPS = 60_000  # in all the intervals together
_MAX_VALUES = 10_000_000  # steps times states, which allows a large model fewer steps


def solution_intervals(system: System) -> Iterator[Trajectory]:
    """Yields the true solution over successive intervals, each four times as long as the last."""
    y, length = system.model.initial, system.horizon
    steps_left = min(_MAX_STEPS, _MAX_VALUES // len(y))
    accuracy = Accuracy(LOOSE_RTOL, TRACE_ATOL, system.scale)
    for _ in range(MAX_INTERVALS):
        path = integrate(
            scipy_solver_for(system.ode), restarted(system.model, y, length), accuracy, steps_left
        )
        yield path
        if not path.complete:
            return
        y, steps_left, length = path.y[-1], steps_left - len(path.t), length * 4


def equilibrium_approached(system: System, intervals: Iterable[Trajectory]) -> Equilibrium | None:
    """Returns the equilibrium, stable or not, at which these intervals of a solution end, or None.

    It stops early only at a stable one. The solution may linger at any other, and still leave it.
    """
    sizes, equilibrium = system.scale, None
    for path in intervals:
        y = path.y[-1]
        sizes = np.maximum(sizes, np.abs(y))
        root = root_near(system, y, max_correction=sizes / 10)
        if root is None or not np.all(np.abs(y - root.y) <= NEAR * sizes):
            equilibrium = None
            continue
        equilibrium = classify(system, root)
        if equilibrium.stable and _is_captured(system, y, root):
            break
    return equilibrium


def _is_captured(system: System, y: np.ndarray, root: Root) -> bool:
    jacobian, _ = system.jacobian_with_errors(root.y)
    return bool(in_linear_range(system.rhs(y[None])[0], jacobian, y, root.y))


def in_linear_range(rhs: np.ndarray, jacobian: np.ndarray, y: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Tells whether the Jacobian at a root predicts the right-hand side at y, to half the size of its terms.

    Then no separatrix lies between the two points. The arguments may have a leading axis for a batch.
    """
    terms = jacobian * (y - root)[..., None, :]
    allowed = np.abs(terms) / 2 + ROUND_OFF * np.abs(jacobian * root[..., None, :])
    return np.all(np.abs(rhs - terms.sum(axis=-1)) <= allowed.sum(axis=-1), axis=-1)
