"""The kind of problem whose right-hand side is a Python function that could not be traced."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bench.algebra.expr import Expr
from bench.base.arrays import finite_or_zero
from bench.codegen.code import Code, Scalar, Vector, below, choose
from bench.codegen.native import Session
from bench.model.model import Model
from bench.model.structure.sizes import starting_sizes
from bench.problem.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_SHIFT = 1e-8  # of a state: near the root of the rounding error, which is best for a one-sided difference
_MIN_SIZE = 1e-4  # of a state's first size, so that a shift near zero is not lost beside other terms
_MAX_SAMPLES = 4  # between two states, in the search for a hidden change
_DOMAIN_ERRORS = ("math domain", "expected a")  # how the math module's messages begin


class FunctionProblem(Problem):
    """A model of which only values can be seen. Derivatives are by differences, and kernels call back."""

    is_compiled = False

    def __init__(self, model: Model, piece: Model | None = None) -> None:
        super().__init__(model, piece)
        assert model.opaque
        self._function = model.opaque

    @property
    def jacobian_positions(self) -> np.ndarray:
        return np.arange(self.size**2)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        return starting_sizes(self.model, self._evaluate)

    @property
    def has_memory(self) -> bool:
        return bool(self.model.source and self.model.source.memory)

    def operations(self) -> float:
        return np.inf

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        self.tally.slope_calls += 1
        return self._evaluate(t, self.as_state(y))

    def jacobian(self, t: float, y: np.ndarray) -> np.ndarray:
        self.tally.jacobian_calls += 1
        y = self.as_state(y)
        sizes = np.abs(y) + _MIN_SIZE * self.sizes
        shifts = _SHIFT * np.where(sizes > 0, sizes, _MIN_SIZE)
        at_y = self.rhs(t, y)
        return np.transpose([self.rhs(t, shifted) - at_y for shifted in y + np.diag(shifts)]) / shifts

    def sparse_jacobian(self, t: float, y: np.ndarray) -> "coo_array":
        from scipy.sparse import coo_array

        return coo_array(finite_or_zero(self.jacobian(t, y)))

    def time_derivative(self, t: float, y: np.ndarray) -> np.ndarray:
        later = t + _SHIFT * self.model.duration
        return (self.rhs(later, y) - self.rhs(t, y)) / (later - t)

    def write_rhs(self, code: Code, counter: Expr, t: Scalar, y: Vector) -> Vector:
        return write_rhs_callback(code, t, y)

    def write_jacobian(self, code: Code, counter: Expr, t: Scalar, y: Vector, finite: bool) -> Vector:
        def entries(problem: Problem, t: float, y: np.ndarray) -> np.ndarray:
            matrix = problem.jacobian(t, y)
            return np.ravel(finite_or_zero(matrix) if finite else matrix)

        return _write_callback(code, entries, self.size**2, t, y)

    def write_time_derivative(self, code: Code, t: Scalar, y: Vector) -> Vector:
        return _write_callback(code, FunctionProblem.time_derivative, self.size, t, y)

    def write_term_sizes(self, code: Code, t: Scalar, y: Vector, jacobian: Vector) -> Vector:
        """Writes |J|·|y|, which is all that can be known of the terms."""

        def product(_: Problem, __: float, entries: np.ndarray, sizes: np.ndarray) -> np.ndarray:
            return np.abs(entries.reshape(len(sizes), -1)) @ sizes

        return _write_callback(code, product, self.size, t, jacobian, abs(y) + code.constant("sizes"))

    def write_hidden_change(self, code: Code, t: Scalar, a: Vector, b: Vector) -> Vector:
        """Samples f where narrow features are likeliest, which is where a state passes through zero."""
        change = code.vector()
        code.assign((change, 0))
        with code.when(code.total(choose(below(a / b, 0), 1, 0))):
            code.assign((change, _write_callback(code, _sampled_change, self.size, t, a, b)))
        return change

    def _evaluate(self, t: float, y: np.ndarray) -> np.ndarray:
        try:
            return np.array(self._function(t, y.copy()), dtype=float).reshape(self._shape)
        except (ArithmeticError, ValueError) as error:
            # The math module raises where NumPy, and a kernel, would give NaN.
            if isinstance(error, ValueError) and not str(error).startswith(_DOMAIN_ERRORS):
                raise
            return np.full(self._shape, np.nan)


def write_rhs_callback(code: Code, t: Scalar, y: Vector) -> Vector:
    """Writes a call of the problem's f(t, y) in Python. It serves any problem that has no equations."""
    return _write_callback(code, lambda problem, t, y: problem.rhs(t, y), code.size, t, y)


def _write_callback(
    code: Code, function: Callable[..., np.ndarray], length: int, t: Scalar, *vectors: Vector
) -> Vector:
    """Writes a call of `function(problem, t, *vectors)`, which returns `length` numbers.

    After an exception the result is NaN, which ends the run. The session then raises the exception.
    """
    time, result = code.scalar(shared=True), code.vector(length, shared=True)
    arguments = [code.like(vector, shared=True) for vector in vectors]
    time_at, result_at, arguments_at = (
        code.span(time).start,
        code.span(result),
        list(map(code.span, arguments)),
    )

    def bind(session: Session, problem: Problem, *_: object) -> Callable[[], None]:
        work = session.work

        def callback() -> None:
            work[result_at] = np.nan
            if not session.error:
                work[result_at] = function(problem, work.item(time_at), *[work[at] for at in arguments_at])

        return callback

    code.assign((time, t), *zip(arguments, vectors))
    code.call_back(bind)
    return result


def _sampled_change(problem: Problem, t: float, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Returns how far f strays from its values at a and b, where states cross zero between them."""
    crosses = np.sign(a) * np.sign(b) < 0
    fractions = np.unique(a[crosses] / (a - b)[crosses])[:_MAX_SAMPLES, None]
    at_a, at_b, *between = (problem.rhs(t, y) for y in [a, b, *(a + fractions * (b - a))])
    excess = np.abs(between - (at_a + at_b) / 2) - np.abs(at_b - at_a)
    return np.fmax.reduce(excess, initial=0)
