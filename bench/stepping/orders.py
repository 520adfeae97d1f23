"""The order that a method's coefficients give it."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from bench.stepping.coefficients import Multistep, Rosenbrock, Tableau, square

Tree = tuple["Tree", ...]  # the branches at its root

_HIGHEST = 10
_TYPED = 1e-9  # of a condition's terms: coefficients are often printed to ten digits


@functools.cache
def _trees(size: int) -> list[Tree]:
    if size == 1:
        return [()]
    grafts = (
        (trunk, branch) for part in range(1, size) for trunk in _trees(size - part) for branch in _trees(part)
    )
    return sorted({tuple(sorted([*trunk, branch])) for trunk, branch in grafts})


@functools.cache
def _size_and_density(tree: Tree) -> tuple[int, int]:
    branches = list(map(_size_and_density, tree))
    size = 1 + sum(each for each, _ in branches)
    return size, size * math.prod(each for _, each in branches)


def order_of(method: Tableau | Rosenbrock | Multistep, weights: Sequence[float] | None = None) -> int:
    """The classical order, with `weights` in place of `b` if they are given."""
    if isinstance(method, Multistep):
        j = np.arange(len(method.alpha), dtype=float)
        sums = (
            np.r_[j**q * method.alpha, -q * j ** max(q - 1, 0) * method.beta] for q in range(2 * _HIGHEST)
        )
        return max(
            0, next(q for q, terms in enumerate(sums) if abs(terms.sum()) > _TYPED * np.abs(terms).sum()) - 1
        )
    b, a = np.array(method.b if weights is None else weights, float), square(method.a)
    single = a  # what leads to a vertex that has one branch only
    if isinstance(method, Rosenbrock):
        b, a, single = b @ method.gammas, a @ method.gammas, a @ method.gammas + method.gammas

    @functools.cache
    def stages(tree: Tree) -> np.ndarray:
        return math.prod(
            ((single if len(tree) == 1 else a) @ stages(each) for each in tree), start=np.ones(len(b))
        )

    for order in range(_HIGHEST):
        for tree in _trees(order + 1):
            if abs(b @ stages(tree) - 1 / _size_and_density(tree)[1]) > _TYPED * (
                np.abs(b) @ np.abs(stages(tree))
            ):
                return order
    return _HIGHEST
