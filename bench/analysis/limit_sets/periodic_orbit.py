"""The periodic orbit of a periodically forced model, and its Floquet multipliers.

The orbit is a fixed point of the period map. It is found by single shooting, which is Newton's method on
that map (Hairer, Nørsett and Wanner, section I.16).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.analysis.limit_sets.period_map import (
    monodromy_by_differences,
    monodromy_by_variations,
    one_period,
    period_map,
    require_periodic,
    transient,
)
from bench.analysis.newton import Stopping, newton_single, weighted_norm
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, FD_STEP, NEAR, NEGLIGIBLE, NEUTRAL, TIGHT_RTOL
from bench.base.errors import Skip
from bench.integrate.high_accuracy.trajectory import Trajectory
from bench.model.model import Model
from bench.model.structure.periodic import periods_to_last_event, with_periodic_events
from bench.model.structure.switches import find_switches

_MAX_PERIODS, _MAX_STEPS = 4000, 300_000  # spent on the transient
_MAX_CORRECTION = 0.2  # relative to the states. A longer one is not heading for the orbit nearby.
_SHOOTING = Stopping(tolerance=1, max_iterations=8)  # the weights of the norm include the tolerances

_Monodromy = Callable[[System, Model, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Orbit:
    """A stable periodic orbit of a forced model.

    Attributes:
        state: The states at the start time, and so at every whole period after it. An accumulator that has
            no definite value there is NaN.
        multipliers: The Floquet multipliers, with the largest modulus first. The ones that linear
            invariants and accumulators cause are left out.
        path: The solution over one period. Call it with times to get the states.
        least: The modulus below which a multiplier is too small to measure.
    """

    state: np.ndarray
    multipliers: np.ndarray
    path: Trajectory
    least: float


def find_periodic_orbit(system: System) -> Orbit:
    """Returns the stable orbit that the true solution approaches, or raises `Skip`.

    The transient is followed for ever more periods, until shooting finds a stable orbit close to it.
    """
    require_periodic(system)
    assert system.model.period
    model, period = with_periodic_events(system.model), system.model.period
    if system.model.events or find_switches(system.model, True).margins:
        # The variational equations know nothing of a state that jumps, or that sets the time of a jump.
        differentiate, resolution = monodromy_by_differences, NEGLIGIBLE
    else:
        differentiate, resolution = monodromy_by_variations, 10 * TIGHT_RTOL

    y, sizes, steps, periods = _state_once_events_repeat(system), system.scale, 0, 0
    while system.active and steps < _MAX_STEPS and periods < _MAX_PERIODS:
        for _ in range(max(4, periods)):
            path = transient(system, model, y, period)
            y, steps, periods = path.y[-1], steps + len(path.t), periods + 1
        sizes = np.maximum(sizes, np.abs(path.y).max(axis=0))
        nearly_periodic = np.all(np.abs(y - path.y[0]) <= _MAX_CORRECTION / 10 * sizes)
        shot = _shoot(system, model, y, sizes, differentiate) if nearly_periodic else None
        if shot is None:
            continue
        start, monodromy = shot
        if np.any(np.abs(start - y) > 10 * NEAR * sizes):  # the solution may yet go elsewhere
            continue
        multipliers = np.linalg.eigvals(system.reduced(monodromy))
        if np.abs(multipliers).max(initial=0) < 1 - 10 * NEUTRAL:
            state = system.implied_state(_verified(system, model, start, monodromy))
            path = one_period(system.full_model, system.without_nan(state), system.full_scale)
            return Orbit(state, multipliers[np.argsort(-np.abs(multipliers))], path, resolution)
    raise Skip("the true solution approaches no isolated stable orbit of the declared period")


def orbit_near(system: System, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the start and the multipliers of the orbit that shooting reaches from y, stable or not."""
    sizes = np.maximum(np.abs(y), system.scale) / _MAX_CORRECTION
    # Differences run compiled, and have enough digits to tell whether the orbit repels.
    shot = _shoot(system, with_periodic_events(system.model), y, sizes, monodromy_by_differences)
    if shot is None:
        raise Skip("Newton's method reaches no periodic orbit from there")
    start, monodromy = shot
    start[np.abs(start) < CONVERGED * system.scale] = 0  # the iterates only ever approach an exact zero
    return start, np.linalg.eigvals(system.reduced(monodromy))


def _state_once_events_repeat(system: System) -> np.ndarray:
    """Returns the state after enough whole periods that only the recurring events are left."""
    model = system.model
    if not model.events:
        return model.initial
    assert model.period
    return transient(system, model, model.initial, model.period * max(1, periods_to_last_event(model))).y[-1]


def _shoot(
    system: System, model: Model, guess: np.ndarray, sizes: np.ndarray, differentiate: _Monodromy
) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns a fixed point of the period map near the guess and its scaled monodromy matrix, or None."""
    monodromy = np.zeros((0, 0))

    def correction(y: np.ndarray) -> tuple[np.ndarray, float] | None:
        nonlocal monodromy
        end, monodromy = differentiate(system, model, y)
        defect = ((end - y) / system.scale)[system.independent]
        matrix = np.eye(len(defect)) - system.reduced(monodromy)
        dy = system.scale * (system.basis @ np.linalg.lstsq(matrix, defect, NEUTRAL)[0])
        if np.any(np.abs(dy) > _MAX_CORRECTION * sizes):
            return None
        return dy, float(weighted_norm(dy, CONVERGED * np.abs(y + dy) + TIGHT_RTOL * sizes))

    start = newton_single(correction, guess, _SHOOTING)
    return None if start is None else (start, monodromy)


def _verified(system: System, model: Model, start: np.ndarray, monodromy: np.ndarray) -> np.ndarray:
    """Checks the monodromy matrix against one finite difference, and raises `Skip` if they disagree.

    Returns the start of the orbit, with exact zeros for the states that stay at zero.
    """
    scale = system.scale
    y = np.where(np.abs(start) < TIGHT_RTOL * scale, 0.0, start)
    end = period_map(model, y, scale)
    if end[y != start].any():
        y, end = start, period_map(model, start, scale)
    perturbation = FD_STEP * (np.abs(y) / scale + 10 * NEAR)
    response = (period_map(model, y + perturbation * scale, scale) - end) / scale
    allowed = 10 * NEAR * max(perturbation.max(), np.abs(response).max())
    if np.abs(response - monodromy @ perturbation).max() > allowed:
        raise Skip("the map over one period has no derivative at the orbit, so it has no multipliers")
    return y
