"""Methods that are given by their coefficients alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np

Matrix = Sequence[Sequence[float]]

DenseWeights = Callable[[Any], Sequence[Any]]
"""Returns a weight for each stage at θ, by arithmetic alone, since θ may be an array or an expression."""

_TYPED_WEIGHT = 1e-9  # of the largest weight: twelve typed digits stay within it, and a slip does not


class _RightHandSide(Protocol):
    @property
    def slope(self) -> Callable[..., np.ndarray]: ...


@dataclass(frozen=True)
class Tableau:
    """A Runge-Kutta method, explicit or implicit.

    The stages are k_i = f(t + c_i·h, y + h·Σ a_ij·k_j), and the new state is y + h·Σ b_i·k_i. Any coefficient
    may be a `Fraction`.

    Attributes:
        a: The Runge-Kutta matrix. A row may leave out its last zeros.
        b: The weights.
        c: The nodes. By default they are the sums of the rows of `a`.
        embedded: The weights of a second solution, whose distance from the first estimates the error.
        coarse: The weights of a third, of still lower order, which tempers that estimate as in DOP853.
        dense: The continuous extension: a function that returns the weights b_i(θ) of
            y(t + θ·h) = y + h·Σ b_i(θ)·k_i. It may use only arithmetic, as θ can be an array or a symbol.
        dense_stages: More rows of `a`, for explicit stages that only the continuous extension uses.

    Raises:
        ValueError: If the lengths do not fit together, or `dense` does not join the ends of the step.

    Examples:
        >>> import bench
        >>> heun = bench.Tableau(a=[[], [1]], b=[1 / 2, 1 / 2], dense=lambda x: [x - x**2 / 2, x**2 / 2])
        >>> heun.times, heun.explicit
        ([0.0, 1.0], True)
    """

    a: Matrix
    b: Sequence[float]
    c: Sequence[float] | None = None
    embedded: Sequence[float] | None = None
    coarse: Sequence[float] | None = field(default=None, kw_only=True)
    dense: DenseWeights | None = field(default=None, kw_only=True)
    dense_stages: Matrix = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        _store_floats(self)
        stages = len(self.b)
        if len(self.a) != stages:
            raise ValueError("a tableau needs one row of a (the first may be empty) and one b per stage")
        _require_lengths(stages, a=self.a, b=self.b, c=self.c, embedded=self.embedded, coarse=self.coarse)
        square(self.a)
        for index, row in enumerate(self.dense_stages):
            if len(row) > stages + index:
                raise ValueError(
                    f"row {index + 1} of dense_stages has {len(row)} entries, but must be explicit, "
                    f"and only {stages + index} come before it"
                )
        _require_ends(self.dense, [*self.b, *[0.0] * len(self.dense_stages)])

    @property
    def times(self) -> list[float]:
        """The nodes c_i, whether they were given or not."""
        return [float(each) for each in (map(sum, self.a) if self.c is None else self.c)]

    @property
    def explicit(self) -> bool:
        """Whether each stage uses only earlier ones."""
        return not np.triu(square(self.a)).any()

    def __call__(self, ode: _RightHandSide, t: float, y: np.ndarray, h: float) -> np.ndarray:
        """Takes one step of an explicit tableau, inside a step of one's own.

        Args:
            ode: The `ode` that the step was given.
            t: The time.
            y: The state.
            h: The step size.

        Returns:
            The new state.
        """
        if not self.explicit:
            raise ValueError("only an explicit tableau can be called as a step; use ode.implicit_stage")
        stages: list[np.ndarray] = []
        for row, node in zip(self.a, self.times):
            stages.append(ode.slope(t + node * h, combined(y, h, row, stages)))
        return combined(y, h, self.b, stages)


@dataclass(frozen=True)
class Rosenbrock:
    """A Rosenbrock method, in the form that needs no product with the Jacobian J.

        (1/(γ·h) - J)·u_i = f(t + α_i·h, y + Σ a_ij·u_j) + Σ c_ij·u_j/h + γ_i·h·∂f/∂t

    Both sums run over j < i, and α_i and γ_i follow from `a` and `c`. The new state is y + Σ b_i·u_i
    (Hairer and Wanner II, IV.7).

    Attributes:
        gamma: The diagonal coefficient γ.
        a: The coefficients a_ij. Row i has at most i entries, counting from 0.
        c: The coefficients c_ij, likewise.
        b: The weights.
        embedded: The weights of a second solution, whose distance from the first estimates the error.
        dense: The continuous extension: a function that returns the weights b_i(θ) of
            y(t + θ·h) = y + Σ b_i(θ)·u_i. It may use only arithmetic, as θ can be an array or a symbol.

    Raises:
        ValueError: If the lengths do not fit together, or `dense` does not join the ends of the step.
    """

    gamma: float
    a: Matrix
    c: Matrix
    b: Sequence[float]
    embedded: Sequence[float] | None = None
    dense: DenseWeights | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _store_floats(self)
        _require_lengths(len(self.b), a=self.a, c=self.c, b=self.b, embedded=self.embedded)
        if not self.gamma > 0 or np.triu(square(self.a)).any() or np.triu(square(self.c)).any():
            raise ValueError(
                "a Rosenbrock method needs a positive gamma, and only i entries in row i of a and c"
            )
        _require_ends(self.dense, self.b)

    @property
    def gammas(self) -> np.ndarray:
        """The lower triangular matrix Γ of the classical form, in which α = a·Γ and the weights are b·Γ."""
        return np.linalg.inv(np.eye(len(self.b)) / self.gamma - square(self.c))


@dataclass(frozen=True)
class Multistep:
    """A linear multistep method at a fixed step size: Σ α_j·y_(n+j) = h·Σ β_j·f_(n+j).

    Attributes:
        alpha: The coefficients of the states, oldest first. The last must not be zero.
        beta: The coefficients of the right-hand sides, oldest first.

    Examples:
        >>> import bench
        >>> bench.Multistep(alpha=[1, -4, 3], beta=[0, 0, 2]).explicit  # BDF2
        False
    """

    alpha: Sequence[float]
    beta: Sequence[float]

    def __post_init__(self) -> None:
        _store_floats(self)
        _require_lengths(len(self.alpha), alpha=self.alpha, beta=self.beta)
        if len(self.alpha) < 2 or not self.alpha[-1]:
            raise ValueError("a multistep method needs at least two alphas, of which the last is not zero")

    @property
    def explicit(self) -> bool:
        """Whether the new state's own right-hand side is left out."""
        return not self.beta[-1]


