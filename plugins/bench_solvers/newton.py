"""The nonlinear solve that implicit methods share."""

from __future__ import annotations

import math

import numpy as np

import bench

_SETTLED = 1e-12  # a change this small, beside its state, leaves an error of about its square
_NOISE = 1e-13  # a few hundred roundings: an iteration that stalls below this can do no better
_EMPTY = 1e-300  # the size of a state at zero
_LEAST_ROW = 1e-150  # an empty row is the first pivot, so it stays exact, and dividing cannot overflow


def prepare(ode: bench.Ode) -> dict[str, np.ndarray]:
    return {"start": np.abs(ode.model.initial)}


def solve_stage(
    ode: bench.Ode, t: float, known: np.ndarray, weight: float, guess: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The x with x = known + weight*f(t, x), by Newton's method down to round-off.

    Each state is judged in its own unit: by the terms of its equation, or by its size now and at the `start`.
    """
    x, n, previous = guess.copy(), len(guess), np.inf
    misfit = np.empty(n)
    for _ in range(100):
        matrix, residual = ode.jacobian(t, x), ode.slope(t, x)
        for i in range(n):
            terms = abs(x[i]) + abs(known[i]) + abs(weight * residual[i]) + _EMPTY
            residual[i] = known[i] + weight * residual[i] - x[i]
            for j in range(n):
                # An infinite entry, as of sqrt(y) at 0, would pin its state where it is.
                entry = weight * matrix[i, j] if abs(matrix[i, j]) < np.inf else 0.0
                matrix[i, j] = (i == j) - entry
                terms += abs(entry * x[j])
            misfit[i] = abs(residual[i]) / terms
            # Rows of one size make the pivots independent of the units, and a power of 2 rounds nothing.
            factor = math.ldexp(1.0, -math.frexp(terms + _LEAST_ROW)[1])
            residual[i] *= factor
            for j in range(n):
                matrix[i, j] *= factor
        change = np.linalg.solve(matrix, residual)
        relative, left = 0.0, 0.0
        for i in range(n):
            x[i] += change[i]
            scale = abs(x[i]) + abs(known[i]) + _EMPTY
            relative = max(relative, abs(change[i]) / scale)
            left = max(left, min(misfit[i], abs(change[i]) / (scale + start[i])))
        if relative < _SETTLED or previous <= left < _NOISE:
            return x
        previous = left
    raise bench.GaveUp("Newton's method did not converge")
