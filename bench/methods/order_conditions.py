"""The order conditions of methods that are given by their coefficients.

Hairer, Nørsett and Wanner I, II.2 (Runge-Kutta) and III.2 (multistep); Hairer and Wanner II, IV.7.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.methods.coefficients import Multistep, Rosenbrock, Tableau, square

HIGHEST_ORDER = 10  # of the trees that are tried; their number nearly triples with each order
TYPED = 1e-9  # relative: twelve typed digits stay within it, and a method that lacks an order misses by 1e-4

Coefficients = Tableau | Rosenbrock | Multistep
Weights = Sequence[float] | np.ndarray | None


@dataclass(frozen=True)
class Unmet:
    """An order condition that does not hold."""

    order: int
    formula: str
    found: float
    wanted: str

    def __str__(self) -> str:
        return f"{self.formula} is {self.found:.12g}, where order {self.order} needs {self.wanted}"


def order_of(coefficients: Coefficients, weights: Weights = None) -> int:
    """The classical order, with `weights` in the place of `b`. Trees stop at `HIGHEST_ORDER`."""
    unmet = first_unmet(coefficients, weights)
    return HIGHEST_ORDER if unmet is None else max(unmet.order - 1, 0)


def first_unmet(coefficients: Coefficients, weights: Weights = None) -> Unmet | None:
    """The condition of lowest order that fails, or None if all hold up to `HIGHEST_ORDER`."""
    if isinstance(coefficients, Multistep):
        if weights is not None:
            raise ValueError("a multistep method has no weights to replace")
        return _first_unmet_power(coefficients)
    a, b = square(coefficients.a), np.array(coefficients.b if weights is None else weights, float)
    if isinstance(coefficients, Rosenbrock):
        gammas = coefficients.gammas
        return _first_unmet_tree(b @ gammas, ("α", a @ gammas), ("(α+Γ)", a @ gammas + gammas), None)
    times = np.array(coefficients.times)
    row_sums = np.abs(times - a.sum(axis=1)).max() <= TYPED
    return _first_unmet_tree(b, ("A", a), ("A", a), None if row_sums else times)


class _Tree(NamedTuple):
    order: int
    density: int
    children: tuple[int, ...]  # places in the forest


_TIME = 0  # the place of the leaf that stands for a derivative in t; the plain leaf follows it


@functools.cache
def _forest(order: int, timed: bool) -> tuple[_Tree, ...]:
    """The rooted trees up to this order, each after its subtrees."""
    if order == 1:
        return (_Tree(1, 1, ()),) * 2
    smaller = _forest(order - 1, timed)

    def broods(vertices: int, first: int) -> Iterator[tuple[int, ...]]:
        if not vertices:
            yield ()
        for place in range(first, len(smaller)):
            if smaller[place].order > vertices:
                return
            for rest in broods(vertices - smaller[place].order, place):
                yield (place, *rest)

    return smaller + tuple(
        _Tree(order, order * math.prod(smaller[child].density for child in children), children)
        for children in broods(order - 1, _TIME if timed else _TIME + 1)
    )


def _first_unmet_tree(
    b: np.ndarray, forked: tuple[str, np.ndarray], single: tuple[str, np.ndarray], times: np.ndarray | None
) -> Unmet | None:
    """Tries b·Φ(tree) = 1/density. An only child is reached by the matrix `single`, others by `forked`."""

    def spelled(tree: _Tree) -> str:
        matrix = (single if len(tree.children) == 1 else forked)[0]
        factors = ["c" if each == _TIME else f"{matrix}·{spelled(forest[each])}" for each in tree.children]
        return f"({' * '.join(factors)})" if len(factors) > 1 else "".join(factors) or "1"

    ones = np.ones(len(b))
    as_sibling = [ones if times is None else times]
    as_only_child = as_sibling.copy()
    for order in range(1, HIGHEST_ORDER + 1):
        forest = _forest(order, times is not None)
        for tree in forest[len(as_sibling) :]:
            below = as_only_child if len(tree.children) == 1 else as_sibling
            stages = math.prod((below[child] for child in tree.children), start=ones)
            found = float(b @ stages)
            if not abs(found * tree.density - 1) <= TYPED:
                return Unmet(order, f"b·{spelled(tree)}", found, f"1/{tree.density}" if order > 1 else "1")
            as_sibling.append(forked[1] @ stages)
            as_only_child.append(single[1] @ stages)
    return None


def _first_unmet_power(method: Multistep) -> Unmet | None:
    """Tries the method on y = t^q. With k steps, no order is above 2k."""
    alpha, beta = np.array(method.alpha, float), np.array(method.beta, float)
    # Centred times cancel least, and the first sum that is not zero is the same from any origin.
    times = np.arange(len(alpha)) - (len(alpha) - 1) / 2
    for q in range(2 * len(alpha)):
        terms = np.concatenate([alpha * times**q, -q * beta * times ** max(q - 1, 0)])
        if abs(terms.sum()) > TYPED * np.abs(terms).sum():
            formula = ["Σ α_j", "Σ (α_j·j - β_j)", f"Σ (α_j·j^{q} - {q}·β_j·j^{q - 1})"][min(q, 2)]
            return Unmet(max(q, 1), formula, float(terms.sum()), "0")
    return None
