"""The stage order and the SSP coefficient of a Runge-Kutta method, from its Butcher tableau."""

import numpy as np

from bench.methods.coefficients import Tableau, square
from bench.methods.order_conditions import COEFFICIENT_TOL, MAX_ORDER

_UNBOUNDED = 1e8  # an SSP coefficient above this counts as infinite, as backward Euler's is
_ROUND_OFF = 1e-14


def _reduced(tableau: Tableau) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns A, b and c without the stages that the solution does not use, such as an error estimate's."""
    a, b = square(tableau.a), np.array(tableau.b, float)
    used = b != 0
    for _ in range(len(b)):
        used |= a[used].any(axis=0)
    return a[np.ix_(used, used)], b[used], np.array(tableau.times)[used]


def stage_order(tableau: Tableau) -> int:
    """Returns the largest q for which the simplifying assumptions B(q) and C(q) hold.

    Every stage and the new state then integrate polynomials of degree below q exactly.
    """
    a, b, c = _reduced(tableau)
    weights, upper_limits = np.vstack([a, b]), np.r_[c, 1]
    for degree in range(MAX_ORDER):
        integrals = upper_limits ** (degree + 1) / (degree + 1)
        if np.abs(weights @ c**degree - integrals).max() > COEFFICIENT_TOL:
            return degree
    return MAX_ORDER


def ssp_coefficient(tableau: Tableau) -> float:
    """Returns the strong-stability-preserving coefficient, which is the radius of absolute monotonicity.

    That is the largest r with (I + r·K)⁻¹·[K 1] ≥ 0, where K = [A 0; b 0]. It is found by bisection.
    """
    a, b, _ = _reduced(tableau)
    k = np.pad(np.vstack([a, b]), ((0, 0), (0, 1)))
    # Kraaijevanger's conditions for a positive radius: K ≥ 0, and K² is zero wherever K is.
    if k.min() < 0 or np.any((k @ k > 0) & (k == 0)):
        return 0.0

    def is_monotonic(r: float) -> bool:
        matrix = np.eye(len(k)) + r * k
        columns = np.c_[r * k, np.ones(len(k))]
        return bool(np.linalg.det(matrix) > 0 and np.linalg.solve(matrix, columns).min() >= -_ROUND_OFF)

    low, high = 0.0, 1.0
    while is_monotonic(high):
        if high > _UNBOUNDED:
            return np.inf
        low, high = high, 2 * high
    while high - low > _ROUND_OFF * high:
        middle = (low + high) / 2
        low, high = (middle, high) if is_monotonic(middle) else (low, middle)
    return float(f"{low:.12g}")
