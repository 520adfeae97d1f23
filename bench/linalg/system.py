"""What the linear and nonlinear solves need of a problem."""

from collections.abc import Mapping
from typing import Protocol

from bench.algebra.expr import Expr
from bench.codegen.code import Code, Scalar, Vector
from bench.linalg.elimination import Pattern


class System(Protocol):
    """A system y' = f(t, y) for which code is being generated. `GeneratedOde` is the one implementation."""

    @property
    def code(self) -> Code:
        """The procedure to which statements are added."""

    @property
    def counters(self) -> Mapping[str, Expr]:
        """The variables that count the work, by name."""

    @property
    def pattern(self) -> Pattern:
        """The row and column of each entry of the Jacobian that is not always zero."""

    @property
    def is_compiled(self) -> bool:
        """Whether f is machine code. If it is not, a generated elimination would gain nothing."""

    @property
    def is_linear(self) -> bool:
        """Whether f is affine in the states, so that the equations of a step have one root."""

    def rhs(self, t: Scalar, y: Vector) -> Vector:
        """Returns f(t, y)."""

    def finite_jacobian(self, t: Scalar, y: Vector) -> Vector:
        """Returns the entries of the Jacobian in the order of `pattern`, with 0 for any that is infinite."""

    def term_sizes(self, t: Scalar, y: Vector, jacobian: Vector) -> Vector:
        """Returns the size of the terms in each component of f, which sets its rounding error."""

    def hidden_change(self, t: Scalar, a: Vector, b: Vector) -> Vector | None:
        """Returns how much more f may change between two states than its ends suggest; None if it cannot."""

    def fail(self, reason: str) -> None:
        """Adds a statement that records why the step's result is NaN."""
