"""Methods that are given by their coefficients alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

Matrix = Sequence[Sequence[float]]


def square(rows: Matrix) -> np.ndarray:
    """With the zeros that short rows leave out."""
    matrix = np.zeros((len(rows), len(rows)))
    for index, row in enumerate(rows):
        if len(row) > len(rows):
            raise ValueError(f"row {index + 1} has {len(row)} entries, for {len(rows)} stages")
        matrix[index, : len(row)] = row
    return matrix


def _as_floats(name: str, value: Any) -> Any:
    """Returns a number, or nested rows of numbers, with a float for each exact one such as a `Fraction`."""
    if value is None or isinstance(value, (int, float)):
        return value
    if isinstance(value, np.ndarray) and value.dtype == float:
        return value
    if isinstance(value, str):
        raise ValueError(f"{name} has the text {value!r} where a number is needed")
    if np.iterable(value):
        entries = [_as_floats(name, each) for each in value]
        return entries if isinstance(value, list) else tuple(entries)
    return float(value)


def _store_floats(method: "Tableau | Rosenbrock | Multistep") -> None:
    for each in fields(method):
        object.__setattr__(method, each.name, _as_floats(each.name, getattr(method, each.name)))


def _require_one_each(count: int, **lists: Sequence[Any] | None) -> None:
    for name, entries in lists.items():
        if entries is not None and len(entries) != count:
            raise ValueError(f"{name} has {len(entries)} entries, where {count} are needed")
        if entries is not None and not np.isfinite(np.hstack([0.0, *entries])).all():
            raise ValueError(f"{name} has an entry that is not finite")


@dataclass(frozen=True)
class Tableau:
    """A Runge-Kutta method: Y_i = y + h·Σ a_ij·f(t + c_j·h, Y_j), and y + h·Σ b_j·f(…) is the new state.

    A row of `a` may leave out its last zeros, and `c` defaults to the rows' sums. `embedded` are the
    weights of a second solution, whose distance from the first estimates the error. `coarse` are those
    of a third, of still lower order, which tempers that estimate as in DOP853.
    """

    a: Matrix
    b: Sequence[float]
    c: Sequence[float] | None = None
    embedded: Sequence[float] | None = None
    coarse: Sequence[float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _store_floats(self)
        if len(self.a) != len(self.b):
            raise ValueError("a tableau needs one row of a (the first may be empty) and one b per stage")
        _require_one_each(
            len(self.b), a=self.a, b=self.b, c=self.c, embedded=self.embedded, coarse=self.coarse
        )
        square(self.a)

    @property
    def times(self) -> list[float]:
        return [float(each) for each in (map(sum, self.a) if self.c is None else self.c)]

    @property
    def explicit(self) -> bool:
        return not np.triu(square(self.a)).any()

    def __call__(self, ode: Any, t: Any, y: Any, h: Any) -> Any:
        """One step of an explicit tableau, for use inside a step of one's own."""
        if not self.explicit:
            raise ValueError("only an explicit tableau can be called as a step; use ode.implicit_stage")
        slopes: list[Any] = []
        for row, time in zip(self.a, self.times):
            slopes.append(ode.slope(t + time * h, combined(y, h, row, slopes)))
        return combined(y, h, self.b, slopes)


def combined(y: Any, h: Any, weights: Any, slopes: Sequence[Any]) -> Any:
    """y + h·Σ weight·slope. Adding each slope as it arrives keeps the chain of dependent operations short."""
    return sum(((h * float(weight)) * slope for weight, slope in zip(weights, slopes) if weight), y)


@dataclass(frozen=True)
class Rosenbrock:
    """A Rosenbrock method, in the form that needs no product with the Jacobian J:

        (1/(γ·h) - J)·u_i = f(t + α_i·h, y + Σ a_ij·u_j) + Σ c_ij·u_j/h + γ_i·h·∂f/∂t

    The new state is y + Σ b_i·u_i. Both sums run over j < i, and α_i and γ_i follow from `a` and `c`.
    `embedded` are the weights of a second solution.
    """

    gamma: float
    a: Matrix
    c: Matrix
    b: Sequence[float]
    embedded: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _store_floats(self)
        _require_one_each(len(self.b), a=self.a, c=self.c, b=self.b, embedded=self.embedded)
        if not self.gamma > 0 or np.triu(square(self.a)).any() or np.triu(square(self.c)).any():
            raise ValueError(
                "a Rosenbrock method needs a positive gamma, and only i entries in row i of a and c"
            )

    @property
    def gammas(self) -> np.ndarray:
        """The lower triangular matrix Γ of the classical form, in which α = a·Γ and the weights are b·Γ."""
        return np.linalg.inv(np.eye(len(self.b)) / self.gamma - square(self.c))


@dataclass(frozen=True)
class Multistep:
    """A linear multistep method: Σ α_j·y_(n+j) = h·Σ β_j·f_(n+j), oldest first."""

    alpha: Sequence[float]
    beta: Sequence[float]

    def __post_init__(self) -> None:
        _store_floats(self)
        _require_one_each(len(self.alpha), alpha=self.alpha, beta=self.beta)
        if len(self.alpha) < 2 or not self.alpha[-1]:
            raise ValueError("a multistep method needs at least two alphas, of which the last is not zero")

    @property
    def explicit(self) -> bool:
        return not self.beta[-1]
