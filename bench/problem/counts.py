"""The work that is counted as a solver runs."""

import operator
from collections.abc import Sequence

COUNTS = (
    "slope_calls",
    "jacobian_calls",
    "rejected_steps",
    "factorisations",
    "newton_iterations",
    "lost_roots",
)
Counts = Sequence[float]  # not an array, whose arithmetic would show in a short solve


def added(a: Counts, b: Counts) -> Counts:
    return list(map(operator.add, a, b))
