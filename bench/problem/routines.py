"""Generated code for those who call it on numbers: a step that is not written down, or a library."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.algebra.expr import TIME
from bench.base.errors import GaveUp
from bench.codegen.code import CONTEXT, Code, Function, X
from bench.codegen.native import Kernel, Session
from bench.linalg.factors import Factors
from bench.problem.generated import GeneratedOde, constants
from bench.problem.quadrature import Integral, integrals

if TYPE_CHECKING:
    from bench.problem.ode import Ode

FIRST_INPUT = CONTEXT + 1


class Routine(Session):
    """One of `Ode`'s methods, from t and an array of its other arguments to an array of results."""

    def __init__(self, ode: Ode, name: str, equations: Sequence[Integral] = ()) -> None:
        code = Code(len(ode.model.y), False)
        traced, t, n = GeneratedOde(ode, code), code.let(X)[0], code.size
        given = code.vector(n if name in ("slope", "jacobian", "time_derivative") else 1 + 2 * n)
        code.read(0, 0, given)
        c, first, second = code.part(given, 0), code.part(given, 1, n), code.part(given, 1 + n, n)
        if name == "linear_solve":
            result = _linear_solve(traced, t, first, c, second)
        elif name == "implicit_stage":
            result = traced.implicit_stage(t, first, c, second)
        elif name == "integrals":
            result = code.stored(np.concatenate(integrals(traced, equations, t, code.elements(first), c)))
        elif name == "jacobian":
            code.count(traced.counters["jacobian_calls"])
            result = traced.at(ode.jacobian_entries[1], t, given)
        else:
            result = code.vector()
            code.assign((result, getattr(traced, name)(t, given)))
        code.write(1, 0, result)
        kernel = Kernel(code)
        super().__init__(kernel, kernel.work(ode.model.values, constants(code, ode)), ode)
        self.counters = self.work[code.span(np.array(list(traced.counters.values())))]
        self._inputs, self._length = ode.inputs, code.length(result)
        self._failure, self._reasons = code.span(traced.failure).start, traced.reasons

    def result(self, t: float, c: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        self.work[FIRST_INPUT : FIRST_INPUT + len(self._inputs)], self.work[self._failure] = self._inputs, 0
        found = np.empty(self._length)
        self(t, np.concatenate([[c], first, second]), found)
        self.check()
        if reason := self._reasons[int(self.work[self._failure])]:
            raise GaveUp(reason)
        return found


def _linear_solve(ode: GeneratedOde, t: Any, y: Any, c: Any, b: Any) -> Any:
    """Keeps its factors for as long as it is asked about the same matrix."""
    code, factors, now = ode.code, Factors(ode), [t, c, 1, *ode.inputs]
    before, y_before = [code.scalar() for _ in now], code.vector()
    with code.when(sum(old != new for old, new in zip(before, now)) + (code.total(abs(y - y_before)) != 0)):
        factors.factorise(ode.entries(t, y), c)
        code.assign((y_before, y), *zip(before, now))
    return factors.solve(b)[0]


@dataclass(frozen=True, eq=False)
class Native:
    """The slope and the Jacobian as C functions `void f(double t, double *y, double *out, double *work)`.

    The Jacobian writes its entries column by column, and `rows` and `columns` say where each belongs.
    """

    slope: Any
    jacobian: Any
    work: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


def native(ode: Ode) -> Native:
    model, (positions, entries) = ode.piece, ode.jacobian_entries
    rows, columns = np.divmod(positions, len(model.y))
    order = np.lexsort((rows, columns))
    kernels: list[Kernel] = []
    for outputs in (model.rates, tuple(entries[k] for k in order)):
        code = Code(len(model.y), False)
        for name in model.inputs:
            code.scalar(name, shared=True)
        code.used = kernels[-1].text.size if kernels else code.used  # so that the two can share their memory
        y = code.vector()
        code.read(0, 0, y)
        code.write(1, 0, code.apply(Function(((TIME,), model.y), outputs), X, y))
        kernels.append(Kernel(code))
    first, work = (kernel.work(model.values) for kernel in kernels)
    work[: len(first)] = first
    return Native(kernels[0].entry, kernels[1].entry, work, rows[order], columns[order])
