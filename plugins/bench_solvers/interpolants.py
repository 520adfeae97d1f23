"""The forms in which continuous extensions are published, as weights b_i(θ) for `dense`."""

from collections.abc import Callable, Sequence
from typing import Any

Weights = Callable[[Any], list[Any]]


def in_powers(rows: Sequence[Sequence[float]]) -> Weights:
    """Returns the weights b_i(θ) = Σ_k rows[i][k]·θ^(k+1)."""

    def weights(theta: Any) -> list[Any]:
        return [theta * _horner(row, theta) for row in rows]

    return weights


def corrected_chord(b: Sequence[float], corrections: Sequence[Sequence[float]]) -> Weights:
    """Returns the weights θ·b + θ·(1 - θ)·(d_0 + θ·d_1 + θ²·d_2 + …), with a row of d for each correction."""

    def weights(theta: Any) -> list[Any]:
        return [
            theta * (b_i + (1 - theta) * _horner(d, theta)) for b_i, *d in zip(b, *corrections, strict=True)
        ]

    return weights


def corrected_cubic(b: Sequence[float], last: int, corrections: Sequence[Sequence[float]]) -> Weights:
    """Returns the weights of Hermite's cubic plus θ²·(1 - θ)²·(d_0 + θ·(d_1 + (1 - θ)·(d_2 + θ·d_3))).

    The cubic has the derivatives of stage 0 at the start and of the stage `last` at the end. This is the form
    of DOPRI5 and DOP853 (Hairer, Nørsett and Wanner I, II.6). Corrections that are not given are zero.
    """

    def weights(theta: Any) -> list[Any]:
        rest = 1 - theta
        cubic = [theta * theta * (3 - 2 * theta) * b_i for b_i in b]
        cubic[0] = cubic[0] + theta * rest * rest
        cubic[last] = cubic[last] - theta * theta * rest
        basis = [theta * theta * rest * rest]
        for k in range(1, len(corrections)):
            basis.append(basis[-1] * (theta if k % 2 else rest))
        return [
            sum((d_k * function for d_k, function in zip(d, basis) if d_k), weight)
            for weight, *d in zip(cubic, *corrections, strict=True)
        ]

    return weights


def _horner(coefficients: Sequence[float], x: Any) -> Any:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + x * value
    return value
