"""Linear invariants: the weights w for which w·f(t, y) = 0 at every t and y, so that w·y is constant.

Multiplied out, f is a sum of distinct functions of t and y, each times a constant vector. The weights are the
null space of those vectors. They are found by sparse Gaussian elimination with a running bound on the error
of each entry, which tells a coefficient that is merely small from one that has cancelled.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bench.algebra.expr import ZERO, Expr, dependents, evaluate, nodes, total
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, expand, product, wide_sums
from bench.model.model import Model
from bench.model.python.calling import Function

_Row = dict[int, tuple[float, float]]
"""A linear constraint on the weights: by the index of a state, a coefficient and a bound on its error."""

_COEFFICIENT_ERROR = 4e-15  # relative, for a product of a few numbers that were typed in decimal
_MAX_ERROR_BOUND = 1e-8  # relative to the terms of a sum. Bounds on errors grow far faster than errors do.
_CANCELLED_WEIGHT = 10 * ROUND_OFF  # relative to its terms, a weight this small is 0
_SAME_RATIO = 1e-12  # two quantities whose ratio varies this little are multiples of each other


def linear_invariants(model: Model, across_events: bool = True) -> np.ndarray:
    """Returns a basis of the weights, one to a row, at the model's parameter values.

    Each row has weight 1 on a state on which the other rows have weight 0. With `across_events`, the model's
    events must keep the invariants too.
    """
    function = model.opaque
    constraints = _sampled_constraints(model, function) if function else _constraints(model, model.rates)
    if across_events:
        for event in model.events:
            new_values = dict(event.changes)
            jumps = tuple(new_values[y] - y if y in new_values else ZERO for y in model.y)
            constraints += _constraints(model, jumps)
    return _null_space(_eliminate(constraints), len(model.states))


def conserved_quantities(model: Model) -> dict[str, Expr]:
    """Returns by name the declared conserved quantities, and then the other linear invariants.

    The invariants need hold only between events. One that is a single state, or a multiple of a declared
    quantity, is left out.
    """
    quantities = dict(model.conserved)
    samples = np.random.default_rng(0).uniform(0.5, 1, (2, len(model.states)))
    for weights in linear_invariants(model, across_events=False):
        quantity = total(weight * state for weight, state in zip(weights, model.y))
        y = samples / np.where(weights == 0, 1, np.abs(weights))  # so that each state counts about as much
        values = model.evaluate([quantity, *model.conserved.values()], model.t_start, y)
        ratios = values[:, 1:] / values[:, :1]
        is_declared = np.isclose(ratios[0], ratios[1], rtol=_SAME_RATIO, atol=0).any()
        if np.count_nonzero(weights) > 1 and not is_declared:
            quantities[_as_text(weights, model.states)] = quantity
    return quantities


def _as_text(weights: np.ndarray, states: Sequence[str]) -> str:
    """Returns a weighted sum as a formula, such as "A + 2*B"."""
    terms = []
    for weight, state in zip(weights, states):
        if weight:
            sign, factor = "-" if weight < 0 else "+", f"{abs(weight):.12g}"
            terms.append(f"{sign} {state}" if factor == "1" else f"{sign} {factor}*{state}")
    return " ".join(terms).removeprefix("+ ")


def _constraints(model: Model, rates: tuple[Expr, ...]) -> list[_Row]:
    """Returns a row for each distinct function of time and the states, with its coefficient in each rate."""
    expanded = expand(rates, wide_sums(rates, model.y))
    factors = {factor for terms in expanded for monomial in terms for factor, _ in monomial}
    variables = (node for node in nodes(factors) if node.op == "symbol" and node not in model.values)
    varying = dependents(factors, variables)
    constants = [factor for factor in factors if factor not in varying]
    value_of = dict(zip(constants, evaluate(constants, model.values)))

    coefficients: dict[Monomial, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for index, terms in enumerate(expanded):
        for monomial, weight in terms.items():
            varying_part = tuple((factor, power) for factor, power in monomial if factor in varying)
            constant_part = [(factor, power) for factor, power in monomial if factor not in varying]
            values = {factor: value_of[factor] for factor, _ in constant_part}
            (coefficient,) = evaluate([product(constant_part, weight)], values)
            coefficients[varying_part][index].append(float(coefficient))
    return [
        {index: (sum(parts), _COEFFICIENT_ERROR * sum(map(abs, parts))) for index, parts in row.items()}
        for row in coefficients.values()
    ]


def _sampled_constraints(model: Model, function: Function) -> list[_Row]:
    """Returns rows that span the values of a Python function at seeded points, found by an SVD."""
    count, random = len(model.states), np.random.default_rng(0)
    times = model.t_start + model.duration * random.random(4 * count + 16)  # far more than there are states

    def sample_rates(sizes: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            rates = np.array([np.ravel(function(t, sizes * random.uniform(0, 2, count))) for t in times])
        return rates[np.isfinite(rates).all(axis=1)]

    sizes = np.abs(model.initial)
    for _ in range(count):  # a state that starts at zero takes its size from what flows into it
        inflows = np.abs(sample_rates(sizes)).max(axis=0, initial=0) * model.duration
        new_sizes = np.where(sizes > 0, sizes, inflows)
        if np.array_equal(new_sizes, sizes):
            break
        sizes = new_sizes

    rates = sample_rates(np.where(sizes > 0, sizes, sizes.max() or 1.0))
    scales = np.abs(rates).max(axis=0, initial=0)
    scales[scales == 0] = 1
    _, singular_values, directions = np.linalg.svd(rates / scales, full_matrices=False)
    directions = directions[singular_values > ROUND_OFF * singular_values.max(initial=0)]
    return [dict(enumerate(zip(direction * scales, ROUND_OFF * scales))) for direction in directions]


def _eliminate(rows: list[_Row]) -> dict[int, _Row]:
    """Reduces the rows to echelon form, shortest first, each with its pivot on its last state.

    Returns for each pivot the rest of its row, divided by the pivot's coefficient. The comparisons are
    written so that an entry that is NaN never counts as zero.
    """
    pivots: dict[int, _Row] = {}
    for row in sorted(rows, key=len):
        row = {index: (value, error) for index, (value, error) in row.items() if not abs(value) <= error}
        while row:
            last = max(row)
            lead, lead_error = row.pop(last)
            if last not in pivots:
                pivots[last] = {
                    index: (value / lead, (error + abs(value / lead) * lead_error) / abs(lead))
                    for index, (value, error) in row.items()
                }
                break
            _subtract_multiple(row, pivots[last], lead, lead_error)
    return pivots


def _subtract_multiple(row: _Row, pivot_row: _Row, factor: float, factor_error: float) -> None:
    """Subtracts `factor` times the pivot's row in place, and drops each entry that is within its error."""
    for index, (pivot_value, pivot_error) in pivot_row.items():
        old_value, old_error = row.pop(index, (0.0, 0.0))
        value = old_value - factor * pivot_value
        error = old_error + abs(factor) * pivot_error + factor_error * abs(pivot_value)
        has_cancelled = abs(value) <= min(error, _MAX_ERROR_BOUND * abs(old_value))
        if not has_cancelled:
            row[index] = value, min(error, _MAX_ERROR_BOUND * (abs(old_value) + abs(factor * pivot_value)))


def _null_space(pivots: dict[int, _Row], count: int) -> np.ndarray:
    """Returns a basis vector for each state that is not a pivot, by substitution from the first pivot on."""
    free = [index for index in range(count) if index not in pivots]
    basis = np.zeros((len(free), count))
    basis[range(len(free)), free] = 1
    for pivot in sorted(pivots):
        row = pivots[pivot]
        terms = basis[:, list(row)] * -np.array([value for value, _ in row.values()])
        weights = terms.sum(axis=1)
        basis[:, pivot] = np.where(
            np.abs(weights) > _CANCELLED_WEIGHT * np.abs(terms).sum(axis=1), weights, 0
        )
    return basis
