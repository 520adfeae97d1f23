"""Where a population rests without infection: an equilibrium, an orbit, or shares of a size that moves on."""

import functools
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from bench.algebra.expr import dependents
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, expand, product, wide_sums
from bench.analysis.epidemics.trend import Trend, far_out
from bench.analysis.equilibria.equilibrium import approached
from bench.analysis.limit_sets.periodic_orbit import over_a_period, periodic_orbit
from bench.analysis.system import System
from bench.analysis.tolerances import SETTLED
from bench.base.errors import Skip
from bench.integrate.high_accuracy.trajectory import Path
from bench.model.structure.invariants import linear_invariants

_UNBOUNDED = 30  # e-folds of growth, after which a population is not on its way to an orbit

States = Callable[[np.ndarray], np.ndarray]
"""A row of states for each of some times in a period."""


@dataclass(frozen=True, eq=False)
class InfectionFree:
    """The population without infection. If it grows or shrinks without end, it is taken far out in time."""

    at: States
    trend: Trend | None = None
    earlier: tuple[States, ...] = ()  # with a trend: near the start, and before the last stretch
    shares: np.ndarray | None = None  # with a trend: the settled shares, at the size of the start


def infection_free(system: System, infected: list[int]) -> InfectionFree:
    """Find the states at each time of a period, once the start's infected are susceptible again."""
    state = _cured(system, infected)
    healthy = [index for index in range(len(state)) if index not in infected]
    if not healthy:
        return InfectionFree(lambda times: np.tile(state, (len(times), 1)))
    rest = system.part(healthy, state)

    def through(y: np.ndarray, path: Path | None = None) -> States:
        if path is None and not rest.model.autonomous:
            path = over_a_period(rest.model, y, rest.sizes(y))

        def at(times: np.ndarray) -> np.ndarray:
            states = np.tile(state, (len(times), 1))
            states[:, healthy] = path(times) if path else y
            return states

        return at

    def following(trend: Trend) -> InfectionFree:
        shares = state.copy()
        shares[healthy] = trend.shares
        return InfectionFree(
            through(trend.last), trend, (through(trend.first), through(trend.before)), shares
        )

    settled = _at_rest(rest)
    if isinstance(settled, Trend):
        return following(settled)
    y, path = settled
    found = InfectionFree(through(y, path))
    # Where a population has died out, a share such as S/N is 0/0, and only its limit has a value.
    jacobian, _ = system.linearised(found.at(np.array([system.model.t_start]))[0])
    if not np.isfinite(jacobian).all() and (trend := far_out(rest, y == 0)):
        return following(trend)
    return found


def _at_rest(rest: System) -> tuple[np.ndarray, Path | None] | Trend:
    """Return where the uninfected settle, with their path over a period if forced, or else their trend."""
    y, forced = rest.model.initial, not rest.model.autonomous
    trend = functools.cache(lambda: far_out(rest, np.ones(len(y), bool)))
    with suppress(Skip):
        if not forced:
            moves = np.any(np.abs(rest.slopes(y[None])) > ROUND_OFF * rest.terms(y))
            return (approached(rest)[0].y if moves else y), None
        path = over_a_period(rest.model, y, rest.scale)
        if np.all(np.abs(path.y[-1] - y) <= SETTLED * np.abs(path.y).max(axis=0)):
            return y, path
        # The search for an orbit takes long to give up, so plain growth is ruled out first.
        if (found := trend()) and found.e_folds > _UNBOUNDED:
            return found
        path = periodic_orbit(rest).path
        return path.y[0], path
    if found := trend():
        return found
    end = "periodic orbit" if forced else "equilibrium"
    raise Skip(f"R0 is not defined: without infection, the other states settle at no {end}")


def _cured(system: System, infected: list[int]) -> np.ndarray:
    """The start, with its infected given back to the susceptible. In a closed population that decides R0."""
    state = system.model.initial.copy()
    removed = np.where(np.isin(range(len(state)), infected), state, 0)
    if removed.any():
        invariants = linear_invariants(system.whole)[:, system.kept] * system.scale
        contacts, moves = _transfers(system, infected, invariants.any(axis=0))
        sources = np.flatnonzero(np.any(contacts < 0, axis=0))
        heads = _head_counts(invariants, np.vstack([contacts, moves]))
        # Each source gets back in proportion to its own head count.
        weights = np.maximum(np.linalg.norm(heads[:, sources], axis=0), ROUND_OFF)
        shares = np.sqrt((np.abs(state / system.scale)[sources] + ROUND_OFF) / weights)
        returned = np.linalg.lstsq(heads[:, sources] * shares, heads @ (removed / system.scale), SETTLED)[0]
        state[sources] += shares * returned * system.scale[sources]
    return state - removed


def _transfers(system: System, infected: list[int], conserved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms that infect someone, and those that move the infected on: a row of scaled parts each."""
    model = system.model
    expanded = expand(model.rates, wide_sums(model.rates, model.y))
    factors = {factor for terms in expanded for monomial in terms for factor, _ in monomial}
    with_state = dependents(factors, model.y)
    with_healthy = dependents(factors, [y for index, y in enumerate(model.y) if index not in infected])
    by_name: dict[Monomial, np.ndarray] = defaultdict(lambda: np.zeros(len(model.y)))
    by_value: dict[Monomial, np.ndarray] = defaultdict(lambda: np.zeros(len(model.y)))
    for index, terms in enumerate(expanded):
        for monomial, weight in terms.items():
            rate = product([item for item in monomial if item[0] not in with_state], weight)
            states = tuple(item for item in monomial if item[0] in with_state)
            by_value[states][index] += model.evaluate([rate], model.t_start, model.initial)[0]
            by_name[monomial][index] = weight

    contacts, moves = [], []
    for monomial, row in by_name.items():
        # A change of stage looks like the shedding of a pathogen, but both sides name the same rate.
        if row[infected].min() < 0 and (any(f not in with_state for f, _ in monomial) or not row.sum()):
            moves.append(np.where(np.isin(range(len(row)), infected), row, np.maximum(row, 0)))
    for states, row in by_value.items():
        if any(factor in with_healthy for factor, _ in states):
            row[infected] = np.maximum(row[infected], 0)  # a virion that enters a cell is no host
            contacts.append(row)
        elif conserved[row != 0].all():
            moves.append(row)

    def scaled(rows: list[np.ndarray]) -> np.ndarray:
        passed = [row for row in rows if row[infected].max() > 0 > row.min()]
        return np.reshape(passed, (len(passed), len(model.y))) / system.scale

    return scaled(contacts), scaled(moves)


def _head_counts(invariants: np.ndarray, transfers: np.ndarray) -> np.ndarray:
    """Projects onto the sums of scaled states that count individuals, whatever their units.

    It starts from the linear invariants less their counters, and from each state that is in none.
    Each transfer then narrows it to the sums that it keeps, unless that would leave a state out.
    """
    sums = np.vstack(
        [invariants[invariants.any(axis=1)], np.eye(invariants.shape[1])[~invariants.any(axis=0)]]
    )
    basis = scipy.linalg.orth((sums / np.linalg.norm(sums, axis=1, keepdims=True)).T, ROUND_OFF)
    heads = basis @ basis.T
    for transfer in transfers:
        change = heads @ transfer
        if np.linalg.norm(change) > SETTLED * np.linalg.norm(np.abs(heads) @ np.abs(transfer)):
            narrowed = heads - np.outer(change, change) / (change @ change)
            if np.all(np.linalg.norm(narrowed, axis=0) > ROUND_OFF):
                heads = narrowed
    return heads
