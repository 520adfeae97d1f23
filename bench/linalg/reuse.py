"""Decides when generated code may use again what it has computed, such as a Jacobian or its factors."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from bench.algebra.expr import Expr, nodes
from bench.codegen.code import Code, Statement

_T = TypeVar("_T")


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
