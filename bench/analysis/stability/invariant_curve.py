"""A solver's counterpart of a limit cycle, which is a closed invariant curve, and its stability."""

import math

import numpy as np

from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.stability.iterates import Asymptotics, iterate_to_limit
from bench.analysis.stability.linearisation import Linearisation, StepFailure
from bench.analysis.system import System
from bench.analysis.tolerances import NEGLIGIBLE
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

MIN_STEPS_PER_TURN = 4
"""Fewer steps than this do not go round a cycle."""

_MAX_RANGE_ERROR = 0.5  # of a state's range on the true cycle, by which its min and max may differ
_TURNS = 40  # over which the Lyapunov exponent is averaged
_SAMPLES_PER_TURN = 24
_FD_STEP = 1e-7  # relative to a state, for one-sided differences of first order


def matches_cycle(system: System, true: LimitSet, curve: Asymptotics, h: float) -> bool:
    """Tells whether the solver's iterates stand for this closed orbit of the model."""
    if not true.cycle or curve.kind not in ("cycle", "curve"):
        return False
    if len(curve.points) < MIN_STEPS_PER_TURN or h >= true.cycle.period / MIN_STEPS_PER_TURN:
        return False
    allowed = _MAX_RANGE_ERROR * (np.ptp(true.points, axis=0) + NEGLIGIBLE * true.sizes)
    return bool(np.all(_range_errors(system, true, curve) < allowed))


def curve_shift(system: System, true: LimitSet, curve: Asymptotics) -> float:
    """Returns the largest error in the min or max of a state, relative to its size on the true cycle."""
    return float((_range_errors(system, true, curve) / true.sizes).max())


def _range_errors(system: System, true: LimitSet, curve: Asymptotics) -> np.ndarray:
    min_errors = np.abs(curve.min[system.active] - true.points.min(axis=0))
    max_errors = np.abs(curve.max[system.active] - true.points.max(axis=0))
    return np.maximum(min_errors, max_errors)


def find_invariant_curve(iteration: Iteration, system: System, true: LimitSet, h: float) -> Asymptotics:
    """Iterates the solver from a point on the true limit cycle until it settles on a curve of its own.

    Raises:
        GaveUp: If it has no attracting curve that is like the cycle.
        Skip: If that cannot be decided with the steps that can be afforded.
    """
    assert true.cycle
    steps_per_turn, max_steps = true.cycle.period / h, 4 * iteration.affordable_iterations(h)
    if steps_per_turn * _TURNS > max_steps:
        raise Skip("the step is too short to follow the solver round its cycle many times")
    (curve,) = iterate_to_limit(
        iteration, system, iteration.with_empty_memory(true.state[None]), np.array([h]), max_steps
    )
    if curve.kind == "unsettled":
        raise Skip("the solver does not settle on a cycle of its own in as many steps as were tried")
    if curve.failure:
        raise StepFailure("the step fails on the way round the cycle, which is no sign of instability")
    if matches_cycle(system, true, curve, h):
        return curve
    linearisation = Linearisation(iteration, system, true.state, h)
    if not linearisation.is_finite():
        raise linearisation.failure()
    raise GaveUp("the solver has no stable cycle like the model's")


def curve_multiplier(
    iteration: Iteration, system: System, true: LimitSet, curve: Asymptotics, h: float
) -> float:
    """Returns the factor by which the distance from the solver's curve shrinks in one true period."""
    assert true.cycle
    steps_per_turn = true.cycle.period / h
    stride = math.ceil(steps_per_turn / _SAMPLES_PER_TURN)
    linearisation = Linearisation(iteration, system, true.state, h)
    samples = math.ceil(_TURNS * steps_per_turn / stride)
    exponent = _transverse_exponent(linearisation, curve.z, stride, samples)
    multiplier = math.exp(exponent * steps_per_turn / stride)
    return multiplier if multiplier > NEGLIGIBLE else 0.0


def _transverse_exponent(linearisation: Linearisation, z: np.ndarray, stride: int, samples: int) -> float:
    """Returns the largest Lyapunov exponent across the curve, for `stride` steps, by the QR method.

    It comes after the zero exponents along the curve and across the invariants. The average has smooth
    weights, with which it converges in a few turns (the weighted Birkhoff average of Das and others).
    """
    system, iteration = linearisation.system, linearisation.iteration
    # A state that changes sign passes through zero, so its difference step needs a floor.
    floor = linearisation.scales(linearisation.point)
    floor[: len(system.active)] = np.where(system.nonnegative, 0, system.scale)

    def sizes(point: np.ndarray) -> np.ndarray:
        return np.where(point != 0, np.abs(point) + floor, linearisation.scales(point))

    point, log_growths = linearisation.to_points(z[None])[0], []
    q, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(len(point), 2 + len(system.invariants))))
    for _ in range(samples):
        starts = linearisation.to_rows(point + _FD_STEP * sizes(point) * np.vstack([0 * point, q.T]))
        images = iteration.march(starts, np.full(len(starts), linearisation.h), stride, 1, False).z
        point, *perturbed = linearisation.to_points(images)
        q, r = np.linalg.qr((np.array(perturbed) - point).T / (_FD_STEP * sizes(point)[:, None]))
        log_growths.append(np.log(max(abs(r[-1, -1]), NEGLIGIBLE**2)))
    s = (np.arange(samples) + 0.5) / samples
    return float(np.average(log_growths, weights=np.exp(-1 / (s * (1 - s)))))
