"""Pairs each gain with its source, which is a state that loses a term of the same shape.

The equations are a matrix of coefficients times a vector of shapes, as a reaction network is its
stoichiometric matrix times its rates. The pairing works on the columns of that matrix, in three steps:

1. Each column is split into columns that have at most one source.
2. States that feed each other get weights, which convert between their units.
3. Each gain becomes an exchange with its source. What is left in a column is exchanged with the outside.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import Expr, evaluate, nodes, number, where
from bench.algebra.terms import Terms, product
from bench.model.flows.coefficients import Coefficients
from bench.model.flows.sampling import Samples
from bench.model.flows.totals import Totals
from bench.model.flows.vanishing import flow_terms
from bench.model.flows.weights import Constraint, Weights, find_weights, is_conservative, strong_components
from bench.model.structure.shapes import by_shape, summed, unexpanded_nodes

OUTSIDE = -1
"""The index of the source of an inflow, and of the target of an outflow."""


class Exchange(NamedTuple):
    """A term that one state gains at the expense of another.

    Attributes:
        source: The index of the state that pays, or `OUTSIDE`.
        target: The index of the state that gains.
        rate: What the target gains. It may be negative.
        cost: What the source loses for each unit that the target gains.
        reversible: Whether a negative rate is a flow back to the source, rather than one to the outside.
    """

    source: int
    target: int
    rate: Expr
    cost: float
    reversible: bool


@dataclass(eq=False)
class _Column:
    """One shape, with its coefficient in each equation.

    Attributes:
        shape: The product of the factors that contain states.
        signs: The sign of the shape at each sample, or just one if it never changes.
        terms: The coefficient, by the index of a state. After the pairing it is what is left unpaired.
        source: The state that supplies the `gains`.
        gains: The part of each coefficient that is to come from the source.
    """

    shape: Expr
    signs: np.ndarray
    terms: dict[int, Terms]
    source: int = OUTSIDE
    gains: dict[int, Terms] = field(default_factory=dict)


class _Components(NamedTuple):
    """The sets of states that feed each other, which are the strongly connected components of the network."""

    labels: np.ndarray  # of the component of each state
    constraints: dict[int, list[Constraint]]  # on the weights inside each component, by its label


def exchanges(samples: Samples) -> Iterator[Exchange]:
    """Yields exchanges that add up to the equations. Around any cycle of them the costs multiply to 1."""
    model = samples.model
    unsplit, coefficients = _columns(samples)
    totals = Totals(model)
    columns = [part for column in unsplit for part in _by_source(column, coefficients, totals, model.states)]

    components = _components(columns, coefficients, len(model.y))
    if birth_factors := _birth_factors(unsplit, components):
        _unpair_births(columns, components.labels, birth_factors)
        components = _components(columns, coefficients, len(model.y))
    weights = {label: find_weights(constraints) for label, constraints in components.constraints.items()}

    used = set(nodes([*model.rates, *model.conserved.values()]))
    for column in columns:
        if column.gains:
            # An accumulator comes last, so that it takes no other state's place in `Ode.flows`.
            targets = sorted(column.gains, key=lambda target: model.y[target] not in used)
            column.gains = {target: column.gains[target] for target in targets}
            source_weights = weights.get(components.labels[column.source], Weights({}, 1.0))
            yield from _pair_gains(column, source_weights, coefficients)
        for state, terms in column.terms.items():
            yield Exchange(OUTSIDE, state, summed(terms) * column.shape, cost=1.0, reversible=True)


def _columns(samples: Samples) -> tuple[list[_Column], Coefficients]:
    """Returns a column for each shape in the equations, and the values of their coefficients."""
    model = samples.model
    matrix = by_shape(flow_terms(samples, model.rates, unexpanded_nodes(model)), model.y)
    monomials = {monomial for column in matrix.values() for terms in column.values() for monomial in terms}
    shapes = [product(shape) for shape in matrix]
    columns = [
        _Column(shape, _signs(values), terms)
        for shape, values, terms in zip(shapes, evaluate(shapes, samples.points), matrix.values())
    ]
    return columns, Coefficients(samples, monomials)


def _signs(values: np.ndarray) -> np.ndarray:
    is_positive, is_negative = np.any(values > 0), np.any(values < 0)
    if is_positive and is_negative:
        return np.where(values < 0, -1.0, 1.0)
    return np.array([-1.0 if is_negative else 1.0])


def _by_source(
    column: _Column, coefficients: Coefficients, totals: Totals, names: Sequence[str]
) -> Iterator[_Column]:
    """Yields columns that add up to this one, and have at most one source each."""
    shape, signs, terms = column.shape, column.signs, column.terms
    sources, targets = _sources_and_targets(column, coefficients, names)
    gains = {target: terms[target] for target in targets}
    if len(sources) < 2 or not gains:
        yield _Column(shape, signs, dict(terms), sources[0] if gains else OUTSIDE, gains)
        return

    paired = {*targets, *sources}
    yield _Column(shape, signs, {state: terms[state] for state in terms if state not in paired})
    # Each source supplies the gains in proportion to its loss. Losses can be compared only in a common unit,
    # and without one the shares are equal.
    weights = dict(zip(sources, totals.weights(sources)))
    for source in sources:
        if weights:
            losses = ((weights[other] / weights[source], terms[other]) for other in sources)
            total_loss = coefficients.plus({}, losses)
            share = summed(terms[source]) / where(summed(total_loss) == 0, 1, summed(total_loss))
        else:
            total_loss = {monomial: weight * len(sources) for monomial, weight in terms[source].items()}
            share = number(1 / len(sources))
        yield _Column(share * shape, signs, gains | {source: total_loss}, source, dict(gains))


def _sources_and_targets(
    column: _Column, coefficients: Coefficients, names: Sequence[str]
) -> tuple[list[int], list[int]]:
    """Returns the states that supply a shape, and those that at some sample gain it while each source loses.

    The sources are the states that only ever lose it. Failing any, the source is one whose term changes sign,
    chosen by name so that the order of the states does not matter.
    """
    values = {state: coefficients.values(terms) * column.signs for state, terms in column.terms.items()}
    gaining = [state for state in values if np.any(values[state] > 0)]
    sources = [state for state in values if np.any(values[state] < 0) and not np.any(values[state] > 0)]
    if not sources:
        two_way = sorted((state for state in gaining if np.any(values[state] < 0)), key=names.__getitem__)
        sources, gaining = two_way[:1], two_way[1:]
    targets = [
        state
        for state in gaining
        if all(np.any((values[state] > 0) & (values[source] < 0)) for source in sources)
    ]
    return sources, targets


def _components(columns: Sequence[_Column], coefficients: Coefficients, state_count: int) -> _Components:
    constraints = [
        constraint.restricted_to(constraint.yields.max(axis=0) > 0)
        for column in columns
        if column.gains
        for constraint in _constraints(column, coefficients)
    ]
    labels = strong_components(state_count, constraints)
    inside = defaultdict(list)
    for constraint in constraints:
        label = labels[constraint.source]
        is_inside = labels[constraint.targets] == label
        if is_inside.any():
            inside[label].append(constraint.restricted_to(is_inside))
    return _Components(labels, dict(inside))


def _constraints(column: _Column, coefficients: Coefficients) -> Iterator[Constraint]:
    """Yields what a unit of the column's source yields of its targets, and the reverse for each flow back."""
    entries = [column.terms[column.source], *column.gains.values()]
    source_rate, *gains = np.broadcast_arrays(
        *(coefficients.values(terms) * column.signs for terms in entries)
    )
    forward = source_rate < 0
    yields = np.maximum(gains, 0).T[forward] / -source_rate[forward, None]
    yield Constraint(column.source, list(column.gains), yields)
    for target, gain in zip(column.gains, gains):
        backward = (source_rate > 0) & (gain < 0)
        if backward.any():
            yield Constraint(target, [column.source], (source_rate[backward] / -gain[backward])[:, None])


