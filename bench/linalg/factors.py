"""The linear solve (I - c·J)·x = b, as generated code."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bench.algebra.expr import NAN, ONE, Expr, where
from bench.base.errors import GaveUp
from bench.codegen.code import Scalar, Vector
from bench.codegen.native import Session
from bench.linalg.elimination import MIN_PIVOT, Pattern, elimination
from bench.linalg.system import System


class _Sized(Protocol):
    """The problem that a session is solving, whose states' sizes scale the matrix."""

    @property
    def sizes(self) -> np.ndarray: ...


class Factors:
    """The LU factors of I - c·J. A small matrix is eliminated by generated code, a large one by a library.

    Args:
        system: Gives the pattern of J.
        is_complex: Whether c is complex, as for a conjugate pair of eigenvalues of a Radau method.
        can_shorten: What to do when generated code meets a bad pivot. If the step can be shortened, the
            solution is NaN, since a shorter step is cheaper and safer. If not, the library takes over.
        stages: The number of coupled stages. J then has a block for each pair of them, row by row.
        min_pivot: The smallest pivot that generated code accepts.

    Attributes:
        negative_pivots: Their number, which is odd if the determinant is negative. It is NaN if the
            factorisation failed.
    """

    def __init__(
        self,
        system: System,
        is_complex: bool = False,
        can_shorten: bool = False,
        stages: int = 1,
        min_pivot: float = MIN_PIVOT,
    ) -> None:
        code, n = system.code, system.code.size
        self._code, self._counter = code, system.counters["factorisations"]
        self._is_complex, self._stages = is_complex, stages
        self._parts = 2 if is_complex else stages  # the vectors of length n in a solution
        corners = range(0, stages * n, n)
        self._pattern: Pattern = tuple(
            (top + i, left + j) for top in corners for left in corners for i, j in system.pattern
        )
        self._elimination = None
        if system.is_compiled:
            self._elimination = elimination(stages * n, self._pattern, is_complex, min_pivot)
        self._has_library = not (self._elimination and can_shorten)
        self.negative_pivots: Expr = code.scalar()
        if self._elimination:
            self._factors = code.vector(len(self._elimination[0].outputs))
        if self._has_library:
            # The library's Python code reads these three, and writes its results over the last two.
            self._entries = code.vector(len(self._pattern), shared=True)
            self._shift = code.vector(2, shared=True)
            self._vector = code.vector(self._parts * n, shared=True)

    def factorise(self, entries: Vector, *c: Scalar) -> None:
        """Adds the factorisation. `c` is a number, or its real and imaginary parts."""
        code = self._code
        code.count(self._counter)
        if self._elimination:
            code.apply(self._elimination[0], entries, np.array(c, dtype=object), into=self._factors)
            code.assign((self.negative_pivots, code.part(self._factors, 0)))
        if self._has_library:
            with code.when(self._needs_library()):
                code.assign((self._entries, entries), (self._shift, np.array([*c, 0][:2], dtype=object)))
                code.call_back(self._library_factorise)
                code.assign((self.negative_pivots, code.part(self._shift, 0)))

    def solve(self, *b: Vector) -> list[Vector]:
        """Returns x. Both it and `b` have a vector for each stage, or real and imaginary parts."""
        code, n = self._code, self._code.size
        if self._stages > 1:
            stacked = code.vector(self._stages * n)
            code.assign(*((code.part(stacked, k * n, n), part) for k, part in enumerate(b)))
            b = (stacked,)
        if self._has_library:
            x = self._solve_either_way([code.stored(part) for part in b])
        else:
            assert self._elimination
            x = code.apply(self._elimination[1], self._factors, *b)
        return [code.part(x, k * n, n) for k in range(self._parts)]

    def nan_if_failed(self) -> Expr:
        """Returns NaN if the factorisation failed, and otherwise 0. In an error, it rejects the step."""
        return where(self.negative_pivots == self.negative_pivots, 0, NAN)

    def _needs_library(self) -> Expr:
        if not self._elimination:
            return ONE
        negative_pivots: Expr = self._code.part(self._factors, 0)
        return negative_pivots != negative_pivots  # NaN marks a bad pivot

    def _solve_either_way(self, b: list[Vector]) -> Vector:
        code, length = self._code, self._stages * self._code.size
        x = code.vector(self._parts * code.size)
        with code.when(self._needs_library()):
            code.assign(*((code.part(self._vector, k * length, length), part) for k, part in enumerate(b)))
            code.call_back(self._library_solve)
            code.assign((x, self._vector))
        with code.otherwise():
            if self._elimination:
                code.apply(self._elimination[1], self._factors, *b, into=x)
        return x

    def _library_factorise(self, session: Session, problem: _Sized, *_: object) -> Callable[[], None]:
        from bench.linalg.library import PivotingLU  # which loads SciPy

        rows, columns = np.array(self._pattern, int).reshape(-1, 2).T
        library = session.objects[self] = PivotingLU(rows, columns, np.tile(problem.sizes, self._stages))
        entries, shift = (session.work[self._code.span(each)] for each in (self._entries, self._shift))

        def factorise() -> None:
            if self._elimination:  # the library only stands in after a bad pivot, and the caller limits that
                session.fallbacks_left -= 1
            if session.fallbacks_left < 0:
                shift[0] = np.nan
                raise GaveUp(
                    "the Newton matrix was nearly singular in too many steps; try a smaller step size"
                )
            shift[0] = library.factorise(entries, complex(*shift) if self._is_complex else shift[0])

        return factorise

    def _library_solve(self, session: Session, *_: object) -> Callable[[], None]:
        library, vector = session.objects[self], session.work[self._code.span(self._vector)]
        parts = vector.reshape(self._parts, -1)

        def solve() -> None:
            if session.fallbacks_left < 0:
                vector[:] = np.nan
            elif self._is_complex:
                x = library.solve(parts[0] + 1j * parts[1])
                parts[:] = x.real, x.imag
            else:
                vector[:] = library.solve(vector)

        return solve
