"""The model as a method sees it while the method is written down as a procedure."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.algebra.expr import TIME, Expr, dependents, nodes, number, where
from bench.algebra.rounding import magnitudes
from bench.base.arrays import finite_or_zero
from bench.codegen.code import Code, Function, Vector
from bench.codegen.native import Session
from bench.linalg.elimination import Pattern
from bench.linalg.factors import Factors
from bench.linalg.newton import Newton
from bench.linalg.reuse import Reusable
from bench.problem import quadrature
from bench.problem.counts import COUNTS

if TYPE_CHECKING:
    from bench.problem.ode import Ode

_UNBOUNDED = ("div", "pow", "sqrt", "log", "log1p", "log10", "exp", "tan")  # can be infinite where f is not


class GeneratedOde:
    """Takes and gives vectors of `code`, and adds to it whatever statements they need.

    Nothing that it keeps depends on the parameters' values, so the procedure serves any of them.
    """

    def __init__(self, ode: Ode, code: Code, can_shorten: bool = False) -> None:
        self.model, self.code, self._can_shorten = ode.piece, code, can_shorten
        self._plain = ode
        self.inputs = np.array([code.scalar(name, shared=True) for name in self.model.inputs], dtype=object)
        self.counters = {name: code.scalar(shared=True) for name in COUNTS}
        self.failure = code.scalar(shared=True)  # which of the `reasons` a step gave for its NaN, from 1
        self.reasons = [""]
        self._jacobians: Reusable[Vector] = Reusable(code)
        self._factors: Reusable[Factors] = Reusable(code)

    def fail(self, reason: str) -> None:
        self.reasons += [reason] * (reason not in self.reasons)
        self.code.assign((self.failure, self.reasons.index(reason)))

    def at(self, expressions: Iterable[Expr], t: Any, y: Vector) -> Vector:
        return self.code.apply(Function(((TIME,), self.model.y), tuple(expressions)), t, y)

    def slope(self, t: Any, y: Vector) -> Vector:
        if self.model.opaque:
            return by_callback(self.code, "slope", self.code.size, t, y)
        self.code.count(self.counters["slope_calls"])
        return self.at(self.model.rates, t, y)

    def time_derivative(self, t: Any, y: Vector) -> Vector:
        if self.model.opaque:
            return by_callback(self.code, "time_derivative", self.code.size, t, y)
        slopes = self._plain.time_slopes
        return self.at(finite(slopes), t, y) if any(each is not number(0) for each in slopes) else 0

    @functools.cached_property
    def pattern(self) -> Pattern:
        n = self.code.size
        positions = range(n * n) if self.model.opaque else self._plain.jacobian_entries[0].tolist()
        return tuple(divmod(position, n) for position in positions)

    def entries(self, t: Any, y: Vector) -> Vector:
        """Of the Jacobian, by `pattern`. One that is infinite would pin its state, so it counts as 0."""
        if self.model.opaque:
            return by_callback(self.code, "jacobian", len(self.pattern), t, y)
        self.code.count(self.counters["jacobian_calls"])
        return self.at(finite(self._plain.jacobian_entries[1]), t, y)

    def factors(self, t: Any, y: Vector, *c: Any) -> Factors:
        """Returns the factors of I - c·J(t, y), which are reused for as long as they are sure to hold."""
        point, shift = (number(t), *np.ravel(y)), tuple(map(number, c))
        entries = self._jacobians.get(point)
        if entries is None:
            entries = self.code.stored(self.entries(t, y))
            self._jacobians.put(point, entries)
        factors = self._factors.get((*point, *shift))
        if factors is None:
            factors = Factors(self, len(c) > 1, self._can_shorten)
            factors.factorise(entries, *c)
            self._factors.put((*point, *shift), factors)
        return factors

    def linear_solve(self, t: Any, y: Vector, c: Any, b: Vector) -> Vector:
        return self.factors(t, y, c).solve(b)[0]

    def poison(self) -> Any:
        """NaN if any linear solve of the present attempt cannot be trusted, and otherwise 0."""
        return sum(factors.poison() for factors in self._factors.in_block())

    def implicit_stage(self, t: Any, known: Vector, c: Any, start: Vector) -> Vector:
        return Newton(self, np.ones((1, 1)), [t], [known], c, start).exactly()[0]

    def terms(self, t: Any, y: Vector, entries: Vector) -> Vector:
        """The size of the terms in each slope. For a Python function that is guessed from |J|·|y|."""
        if not self.model.opaque:
            return self.at(magnitudes(self.model.rates), t, y)
        code, n = self.code, self.code.size
        state, result = code.vector(shared=True), code.vector(shared=True)
        matrix, at, into = code.span(entries), code.span(state), code.span(result)

        def make(session: Session, *_: Any) -> Callable[[], None]:
            work = session.work
            return lambda: np.copyto(work[into], np.abs(work[matrix].reshape(n, n)) @ np.abs(work[at]))

        code.assign((state, abs(y) + code.constant("sizes")))
        code.call_back(make)
        return result


def finite(expressions: Sequence[Expr]) -> list[Expr]:
    """With 0 for each value that is not finite, where an expression's operations allow one."""
    risky = dependents(expressions, [node for node in nodes(expressions) if node.op in _UNBOUNDED])
    return [where(abs(each) < np.inf, each, 0) if each in risky else each for each in expressions]


def constants(code: Code, ode: Ode, **others: Any) -> dict[str, Any]:
    """The values of the named vectors that a procedure has asked for."""
    makers: dict[str, Callable[[], Any]] = {"sizes": lambda: ode.sizes, "quadrature": quadrature.rule}
    return {name: makers[name]() if name in makers else others[name] for name in code.constants}


def by_callback(code: Code, method: str, length: int, t: Any, y: Vector) -> Vector:
    """Asks the `Ode` of a Python function. After an exception it gives NaN, which ends the run."""
    time, state, result = code.scalar(shared=True), code.vector(shared=True), code.vector(length, shared=True)
    when, at, into = code.span(time).start, code.span(state), code.span(result)

    def make(session: Session, ode: Ode, *_: Any) -> Callable[[], None]:
        def host() -> None:
            session.work[into] = np.nan
            if not session.error:
                found = getattr(ode, method)(session.work.item(when), session.work[at].copy())
                session.work[into] = finite_or_zero(found).ravel() if found.ndim > 1 else found

        return host

    code.assign((time, t), (state, y))
    code.call_back(make)
    return result
