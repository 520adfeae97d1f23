"""The table of calls that a contributor's step can make on `ode`.

A step runs by one of three routes, and each reads this table:

    generated   `methods/contributed/generated.py` runs the entry's function in the step's own kernel.
    Python      `routines.py` compiles that function by itself, and `Ode` calls it on numbers.
    Numba       `methods/contributed/numba_ode.py` calls the same compiled routine by its address.

To add a call, add one function to `OdeCalls`. Its body says how to generate the code, and its docstring is
what users read.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from bench.codegen.code import Scalar, Vector
from bench.problem.generated import GeneratedOde
from bench.problem.problem import Problem


class Shape(Enum):
    """The shape of an argument or a result."""

    NUMBER = "a number"
    STATE = "a value for each state"
    MATRIX = "a matrix with the Jacobian's pattern, which generated code gives as its entries"


NUMBER, STATE, MATRIX = Shape


@dataclass(frozen=True, eq=False)
class Call:
    """One entry of the table. On an `Ode`, it is a method.

    Attributes:
        write: Takes a `GeneratedOde`, t and the other arguments, adds statements, and returns the result.
        arguments: The shape of each argument after t, by name. There must be at least one.
        result: The shape of the result.
        on_numbers: Gives the problem's own method for this call, which spares Python the compiling.
    """

    write: Callable[..., Vector]
    arguments: dict[str, Shape]
    result: Shape = STATE
    on_numbers: Callable[[Problem], Callable[..., np.ndarray]] | None = None

    @property
    def name(self) -> str:
        return self.write.__name__

    def in_order(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        """Returns t and the other arguments by position. Raises `TypeError` as a wrong call would."""
        if not keywords and len(arguments) == 1 + len(self.arguments):
            return arguments
        try:
            return inspect.signature(self.write).bind(None, *arguments, **keywords).args[1:]
        except TypeError as error:
            raise TypeError(f"ode.{self.name}(t, {', '.join(self.arguments)}): {error}") from None

    def __get__(self, ode: "OdeCalls | None", owner: type | None = None) -> Callable[..., Any]:
        if ode is None:
            return self.write  # for its docstring and signature
        method = vars(ode)[self.name] = ode.bind(self)  # so that later calls go straight to it
        return method


CALLS: dict[str, Call] = {}


def call(
    *,
    result: Shape = STATE,
    on_numbers: Callable[[Problem], Callable[..., np.ndarray]] | None = None,
    **arguments: Shape,
) -> Callable[[Callable[..., Vector]], Call]:
    """Returns a decorator that enters a function in the table. The arguments are those of `Call`."""

    def enter(write: Callable[..., Vector]) -> Call:
        CALLS[write.__name__] = Call(write, arguments, result, on_numbers)
        return CALLS[write.__name__]

    return enter


class OdeCalls:
    """The calls that work on all three routes. `Ode` inherits them as methods."""

    def bind(self, entry: Call) -> Callable[..., np.ndarray]:
        """Returns the function that makes a call by this object's route."""
        raise NotImplementedError

    @call(y=STATE, on_numbers=lambda problem: problem.rhs)
    def slope(ode: GeneratedOde, t: Scalar, y: Vector) -> Vector:
        """Evaluates the right-hand side.

        Args:
            t: The time.
            y: The state.

        Returns:
            f(t, y), with a value for each state.
        """
        return ode.rhs(t, y)

    @call(y=STATE, result=MATRIX, on_numbers=lambda problem: problem.jacobian)
    def jacobian(ode: GeneratedOde, t: Scalar, y: Vector) -> Vector:
        """Evaluates the Jacobian: exactly, or by differences if the model has no equations.

        Args:
            t: The time.
            y: The state.

        Returns:
            The matrix with ∂f_i/∂y_j in row i and column j.
        """
        return ode.jacobian(t, y)

    @call(y=STATE, on_numbers=lambda problem: problem.time_derivative)
    def time_derivative(ode: GeneratedOde, t: Scalar, y: Vector) -> Vector:
        """Evaluates ∂f/∂t: exactly, or by a difference if the model has no equations.

        Args:
            t: The time.
            y: The state.

        Returns:
            A value for each state.
        """
        return ode.time_derivative(t, y)

    @call(y=STATE, c=NUMBER, b=STATE)
    def linear_solve(ode: GeneratedOde, t: Scalar, y: Vector, c: Scalar, b: Vector) -> Vector:
        """Solves (I - c·J(t, y))·x = b. The same t, y and c again cost no new factorisation.

        Args:
            t: The time at which the Jacobian J is evaluated.
            y: The state at which it is evaluated.
            c: The multiple of J, usually a fraction of the step size.
            b: The right side, with a value for each state.

        Returns:
            The solution x.
        """
        return ode.linear_solve(t, y, c, b)

    @call(known=STATE, c=NUMBER, start=STATE)
    def implicit_stage(ode: GeneratedOde, t: Scalar, known: Vector, c: Scalar, start: Vector) -> Vector:
        """Solves x = known + c·f(t, x) to round-off, by Newton's method.

        Args:
            t: The time of the stage.
            known: The part of the stage that does not depend on x.
            c: The multiple of f, usually a fraction of the step size.
            start: The state from which the step starts. The root that continues from it is taken.

        Returns:
            The stage x.

        Raises:
            GaveUp: If no root is found.
        """
        return ode.implicit_stage(t, known, c, start)
