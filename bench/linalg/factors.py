"""The one linear solver: (I - c·J)·x = b, as statements of a procedure."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.algebra.expr import NAN, Expr, where
from bench.base.errors import GaveUp
from bench.codegen.code import Vector
from bench.codegen.native import Session
from bench.linalg.elimination import LEAST_PIVOT, Pattern, elimination

if TYPE_CHECKING:
    from bench.problem.generated import GeneratedOde
    from bench.problem.ode import Ode


class Factors:
    """A small system is eliminated by generated code, and a large one by a library.

    If generated code meets a bad pivot, the library takes over that matrix. With `can_shorten`, the
    solution is NaN instead, since a shorter step is both cheaper and safer. For several coupled
    `stages`, J has a block of the Jacobian's pattern for each pair of them, row by row.
    """

    def __init__(
        self,
        ode: GeneratedOde,
        is_complex: bool = False,
        can_shorten: bool = False,
        stages: int = 1,
        least_pivot: float = LEAST_PIVOT,
    ) -> None:
        self.ode, self.code, self._is_complex, self._stages = ode, ode.code, is_complex, stages
        code, n = ode.code, len(ode.model.y)
        self._width = 2 if is_complex else stages  # the vectors of length n in a solution
        starts = range(0, stages * n, n)
        self._pattern: Pattern = tuple(
            (top + i, left + j) for top in starts for left in starts for i, j in ode.pattern
        )
        self._generated = None
        if not ode.model.opaque:
            self._generated = elimination(stages * n, self._pattern, is_complex, least_pivot)
        self._library = not (self._generated and can_shorten)
        self.negative_pivots: Expr = (
            code.scalar()
        )  # their number, which is odd if the determinant is negative
        if self._generated:
            self._factors = code.vector(len(self._generated[0].outputs))
            self._faults = code.part(self._factors, 0)
        if self._library:
            self._shared = [
                code.vector(length, shared=True) for length in (len(self._pattern), 2, self._width * n)
            ]
            self._places = [code.span(each) for each in self._shared]

    def factorise(self, entries: Vector, *c: Any) -> None:
        """`c` is a number, or its real and imaginary parts."""
        code = self.code
        code.count(self.ode.counters["factorisations"])
        if self._generated:
            code.apply(self._generated[0], entries, np.array(c, dtype=object), into=self._factors)
            code.assign((self.negative_pivots, self._faults))
        if self._library:
            with code.when(self._by_library()):
                matrix, shift, _ = self._shared
                code.assign((matrix, entries), (shift, np.array([*c, 0][:2], dtype=object)))
                code.call_back(self._host_factorise)
                code.assign((self.negative_pivots, code.part(shift, 0)))

    def _by_library(self) -> Any:
        return self._faults != self._faults if self._generated else 1

    def solve(self, *b: Vector) -> list[Vector]:
        """For a complex system, `b` and the solution are real and imaginary parts; for stages, one each."""
        code, n = self.code, len(self.ode.model.y)
        if self._stages > 1:
            joined = code.vector(self._stages * n)
            code.assign(*((code.part(joined, k * n, n), part) for k, part in enumerate(b)))
            b = (joined,)
        if not self._library:
            assert self._generated
            x = code.apply(self._generated[1], self._factors, *b)
        else:
            b, x = tuple(map(code.stored, b)), code.vector(self._width * n)
            with code.when(self._by_library()):
                size = self._stages * n
                code.assign(*((code.part(self._shared[2], k * size, size), part) for k, part in enumerate(b)))
                code.call_back(self._host_solve)
                code.assign((x, self._shared[2]))
            with code.otherwise():
                if self._generated:
                    code.apply(self._generated[1], self._factors, *b, into=x)
        return [code.part(x, k * n, n) for k in range(self._width)]

    def poison(self) -> Expr:
        """NaN if the solutions cannot be trusted, and otherwise 0."""
        return where(self.negative_pivots == self.negative_pivots, 0, NAN)

    def _bound(self, session: Session, ode: Ode) -> Any:
        from bench.linalg.library import Library

        if self not in session.kept:
            rows, columns = np.array(self._pattern, int).reshape(-1, 2).T
            session.kept[self] = Library(rows, columns, np.tile(ode.sizes, self._stages))
        return session.kept[self], *(session.work[place] for place in self._places)

    def _host_factorise(self, session: Session, ode: Ode, *_: Any) -> Callable[[], None]:
        library, entries, shift, _ = self._bound(session, ode)

        def factorise() -> None:
            session.patience -= bool(self._generated)
            if session.patience < 0:
                shift[0] = np.nan
                raise GaveUp("its equations are too often all but singular to be followed for long")
            shift[0] = library.factorise(entries, complex(*shift) if self._is_complex else shift[0])

        return factorise

    def _host_solve(self, session: Session, ode: Ode, *_: Any) -> Callable[[], None]:
        library, _, _, vector = self._bound(session, ode)
        parts = vector.reshape(self._width, -1)

        def solve() -> None:
            if session.patience < 0:
                parts[:] = np.nan
                return
            if self._is_complex:
                x = library.solve(parts[0] + 1j * parts[1])
                parts[:] = x.real, x.imag
            else:
                vector[:] = library.solve(vector)

        return solve
