"""Step size control: whether an attempt is accepted, and the size of the next one.

To add a controller, subclass `ErrorController` here and enter it in `CONTROLLERS`.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bench.algebra.expr import Expr, where
from bench.base.errors import unknown
from bench.codegen.code import Code, Scalar, Vector, larger, smaller
from bench.linalg.error_weights import RTOL, allowed_error, mean_square
from bench.methods.attempt import Attempt
from bench.methods.order_conditions import order_of
from bench.methods.solver import Solver
from bench.problem.generated import GeneratedOde

SAFETY = 0.9  # of the step size at which the tolerance would just be met
_MAX_FACTOR, _MIN_FACTOR = 10.0, 0.2  # by which one step size may differ from the last, as in SciPy
_COARSE_WEIGHT = 0.01  # of the squared estimate of lower order, as in Hairer's DOP853
_TINY = 1e-300  # keeps 0/0 out of an exact step's error
_MAX_RATE = 1e15  # per interval: a faster change at the start is below the rounding of the time


class Decision(NamedTuple):
    """A controller's answer to one attempt.

    Attributes:
        taken: The size of the step, or 0 if it is rejected.
        next_h: The size to try next.
        memory: The controller's memory for that attempt.
    """

    taken: Scalar
    next_h: Scalar
    memory: Sequence[Scalar] = ()


class Controller(Protocol):
    """Writes its decisions into the loop. Its memory is a few numbers, such as the last step's error."""

    @property
    def initial_memory(self) -> Sequence[float]:
        """The memory at the start, and after each event."""

    def first_step(self, ode: GeneratedOde, t: Expr, y: Vector, span: Expr) -> Scalar:
        """Returns the size of the first step into an interval of length `span`."""

    def decide(
        self,
        ode: GeneratedOde,
        y: Vector,
        h: Expr,
        attempt: Attempt,
        memory: Sequence[Expr],
        rejections: Expr,
    ) -> Decision:
        """Judges an attempt of size h from y, which follows this many rejected ones."""


@dataclass(frozen=True)
class ErrorController:
    """Accepts a step if the root mean square of its error, over the error allowed, is at most 1.

    As it stands this is the elementary controller, which SciPy's Runge-Kutta codes also use (Hairer, Nørsett
    and Wanner I, II.4). Another overrides `factor` and, if it remembers anything, `initial_memory`.

    Attributes:
        order: The p for which the error estimate is O(h^(p+1)).
    """

    order: int

    @property
    def initial_memory(self) -> Sequence[float]:
        return ()

    def factor(self, squared_error: Expr, memory: Sequence[Expr]) -> tuple[Scalar, Sequence[Scalar]]:
        """Returns the ratio of the next step size to this one, before it is limited, and the new memory."""
        return SAFETY * squared_error ** (-0.5 / (self.order + 1)), ()

    def first_step(self, ode: GeneratedOde, t: Expr, y: Vector, span: Expr) -> Scalar:
        """Returns tol^(1/(p+1))/2 times the time in which the states change by their own size."""
        rate = RTOL * mean_square(ode.code, ode.rhs(t, y) / allowed_error(ode.code, y, y)).sqrt()
        fraction = smaller(RTOL ** (1 / (self.order + 1)), 1) / 2
        return fraction / larger(1 / span, smaller(rate, _MAX_RATE / span))

    def decide(
        self,
        ode: GeneratedOde,
        y: Vector,
        h: Expr,
        attempt: Attempt,
        memory: Sequence[Expr],
        rejections: Expr,
    ) -> Decision:
        # A state that is not finite, or a failed factorisation, makes the error NaN, which is rejected.
        nan_unless_finite = ode.code.total(attempt.new - attempt.new)
        error = _squared_error(ode.code, y, attempt) + nan_unless_finite
        (squared_error,) = ode.code.let(error + ode.reuse.nan_if_failed())
        factor, new_memory = self.factor(squared_error, memory)
        limited = smaller(larger(_MIN_FACTOR, factor), where(rejections, 1, _MAX_FACTOR))
        return Decision(where(squared_error <= 1, h, 0), h * limited, new_memory)


@dataclass(frozen=True)
class SelfControlled:
    """Stands in for a controller when the step chooses its own size."""

    initial_memory: Sequence[float] = ()

    def first_step(self, ode: GeneratedOde, t: Expr, y: Vector, span: Expr) -> Scalar:
        return span

    def decide(
        self,
        ode: GeneratedOde,
        y: Vector,
        h: Expr,
        attempt: Attempt,
        memory: Sequence[Expr],
        rejections: Expr,
    ) -> Decision:
        taken, next_h = attempt.lengths
        return Decision(taken, next_h)


CONTROLLERS: dict[str, type[ErrorController]] = {"i": ErrorController}
"""The controllers that `Solver.controller` can name."""


def controller_of(solver: Solver) -> Controller | None:
    """Returns the controller that a solver names, or None if it has a fixed step size."""
    if not solver.controlled:
        return SelfControlled() if solver.adaptive else None
    if solver.controller not in CONTROLLERS:
        raise unknown("controller", solver.controller, CONTROLLERS)
    return CONTROLLERS[solver.controller](solver.error_order or _order_of_estimate(solver))


def _squared_error(code: Code, y: Vector, attempt: Attempt) -> Expr:
    """Returns e² for the scaled estimate e; or with a second estimate c, DOP853's e⁴/(e² + c²/100)."""
    allowed = allowed_error(code, y, attempt.new)
    squared, *coarse = (mean_square(code, error / allowed) for error in attempt.errors)
    for other in coarse:
        squared = squared * (squared / (squared + _COARSE_WEIGHT * other + _TINY))
    return squared


@functools.lru_cache(maxsize=32)
def _order_of_estimate(solver: Solver) -> int:
    """Returns the p for which that error is O(h^(p+1)). DOP853's behaves as e²/c, of order 2·5 - 3."""
    pair = solver.tableau or solver.rosenbrock
    assert pair
    order = min(order_of(pair), order_of(pair, pair.embedded))
    if solver.tableau and solver.tableau.coarse is not None:
        return 2 * order - order_of(pair, solver.tableau.coarse)
    return order
