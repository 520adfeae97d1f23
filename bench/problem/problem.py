"""The interface between a model and the methods that integrate it."""

import functools
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from bench.algebra.expr import Expr
from bench.codegen.code import Code, Scalar, Vector
from bench.linalg.elimination import Pattern
from bench.model.model import Model
from bench.problem.counts import Tally

if TYPE_CHECKING:
    from scipy.sparse import coo_array


class Problem(ABC):
    """A system y' = f(t, y) that is smooth between stop times. Each kind of problem is a subclass.

    A kind gives f and its derivatives in two ways. The plain methods compute on numbers. The `write_` methods
    add to a procedure the statements that compute the same. Both count their work.

    A kernel is shared by all models with the same equations, so what is written must not capture a
    parameter's value or this object. A callback gets the problem that is being solved as its argument.

    Attributes:
        model: The model as the user gave it.
        piece: The same model, with an input in the place of each switch. It is what is evaluated.
        size: The number of states.
        inputs: The present values of the piece's inputs, which the event loop changes in place.
        tally: The work that has been done on it.
    """

    is_compiled: bool
    """Whether f becomes machine code, so that it pays to compile what surrounds it."""

    def __init__(self, model: Model, piece: Model | None = None) -> None:
        self.model, self.piece = model, piece or model
        self.size = len(model.states)
        self.inputs = np.zeros(len(self.piece.inputs))
        self.tally = Tally()
        self._shape = (self.size,)

    @property
    @abstractmethod
    def jacobian_positions(self) -> np.ndarray:
        """The positions in the flattened Jacobian of the entries that are not always zero."""

    @functools.cached_property
    def pattern(self) -> Pattern:
        """The row and column of each of those entries."""
        return tuple(divmod(position, self.size) for position in self.jacobian_positions.tolist())

    @property
    @abstractmethod
    def sizes(self) -> np.ndarray:
        """A rough size for each state, from the initial condition alone."""

    @property
    def is_linear(self) -> bool:
        """Whether f is known to be affine in the states."""
        return False

    @property
    def has_memory(self) -> bool:
        """Whether an evaluation changes later ones, so that none may be added to those of the method."""
        return False

    @abstractmethod
    def operations(self) -> float:
        """Returns about how many operations f adds to a procedure if it is written inline."""

    @abstractmethod
    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        """Returns f(t, y)."""

    @abstractmethod
    def jacobian(self, t: float, y: np.ndarray) -> np.ndarray:
        """Returns the matrix ∂f/∂y."""

    @abstractmethod
    def sparse_jacobian(self, t: float, y: np.ndarray) -> "coo_array":
        """Returns ∂f/∂y as a SciPy array, with 0 for each entry that is not finite."""

    @abstractmethod
    def time_derivative(self, t: float, y: np.ndarray) -> np.ndarray:
        """Returns ∂f/∂t."""

    @abstractmethod
    def write_rhs(self, code: Code, counter: Expr, t: Scalar, y: Vector) -> Vector:
        """Writes f(t, y). `counter` counts evaluations, unless they come back to Python to be counted."""

    @abstractmethod
    def write_jacobian(self, code: Code, counter: Expr, t: Scalar, y: Vector, finite: bool) -> Vector:
        """Writes the entries of the Jacobian in the order of `pattern`; if `finite`, 0 for infinite ones."""

    @abstractmethod
    def write_time_derivative(self, code: Code, t: Scalar, y: Vector) -> Vector:
        """Writes ∂f/∂t. The result is the number 0 if f is known not to depend on t."""

    @abstractmethod
    def write_term_sizes(self, code: Code, t: Scalar, y: Vector, jacobian: Vector) -> Vector:
        """Writes the size of the terms in each component of f, which sets its rounding error."""

    @abstractmethod
    def write_hidden_change(self, code: Code, t: Scalar, a: Vector, b: Vector) -> Vector | None:
        """Writes how much more f may change between two states than its ends suggest; None if it cannot."""

    def as_state(self, y: object) -> np.ndarray:
        """Returns a state as compiled code needs it. Raises `ValueError` if its length is wrong."""
        state = np.ascontiguousarray(y, dtype=float)
        if state.shape != self._shape:
            raise ValueError(f"the model has {self.size} states, but the state given has shape {state.shape}")
        return state if state.flags.writeable else state.copy()

    def as_matrix(self, entries: np.ndarray) -> np.ndarray:
        """Returns the full matrix whose entries, numbers or expressions, are in the order of `pattern`."""
        matrix = np.zeros(self.size**2, entries.dtype)
        matrix[self.jacobian_positions] = entries
        return matrix.reshape(self.size, self.size)
