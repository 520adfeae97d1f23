"""How fast a periodic linear system x' = A(t)·x grows."""

import math
from itertools import pairwise

import numpy as np

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIX = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_DEGREE = 14  # of the exponential's series, which is then exact to round-off for a norm of 1/2


def sampling(cuts: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The times at which A is needed, two to a step, and the length of each step."""
    period, edges = cuts[-1] - cuts[0], []
    for a, b in pairwise(cuts):
        count = math.ceil(max((b - a) / period, 1 / 32) * steps)
        edges.append(np.linspace(a, b, count + 1)[:-1])
    starts = np.concatenate(edges)
    lengths = np.diff(starts, append=cuts[-1])
    return (starts[:, None] + lengths[:, None] * _GAUSS).ravel(), lengths


def monodromy(matrices: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """The map over the period as a matrix and the logarithm of its factor, which may be beyond any float.

    Each step is two exponentials: the commutator-free Magnus method of order four.
    """
    pairs = matrices.reshape(len(lengths), 2, *matrices.shape[1:]) * lengths[:, None, None, None]
    exponents = np.einsum("ab,sbij->saij", _MIX, pairs).reshape(matrices.shape)
    halvings = max(0, math.frexp(2 * np.abs(exponents).sum(axis=2).max())[1])
    exponents, identity = exponents / 2**halvings, np.eye(matrices.shape[1])
    maps, logs = identity + exponents / _DEGREE, np.zeros(len(matrices))
    for k in range(_DEGREE - 1, 0, -1):
        maps = identity + exponents @ maps / k
    for _ in range(halvings):
        maps, logs = _normalised(maps @ maps, 2 * logs)
    while len(maps) > 1:
        if len(maps) % 2:
            maps, logs = np.concatenate([maps, identity[None]]), np.r_[logs, 0]
        maps, logs = _normalised(maps[1::2] @ maps[::2], logs[1::2] + logs[::2])
    return maps[0], float(logs[0])


def growth(matrices: np.ndarray, lengths: np.ndarray) -> float:
    """The logarithm of the largest Floquet modulus."""
    matrix, log = monodromy(matrices, lengths)
    return log + math.log(max(np.abs(np.linalg.eigvals(matrix)).max(), np.finfo(float).tiny))


def _normalised(maps: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.maximum(np.abs(maps).max(axis=(1, 2)), np.finfo(float).tiny)
    return maps / sizes[:, None, None], logs + np.log(sizes)
