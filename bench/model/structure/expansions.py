"""A model's solution as a series: its Taylor coefficients, and the Adomian polynomials.

Both come from the recurrences of automatic differentiation in `bench.algebra.series` (Hairer, Nørsett and
Wanner I, section I.8). A series belongs to one smooth piece of the right-hand side. So each *branch*, which
is a comparison or a rounding in the equations, is frozen at the value that it has as the step begins.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bench.algebra.calculus import edges
from bench.algebra.expr import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    dependents,
    evaluate,
    nodes,
    number,
    substitute,
    symbol,
)
from bench.algebra.series import Series
from bench.model.model import Model

INSIDE = symbol("#inside")
"""A time inside the step, while `TIME` is that of its start."""

NUDGE = 1e-9
"""The fraction of a step at which its piece is chosen. A discontinuity on a grid point is then exact."""

_BRANCH_OPERATIONS = (*COMPARISONS, "floor", "search")


def branches(model: Model) -> list[Expr]:
    """Returns the comparisons and roundings in the equations that can change along a solution."""
    varying = dependents(model.rates, (TIME, *model.y))
    return [node for node in nodes(model.rates) if node.op in _BRANCH_OPERATIONS and node in varying]


def has_radicals(model: Model) -> bool:
    """Returns whether the equations take a root or a general power of something that varies.

    Such a term has no Taylor series where its base is 0.
    """
    varying = dependents(model.equations, (TIME, *model.y))
    return any(node.op in ("sqrt", "pow") and node.args[0] in varying for node in varying)


def branches_ahead(model: Model, h: Expr) -> list[Expr]:
    """Returns the value that each branch takes just after (t, y), on a step of size h."""
    branch_nodes = branches(model)
    if not branch_nodes:
        return []
    point = {variable: variable for variable in (TIME, *model.y)}
    for _ in range(2):  # two tiny Euler steps, so that a state whose derivative starts at zero moves too
        rates = [number(1), *substitute(model.rates, point)]
        point = {variable: point[variable] + NUDGE * h * rate for variable, rate in zip(point, rates)}
    return substitute(branch_nodes, point)


def _with_frozen_branches(
    model: Model, expressions: Sequence[Expr], h: Expr
) -> tuple[list[Expr], dict[Expr, Expr]]:
    """Returns the expressions with a symbol in place of each branch, and the value of each such symbol."""
    symbols = {branch: symbol(f"#branch{index}") for index, branch in enumerate(branches(model))}
    # x^n becomes a product when the parameter n is an integer, so that x may be 0.
    varying = dependents(expressions, (TIME, *model.y, *model.inputs, *model.ranges))
    exponents = [node.args[1] for node in nodes(expressions) if node.op == "pow"]
    constants = [exponent for exponent in exponents if exponent not in varying]
    integers = {
        node: value for node, value in zip(constants, evaluate(constants, model.values)) if value % 1 == 0
    }
    return substitute(expressions, symbols | integers), dict(zip(symbols.values(), branches_ahead(model, h)))


def _horner(coefficients: Sequence[Expr], x: Expr) -> Expr:
    """Returns the polynomial in x that has these coefficients, from degree 0 up."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


@dataclass(frozen=True, eq=False)
class TaylorSeries:
    """The Taylor series of the solution through (t, y), as expressions in t and y.

    Attributes:
        coefficients: For each state, its coefficients from degree 0 up.
        kinks: For each place where the smooth piece may end, a pair. The first is the coefficients of a
            function that changes sign there, and the second is the size of that function's terms.
    """

    coefficients: list[list[Expr]]
    kinks: list[tuple[list[Expr], Expr]]
    _rates: list[Expr]  # with a symbol for each branch
    _branch_values: dict[Expr, Expr]
    _states: tuple[Expr, ...]

    def at(self, h: Expr) -> list[Expr]:
        """Returns the sum of the series for each state, a time h later."""
        return [_horner(series, h) for series in self.coefficients]

    def defect(self, h: Expr) -> list[Expr]:
        """Returns for each state the derivative of the series less the right-hand side, a time h later."""
        point = {TIME: TIME + h, **dict(zip(self._states, self.at(h))), **self._branch_values}
        rates = substitute(self._rates, point)
        derivatives = [_horner([k * c for k, c in enumerate(series)][1:], h) for series in self.coefficients]
        return [derivative - rate for derivative, rate in zip(derivatives, rates)]


