"""The monodromy matrix and the growth of a periodic linear system x' = A(t)·x.

It is integrated by the commutator-free Magnus method of order four, whose step is a product of two matrix
exponentials. All the steps are computed at once, and every product is normalised, so that nothing overflows.
"""

import math
from itertools import pairwise

import numpy as np

_GAUSS_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MAGNUS_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6  # by exponential and node
_TAYLOR_DEGREE = 14  # which gives the exponential to round-off for a norm of 1/2
_MIN_STEP_FRACTION = 1 / 32  # of the steps, for each piece between discontinuities, however short it is


def magnus_grid(stop_times: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the times at which A is needed, two in each step, and the step sizes.

    There are about `steps` steps from the first stop time to the last, and none crosses a stop time.
    """
    period, pieces = stop_times[-1] - stop_times[0], []
    for a, b in pairwise(stop_times):
        count = math.ceil(max((b - a) / period, _MIN_STEP_FRACTION) * steps)
        pieces.append(np.linspace(a, b, count + 1)[:-1])
    t = np.concatenate(pieces)
    h = np.diff(t, append=stop_times[-1])
    return (t[:, None] + h[:, None] * _GAUSS_NODES).ravel(), h


def monodromy(matrices: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, float]:
    """Returns the monodromy matrix, divided by its largest entry, and the logarithm of that entry.

    `matrices` are the values of A at the times of a `magnus_grid`, and h are its step sizes.
    """
    pairs = matrices.reshape(len(h), 2, *matrices.shape[1:]) * h[:, None, None, None]
    exponents = np.einsum("ab,sbij->saij", _MAGNUS_WEIGHTS, pairs).reshape(matrices.shape)
    factors, logs = _exponentials(exponents)
    identity = np.eye(matrices.shape[1])
    while len(factors) > 1:  # multiply neighbours in pairs
        if len(factors) % 2:
            factors, logs = np.concatenate([factors, identity[None]]), np.r_[logs, 0]
        factors, logs = _normalised(factors[1::2] @ factors[::2], logs[1::2] + logs[::2])
    return factors[0], float(logs[0])


def log_spectral_radius(matrices: np.ndarray, h: np.ndarray) -> float:
    """Returns the logarithm of the largest modulus of a Floquet multiplier."""
    matrix, log = monodromy(matrices, h)
    return log + math.log(max(np.abs(np.linalg.eigvals(matrix)).max(), np.finfo(float).tiny))


def _exponentials(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each matrix exponential as a matrix and the log of a factor, by scaling and squaring."""
    squarings = max(0, math.frexp(2 * np.abs(exponents).sum(axis=2).max())[1])
    exponents, identity = exponents / 2**squarings, np.eye(exponents.shape[1])
    matrices, logs = identity + exponents / _TAYLOR_DEGREE, np.zeros(len(exponents))
    for k in range(_TAYLOR_DEGREE - 1, 0, -1):
        matrices = identity + exponents @ matrices / k
    for _ in range(squarings):
        matrices, logs = _normalised(matrices @ matrices, 2 * logs)
    return matrices, logs


def _normalised(matrices: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    norms = np.maximum(np.abs(matrices).max(axis=(1, 2)), np.finfo(float).tiny)
    return matrices / norms[:, None, None], logs + np.log(norms)
