"""What a method's coefficients prove, with no run."""

import itertools
from collections.abc import Iterator

import numpy as np

from bench.conformance.trial import Verdict
from bench.methods.coefficients import Multistep, Rosenbrock, Tableau
from bench.methods.order_conditions import HIGHEST_ORDER, Coefficients, first_unmet, order_of
from bench.methods.solver import Solver

_ON_CIRCLE = 1e-8  # coefficients typed to ten digits move a simple root by less
_SAME_ROOT = 1e-4  # and split a double one by the square root of that


def verdicts(solver: Solver) -> Iterator[tuple[str, Verdict]]:
    method = solver.coefficients
    if isinstance(method, Multistep):  # first, as without it the order means nothing
        yield "zero-stability", _zero_stability(method)
    if method:
        yield "order conditions", _declared(method, solver.order)
    if isinstance(method, Tableau | Rosenbrock) and method.embedded is not None:
        yield "embedded order", _embedded(method)


def _declared(method: Coefficients, declared: int | None) -> Verdict:
    order, unmet, claim = order_of(method), first_unmet(method), f"declared {declared or 'none'}"
    if unmet is None:
        return True, f"they hold to order {HIGHEST_ORDER}, the highest that is tried, {claim}"
    if order < (declared or 1):
        return False, f"they hold to order {order}, {claim}: {unmet}"
    return True, f"they hold to order {order}, {claim}"


def _embedded(pair: Tableau | Rosenbrock) -> Verdict:
    """No order is declared for these weights, and pairs such as 4(1) are in use, so any from 1 passes."""
    order, unmet = order_of(pair, pair.embedded), first_unmet(pair, pair.embedded)
    if np.array_equal(np.asarray(pair.embedded), pair.b):
        return False, "`embedded` equals b, so the estimated error is always 0"
    detail = f"order {order}"
    if order < max(1, order_of(pair) / 2):
        detail += f" (with `embedded` as b, {unmet})"
    if (weights := getattr(pair, "coarse", None)) is None or not order:
        return order > 0, detail
    if not (coarse := order_of(pair, weights)):
        return False, f"`coarse` has order 0 (with it as b, {first_unmet(pair, weights)})"
    return coarse < order, f"{detail}; `coarse` has {coarse}" + ", which must be lower" * (coarse >= order)


def _zero_stability(method: Multistep) -> Verdict:
    """Dahlquist's root condition."""
    roots = np.roots(method.alpha[::-1])
    for one, other in itertools.combinations(roots, 2):
        if abs(one - other) < _SAME_ROOT and abs(abs(one) - 1) < _SAME_ROOT:
            return False, "it is not zero-stable: Σ α_j·z^j has a repeated root on the unit circle"
    if (largest := np.abs(roots).max()) > 1 + _ON_CIRCLE:
        return False, f"it is not zero-stable: Σ α_j·z^j has a root of modulus {largest:.9g}, above 1"
    return True, "Σ α_j·z^j has no root outside the unit circle, and no repeated one on it"
