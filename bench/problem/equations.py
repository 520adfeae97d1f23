"""The kind of problem whose right-hand side is an expression graph."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bench.algebra.calculus import gradients
from bench.algebra.expr import TIME, ZERO, Expr, dependents, nodes, symbol, where
from bench.algebra.rounding import magnitudes
from bench.base.arrays import finite_or_zero
from bench.codegen.code import Code, Function, Scalar, Vector
from bench.model.model import Model
from bench.model.structure.sizes import starting_sizes
from bench.problem import steepness
from bench.problem.evaluator import Evaluator
from bench.problem.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_NO_STATE = symbol("#none")
_UNBOUNDED = ("div", "pow", "sqrt", "log", "log1p", "log10", "exp", "tan")  # can be infinite where f is not

OnNumbers = Callable[[float, np.ndarray], np.ndarray]


class EquationProblem(Problem):
    """A model with equations. Its derivatives are exact, and its generated code never leaves the kernel."""

    is_compiled = True

    @functools.cached_property
    def jacobian_entries(self) -> tuple[np.ndarray, tuple[Expr, ...]]:
        """The flat positions of the entries that are not always zero, and those entries."""
        return jacobian_entries(self.piece)

    @property
    def jacobian_positions(self) -> np.ndarray:
        return self.jacobian_entries[0]

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        model, inputs = self.model, dict.fromkeys(self.model.inputs, 1.0)
        return starting_sizes(model, lambda t, y: model.evaluate(model.rates, t, y, inputs))

    @functools.cached_property
    def is_linear(self) -> bool:
        return steepness.is_linear(tuple(self.piece.rates), self.piece.y)

    def operations(self) -> float:
        return len(nodes(self.piece.rates))

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        self.tally.slope_calls += 1
        return self._rhs(t, self.as_state(y))

    def jacobian(self, t: float, y: np.ndarray) -> np.ndarray:
        self.tally.jacobian_calls += 1
        return self.as_matrix(self._jacobian(t, self.as_state(y)))

    def sparse_jacobian(self, t: float, y: np.ndarray) -> "coo_array":
        from scipy.sparse import coo_array

        self.tally.jacobian_calls += 1
        values = finite_or_zero(self._jacobian(t, self.as_state(y)))
        rows, columns = np.divmod(self.jacobian_positions.astype(np.int32), self.size)
        return coo_array((values, (rows, columns)), (self.size, self.size))

    def time_derivative(self, t: float, y: np.ndarray) -> np.ndarray:
        return self._time_derivative(t, self.as_state(y))

    def write_rhs(self, code: Code, counter: Expr, t: Scalar, y: Vector) -> Vector:
        code.count(counter)
        return self._write(code, self.piece.rates, t, y)

    def write_jacobian(self, code: Code, counter: Expr, t: Scalar, y: Vector, finite: bool) -> Vector:
        code.count(counter)
        entries = self.jacobian_entries[1]
        return self._write(code, _finite_or_zero(entries) if finite else entries, t, y)

    def write_time_derivative(self, code: Code, t: Scalar, y: Vector) -> Vector:
        if all(each is ZERO for each in self._time_derivatives):
            return 0
        return self._write(code, _finite_or_zero(self._time_derivatives), t, y)

    def write_term_sizes(self, code: Code, t: Scalar, y: Vector, jacobian: Vector) -> Vector:
        return self._write(code, magnitudes(self.piece.rates), t, y)

    def write_hidden_change(self, code: Code, t: Scalar, a: Vector, b: Vector) -> Vector | None:
        bound = steepness.hidden_change(tuple(self.piece.rates), self.piece.y)
        return code.apply(bound, t, a, b) if bound else None

    def _write(self, code: Code, expressions: Iterable[Expr], t: Scalar, y: Vector) -> Vector:
        return code.apply(Function(((TIME,), self.piece.y), tuple(expressions)), t, y)

    @functools.cached_property
    def _time_derivatives(self) -> tuple[Expr, ...]:
        return tuple(row.get(0, ZERO) for row in gradients(self.piece.rates, (TIME,)))

    @functools.cached_property
    def _rhs(self) -> OnNumbers:
        return Evaluator(self.piece, self.piece.rates, self.inputs).function

    @functools.cached_property
    def _jacobian(self) -> OnNumbers:
        return Evaluator(self.piece, self.jacobian_entries[1], self.inputs).function

    @functools.cached_property
    def _time_derivative(self) -> OnNumbers:
        return Evaluator(self.piece, self._time_derivatives, self.inputs).function


def jacobian_entries(model: Model) -> tuple[np.ndarray, tuple[Expr, ...]]:
    """Returns the flat positions of the Jacobian's entries that are not always zero, and those entries.

    A state that only events change has no column, so that no pivot can bring round-off into it.
    """
    discrete = set(model.discrete_states)
    rows = gradients(model.rates, tuple(_NO_STATE if y in discrete else y for y in model.y))
    positions = [i * len(rows) + j for i, row in enumerate(rows) for j in row]
    return np.array(positions, np.int64), tuple(entry for row in rows for entry in row.values())


def _finite_or_zero(expressions: Sequence[Expr]) -> list[Expr]:
    """Returns the expressions with 0 for a value that is not finite, where their operations allow one."""
    at_risk = dependents(expressions, [node for node in nodes(expressions) if node.op in _UNBOUNDED])
    return [where(abs(each) < np.inf, each, 0) if each in at_risk else each for each in expressions]
