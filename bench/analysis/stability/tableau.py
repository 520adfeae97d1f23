"""What a Runge-Kutta tableau says of its stages: their order, and the SSP coefficient."""

import numpy as np

from bench.methods.coefficients import Tableau, square
from bench.methods.order_conditions import HIGHEST_ORDER, TYPED

_UNBOUNDED = 1e8  # a coefficient that holds here holds for ever, as backward Euler's does
_ROUND_OFF = 1e-14


def _used(tableau: Tableau) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """a, b and c without the stages that the new state does not depend on, such as an error estimate's."""
    a, b = square(tableau.a), np.array(tableau.b, float)
    used = b != 0
    for _ in b:
        used |= a[used].any(axis=0)
    return a[np.ix_(used, used)], b[used], np.array(tableau.times)[used]


def stage_order(tableau: Tableau) -> int:
    """The highest degree of polynomial that every stage, and the new state, integrates exactly."""
    a, b, c = _used(tableau)
    rows, ends = np.vstack([a, b]), np.r_[c, 1]
    misses = (np.abs(rows @ c**k - ends ** (k + 1) / (k + 1)).max() for k in range(HIGHEST_ORDER))
    return next((k for k, miss in enumerate(misses) if miss > TYPED), HIGHEST_ORDER)


def ssp_coefficient(tableau: Tableau) -> float:
    """The radius of absolute monotonicity: the largest r with (I + r·K)⁻¹·[K 1] ≥ 0, for K = [a 0; b 0]."""
    a, b, _ = _used(tableau)
    k = np.pad(np.vstack([a, b]), ((0, 0), (0, 1)))
    if k.min() < 0 or np.any((k @ k > 0) & (k == 0)):  # then no r above 0 will do
        return 0.0

    def holds(r: float) -> bool:
        matrix = np.eye(len(k)) + r * k
        parts = np.c_[r * k, np.ones(len(k))]
        return bool(np.linalg.det(matrix) > 0 and np.linalg.solve(matrix, parts).min() >= -_ROUND_OFF)

    low, high = 0.0, 1.0
    while holds(high):
        if high > _UNBOUNDED:
            return np.inf
        low, high = high, 2 * high
    while high - low > _ROUND_OFF * high:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return float(f"{low:.12g}")
