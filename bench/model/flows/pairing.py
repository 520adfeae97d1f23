"""Which state each gain comes from: the one that loses a term of the same shape."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import TIME, Expr, dependents, evaluate, nodes, number, where
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, Terms, product
from bench.base.arrays import finite_or_zero
from bench.model.flows.sampling import Probe
from bench.model.flows.totals import Totals
from bench.model.flows.vanishing import flow_terms
from bench.model.flows.weights import Demand, closed, cycles, worth
from bench.model.structure.shapes import by_shape, kept_whole, summed

OUTSIDE = -1


class Exchange(NamedTuple):
    """A term that the target gains, which may be negative, and what each unit of it costs the source."""

    source: int
    target: int
    rate: Expr
    cost: float
    reversible: bool  # whether a negative rate may flow back to the source


@dataclass(eq=False)
class _Column:
    """One shape, with its coefficient in each equation. Once paired, these hold what is left over."""

    shape: Expr
    signs: np.ndarray  # of the shape, by sample
    terms: dict[int, Terms]
    source: int = OUTSIDE
    gains: dict[int, Terms] = field(default_factory=dict)  # what is to come from the source


class _Coefficients:
    """Values of sums of terms that hold no state."""

    def __init__(self, probe: Probe, monomials: set[Monomial]) -> None:
        model, factors = probe.model, list({factor for monomial in monomials for factor, _ in monomial})
        varying = dependents(factors, (TIME, *model.inputs, *model.ranges))
        # A factor that is zero in every sample may be a narrow pulse, so it counts as on in half of them.
        pulse = np.arange(np.asarray(probe.points[TIME]).size) % 2.0
        known = {
            factor: pulse if factor in varying and not np.any(value) else np.asarray(value, float)
            for factor, value in zip(factors, evaluate(factors, probe.points))
        }
        self._parts = {}
        with np.errstate(all="ignore"):
            for monomial in monomials:
                kind = tuple(item for item in monomial if item[0] in varying)
                fixed = np.prod([known[f] ** power for f, power in monomial if f not in varying])
                samples = np.ones(1)
                for factor, power in kind:
                    samples = samples * known[factor] ** power
                self._parts[monomial] = kind, fixed, finite_or_zero(samples)

    def values(self, terms: Terms) -> np.ndarray:
        """By sample, or just one if they are constant. What is left of terms that cancel is 0."""
        parts = [float(w) * self._parts[m][1] * self._parts[m][2] for m, w in terms.items()]
        value, size = sum(parts, np.zeros(1)), sum(map(np.abs, parts), np.zeros(1))
        return np.where(np.abs(value) > ROUND_OFF * size, value, 0.0)

    def less(self, terms: Terms, others: Iterable[tuple[float, Terms]]) -> Terms:
        """`terms` plus multiples of others, without the terms that then cancel in value."""
        found: Terms = defaultdict(Fraction)
        sums: dict[Monomial, float] = defaultdict(float)
        sizes: dict[Monomial, float] = defaultdict(float)
        for factor, other in [(1.0, terms), *others]:
            for monomial, weight in other.items():
                kind, fixed, _ = self._parts[monomial]
                found[monomial] += Fraction(factor) * weight
                sums[kind] += factor * float(weight) * fixed
                sizes[kind] += abs(factor * float(weight) * fixed)
        gone = {kind for kind in sums if abs(sums[kind]) <= ROUND_OFF * sizes[kind] < np.inf}
        return {m: weight for m, weight in found.items() if weight and self._parts[m][0] not in gone}


def exchanges(probe: Probe) -> Iterator[Exchange]:
    """The equations as a sum of exchanges. Around any cycle of them the costs multiply to 1."""
    model = probe.model
    found = by_shape(flow_terms(probe, model.rates, kept_whole(model)), model.y)
    monomials = {monomial for column in found.values() for terms in column.values() for monomial in terms}
    coefficients = _Coefficients(probe, monomials)
    products = [product(shape) for shape in found]
    whole = [
        _Column(shape, _signs(values), terms)
        for shape, values, terms in zip(products, evaluate(products, probe.points), found.values())
    ]
    totals = Totals(model)
    columns = [part for column in whole for part in _by_source(column, coefficients, totals, model.states)]

    labels, demands = _demands(columns, coefficients, len(model.y))
    if births := {
        label: names for label, names in _births(whole, labels).items() if not closed(demands[label])
    }:
        for column in columns:
            for target, terms in column.gains.items():
                if labels[column.source] == labels[target]:
                    names = births.get(labels[target], set())
                    column.gains[target] = {m: w for m, w in terms.items() if names.isdisjoint(dict(m))}
        labels, demands = _demands(columns, coefficients, len(model.y))

    worths = {label: worth(each) for label, each in demands.items()}
    used = set(nodes([*model.rates, *model.conserved.values()]))
    for column in columns:
        if column.gains:
            # A counter comes last, so that it takes no other state's place in `Ode.flows`.
            column.gains = dict(sorted(column.gains.items(), key=lambda gain: model.y[gain[0]] not in used))
            yield from _draw(column, *worths.get(labels[column.source], ({}, 1.0)), coefficients)
        for state, terms in column.terms.items():
            yield Exchange(OUTSIDE, state, summed(terms) * column.shape, 1.0, True)


def _signs(values: np.ndarray) -> np.ndarray:
    rises, falls = np.any(values > 0), np.any(values < 0)
    return np.where(values < 0, -1.0, 1.0) if rises and falls else np.array([-1.0 if falls else 1.0])


def _by_source(
    column: _Column, coefficients: _Coefficients, totals: Totals, names: Sequence[str]
) -> Iterator[_Column]:
    """The column as a sum of columns that have one source at most.

    The states that always lose the shape supply the others. Failing any, a rate that changes sign does.
    """
    shape, signs, terms = column.shape, column.signs, column.terms
    values = {i: coefficients.values(each) * signs for i, each in terms.items()}
    targets = [i for i, value in values.items() if np.any(value > 0)]
    sources = [i for i, value in values.items() if np.any(value < 0) and not np.any(value > 0)]
    if not sources:
        targets = sorted((i for i in targets if np.any(values[i] < 0)), key=names.__getitem__)
        sources, targets = targets[:1], targets[1:]
    gains = {j: terms[j] for j in targets if all(np.any((values[j] > 0) & (values[i] < 0)) for i in sources)}
    if len(sources) < 2 or not gains:
        yield _Column(shape, signs, dict(terms), sources[0] if gains else OUTSIDE, gains)
        return

    paired = {*gains, *sources}
    yield _Column(shape, signs, {i: each for i, each in terms.items() if i not in paired})
    # Losses can be compared only in a common unit. Without one, each source supplies an equal share.
    weights = dict(zip(sources, totals.weights(sources)))
    for i in sources:
        if weights:
            lost = coefficients.less({}, ((weights[k] / weights[i], terms[k]) for k in sources))
            share = summed(terms[i]) / where(summed(lost) == 0, 1, summed(lost))
        else:
            lost = {monomial: weight * len(sources) for monomial, weight in terms[i].items()}
            share = number(1 / len(sources))
        yield _Column(share * shape, signs, gains | {i: lost}, i, dict(gains))


def _demands(
    columns: Sequence[_Column], coefficients: _Coefficients, count: int
) -> tuple[np.ndarray, dict[int, list[Demand]]]:
    """A label for each set of states that feed each other, and the demands inside each set."""
    found = []
    for column in (column for column in columns if column.gains):
        cells = [column.terms[column.source], *column.gains.values()]
        own, *gains = np.broadcast_arrays(*(coefficients.values(terms) * column.signs for terms in cells))
        yields = np.maximum(gains, 0).T[own < 0] / -own[own < 0, None]
        found.append(Demand(column.source, list(column.gains), yields))
        for target, gain in zip(column.gains, gains):
            if (back := (own > 0) & (gain < 0)).any():
                found.append(Demand(target, [column.source], (own[back] / -gain[back])[:, None]))
    found = [_only(each, each.yields.max(axis=0) > 0) for each in found]
    labels, inside = cycles(count, found), defaultdict(list)
    for each in found:
        if (within := labels[each.targets] == labels[each.source]).any():
            inside[labels[each.source]].append(_only(each, within))
    return labels, dict(inside)


def _only(demand: Demand, kept: np.ndarray) -> Demand:
    return Demand(demand.source, [j for j, keep in zip(demand.targets, kept) if keep], demand.yields[:, kept])


def _births(columns: Sequence[_Column], labels: np.ndarray) -> dict[int, set[Expr]]:
    """For each set of states that feed each other, the factors that only ever add to it.

    A unit multiplies the whole of a coefficient, so a factor that is in only part of one is not a unit.
    """
    partial: dict[int, set[Expr]] = defaultdict(set)
    losing: dict[int, set[Expr]] = defaultdict(set)
    members = np.bincount(labels)
    for column in columns:
        for state, terms in column.terms.items():
            if members[labels[state]] > 1:
                factors = [set(monomial) for monomial in terms]
                partial[labels[state]].update(f for f, _ in set.union(*factors) - set.intersection(*factors))
                losing[labels[state]].update(f for m, weight in terms.items() if weight < 0 for f, _ in m)
    return {label: names for label in partial if (names := partial[label] - losing[label])}


def _draw(
    column: _Column, units: dict[int, float], covered: float, coefficients: _Coefficients
) -> Iterator[Exchange]:
    """Takes the gains, and what they cost the source, out of the column."""
    source, gains = column.source, {j: terms for j, terms in column.gains.items() if terms}
    costs = {j: units[j] / units[source] for j in gains if j in units}
    left = coefficients.less(column.terms[source], ((covered * costs[j], gains[j]) for j in costs))
    for target, terms in gains.items():
        if target not in units:
            # What cannot come back may cost anything. One for one, where the loss allows, is a plain flow.
            rest = coefficients.less(left, [(1.0, terms)])
            fits = np.all(coefficients.values(rest) * column.signs <= 0)
            costs[target] = float(fits and np.all(coefficients.values(terms) * column.signs >= 0))
            left = rest if costs[target] else left
        part = covered if target in units else 1.0
        column.terms[target] = coefficients.less(column.terms[target], [(-part, terms)])
        yield Exchange(source, target, part * summed(terms) * column.shape, costs[target], target in units)
    column.terms[source] = left
