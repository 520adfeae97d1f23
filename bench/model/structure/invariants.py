"""Exact linear invariants: weights w with w·f = 0 for every state and time."""

from collections import defaultdict

import numpy as np

from bench.algebra.expr import ZERO, Expr, dependents, evaluate, nodes, total
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, expand, product, wide_sums
from bench.model.model import Model

_Row = dict[int, tuple[float, float]]  # by state, a coefficient and how far round-off may have moved it

_TYPED = 4e-15  # the relative error of a coefficient that is a product of a few typed numbers
_MOST_DOUBT = 1e-8  # of the terms of a sum. Bounds on errors grow far faster than the errors do.


def linear_invariants(model: Model, across_events: bool = True) -> np.ndarray:
    """A basis of the weights, a row each, at the model's parameter values."""
    count = len(model.states)
    rows = _sampled_terms(model) if model.opaque else _terms(model, model.rates)
    for changes in (dict(event.changes) for event in model.events if across_events):
        rows += _terms(model, tuple(changes[y] - y if y in changes else ZERO for y in model.y))
    pivots = _eliminate(rows)
    free = [index for index in range(count) if index not in pivots]
    basis = np.zeros((len(free), count))
    basis[range(len(free)), free] = 1
    for pivot in sorted(pivots):
        parts = basis[:, list(pivots[pivot])] * -np.array([weight for weight, _ in pivots[pivot].values()])
        summed = parts.sum(axis=1)
        basis[:, pivot] = np.where(np.abs(summed) > 10 * ROUND_OFF * np.abs(parts).sum(axis=1), summed, 0)
    return basis


def conserved_quantities(model: Model) -> dict[str, Expr]:
    """Those that the model declares, then the linear invariants that they leave out, between events."""
    found = dict(model.conserved)
    shares = np.random.default_rng(0).uniform(0.5, 1, (2, len(model.states)))
    for weights in linear_invariants(model, across_events=False):
        quantity = total(w * state for w, state in zip(weights, model.y))
        y = shares / np.where(weights == 0, 1, np.abs(weights))  # so that each state has a like part in it
        values = model.evaluate([quantity, *model.conserved.values()], model.t_start, y)
        ratios = values[:, 1:] / values[:, :1]
        if np.count_nonzero(weights) > 1 and not np.isclose(ratios[0], ratios[1], rtol=1e-12, atol=0).any():
            terms = [
                f"{'-' if w < 0 else '+'} {abs(w):.12g}*{name}".replace(" 1*", " ")
                for w, name in zip(weights, model.states)
                if w
            ]
            found[" ".join(terms).removeprefix("+ ")] = quantity
    return found


def _terms(model: Model, rates: tuple[Expr, ...]) -> list[_Row]:
    """For each distinct function of time and the states, its coefficient in each equation."""
    expanded = expand(rates, wide_sums(rates, model.y))
    factors = {factor for terms in expanded for monomial in terms for factor, _ in monomial}
    varying = dependents(
        factors, (node for node in nodes(factors) if node.op == "symbol" and node not in model.values)
    )
    constants = [factor for factor in factors if factor not in varying]
    value = dict(zip(constants, evaluate(constants, model.values)))
    found: dict[Monomial, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for index, terms in enumerate(expanded):
        for monomial, weight in terms.items():
            coefficient = product(((f, power) for f, power in monomial if f not in varying), weight)
            known = {factor: value[factor] for factor, _ in monomial if factor not in varying}
            shape = tuple(item for item in monomial if item[0] in varying)
            found[shape][index].append(float(evaluate([coefficient], known)[0]))
    return [
        {i: (sum(parts), _TYPED * sum(map(abs, parts))) for i, parts in row.items()} for row in found.values()
    ]


def _sampled_terms(model: Model) -> list[_Row]:
    """For a Python function: the directions that its slope takes at seeded points."""
    count, random = len(model.states), np.random.default_rng(0)
    times = model.t_start + model.duration * random.random(4 * count + 16)

    def slopes(sizes: np.ndarray) -> np.ndarray:
        assert model.opaque
        with np.errstate(all="ignore"):
            found = np.array([np.ravel(model.opaque(t, sizes * random.uniform(0, 2, count))) for t in times])
        return found[np.isfinite(found).all(axis=1)]

    sizes = np.abs(model.initial)
    for _ in range(count):  # an empty state takes its size from what flows into it
        reached = np.where(sizes > 0, sizes, np.abs(slopes(sizes)).max(axis=0, initial=0) * model.duration)
        if np.array_equal(reached, sizes):
            break
        sizes = reached
    sampled = slopes(np.where(sizes > 0, sizes, sizes.max() or 1.0))
    units = np.abs(sampled).max(axis=0, initial=0)
    units[units == 0] = 1
    _, strengths, directions = np.linalg.svd(sampled / units, full_matrices=False)
    directions = directions[strengths > ROUND_OFF * strengths.max(initial=0)]
    return [dict(enumerate(zip(row * units, ROUND_OFF * units))) for row in directions]


def _eliminate(rows: list[_Row]) -> dict[int, _Row]:
    """Sparse elimination: each pivot's weight in terms of earlier states' weights."""
    pivots: dict[int, _Row] = {}
    for row in sorted(rows, key=len):
        row = {index: entry for index, entry in row.items() if not abs(entry[0]) <= entry[1]}
        while row:
            last = max(row)
            lead, doubt = row.pop(last)
            if last not in pivots:
                pivots[last] = {
                    index: (value / lead, (error + abs(value / lead) * doubt) / abs(lead))
                    for index, (value, error) in row.items()
                }
                break
            for index, (weight, error) in pivots[last].items():
                old, own = row.pop(index, (0.0, 0.0))
                value, own = old - lead * weight, own + abs(lead) * error + doubt * abs(weight)
                if not abs(value) <= min(own, _MOST_DOUBT * abs(old)):
                    row[index] = value, min(own, _MOST_DOUBT * (abs(old) + abs(lead * weight)))
    return pivots