def square(rows: Matrix) -> np.ndarray:
    """Returns the rows as a square matrix, with the zeros that short rows leave out."""
    matrix = np.zeros((len(rows), len(rows)))
    for index, row in enumerate(rows):
        if len(row) > len(rows):
            raise ValueError(f"row {index + 1} has {len(row)} entries, for {len(rows)} stages")
        matrix[index, : len(row)] = row
    return matrix


def combined(y: Any, h: Any, weights: Sequence[float] | np.ndarray, stages: Sequence[Any]) -> Any:
    """Returns y + h·Σ weight·stage, on numbers or on expressions.

    Adding each stage as it arrives keeps the chain of dependent operations short.
    """
    return sum(((h * float(weight)) * stage for weight, stage in zip(weights, stages) if weight), y)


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


def _store_floats(method: Tableau | Rosenbrock | Multistep) -> None:
    for name in (each.name for each in fields(method) if each.name != "dense"):
        object.__setattr__(method, name, _as_floats(name, getattr(method, name)))


def _require_lengths(count: int, **lists: Sequence[Any] | None) -> None:
    for name, entries in lists.items():
        if entries is not None and len(entries) != count:
            raise ValueError(f"{name} has {len(entries)} entries, where {count} are needed")
        if entries is not None and not np.isfinite(np.hstack([0.0, *entries])).all():
            raise ValueError(f"{name} has an entry that is not finite")


def _require_ends(dense: DenseWeights | None, b: Sequence[float]) -> None:
    """Raises `ValueError` unless the continuous extension's weights are 0 at θ = 0, and b at θ = 1."""
    if dense is None:
        return
    if not callable(dense):
        raise ValueError("dense must be a function that takes θ and returns a weight for each stage")
    for theta, wanted in ((0.0, np.zeros(len(b))), (1.0, np.array(b, float))):
        weights = np.array(dense(theta), float)
        if weights.shape != wanted.shape:
            raise ValueError(f"dense returns {weights.size} weights, where {len(b)} are needed")
        misses = ~(np.abs(weights - wanted) <= _TYPED_WEIGHT * np.abs(b).max())
        if misses.any():
            stage = int(np.argmax(misses))
            raise ValueError(
                f"dense must join the ends of the step, but at θ = {theta:g} its weight of stage {stage + 1} "
                f"is {weights[stage]:.12g}, where {wanted[stage]:.12g} is needed"
            )
