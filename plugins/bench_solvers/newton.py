"""The nonlinear solve that implicit methods share."""

from __future__ import annotations

import numpy as np

import bench


def solve_stage(ode: bench.Ode, t: float, known: np.ndarray, weight: float, guess: np.ndarray) -> np.ndarray:
    """The x with x = known + weight*f(t, x), by Newton's method down to round-off."""
    x, n, previous = guess.copy(), len(guess), np.inf
    for _ in range(100):
        matrix, residual = ode.jacobian(t, x), ode.slope(t, x)
        for i in range(n):
            residual[i] = known[i] + weight * residual[i] - x[i]
            for j in range(n):
                # An infinite entry, as of sqrt(y) at 0, would pin its state where it is.
                matrix[i, j] = (i == j) - (weight * matrix[i, j] if abs(matrix[i, j]) < np.inf else 0.0)
        change = np.linalg.solve(matrix, residual)
        relative, largest, size = 0.0, 0.0, 1e-300
        for i in range(n):
            x[i] += change[i]
            scale = abs(x[i]) + abs(known[i]) + 1e-300
            relative = max(relative, abs(change[i]) / scale)
            largest, size = max(largest, abs(change[i])), max(size, scale)
        if relative < 1e-12 or previous <= largest < 1e-13 * size:
            return x
        previous = largest
    raise bench.GaveUp("Newton's method did not converge")
