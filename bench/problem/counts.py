"""The work that is counted as a solver runs."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, fields


@dataclass(slots=True)
class Tally:
    """The work done so far. A kernel counts in variables of the same names, which are added afterwards."""

    slope_calls: int = 0  # evaluations of the right-hand side
    jacobian_calls: int = 0
    rejected_steps: int = 0
    factorisations: int = 0
    newton_iterations: int = 0
    lost_roots: int = 0  # implicit solves that could not follow their root from step size 0

    def add(self, counts: Sequence[float]) -> None:
        """Adds a number for each field, in their order."""
        for name, count in zip(COUNTS, counts):
            if count:
                setattr(self, name, getattr(self, name) + int(count))


COUNTS = tuple(field.name for field in fields(Tally))

Counts = Sequence[int]
"""A number for each of `COUNTS`. It is no array, because NumPy's overhead would show in a short solve."""

counts_of = operator.attrgetter(*COUNTS)


def added(a: Counts, b: Counts) -> Counts:
    """Returns the sum of two sets of counts."""
    return list(map(operator.add, a, b))


def subtracted(a: Counts, b: Counts) -> Counts:
    """Returns the first set of counts less the second."""
    return list(map(operator.sub, a, b))
