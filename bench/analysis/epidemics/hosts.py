"""The initial condition without infection, with its infected hosts returned to the susceptible classes.

In a closed population the number returned decides R0. A model does not say which states are hosts, or in
which units it counts them. Both are read from its linear invariants, and from the terms that one state loses
and another gains.
"""

from collections import defaultdict

import numpy as np
import scipy.linalg

from bench.algebra.expr import dependents
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, expand, product, wide_sums
from bench.analysis.system import System
from bench.analysis.tolerances import CONVERGED
from bench.model.structure.invariants import linear_invariants


def initial_without_infection(system: System, infected: list[int]) -> np.ndarray:
    """Returns the initial condition with the `infected` states at zero and the number of hosts unchanged."""
    y = system.model.initial.copy()
    removed = np.where(np.isin(range(len(y)), infected), y, 0)
    if not removed.any():
        return y - removed
    invariants = linear_invariants(system.full_model)[:, system.active] * system.scale
    infections, progressions = _transfers(system, infected, conserved=invariants.any(axis=0))
    susceptible = np.flatnonzero(np.any(infections < 0, axis=0))
    projector = _host_count_projector(invariants, np.vstack([infections, progressions]))
    # With these weights, the solution of least norm gives each class back in proportion to its own size.
    hosts_per_unit = np.maximum(np.linalg.norm(projector[:, susceptible], axis=0), ROUND_OFF)
    weights = np.sqrt((np.abs(y / system.scale)[susceptible] + ROUND_OFF) / hosts_per_unit)
    removed_hosts = projector @ (removed / system.scale)
    returned = np.linalg.lstsq(projector[:, susceptible] * weights, removed_hosts, CONVERGED)[0]
    y[susceptible] += weights * returned * system.scale[susceptible]
    return y - removed


def _transfers(system: System, infected: list[int], conserved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the terms that infect a host, and those that move an infected host to another infected state.

    Each term is a row, with its coefficient in the equation of every scaled state. `conserved` marks the
    states that occur in a linear invariant.
    """
    model, n = system.model, len(system.active)
    equations = expand(model.rates, wide_sums(model.rates, model.y))
    factors = {factor for terms in equations for monomial in terms for factor, _ in monomial}
    variable = dependents(factors, model.y)
    reads_uninfected = dependents(factors, [y for index, y in enumerate(model.y) if index not in infected])

    # The terms are collected twice: as written, and by their variable factors with the rates evaluated.
    symbolic: dict[Monomial, np.ndarray] = defaultdict(lambda: np.zeros(n))
    numeric: dict[Monomial, np.ndarray] = defaultdict(lambda: np.zeros(n))
    for index, terms in enumerate(equations):
        for monomial, coefficient in terms.items():
            rate = product([(base, power) for base, power in monomial if base not in variable], coefficient)
            variable_part = tuple((base, power) for base, power in monomial if base in variable)
            numeric[variable_part][index] += model.evaluate([rate], model.t_start, model.initial)[0]
            symbolic[monomial][index] = coefficient

    infections, progressions = [], []
    for monomial, row in symbolic.items():
        # A change of stage looks like the shedding of a pathogen, but both sides have the same rate.
        has_named_rate = any(factor not in variable for factor, _ in monomial)
        if row[infected].min() < 0 and (has_named_rate or not row.sum()):
            progressions.append(np.where(np.isin(range(n), infected), row, np.maximum(row, 0)))
    for monomial, row in numeric.items():
        if any(factor in reads_uninfected for factor, _ in monomial):
            row[infected] = np.maximum(row[infected], 0)  # a virion that enters a cell is not a host
            infections.append(row)
        elif conserved[row != 0].all():
            progressions.append(row)

    def scaled_transfers(rows: list[np.ndarray]) -> np.ndarray:
        """Keeps the terms that an infected state gains and some state loses."""
        transfers = [row for row in rows if row[infected].max() > 0 > row.min()]
        return np.reshape(transfers, (len(transfers), n)) / system.scale

    return scaled_transfers(infections), scaled_transfers(progressions)


def _host_count_projector(invariants: np.ndarray, transfers: np.ndarray) -> np.ndarray:
    """Returns the orthogonal projector onto the weighted sums of scaled states that count individuals.

    At first these are the linear invariants without their accumulators, and each state that is in none.
    Each transfer then narrows them to the sums that it conserves, unless that would leave a state out.
    """
    unconserved_states = np.eye(invariants.shape[1])[~invariants.any(axis=0)]
    sums = np.vstack([invariants[invariants.any(axis=1)], unconserved_states])
    basis = scipy.linalg.orth((sums / np.linalg.norm(sums, axis=1, keepdims=True)).T, ROUND_OFF)
    projector = basis @ basis.T
    for transfer in transfers:
        change = projector @ transfer
        if np.linalg.norm(change) > CONVERGED * np.linalg.norm(np.abs(projector) @ np.abs(transfer)):
            narrowed = projector - np.outer(change, change) / (change @ change)
            if np.all(np.linalg.norm(narrowed, axis=0) > ROUND_OFF):
                projector = narrowed
    return projector
