"""The checks that need only a method's coefficients, and no run."""

import itertools
from collections.abc import Iterator

import numpy as np

from bench.conformance.trial import Verdict
from bench.methods.coefficients import Multistep, Rosenbrock, Tableau
from bench.methods.order_conditions import MAX_ORDER, Coefficients, first_unmet, order_of
from bench.methods.solver import Solver

_SIMPLE_ROOT_TOL = 1e-8  # coefficients with ten digits move a simple root by less than this
_DOUBLE_ROOT_TOL = 1e-4  # they split a double root by less than its square root


def verdicts(solver: Solver) -> Iterator[tuple[str, Verdict]]:
    """Yields the name and the verdict of each check that applies to the solver's coefficients."""
    method = solver.coefficients
    if isinstance(method, Multistep):  # first, since without it the order means nothing
        yield "zero-stability", _zero_stability(method)
    if method:
        yield "order conditions", _order_conditions(method, solver.order)
    if isinstance(method, Tableau | Rosenbrock) and method.embedded is not None:
        yield "embedded order", _embedded_order(method)


def _order_conditions(method: Coefficients, declared: int | None) -> Verdict:
    order, unmet, claim = order_of(method), first_unmet(method), f"declared {declared or 'none'}"
    if unmet is None:
        return Verdict(True, f"they hold to order {MAX_ORDER}, the highest that is tried, {claim}")
    if order < (declared or 1):
        return Verdict(False, f"they hold to order {order}, {claim}: {unmet}")
    return Verdict(True, f"they hold to order {order}, {claim}")


def _embedded_order(pair: Tableau | Rosenbrock) -> Verdict:
    """Checks that the embedded weights give an error estimate.

    No order is declared for them, and pairs such as 4(1) are in use, so any order from 1 passes.
    """
    if np.array_equal(np.asarray(pair.embedded), pair.b):
        return Verdict(False, "`embedded` equals b, so the estimated error is always 0")
    order = order_of(pair, pair.embedded)
    detail = f"order {order}"
    if order < max(1, order_of(pair) / 2):  # so low an order may be a typing error
        detail += f" (with `embedded` as b, {first_unmet(pair, pair.embedded)})"
    coarse = getattr(pair, "coarse", None)
    if coarse is None or not order:
        return Verdict(order > 0, detail)

    coarse_order = order_of(pair, coarse)
    if not coarse_order:
        return Verdict(False, f"`coarse` has order 0 (with it as b, {first_unmet(pair, coarse)})")
    if coarse_order >= order:
        return Verdict(False, f"{detail}; `coarse` has {coarse_order}, which must be lower")
    return Verdict(True, f"{detail}; `coarse` has {coarse_order}")


def _zero_stability(method: Multistep) -> Verdict:
    """Checks Dahlquist's root condition (Hairer, Nørsett and Wanner I, III.3)."""
    roots = np.roots(method.alpha[::-1])
    for root, other in itertools.combinations(roots, 2):
        if abs(root - other) < _DOUBLE_ROOT_TOL and abs(abs(root) - 1) < _DOUBLE_ROOT_TOL:
            return Verdict(False, "it is not zero-stable: Σ α_j·z^j has a repeated root on the unit circle")
    modulus = np.abs(roots).max()
    if modulus > 1 + _SIMPLE_ROOT_TOL:
        return Verdict(
            False, f"it is not zero-stable: Σ α_j·z^j has a root of modulus {modulus:.9g}, above 1"
        )
    return Verdict(True, "Σ α_j·z^j has no root outside the unit circle, and no repeated one on it")
