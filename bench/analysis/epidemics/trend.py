"""A population that grows or shrinks without end, followed until its shares have settled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.analysis.system import System
from bench.analysis.tolerances import MOVED, NEAR, PRECISE, SETTLED, SMOOTH, TRACE
from bench.base.arrays import finite_or_zero
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT
from bench.integrate.high_accuracy.trajectory import Accuracy, integrate, over

_FAR = 100  # e-folds of size: past any constant that a model holds, and a cube of it does not overflow
_STRIDE = 5  # e-folds; a stretch that covers fewer is followed by one twice as long
_STRETCHES = 64  # enough doublings for the shares of a population that grows only linearly
_STEPS, _ALL_STEPS = 20_000, 300_000  # in one stretch, and in all of them


@dataclass(frozen=True, eq=False)
class Trend:
    """The states after the first stretch that was followed, and at both ends of the last."""

    first: np.ndarray
    before: np.ndarray
    last: np.ndarray
    e_folds: float  # by which the size has grown on the way there
    rate: float  # of exponential growth, or 0 if the size changes more slowly than that
    shares: np.ndarray  # the last states, with those that drift brought back to their total at the start

    @property
    def verb(self) -> str:
        return "grows" if self.e_folds > 0 else "shrinks"


def far_out(system: System, watched: np.ndarray) -> Trend | None:
    """Follow the solution until the largest `watched` state has changed by many orders of magnitude.

    Returns None if that state has no steady trend.
    """
    stretches = list(_stretches(system, watched))
    changes = np.diff([each.log_size for each in stretches[-4:]])
    if len(changes) < 3 or not (np.all(changes > NEAR) or np.all(changes < -NEAR)):
        return None
    before, last = stretches[-2].end, stretches[-1].end
    rate, earlier_rate = changes[-1] / stretches[-1].length, changes[-2] / stretches[-2].length
    drifting = watched & (np.abs(last - before) > SMOOTH * np.abs(last))
    total = np.abs(system.model.initial[drifting]).sum() or np.abs(stretches[0].end[drifting]).sum()
    shares = np.where(drifting, last * (total / np.abs(last[drifting]).sum()), last)
    # A class that falls behind the others has a share that tends to 0.
    growth = np.abs(last) / np.where(before == 0, 1, np.abs(before))
    shares[drifting & (growth < (1 - MOVED) * np.exp(changes[-1]))] = 0
    e_folds = stretches[-1].log_size - stretches[0].log_size
    exponential = math.isclose(rate, earlier_rate, rel_tol=NEAR)
    return Trend(stretches[0].end, before, last, e_folds, rate if exponential else 0.0, shares)


class _Stretch(NamedTuple):
    length: float
    end: np.ndarray
    log_size: float  # of the largest watched state at the end, in its scale


def _stretches(system: System, watched: np.ndarray) -> Iterator[_Stretch]:
    """Yield stretches of the solution, which lengthen until each changes the size by a few e-folds."""
    model, y = system.model, system.model.initial

    def size(y: np.ndarray) -> float:
        return float(np.abs(y / system.scale)[watched].max(initial=0))

    fastest = np.abs(np.linalg.eigvals(system.scaled(finite_or_zero(system.jacobian(y))))).max()
    length = min(system.horizon, 1 / fastest) if fastest else system.horizon
    if model.period and not model.autonomous:
        length = model.period
    solvers, steps, logs = [EXPLICIT, IMPLICIT], 0, list[float]()
    while solvers and len(logs) < _STRETCHES and steps < _ALL_STEPS:
        scale = system.scale * np.where(watched, min(size(y) or 1.0, 1.0), 1.0)
        path = integrate(solvers[0], over(model, y, length), Accuracy(10 * PRECISE, TRACE, scale), _STEPS)
        steps += len(path.t)
        if not path.complete:
            del solvers[0]
            continue
        earlier, y = y, path.y[-1]
        if not size(y) or np.all(np.abs(y - earlier)[watched] <= SETTLED * (size(y) * system.scale)[watched]):
            return  # it is at rest
        logs.append(math.log(size(y)))
        yield _Stretch(length, y, logs[-1])
        if abs(logs[-1] - logs[0]) > _FAR:
            return
        if len(logs) < 2 or abs(logs[-1] - logs[-2]) < _STRIDE:
            length *= 2
