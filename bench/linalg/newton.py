"""The stage equations of an implicit step, and the simplified Newton iteration that solves them.

The equations are X_i = known_i + h·Σ_j a_ij·f(t_j, X_j). An adaptive method solves them to a fraction of its
tolerance, and shortens its step if that fails (Hairer and Wanner II, IV.8). A fixed step cannot be
shortened, so `continuation` solves the same equations to round-off.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import NAN, Expr
from bench.algebra.rounding import EPSILON
from bench.codegen.code import Scalar, Vector, all_of, any_of, is_not, larger, smaller
from bench.linalg.error_weights import RTOL
from bench.linalg.factors import Factors
from bench.linalg.reuse import JacobianReuse
from bench.linalg.system import System

NOT_CONVERGED = "Newton's method did not converge on the equations of the next step"

_MAX_FRACTION = 0.03  # of the step's tolerance that the iteration may leave, as in Hairer's RADAU5
_MIN_ERROR = 10 * EPSILON  # relative: no iteration can do better
_MAX_ITERATIONS = 10  # with more, a shorter step is cheaper
_DEFECTIVE = 1e6  # the condition number of eigenvectors beyond which a nearby matrix serves for the iteration
_SEPARATION = 1000  # that matrix has its eigenvalues moved apart by the largest entry over this


class Mode(NamedTuple):
    """A real eigenvalue of the matrix a, or one of a conjugate pair."""

    eigenvalue: complex
    row: np.ndarray  # projects the stages on it
    column: np.ndarray  # leads back to the stages; doubled for a pair, whose imaginary parts cancel


def linear_combination(weights: Sequence[float] | np.ndarray, vectors: Sequence[Vector]) -> Vector:
    """Returns Σ weight·vector."""
    return sum(float(weight) * vector for weight, vector in zip(weights, vectors))


class StageEquations:
    """The equations of stages that must be solved together.

    Args:
        system: The right-hand side f.
        a: The stages' own block of the Runge-Kutta matrix.
        times: The time of each stage.
        known: For each stage, y plus the contributions of earlier stages.
        h: The step size.
        start: The state from which the step starts, which is the first guess for every stage.

    Attributes:
        x: The variables that hold the stages, which an iteration improves in place.
        modes: The eigenvalues of `a`, in whose coordinates the simplified iteration decouples.
    """

    def __init__(
        self,
        system: System,
        a: np.ndarray,
        times: Sequence[Scalar],
        known: Sequence[Vector],
        h: Scalar,
        start: Vector,
    ) -> None:
        code = self.code = system.code
        self.system, self.a, self.modes = system, a, _modes(a)
        self.h, self.start = code.stored(h), code.stored(start)
        self.times, self.known = code.let(*times), [code.stored(each) for each in known]
        self.x = code.let(*[self.start] * len(a))

    def residuals(self, fraction: Scalar, origins: Sequence[Vector]) -> list[Vector]:
        """Returns the residuals of X = origin + fraction·(known + h·Σ a·f(X) - origin).

        At a fraction of 1, these are the step's own equations.
        """
        self.code.count(self.system.counters["newton_iterations"])
        derivatives = [self.system.rhs(t, x) for t, x in zip(self.times, self.x)]
        targets = [
            known + self.h * linear_combination(row, derivatives) for known, row in zip(self.known, self.a)
        ]
        return self.code.let(
            *(
                (1 - fraction) * origin + fraction * target - x
                for origin, target, x in zip(origins, targets, self.x)
            )
        )

    def norm(self, changes: Sequence[Vector], sizes: Sequence[Vector]) -> Expr:
        """Returns the sum, over all stages and states, of each change relative to its size."""
        return self.code.total(sum(abs(change) / size for change, size in zip(changes, sizes)))

    def give_up(self, reason: str) -> None:
        """Makes the stages NaN, and records why."""
        self.code.assign(*((x, NAN) for x in self.x))
        self.system.fail(reason)


def solve_to_tolerance(
    equations: StageEquations, reuse: JacobianReuse, t: Scalar, allowed_error: Vector
) -> list[Vector]:
    """Returns the stages, iterated with the Jacobian at the step's start. NaN asks for a shorter step."""
    code, x, h = equations.code, equations.x, equations.h
    factors = [
        reuse.factors(t, equations.start, *(h * part for part in _parts(mode, mode.eigenvalue)))
        for mode in equations.modes
    ]
    last_size, iterations = code.let(0, 0)
    # As in RADAU5: the tighter the tolerance, the further a step's true error is below it.
    tolerance = larger(_MIN_ERROR / RTOL, smaller(_MAX_FRACTION, RTOL.sqrt()))
    with code.loop():
        increments = _increments(equations, factors)
        mean = equations.norm(increments, [allowed_error] * len(x)) / (len(x) * code.size)
        (size,) = code.let(mean + sum(each.nan_if_failed() for each in factors))
        code.assign(
            *((old, old + change) for old, change in zip(x, increments)), (iterations, iterations + 1)
        )
        contraction = size / last_size
        contracts = contraction < 1
        # The increments still to come sum to size·contraction/(1 - contraction).
        code.leave(
            any_of(size < tolerance, all_of(contracts, size * contraction < tolerance * (1 - contraction)))
        )
        diverges = all_of(iterations > 1, is_not(contracts))
        with code.when(any_of(diverges, iterations >= _MAX_ITERATIONS)):
            equations.give_up(NOT_CONVERGED)
            code.leave()
        code.assign((last_size, size))
    return x


def _increments(equations: StageEquations, factors: Sequence[Factors]) -> list[Vector]:
    """Solves for one increment in the eigenvectors of `a`, so that each system is the size of the model."""
    residuals = equations.residuals(1, equations.x)
    solutions: list[Vector] = []
    columns: list[np.ndarray] = []
    for mode, matrix in zip(equations.modes, factors):
        solutions += matrix.solve(*(linear_combination(row, residuals) for row in _parts(mode, mode.row)))
        columns += _parts(mode, mode.column.conj())
    return equations.code.let(*(linear_combination(row, solutions) for row in np.transpose(columns)))


def _parts(mode: Mode, value: complex | np.ndarray) -> list:
    """Returns the real part of a value, and for a conjugate pair its imaginary part too."""
    return [value.real, value.imag] if mode.eigenvalue.imag else [value.real]


def _modes(a: np.ndarray) -> list[Mode]:
    values, vectors = np.linalg.eig(a)
    if np.linalg.cond(vectors) > _DEFECTIVE:
        values, vectors = np.linalg.eig(a + np.diag(np.arange(len(a))) * np.abs(a).max() / _SEPARATION)
    rows = np.linalg.inv(vectors)
    return [
        Mode(value, rows[k], vectors[:, k] * (2 if value.imag else 1))
        for k, value in enumerate(values.tolist())
        if value.imag >= 0
    ]
