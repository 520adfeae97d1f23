"""The map that takes a state one period on, and its derivative, which is the monodromy matrix."""

from collections import deque
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from bench.analysis.system import System
from bench.analysis.tolerances import LOOSE_RTOL, NEAR, NEGLIGIBLE, TIGHT_RTOL, TRACE_ATOL
from bench.base.errors import GaveUp, Skip
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT, scipy_points, scipy_solver_for
from bench.integrate.high_accuracy.trajectory import Accuracy, Trajectory, integrate, restarted
from bench.model.model import Model
from bench.model.structure.periodic import with_periodic_events
from bench.problem.stop_times import instant, segments

_MAX_STEPS = 50_000  # in one period
_MAX_VARIATIONAL_STEPS = 10_000  # between two discontinuities
_MAX_LSODA_STATES = 30  # for the variational equations, its Jacobian has n⁴ entries
_FD_STEP = 1e-4  # relative to a state. Differences of third order then keep about eight digits.
_FD_WEIGHTS = (3, -3 / 2, 1 / 3)  # of the forward differences over 1, 2 and 3 steps
_PERIODICITY_SAMPLES = 16


def require_periodic(system: System) -> None:
    """Raises `Skip` unless the right-hand side repeats after the model's `period`, at some random times."""
    model, random = system.model, np.random.default_rng(0)
    assert model.period
    y = model.initial + system.scale * random.uniform(0.01, 0.02, len(system.scale))
    times = model.t_start + model.period * random.random(_PERIODICITY_SAMPLES)
    now = np.array([system.ode.slope(t, y) for t in times])
    later = np.array([system.ode.slope(t, y) for t in times + model.period])
    if np.any(np.abs(now - later) > NEGLIGIBLE * np.abs(now).max(axis=0)):
        raise Skip(
            f"the equations do not repeat after the declared period of {model.period:g}. "
            "Check that `period` is that of the forcing, to full precision"
        )


def one_period(model: Model, y: np.ndarray, scale: np.ndarray, dense: bool = True) -> Trajectory:
    """Integrates accurately over one period from y, with the events that recur in the long run."""
    assert model.period
    accuracy = Accuracy(TIGHT_RTOL, TIGHT_RTOL * TIGHT_RTOL * (np.abs(y) / scale + TIGHT_RTOL), scale)
    for solver in (EXPLICIT, IMPLICIT):
        path = integrate(
            solver, restarted(with_periodic_events(model), y, model.period), accuracy, _MAX_STEPS, dense=dense
        )
        if path.complete:
            break
    return _require_complete(path)


def period_map(model: Model, y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Returns the state one period after y."""
    return one_period(model, y, scale, dense=False).y[-1]


def transient(system: System, model: Model, y: np.ndarray, length: float) -> Trajectory:
    """Integrates from y for a period or a few, only as accurately as the way to an orbit needs."""
    accuracy = Accuracy(LOOSE_RTOL, TRACE_ATOL, system.scale)
    return _require_complete(
        integrate(scipy_solver_for(system.ode), restarted(model, y, length), accuracy, _MAX_STEPS)
    )


def _require_complete(path: Trajectory) -> Trajectory:
    if not path.complete:
        raise Skip("the true solution cannot be followed over a period, so it has no periodic orbit")
    return path


def monodromy_by_differences(system: System, model: Model, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the state one period of `model` after y, and the monodromy matrix in scaled states.

    The differences are one-sided, so that no state is pushed below zero.
    """
    end = period_map(model, y, system.scale)
    steps = _FD_STEP * np.maximum(np.abs(y), 100 * _FD_STEP * system.scale)
    differences = sum(
        weight
        * np.transpose([period_map(model, y + k * step, system.scale) - end for step in np.diag(steps)])
        for k, weight in enumerate(_FD_WEIGHTS, 1)
    )
    return end, system.scaled(differences / steps)


def monodromy_by_variations(system: System, model: Model, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the same as `monodromy_by_differences`, from the variational equations Ψ' = J(t, y)·Ψ.

    See Hairer, Nørsett and Wanner, section I.14. This is the more accurate route, but it does not hold
    across an event, or a discontinuity whose time depends on the states.
    """
    assert model.period
    n, rtol = len(y), system.variational_rtol
    scale = np.r_[system.scale, np.ones(n * n)]
    atol = rtol * NEAR * np.r_[np.abs(y) + NEAR * system.scale, np.ones(n * n)]
    stop_times = segments(model, model.t_start + model.period)

    def across(method: str, a: float, b: float, z: np.ndarray) -> np.ndarray:
        """Integrates y and Ψ from one stop time to the next. Raises `GaveUp` if it does not get there."""
        first = a + instant(a, stop_times[0], stop_times[-1])
        last = b - instant(b, stop_times[0], stop_times[-1])

        def rhs(t: float, z: np.ndarray) -> np.ndarray:
            t = min(max(t, first), last)  # so that a discontinuity at either end is seen from inside
            jacobian = system.scaled(system.jacobian(z[:n], t))
            return np.concatenate([system.ode.slope(t, z[:n]), (jacobian @ z[n:].reshape(n, n)).ravel()])

        points = scipy_points(method, rhs, None, a, z, b, scale, atol, rtol=rtol)
        t, z, _ = deque(islice(points, _MAX_VARIATIONAL_STEPS), maxlen=1)[0]
        if t < b or not np.isfinite(z).all():
            raise GaveUp
        return z

    for method in ("DOP853", "LSODA") if n <= _MAX_LSODA_STATES else ("DOP853",):
        z = np.r_[y, np.eye(n).ravel()]
        with suppress(GaveUp), np.errstate(all="ignore"):
            for a, b in pairwise(stop_times.tolist()):
                z = across(method, a, b, z)
            return z[:n], z[n:].reshape(n, n)
    raise Skip("the variational equations could not be integrated over one period")
