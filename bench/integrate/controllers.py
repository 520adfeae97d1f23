"""Controllers: whether an attempt is accepted, and how long the next one is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from bench.algebra.expr import Expr, symbol, where
from bench.codegen.code import Code, Vector, larger, smaller
from bench.linalg.error_weights import RTOL, allowed_error

if TYPE_CHECKING:
    from bench.methods.attempt import Attempt
    from bench.problem.generated import GeneratedOde

LONGEST = symbol("#longest")

_SAFETY = 0.9  # of the step at which the error would just be met
_MOST_GROWTH, _MOST_SHRINKING = 10.0, 0.2
_COARSE = 0.01  # the weight of the squared coarse estimate, as in Hairer's DOP853
_EMPTY = 1e-300  # the allowance of a state at zero with no atol


class Decision(NamedTuple):
    taken: Any  # the length of the step, or 0 if it is rejected
    following: Any


class Controller(Protocol):
    def first(self, ode: GeneratedOde, t: Any, y: Vector, span: Any) -> Any: ...

    def decide(
        self, ode: GeneratedOde, y: Vector, h: Any, attempt: Attempt, after_rejection: Any
    ) -> Decision: ...


@dataclass(frozen=True)
class ElementaryController:
    """Keeps the root mean square of error/allowance below 1, for an estimate that is O(h^(order + 1)).

    This is the elementary controller of Hairer, Nørsett and Wanner, as in SciPy's Runge-Kutta codes.
    """

    order: int

    def first(self, ode: GeneratedOde, t: Any, y: Vector, span: Any) -> Any:
        """The share tol^(1/(order + 1)) of the time in which the states change by their own size."""
        pace = RTOL * _mean_square(ode.code, ode.slope(t, y) / allowed_error(ode.code, y, y)).sqrt()
        return smaller(RTOL ** (1 / (self.order + 1)), 1) / 2 / larger(1 / span, smaller(pace, 1e15 / span))

    def decide(
        self, ode: GeneratedOde, y: Vector, h: Any, attempt: Attempt, after_rejection: Any
    ) -> Decision:
        code = ode.code
        allowed = allowed_error(code, y, attempt.new)
        squared, *coarse = (_mean_square(code, error / allowed) for error in attempt.errors)
        for other in coarse:
            squared = squared * (squared / (squared + _COARSE * other + _EMPTY))
        (squared,) = code.let(
            squared + code.total(attempt.new - attempt.new) + ode.poison()
        )  # NaN is rejected
        factor = larger(_MOST_SHRINKING, _SAFETY * squared ** (-0.5 / (self.order + 1)))
        return Decision(
            where(squared <= 1, h, 0), h * smaller(factor, where(after_rejection, 1, _MOST_GROWTH))
        )


def _mean_square(code: Code, vector: Vector) -> Expr:
    return code.total(vector * vector) / code.size


@dataclass(frozen=True)
class SelfControlled:
    """For a step that chooses its own length."""

    def first(self, ode: GeneratedOde, t: Any, y: Vector, span: Any) -> Any:
        return span

    def decide(
        self, ode: GeneratedOde, y: Vector, h: Any, attempt: Attempt, after_rejection: Any
    ) -> Decision:
        return Decision(*attempt.lengths)
