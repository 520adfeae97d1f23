"""The disease-free solution: an equilibrium, a periodic orbit, or a population whose size keeps changing."""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.epidemics.hosts import initial_without_infection
from bench.analysis.epidemics.trend import Trend, find_trend
from bench.analysis.equilibria.approach import equilibrium_approached, solution_intervals
from bench.analysis.limit_sets.period_map import one_period
from bench.analysis.limit_sets.periodic_orbit import find_periodic_orbit
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED
from bench.base.errors import Skip
from bench.integrate.high_accuracy.trajectory import Trajectory

_UNBOUNDED_E_FOLDS = 30  # a population that has grown by so many is not on its way to an orbit

StatesAt = Callable[[np.ndarray], np.ndarray]
"""Called with times in one period, it returns a row of the active states for each."""


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    """The solution without infection.

    Attributes:
        at: The states. If the population grows or shrinks without bound, they are taken far out in time.
        trend: How it does so, or None if it settles.
        earlier: With a trend, the states near the start and shortly before `at`. They show whether a
            quantity has reached its limit.
        shares: With a trend, the states scaled back to the initial size of the population.
    """

    at: StatesAt
    trend: Trend | None = None
    earlier: tuple[StatesAt, ...] = ()
    shares: np.ndarray | None = None


class _Steady(NamedTuple):
    """An equilibrium, or the start of a periodic orbit together with its path."""

    y: np.ndarray
    path: Trajectory | None = None


def find_disease_free(system: System, infected: list[int]) -> DiseaseFree:
    """Returns the solution that the other states approach while the `infected` ones are zero."""
    initial = initial_without_infection(system, infected)
    uninfected = [index for index in range(len(initial)) if index not in infected]
    if not uninfected:
        return DiseaseFree(lambda times: np.tile(initial, (len(times), 1)))
    subsystem = system.subsystem(uninfected, initial)

    def solution_through(y: np.ndarray, path: Trajectory | None = None) -> StatesAt:
        if path is None and not subsystem.model.autonomous:
            path = one_period(subsystem.model, y, subsystem.sizes(y))

        def states_at(times: np.ndarray) -> np.ndarray:
            states = np.tile(initial, (len(times), 1))
            states[:, uninfected] = path(times) if path else y
            return states

        return states_at

    def along(trend: Trend) -> DiseaseFree:
        shares, last = initial.copy(), solution_through(trend.last)
        shares[uninfected] = trend.shares
        earlier = solution_through(trend.first), solution_through(trend.previous)
        return DiseaseFree(last, trend, earlier, shares)

    limit = _long_run(subsystem)
    if isinstance(limit, Trend):
        return along(limit)
    states_at = solution_through(limit.y, limit.path)
    # Where a population has died out, a share such as S/N is 0/0, and only its limit has a value.
    jacobian, _ = system.jacobian_with_errors(states_at(np.array([system.model.t_start]))[0])
    if not np.isfinite(jacobian).all() and (trend := find_trend(subsystem, limit.y == 0)):
        return along(trend)
    return DiseaseFree(states_at)


def _long_run(system: System) -> _Steady | Trend:
    """Returns where the uninfected states settle, or else their trend."""
    forced = not system.model.autonomous
    overall_trend = functools.cache(lambda: find_trend(system, np.ones(len(system.active), bool)))
    with suppress(Skip):
        if limit := _orbit_or_growth(system, overall_trend) if forced else _equilibrium(system):
            return limit
    if trend := overall_trend():
        return trend
    steady_state = "periodic orbit" if forced else "equilibrium"
    raise Skip(f"R0 is not defined: without infection, the other states settle at no {steady_state}")


def _equilibrium(system: System) -> _Steady | None:
    y = system.model.initial
    if not np.any(np.abs(system.rhs(y[None])) > ROUND_OFF * system.term_sizes(y)):
        return _Steady(y)
    equilibrium = equilibrium_approached(system, solution_intervals(system))
    return _Steady(equilibrium.state) if equilibrium else None


def _orbit_or_growth(system: System, overall_trend: Callable[[], Trend | None]) -> _Steady | Trend:
    y = system.model.initial
    path = one_period(system.model, y, system.scale)
    if np.all(np.abs(path.y[-1] - y) <= CONVERGED * np.abs(path.y).max(axis=0)):
        return _Steady(y, path)
    # The search for an orbit takes long to give up, so plain growth is ruled out first.
    if (trend := overall_trend()) and trend.e_folds > _UNBOUNDED_E_FOLDS:
        return trend
    path = find_periodic_orbit(system).path
    return _Steady(path.y[0], path)
