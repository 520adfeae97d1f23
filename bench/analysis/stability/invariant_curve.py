"""A solver's counterpart of a limit cycle: a closed curve that its steps stay on, and how that attracts."""

import math

import numpy as np

from bench.analysis.limit_sets.attractor import Destination
from bench.analysis.stability.iterates import End, ends
from bench.analysis.stability.linearisation import Linearisation, Unusable
from bench.analysis.stability.radius import Radius
from bench.analysis.system import System
from bench.analysis.tolerances import SMOOTH
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration

_ALIKE = 0.5  # of each state's range on the true cycle, by which either end of the solver's may differ
LEAST_STEPS = 4  # to a turn; fewer do not go round
_TURNS, _BLOCKS = 40, 24  # over which growth is averaged, and measurements in each
_NUDGE = 1e-7  # of a state's size, for one-sided differences of first order


def _apart(end: End, true: Destination, system: System) -> np.ndarray:
    """How far either end of each state's range is from that on the true cycle."""
    low, high = true.points.min(axis=0), true.points.max(axis=0)
    return np.maximum(np.abs(end.low[system.kept] - low), np.abs(end.high[system.kept] - high))


def follows(end: End, h: float, true: Destination, system: System) -> bool:
    """Whether the solver's end stands for this limit cycle."""
    if not true.cycle or end.kind not in ("cycle", "curve") or len(end.points) < LEAST_STEPS:
        return False
    allowed = _ALIKE * (np.ptp(true.points, axis=0) + SMOOTH * true.sizes)
    return h < true.cycle.period / LEAST_STEPS and bool(np.all(_apart(end, true, system) < allowed))


def own_curve(iteration: Iteration, system: System, true: Destination, h: float) -> End:
    """Raises `GaveUp` if the solver has none that attracts."""
    assert true.cycle
    steps, most = true.cycle.period / h, iteration.affordable(h)
    if steps * _TURNS > 4 * most:
        raise Skip("the step is too short to follow the solver round its cycle many times")
    (end,) = ends(iteration, system, iteration.fresh(true.state[None]), np.array([h]), 4 * most)
    if end.kind == "unsettled":
        raise Skip("the solver does not settle on a cycle of its own in as many steps as were tried")
    if end.failure:
        raise Unusable("the step fails on the way round the cycle, which is no sign of instability")
    if not follows(end, h, true, system):
        chart = Linearisation(iteration, system, true.state, h)
        raise GaveUp("the solver has no stable cycle like the model's") if chart.finite() else chart.trouble()
    return end


def radius(iteration: Iteration, system: System, true: Destination, h: float) -> Radius:
    """The factor by which the solver's curve draws its neighbours in, in one true period."""
    assert true.cycle
    end, steps = own_curve(iteration, system, true, h), true.cycle.period / h
    block = math.ceil(steps / _BLOCKS)
    growth = _growth(Linearisation(iteration, system, true.state, h), end.z, block, steps)
    multiplier, shift = math.exp(growth * steps / block), (_apart(end, true, system) / true.sizes).max()
    return Radius(multiplier if multiplier > SMOOTH else 0.0, float(shift))


def _growth(chart: Linearisation, z: np.ndarray, block: int, steps: float) -> float:
    """The largest Lyapunov exponent in a block of steps, after those along the curve and across invariants.

    The average has smooth weights, with which it converges in a few turns (Das and others' weighted
    Birkhoff average).
    """
    system, count = chart.system, math.ceil(_TURNS * steps / block)
    floor = np.r_[
        np.where(system.one_sided, 0, system.scale), chart.sizes(chart.point)[1][len(system.kept) :]
    ]

    def sizes(point: np.ndarray) -> np.ndarray:
        return np.where(point != 0, np.abs(point) + floor, chart.sizes(point)[1])

    point, logs = chart.part(z[None])[0], []
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(len(point), 2 + len(system.invariants))))[0]
    for _ in range(count):
        starts = chart.whole(point + _NUDGE * sizes(point) * np.vstack([0 * point, frame.T]))
        point, *moved = chart.part(
            chart.iteration.march(starts, np.full(len(starts), chart.h), block, 1, False).z
        )
        frame, stretch = np.linalg.qr((np.array(moved) - point).T / (_NUDGE * sizes(point)[:, None]))
        logs.append(np.log(max(abs(stretch[-1, -1]), SMOOTH**2)))
    shares = (np.arange(count) + 0.5) / count
    return float(np.average(logs, weights=np.exp(-1 / (shares * (1 - shares)))))
