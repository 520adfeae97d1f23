"""Where a population rests without infection: an equilibrium, or an orbit if the model is periodic."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import scipy.linalg

from bench.algebra.expr import dependents
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, expand, product, wide_sums
from bench.analysis.equilibria import approached
from bench.analysis.orbit import over_a_period, periodic_orbit
from bench.analysis.system import System
from bench.analysis.tolerances import SETTLED
from bench.base.errors import Skip
from bench.model.invariants import linear_invariants


def infection_free(system: System, infected: list[int]) -> Callable[[np.ndarray], np.ndarray]:
    """The states at given times of a period, once the start's infected are susceptible again."""
    state = _cured(system, infected)
    healthy = [index for index in range(len(state)) if index not in infected]
    rest, y, path = system.part(healthy, state), state[healthy], None
    try:
        if healthy and not rest.model.autonomous:
            path = over_a_period(rest.model, y, rest.scale)
            if np.any(np.abs(path.y[-1] - y) > SETTLED * np.abs(path.y).max(axis=0)):
                path = periodic_orbit(rest).path
        elif healthy and np.any(np.abs(rest.slopes(y[None])) > ROUND_OFF * rest.terms(y)):
            state[healthy] = approached(rest)[0].y
    except Skip:
        end = "equilibrium" if rest.model.autonomous else "periodic orbit"
        raise Skip(f"R0 is not defined: without infection, the other states settle at no {end}") from None

    def at(times: np.ndarray) -> np.ndarray:
        states = np.tile(state, (len(times), 1))
        if path:
            states[:, healthy] = path(times)
        return states

    return at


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