def _birth_factors(columns: Sequence[_Column], components: _Components) -> dict[int, set[Expr]]:
    """Returns by its label, for each component that conserves nothing, the factors that only add to it.

    A gain that exceeds its source's loss may be in another unit, or may include births. A conversion of units
    multiplies all of a coefficient, so a factor in only some of its terms, and in no loss, is a birth rate.
    """
    labels = components.labels
    component_sizes = np.bincount(labels)
    in_some_terms: dict[int, set[Expr]] = defaultdict(set)
    in_losses: dict[int, set[Expr]] = defaultdict(set)
    for column in columns:
        for state, terms in column.terms.items():
            label = labels[state]
            if component_sizes[label] > 1:
                powers = [set(monomial) for monomial in terms]
                in_some_terms[label].update(
                    factor for factor, _ in set.union(*powers) - set.intersection(*powers)
                )
                losses = [monomial for monomial, weight in terms.items() if weight < 0]
                in_losses[label].update(factor for monomial in losses for factor, _ in monomial)
    candidates = {label: factors - in_losses[label] for label, factors in in_some_terms.items()}
    return {
        label: factors
        for label, factors in candidates.items()
        if factors and not is_conservative(components.constraints[label])
    }


def _unpair_births(
    columns: Sequence[_Column], labels: np.ndarray, birth_factors: dict[int, set[Expr]]
) -> None:
    """Removes the births from the gains inside each component, so that they come from the outside."""
    for column in columns:
        for target, terms in column.gains.items():
            if labels[column.source] == labels[target]:
                factors = birth_factors.get(labels[target], set())
                column.gains[target] = {
                    monomial: weight
                    for monomial, weight in terms.items()
                    if factors.isdisjoint(dict(monomial))
                }


def _pair_gains(column: _Column, weights: Weights, coefficients: Coefficients) -> Iterator[Exchange]:
    """Yields an exchange for each gain, and takes it and its cost out of the column's `terms`.

    `weights` are those of the component of the source.
    """
    source = column.source
    gains = {target: terms for target, terms in column.gains.items() if terms}
    costs = {
        target: weights.by_state[target] / weights.by_state[source]
        for target in gains
        if target in weights.by_state
    }
    payments = ((weights.coverage * cost, gains[target]) for target, cost in costs.items())
    unpaired_loss = coefficients.plus(column.terms[source], payments)
    for target, terms in gains.items():
        in_component = target in weights.by_state
        if in_component:
            share, cost = weights.coverage, costs[target]
        else:
            # What cannot come back may cost anything. It costs 1 if the loss allows, or else 0.
            remaining_loss = coefficients.plus(unpaired_loss, [(1.0, terms)])
            loss_suffices = np.all(coefficients.values(remaining_loss) * column.signs <= 0)
            share, cost = 1.0, 0.0
            if loss_suffices and np.all(coefficients.values(terms) * column.signs >= 0):
                cost, unpaired_loss = 1.0, remaining_loss
        column.terms[target] = coefficients.plus(column.terms[target], [(-share, terms)])
        yield Exchange(source, target, share * summed(terms) * column.shape, cost, reversible=in_component)
    column.terms[source] = unpaired_loss
