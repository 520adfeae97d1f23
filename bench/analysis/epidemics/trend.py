"""A population that grows or shrinks without bound, followed until the shares of its classes have settled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED, MAX_SHIFT, NEAR, NEGLIGIBLE, TIGHT_RTOL, TRACE_ATOL
from bench.base.arrays import finite_or_zero
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT
from bench.integrate.high_accuracy.trajectory import Accuracy, integrate, restarted

_MAX_E_FOLDS = 100  # this dwarfs any constant in a model, and yet the cube of the size does not overflow
_E_FOLDS_PER_INTERVAL = 5  # an interval that covers fewer is followed by one twice as long
_MAX_INTERVALS = 64  # enough doublings for the shares of a population that grows only linearly
_MAX_INTERVAL_STEPS, _MAX_STEPS = 20_000, 300_000
_MONOTONE_INTERVALS = 3  # at the end, in all of which the size must change in the same direction


@dataclass(frozen=True, eq=False)
class Trend:
    """How a population changes in size.

    Attributes:
        first: The states at the end of the first interval that was followed.
        previous: The states at the start of the last interval.
        last: The states at its end.
        e_folds: The logarithm of the factor by which the size has changed from `first` to `last`.
        rate: The exponential growth rate, or 0 if the size changes more slowly than exponentially.
        shares: The `last` states, with those that keep changing scaled back to their initial total.
    """

    first: np.ndarray
    previous: np.ndarray
    last: np.ndarray
    e_folds: float
    rate: float
    shares: np.ndarray

    @property
    def verb(self) -> str:
        return "grows" if self.e_folds > 0 else "shrinks"


class _Interval(NamedTuple):
    length: float
    end: np.ndarray
    log_size: float  # of the population at the end


def find_trend(system: System, population: np.ndarray) -> Trend | None:
    """Follows the solution until the population's size has changed by many orders of magnitude.

    That size is the largest of the scaled states in the mask `population`. Returns None if it has no
    steady trend.
    """
    intervals = list(_intervals(system, population))
    changes = np.diff([interval.log_size for interval in intervals[-1 - _MONOTONE_INTERVALS :]])
    if len(changes) < _MONOTONE_INTERVALS or not (np.all(changes > NEAR) or np.all(changes < -NEAR)):
        return None
    first, previous, last = intervals[0].end, intervals[-2].end, intervals[-1].end
    rate, previous_rate = changes[-1] / intervals[-1].length, changes[-2] / intervals[-2].length
    if not math.isclose(rate, previous_rate, rel_tol=NEAR):
        rate = 0.0

    changing = population & (np.abs(last - previous) > NEGLIGIBLE * np.abs(last))
    total = np.abs(system.model.initial[changing]).sum() or np.abs(first[changing]).sum()
    shares = np.where(changing, last * (total / np.abs(last[changing]).sum()), last)
    # The share of a class that falls behind the others tends to 0.
    growth = np.abs(last) / np.where(previous == 0, 1, np.abs(previous))
    shares[changing & (growth < (1 - MAX_SHIFT) * np.exp(changes[-1]))] = 0
    return Trend(first, previous, last, intervals[-1].log_size - intervals[0].log_size, rate, shares)


def _intervals(system: System, population: np.ndarray) -> Iterator[_Interval]:
    """Yields intervals of the solution, which lengthen until each changes the size by a few e-folds."""
    model, y, length = system.model, system.model.initial, _first_length(system)

    def size(y: np.ndarray) -> float:
        return float(np.abs(y / system.scale)[population].max(initial=0))

    solvers, steps, log_sizes = [EXPLICIT, IMPLICIT], 0, list[float]()
    while solvers and len(log_sizes) < _MAX_INTERVALS and steps < _MAX_STEPS:
        # The absolute tolerance shrinks with the population.
        scale = system.scale * np.where(population, min(size(y) or 1.0, 1.0), 1.0)
        accuracy = Accuracy(10 * TIGHT_RTOL, TRACE_ATOL, scale)
        path = integrate(solvers[0], restarted(model, y, length), accuracy, _MAX_INTERVAL_STEPS)
        steps += len(path.t)
        if not path.complete:
            del solvers[0]
            continue
        change, y = np.abs(path.y[-1] - y), path.y[-1]
        at_rest = np.all(change[population] <= CONVERGED * (size(y) * system.scale)[population])
        if at_rest or not size(y):
            return
        log_sizes.append(math.log(size(y)))
        yield _Interval(length, y, log_sizes[-1])
        if abs(log_sizes[-1] - log_sizes[0]) > _MAX_E_FOLDS:
            return
        if len(log_sizes) < 2 or abs(log_sizes[-1] - log_sizes[-2]) < _E_FOLDS_PER_INTERVAL:
            length *= 2


def _first_length(system: System) -> float:
    """Returns the period of a forced model, or else the fastest time scale at the initial condition."""
    model = system.model
    if model.period and not model.autonomous:
        return model.period
    jacobian = system.scaled(finite_or_zero(system.jacobian(model.initial)))
    fastest = np.abs(np.linalg.eigvals(jacobian)).max()
    return min(system.horizon, 1 / fastest) if fastest else system.horizon
