"""The order conditions of methods that are given by their coefficients.

Runge-Kutta and Rosenbrock methods have a condition for each rooted tree (Hairer, Nørsett and Wanner I, II.2;
Hairer and Wanner II, IV.7). Multistep methods have one for each power of t (Hairer, Nørsett and Wanner I,
III.2).
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.methods.coefficients import Multistep, Rosenbrock, Tableau, square

MAX_ORDER = 10
"""The order of the largest trees that are tested. Their number nearly triples with each order."""

COEFFICIENT_TOL = 1e-9
"""The relative tolerance of a condition on coefficients.

Coefficients with twelve digits stay within it, and a method that lacks an order misses by about 1e-4.
"""

Coefficients = Tableau | Rosenbrock | Multistep
Weights = Sequence[float] | np.ndarray | None


@dataclass(frozen=True)
class UnmetCondition:
    """An order condition that does not hold.

    Attributes:
        order: The lowest order that needs the condition.
        formula: Its left-hand side.
        value: What the left-hand side comes to.
        required: What it should come to.
    """

    order: int
    formula: str
    value: float
    required: str

    def __str__(self) -> str:
        return f"{self.formula} is {self.value:.12g}, where order {self.order} needs {self.required}"


def order_of(coefficients: Coefficients, weights: Weights = None) -> int:
    """Returns the classical order, up to `MAX_ORDER`, with `weights` in place of b if they are given."""
    unmet = first_unmet(coefficients, weights)
    return MAX_ORDER if unmet is None else max(unmet.order - 1, 0)


def first_unmet(coefficients: Coefficients, weights: Weights = None) -> UnmetCondition | None:
    """Returns the condition of lowest order that fails, or None if all hold up to `MAX_ORDER`."""
    if isinstance(coefficients, Multistep):
        if weights is not None:
            raise ValueError("a multistep method has no weights to replace")
        return _first_unmet_power(coefficients)
    a, b = square(coefficients.a), np.array(coefficients.b if weights is None else weights, float)
    if isinstance(coefficients, Rosenbrock):
        # The coefficients are in the transformed form, and the conditions are in the original one.
        gammas = coefficients.gammas
        alpha = a @ gammas
        return _first_unmet_tree(b @ gammas, _Matrix("α", alpha), _Matrix("(α+Γ)", alpha + gammas), None)
    c = np.array(coefficients.times)
    c_is_row_sums = np.abs(c - a.sum(axis=1)).max() <= COEFFICIENT_TOL
    return _first_unmet_tree(b, _Matrix("A", a), _Matrix("A", a), None if c_is_row_sums else c)


class _Matrix(NamedTuple):
    name: str
    values: np.ndarray


class _Tree(NamedTuple):
    order: int  # the number of vertices
    density: int  # γ
    children: tuple[int, ...]  # the indices of the root's subtrees in the list of all trees


# The list of trees starts with two single vertices: a derivative with respect to t, and the usual leaf.
_TIME_LEAF, _STATE_LEAF = 0, 1


@functools.cache
def _trees(order: int, with_time_leaves: bool) -> tuple[_Tree, ...]:
    """Returns the rooted trees up to this order, each after all of its subtrees."""
    if order == 1:
        return _Tree(1, 1, ()), _Tree(1, 1, ())
    smaller = _trees(order - 1, with_time_leaves)

    def forests(vertices: int, first: int) -> Iterator[tuple[int, ...]]:
        """Yields each multiset of trees with so many vertices in all, as ascending indices from `first`."""
        if not vertices:
            yield ()
        for index in range(first, len(smaller)):
            if smaller[index].order > vertices:
                return
            for rest in forests(vertices - smaller[index].order, index):
                yield (index, *rest)

    return smaller + tuple(
        _Tree(order, order * math.prod(smaller[child].density for child in children), children)
        for children in forests(order - 1, _TIME_LEAF if with_time_leaves else _STATE_LEAF)
    )


def _first_unmet_tree(
    b: np.ndarray, to_siblings: _Matrix, to_only_child: _Matrix, c: np.ndarray | None
) -> UnmetCondition | None:
    """Tests b·Φ(tree) = 1/γ(tree) for each tree in turn, where Φ is the vector of elementary weights.

    Args:
        b: The weights.
        to_siblings: The matrix on the edges from a vertex that has several children.
        to_only_child: The matrix on the edge from a vertex that has one. It differs in a Rosenbrock method.
        c: The stage times, if they are not the row sums and so have conditions of their own.
    """

    def formula(tree: _Tree) -> str:
        matrix = to_only_child if len(tree.children) == 1 else to_siblings
        factors = [
            "c" if child == _TIME_LEAF else f"{matrix.name}·{formula(trees[child])}"
            for child in tree.children
        ]
        return f"({' * '.join(factors)})" if len(factors) > 1 else "".join(factors) or "1"

    # For each tree so far, the factor that it contributes to the Φ of a parent.
    ones = np.ones(len(b))
    as_sibling = [ones if c is None else c]
    as_only_child = as_sibling.copy()
    for order in range(1, MAX_ORDER + 1):
        trees = _trees(order, c is not None)
        for tree in trees[len(as_sibling) :]:
            factors = as_only_child if len(tree.children) == 1 else as_sibling
            phi = math.prod((factors[child] for child in tree.children), start=ones)
            value = float(b @ phi)
            if not abs(value * tree.density - 1) <= COEFFICIENT_TOL:
                required = f"1/{tree.density}" if order > 1 else "1"
                return UnmetCondition(order, f"b·{formula(tree)}", value, required)
            as_sibling.append(to_siblings.values @ phi)
            as_only_child.append(to_only_child.values @ phi)
    return None


def _first_unmet_power(method: Multistep) -> UnmetCondition | None:
    """Tests that the method is exact on y = t^q, for each q in turn. No k-step method passes q = 2k + 1."""
    alpha, beta = np.array(method.alpha, float), np.array(method.beta, float)
    # Centred times cancel least, and the first sum that is not zero is the same from any origin.
    times = np.arange(len(alpha)) - (len(alpha) - 1) / 2
    for q in range(2 * len(alpha)):
        terms = np.concatenate([alpha * times**q, -q * beta * times ** max(q - 1, 0)])
        if abs(terms.sum()) > COEFFICIENT_TOL * np.abs(terms).sum():
            formula = {0: "Σ α_j", 1: "Σ (α_j·j - β_j)"}.get(q, f"Σ (α_j·j^{q} - {q}·β_j·j^{q - 1})")
            return UnmetCondition(max(q, 1), formula, float(terms.sum()), "0")
    return None
