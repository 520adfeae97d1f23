"""What a method gives the loop: one attempt at a step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from bench.codegen.code import Scalar, Vector
from bench.methods.coefficients import DenseWeights
from bench.problem.generated import GeneratedOde


class Interpolant(NamedTuple):
    """The solution inside a step, as y(t + θ·h) = y + Σ w_i(θ)·K_i.

    Most solves need no interpolant, so a method only hands over its stages and says how to finish the work.

    Attributes:
        weights: Returns the w_i for a θ, which may be a number, an array or an expression.
        stages: The vectors that the attempt has computed anyway.
        increments: Takes the new state and those stages, and returns the K_i. It may evaluate f.
        evaluations: The number of times that it does.
        error_from_defect: If the interpolant needs checking, takes its defect f(u) - u' at some point,
            and returns an estimate of its error there.
    """

    weights: DenseWeights
    stages: Sequence[Vector]
    increments: Callable[[Vector, Sequence[Vector]], list[Vector]]
    evaluations: int = 0
    error_from_defect: Callable[[Vector], Vector] | None = None


class Attempt(NamedTuple):
    """The result of trying one step.

    Attributes:
        new: The state at its end.
        errors: For a controller: an estimate of the local error, and perhaps a second of lower order.
        memory: What the next step gets, if this one is accepted.
        lengths: From a step that controls itself: the step size that it took, and the one to try next.
        interpolant: The method's own dense output. Without one, a shorter step serves.
    """

    new: Vector
    errors: Sequence[Vector] = ()
    memory: Sequence[Vector] = ()
    lengths: Sequence[Scalar] = ()
    interpolant: Interpolant | None = None


class Method(Protocol):
    """Adds the statements of a step to a procedure."""

    def start(self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar) -> Sequence[Vector]:
        """Returns the memory for a first step. Each part is a vector of states, or one number."""

    def attempt(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, memory: Sequence[Vector]
    ) -> Attempt:
        """Returns the result of a step of size h from (t, y)."""