def taylor_series(model: Model, order: int, h: Expr = ZERO) -> TaylorSeries:
    """Returns the series up to degree `order`. Given the step size `h`, it is that of the piece ahead."""
    boundaries = _boundaries(model)
    count = len(model.y)
    smooth, branch_values = _with_frozen_branches(model, [*model.rates, *(a - b for a, b in boundaries)], h)

    # `series` reads the lists in `coefficients`, which grow by one degree in each pass.
    coefficients = [[state] for state in model.y]
    series = Series(smooth, {TIME: [TIME, number(1)], **dict(zip(model.y, coefficients))})
    gaps: list[list[Expr]] = [[] for _ in boundaries]
    for k in range(1, order + 1):
        latest = series.next()  # the coefficients of degree k - 1
        for state_series, rate in zip(coefficients, latest[:count]):
            state_series.append(rate * (1 / k))
        for gap_series, gap in zip(gaps, latest[count:]):
            gap_series.append(gap)

    rows = _substitute_in_rows([*coefficients, *gaps], branch_values)
    kinks = [(gap, abs(a) + abs(b)) for gap, (a, b) in zip(rows[count:], boundaries)]
    return TaylorSeries(rows[:count], kinks, smooth[:count], branch_values, model.y)


def _boundaries(model: Model) -> list[tuple[Expr, Expr]]:
    """Returns each distinct pair of expressions that are equal where a branch changes its value."""
    pairs: dict[frozenset[Expr], tuple[Expr, Expr]] = {}
    for branch in branches(model):
        argument = branch.args[0]
        thresholds = branch.args[1:] if branch.op in COMPARISONS else edges(branch, branch)
        for threshold in thresholds:
            pairs.setdefault(frozenset((argument, threshold)), (argument, threshold))
    return list(pairs.values())


def _substitute_in_rows(rows: list[list[Expr]], replacements: dict[Expr, Expr]) -> list[list[Expr]]:
    """Substitutes in one pass over the graph, since the rows share most of their nodes."""
    entries = iter(substitute([entry for row in rows for entry in row], replacements))
    return [[next(entries) for _ in row] for row in rows]


class AdomianSeries(NamedTuple):
    """The parts of Adomian's decomposition y = u_0 + u_1 + … for y' = g(t) + R(t, y).

    The expressions are in the time `INSIDE` a step. Frozen branches are in the step's own t, y and h.

    Attributes:
        terms: The symbols u_0 … u_order. Each is a list with a symbol for each state.
        forcing: The part g that depends on no state, for each state.
        polynomials: The Adomian polynomials A_0 … A_(order-1) of R. Each is a list by state too.
    """

    terms: list[list[Expr]]
    forcing: list[Expr]
    polynomials: list[list[Expr]]


def adomian_series(model: Model, order: int) -> AdomianSeries:
    """Returns the decomposition. A_k is the coefficient of λ^k in R(t, u_0 + λ·u_1 + λ²·u_2 + …)."""
    rates, branch_values = _with_frozen_branches(model, model.rates, model.h)
    forcing = substitute(_state_free_terms(rates, model.y), {TIME: INSIDE})
    terms = [[symbol(f"#u{k}_{i}") for i in range(len(model.y))] for k in range(order + 1)]
    terms_by_state = {state: [term[i] for term in terms] for i, state in enumerate(model.y)}
    series = Series(rates, {TIME: [INSIDE], **terms_by_state})
    polynomials = [series.next() for _ in range(order)]
    polynomials[0] = [rate - g for rate, g in zip(polynomials[0], forcing)]
    forcing, *polynomials = _substitute_in_rows([forcing, *polynomials], branch_values)
    return AdomianSeries(terms, forcing, polynomials)


def _state_free_terms(rates: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """Returns for each rate the sum of the terms that would contain no state if it were multiplied out."""
    state_dependent = dependents(rates, states)
    free_part: dict[Expr, Expr] = {}
    for node in nodes(rates):
        if node not in state_dependent:
            free_part[node] = node
        elif node.op in ("add", "sub", "mul", "neg"):
            free_part[node] = getattr(operator, node.op)(*(free_part[arg] for arg in node.args))
        elif node.op == "div" and node.args[1] not in state_dependent:
            free_part[node] = free_part[node.args[0]] / node.args[1]
        else:
            free_part[node] = ZERO
    return [free_part[rate] for rate in rates]
