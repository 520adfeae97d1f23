"""Every equilibrium of a rational model, by eliminating its states one by one in exact arithmetic.

Each equation is factored, and each factor is a case of its own. An equation a·x^d + … = 0 then lowers
the degree of x in the others, once with a ≠ 0 and once with a = 0, until what is left has one unknown.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import Expr, dependents, evaluate, nodes
from bench.algebra.terms import as_fraction
from bench.analysis.system import System
from bench.base.errors import Skip

_MOST_STATES, _MOST_DEGREE, _MOST_TERMS = 40, 150, 1500
_MOST_CASES, _MOST_WORK = 2000, 5_000_000  # work is the bits in all the terms made, about a second's worth
_BITS = 2048  # of the intervals in which roots are put back
_TOO_LARGE = "the equations are too large to solve exactly"

Polynomial = Any  # python-flint's, in several variables over the rationals


class _Ratio(NamedTuple):
    above: Polynomial
    below: Polynomial


def exact_roots(system: System) -> list[np.ndarray]:
    """All the real ones, or the nonnegative ones of a nonnegative model. Raises `Skip` if it cannot tell."""
    if system.model.opaque:
        raise Skip("the model is a Python function")
    if len(system.kept) > _MOST_STATES:
        raise Skip(_TOO_LARGE)
    try:
        import flint
    except ImportError:
        raise Skip("python-flint, which solves the equations exactly, cannot be loaded") from None
    with flint.ctx.workprec(_BITS):
        try:
            return list(_Elimination(system, flint).roots())
        except RecursionError:
            raise Skip(_TOO_LARGE) from None


def _distinct(polynomials: Iterable[Polynomial]) -> list[Polynomial]:
    return list({str(each): each for each in polynomials}.values())


class _Elimination:
    def __init__(self, system: System, flint: Any) -> None:
        self.system, self.model, self.flint = system, system.model, flint
        self.ring = flint.fmpq_mpoly_ctx.get(("y", len(self.model.y)))
        self.unknowns = self.ring.gens()
        self.cases = self.work = 0

    def roots(self) -> Iterator[np.ndarray]:
        slopes, divisors = self._slopes()
        equations = [slopes[i] for i in self.system.independent]
        moves = [y - self._number(start) for y, start in zip(self.unknowns, self.model.initial)]
        for weights in self.system.invariants:
            equations.append(sum(self._number(weight) * move for weight, move in zip(weights, moves)))
        if any(divisor.is_zero() for divisor in divisors):
            raise Skip("the equations divide by zero")
        yield from self._solve(equations, [f for divisor in divisors for f in self._factors(divisor)], [])

    def _number(self, value: float) -> Polynomial:
        if not math.isfinite(value):
            raise Skip("the equations hold a number that is not finite")
        return self.ring.constant(self.flint.fmpq(*as_fraction(float(value)).as_integer_ratio()))

    def _slopes(self) -> tuple[list[Polynomial], list[Polynomial]]:
        """The numerator of each slope, and whatever the equations divide by."""
        model, one = self.model, self._number(1)
        order, with_state = nodes(model.rates), dependents(model.rates, model.y)
        constants = [node for node in order if node not in with_state]
        value = dict(zip(constants, evaluate(constants, {**model.values, model.t: model.t_start})))
        found: dict[Expr, _Ratio] = {y: _Ratio(unknown, one) for y, unknown in zip(model.y, self.unknowns)}
        divisors = []
        for node in (node for node in order if node not in found and node.op != "array"):
            (a, b), (c, d) = ([found[arg] for arg in node.args if arg in found] + [_Ratio(one, one)] * 2)[:2]
            power = value.get(node.args[1], math.nan) if node.op == "pow" else math.nan
            if node.op in ("add", "sub"):
                above, below = a * d + (c if node.op == "add" else -c) * b, b * d
            elif node.op in ("mul", "neg"):
                above, below = a * (c if node.op == "mul" else -one), b * d
            elif node.op == "div" and not c.is_zero():
                above, below = a * d, b * c
                divisors.append(c)
            elif node in value:
                above, below = self._number(value[node]), one
            elif power % 1 == 0 and len(a) * len(b) * abs(power) <= _MOST_DEGREE:
                above, below = (each ** abs(int(power)) for each in ((a, b) if power >= 0 else (b, a)))
                divisors += [a] * (power < 0)
            else:
                raise Skip("the equations are not ratios of polynomials")
            common = self._small(above).gcd(self._small(below))
            found[node] = _Ratio(above / common, below / common)
        return [found[rate].above for rate in model.rates], divisors

    def _small(self, polynomial: Polynomial) -> Polynomial:
        self.work += len(polynomial) * (32 + polynomial.leading_coefficient().height_bits())
        if (
            len(polynomial) > _MOST_TERMS
            or polynomial.total_degree() > _MOST_DEGREE
            or self.work > _MOST_WORK
        ):
            raise Skip(_TOO_LARGE)
        return polynomial

    def _factors(self, polynomial: Polynomial) -> list[Polynomial]:
        return [factor / factor.leading_coefficient() for factor, _ in self._small(polynomial).factor()[1]]

    def _solve(
        self, equations: list[Polynomial], nonzero: list[Polynomial], solved: list[tuple[int, Polynomial]]
    ) -> Iterator[np.ndarray]:
        """The roots at which nothing in `nonzero` vanishes. `solved` has a linear equation for each state."""
        self.cases += 1
        if self.cases > _MOST_CASES:
            raise Skip(_TOO_LARGE)
        factored = [[f for f in self._factors(each) if f not in nonzero] for each in equations if each != 0]
        factored.sort(key=len)
        if factored and len(factored[-1]) > 1 and factored[0]:
            cases = factored.pop(next(i for i, factors in enumerate(factored) if len(factors) > 1))
            for index, factor in enumerate(cases):
                yield from self._solve([*map(math.prod, factored), factor], nonzero + cases[:index], solved)
        elif all(factored):
            yield from self._solve_irreducible(_distinct(factor for (factor,) in factored), nonzero, solved)

    def _solve_irreducible(
        self, equations: list[Polynomial], nonzero: list[Polynomial], solved: list[tuple[int, Polynomial]]
    ) -> Iterator[np.ndarray]:
        for equation in equations if self.model.nonnegative else ():
            if len(equation) > 1 and min(equation.coeffs()) > 0:  # then each term must vanish
                terms = [self.ring.from_dict({powers: 1}) for powers in equation.monoms()]
                yield from self._solve(
                    [each for each in equations if each != equation] + terms, nonzero, solved
                )
                return
        users = np.count_nonzero([each.degrees() for each in equations] or [[0] * len(self.unknowns)], axis=0)
        choices = [
            (degree, len(self._leading(each, x)) > 1, self._leading(each, x).total_degree(), len(each), i, x)
            for i, each in enumerate(equations)
            for x, degree in enumerate(each.degrees())
            if degree == 1 or (degree and users[x] > 1)
        ]
        if not choices:
            yield from self._put_back(equations, nonzero, solved)
            return
        degree, *_, index, x = min(choices)
        pivot, others = equations[index], equations[:index] + equations[index + 1 :]
        leading = self._leading(pivot, x)
        yield from self._solve(
            [*others, leading, pivot - leading * self.unknowns[x] ** degree], nonzero, solved
        )
        others = [self._remainder(each, pivot, x) for each in others]
        nonzero = nonzero + self._factors(leading)
        if degree > 1:
            yield from self._solve([*others, pivot], nonzero, solved)
            return
        reduced = [self._remainder(each, pivot, x) for each in nonzero]
        if all(each != 0 for each in reduced):
            nonzero = _distinct(factor for each in reduced for factor in self._factors(each))
            yield from self._solve(others, nonzero, [*solved, (x, pivot)])

    def _leading(self, polynomial: Polynomial, x: int) -> Polynomial:
        """The coefficient of the highest power of state x."""
        for power in range(polynomial.degrees()[x], 0, -1):
            polynomial = polynomial.derivative(x) / power
        return polynomial

    def _remainder(self, polynomial: Polynomial, pivot: Polynomial, x: int) -> Polynomial:
        """Of lower degree in x than the pivot, and with the same zeros where the pivot vanishes."""
        leading = self._leading(pivot, x)
        while (excess := polynomial.degrees()[x] - pivot.degrees()[x]) >= 0:
            multiple = self._leading(polynomial, x) * self.unknowns[x] ** excess
            polynomial = self._small(leading * polynomial - multiple * pivot)
        return polynomial

    def _put_back(
        self, equations: list[Polynomial], nonzero: list[Polynomial], solved: list[tuple[int, Polynomial]]
    ) -> Iterator[np.ndarray]:
        """From equations that share no state, back through the linear ones, in intervals."""
        if len(equations) + len(solved) < len(self.unknowns):
            raise Skip("they may form a continuum")
        lasts = [int(np.argmax(each.degrees())) for each in equations]
        for roots in product(*map(self._real_roots, equations, lasts)):
            y = [self.flint.arb(0)] * len(self.unknowns)
            for x, root in zip(lasts, roots):
                y[x] = root
            if any(self._value(each, y).contains(0) for each in nonzero):
                continue
            for x, pivot in reversed(solved):
                y[x] = -self._value(pivot, y) / self._value(self._leading(pivot, x), y)
            found = np.array([0.0 if each.contains(0) else float(each) for each in y])
            if not (self.model.nonnegative and found.min() < 0):
                yield found

    def _real_roots(self, polynomial: Polynomial, x: int) -> list[Any]:
        by_power = {powers[x]: coefficient for powers, coefficient in polynomial.terms()}
        plain = self.flint.fmpq_poly([by_power.get(power, 0) for power in range(max(by_power) + 1)])
        return [root.real for root, _ in plain.complex_roots() if root.imag.is_zero()]

    def _value(self, polynomial: Polynomial, y: list[Any]) -> Any:
        terms = (
            math.prod((each ** int(power) for each, power in zip(y, powers) if power), start=coefficient)
            for powers, coefficient in polynomial.terms()
        )
        return sum(terms, self.flint.arb(0))
