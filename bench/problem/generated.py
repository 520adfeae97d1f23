"""A problem as a method sees it while the method is written down as a procedure."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bench.codegen.code import Code, Scalar, Vector
from bench.linalg.continuation import solve_to_round_off
from bench.linalg.elimination import Pattern
from bench.linalg.newton import StageEquations
from bench.linalg.reuse import JacobianReuse
from bench.model.model import Model
from bench.problem import quadrature
from bench.problem.counts import COUNTS
from bench.problem.problem import Problem


class GeneratedOde:
    """Takes and returns vectors of `code`, and adds to it whatever statements compute them.

    Nothing that it writes depends on the parameters' values, so the procedure serves any of them.

    Args:
        problem: What is integrated.
        code: The procedure.
        can_shorten: Whether a step may be rejected for a bad pivot, and tried again shorter.

    Attributes:
        inputs: The variables that hold the problem's inputs.
        counters: The variables that count the work, by the names in `COUNTS`.
        reasons: Each reason that a step can give for a result of NaN, after an empty one.
        failure: The variable that holds the index of the reason that the last step gave.
        reuse: Decides when a Jacobian or its factors are used again.
    """

    def __init__(self, problem: Problem, code: Code, can_shorten: bool = False) -> None:
        self.problem, self.code = problem, code
        self.inputs = np.array([code.scalar(name, shared=True) for name in self.model.inputs], dtype=object)
        self.counters = {name: code.scalar(shared=True) for name in COUNTS}
        self.reasons = [""]
        self.failure = code.scalar(shared=True)
        self.reuse = JacobianReuse(self, can_shorten)

    @property
    def model(self) -> Model:
        """The smooth piece of the model, for code that substitutes into its expressions."""
        return self.problem.piece

    @property
    def pattern(self) -> Pattern:
        return self.problem.pattern

    @property
    def is_compiled(self) -> bool:
        return self.problem.is_compiled

    @property
    def is_linear(self) -> bool:
        return self.problem.is_linear

    @property
    def counter_vector(self) -> np.ndarray:
        """The counters as one vector, in the order of `COUNTS`."""
        return np.array(list(self.counters.values()))

    def fail(self, reason: str) -> None:
        """Adds a statement that records why the step's result is NaN."""
        if reason not in self.reasons:
            self.reasons.append(reason)
        self.code.assign((self.failure, self.reasons.index(reason)))

    def rhs(self, t: Scalar, y: Vector) -> Vector:
        """Returns f(t, y)."""
        return self.problem.write_rhs(self.code, self.counters["slope_calls"], t, y)

    def jacobian(self, t: Scalar, y: Vector) -> Vector:
        """Returns the entries of the Jacobian, in the order of `pattern`."""
        return self.problem.write_jacobian(self.code, self.counters["jacobian_calls"], t, y, finite=False)

    def finite_jacobian(self, t: Scalar, y: Vector) -> Vector:
        """Returns those entries with 0 for an infinite one, which would pin its state in a linear solve."""
        return self.problem.write_jacobian(self.code, self.counters["jacobian_calls"], t, y, finite=True)

    def time_derivative(self, t: Scalar, y: Vector) -> Vector:
        """Returns ∂f/∂t, which is the number 0 for an autonomous problem."""
        return self.problem.write_time_derivative(self.code, t, y)

    def term_sizes(self, t: Scalar, y: Vector, jacobian: Vector) -> Vector:
        """Returns the size of the terms in each component of f."""
        return self.problem.write_term_sizes(self.code, t, y, jacobian)

    def hidden_change(self, t: Scalar, a: Vector, b: Vector) -> Vector | None:
        """Returns how much more f may change between two states than its ends suggest; None if it cannot."""
        return self.problem.write_hidden_change(self.code, t, a, b)

    def linear_solve(self, t: Scalar, y: Vector, c: Scalar, b: Vector) -> Vector:
        """Returns the x of (I - c·J(t, y))·x = b."""
        return self.reuse.factors(t, y, c).solve(b)[0]

    def implicit_stage(self, t: Scalar, known: Vector, c: Scalar, start: Vector) -> Vector:
        """Returns the x of x = known + c·f(t, x), at the root that continues from `start`."""
        return solve_to_round_off(StageEquations(self, np.ones((1, 1)), [t], [known], c, start), self.reuse)[
            0
        ]


def constants(code: Code, problem: Problem, **others: np.ndarray | None) -> dict[str, Any]:
    """Returns the values of the named constant vectors that a procedure has asked for."""
    makers: dict[str, Callable[[], np.ndarray]] = {
        "sizes": lambda: problem.sizes,
        "quadrature": quadrature.rule,
    }
    return {name: makers[name]() if name in makers else others[name] for name in code.constants}
