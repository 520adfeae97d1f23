"""Decides when a Jacobian or its factors are used again, and when they are computed afresh."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bench.algebra.expr import ZERO, Expr, nodes, number, where
from bench.codegen.code import Code, Scalar, Statement, Vector, any_of
from bench.linalg.factors import Factors
from bench.linalg.system import System

_T = TypeVar("_T")

_FAST_CONTRACTION = 0.02  # a Newton iteration whose increments shrink by this factor keeps its Jacobian


class JacobianReuse:
    """The one policy for reuse. Each procedure has one of these objects, and every solve asks it.

    A Jacobian is reused at the same (t, y), and its factors at the same (t, y, c). So the stages of a
    Rosenbrock step share one factorisation, and a Radau step shares its own with its error estimate.
    Nothing is carried over to a step from another point.

    Args:
        system: Gives the Jacobian.
        can_shorten: Whether a bad pivot may reject the step; see `Factors`.
    """

    def __init__(self, system: System, can_shorten: bool) -> None:
        self._system, self._can_shorten = system, can_shorten
        self._jacobians: Reusable[Vector] = Reusable(system.code)
        self._factors: Reusable[Factors] = Reusable(system.code)

    def factors(self, t: Scalar, y: Vector, *c: Scalar) -> Factors:
        """Returns the factors of I - c·J(t, y), and computes only what the procedure does not have yet."""
        point, shift = (number(t), *np.ravel(np.asarray(y))), tuple(map(number, c))
        jacobian = self._jacobians.get(point)
        if jacobian is None:
            jacobian = self._system.code.stored(self._system.finite_jacobian(t, y))
            self._jacobians.put(point, jacobian)
        factors = self._factors.get((*point, *shift))
        if factors is None:
            factors = Factors(self._system, is_complex=len(c) > 1, can_shorten=self._can_shorten)
            factors.factorise(jacobian, *c)
            self._factors.put((*point, *shift), factors)
        return factors

    def is_stale(self, contraction: Expr, is_damped: Expr) -> Expr:
        """Returns whether a Newton iteration to round-off needs a new Jacobian before it goes on.

        Args:
            contraction: The ratio of its last increment to the one before.
            is_damped: Whether it is far from any root, where an old Jacobian is of no use.
        """
        if self._system.is_linear:
            return ZERO
        return where(is_damped, 1, where(contraction <= _FAST_CONTRACTION, 0, 1))

    def nan_if_failed(self) -> Scalar:
        """Returns NaN if a factorisation in the present attempt at a step failed, and otherwise 0."""
        return sum(factors.nan_if_failed() for factors in self._factors.in_block())


class ReuseAcrossCalls(JacobianReuse):
    """The same policy for a procedure that a step calls on numbers, where equality shows only at run time.

    `inputs` are the other values on which the Jacobian depends. The procedure must not be inline, so that its
    variables outlive a call.
    """

    def __init__(self, system: System, inputs: Sequence[Expr]) -> None:
        super().__init__(system, can_shorten=False)
        self._inputs = inputs

    def factors(self, t: Scalar, y: Vector, *c: Scalar) -> Factors:
        """Returns the factors of I - c·J(t, y), which are kept from the last call if they are the same."""
        code, factors = self._system.code, Factors(self._system, is_complex=len(c) > 1)
        scalars = [t, *c, 1, *self._inputs]  # the 1 differs from the zeros that the first call finds
        last_scalars, last_y = [code.scalar() for _ in scalars], code.vector()
        changes = [last != now for last, now in zip(last_scalars, scalars)]
        with code.when(any_of(*changes, code.total(abs(y - last_y)) != 0)):
            factors.factorise(self._system.finite_jacobian(t, y), *c)
            code.assign((last_y, y), *zip(last_scalars, scalars))
        return factors


class _Entry(NamedTuple):
    arguments: Sequence[Expr]  # kept alive, since the entry is found by their identity
    block: list[Statement]
    position: int  # how many statements the block had once the result was computed


class Reusable(Generic[_T]):
    """Results of a procedure, by the expressions that they were computed from.

    An expression stands for another value once one of its variables is assigned. So a result holds only in
    the block that computed it, and only until such an assignment: a loop may go round with new values, and
    a branch may not have been taken.
    """

    def __init__(self, code: Code) -> None:
        self._code = code
        self._latest: dict[tuple[int, ...], tuple[_Entry, _T]] = {}
        self._all: list[tuple[_Entry, _T]] = []

    def put(self, arguments: Sequence[Expr], result: _T) -> None:
        """Records a result that the latest statements have computed."""
        stored = _Entry(arguments, self._code.body, len(self._code.body)), result
        self._latest[tuple(map(id, arguments))] = stored
        self._all.append(stored)

    def get(self, arguments: Sequence[Expr]) -> _T | None:
        """Returns the result for these expressions, or None if there is none that is sure to hold."""
        entry, result = self._latest.get(tuple(map(id, arguments)), (None, None))
        if entry is None or entry.block is not self._code.body:
            return None
        return None if self._assigned(arguments, entry.block[entry.position :]) else result

    def in_block(self) -> list[_T]:
        """Returns every result that the present block has computed."""
        return [result for entry, result in self._all if entry.block is self._code.body]

    def _assigned(self, arguments: Sequence[Expr], statements: Sequence[Statement]) -> bool:
        """Returns whether the statements assign to any variable in the expressions."""
        variables = [node for node in nodes(arguments, self._code.places) if node in self._code.places]
        used = {place for variable in variables for place in self._places(variable)}
        pending = list(statements)
        for kind, parts, bodies in pending:
            pending += [statement for body in bodies for statement in body]
            if kind == "set" and any(not used.isdisjoint(self._places(target)) for target, _ in parts[1]):
                return True
        return False

    def _places(self, variable: Expr) -> range:
        place = self._code.places[variable]
        return range(place.offset, place.offset + max(place.length, 1))
