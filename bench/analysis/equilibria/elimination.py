"""Every equilibrium of a rational model, by eliminating its states one by one in exact arithmetic.

Each equation is factored, and each factor is a case of its own. An equation a·x^d + … = 0 then lowers the
degree of x in the others by pseudo-division, once with a ≠ 0 and once with a = 0, until each equation that
is left has one unknown. Their real roots are substituted back in interval arithmetic.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import Expr, dependents, evaluate, nodes
from bench.algebra.terms import as_fraction
from bench.analysis.system import System
from bench.base.errors import Skip

_MAX_STATES = 40
_MAX_DEGREE = 150  # of any one polynomial
_MAX_TERMS = 1500  # likewise
_MAX_CASES = 2000
_MAX_WORK = 5_000_000  # bits in all the terms that are made, which takes about a second
_PRECISION = 2048  # bits of the intervals in back-substitution
_TOO_LARGE = "the equations are too large to solve exactly"

# python-flint is imported only when it is needed, so its types cannot be named.
Polynomial = Any  # fmpq_mpoly: in several variables, over the rationals
Interval = Any  # arb: a real number with an error bound

_Pivots = list[tuple[int, Polynomial]]  # each eliminated unknown, with the linear equation that gives it


class _Ratio(NamedTuple):
    numerator: Polynomial
    denominator: Polynomial


def exact_roots(system: System) -> list[np.ndarray]:
    """Returns all the real equilibria, or the nonnegative ones of a nonnegative model.

    Raises:
        Skip: If the equations are not rational or are too large, or their roots may not be isolated.
    """
    system.require_equations("exact algebra")
    if len(system.active) > _MAX_STATES:
        raise Skip(_TOO_LARGE)
    try:
        import flint
    except ImportError:
        raise Skip("python-flint, which solves the equations exactly, cannot be loaded") from None
    with flint.ctx.workprec(_PRECISION):
        try:
            return list(_Elimination(system, flint).roots())
        except RecursionError:
            raise Skip(_TOO_LARGE) from None


class _Elimination:
    """The polynomial system of one model, and the work that has been spent on it.

    A case consists of `equations` that must vanish, factors in `nonzero` that must not, and the `pivots`
    of the unknowns that are already eliminated. An unknown x is the index of a state.
    """

    def __init__(self, system: System, flint: ModuleType) -> None:
        self.system, self.model, self.flint = system, system.model, flint
        self.ring = flint.fmpq_mpoly_ctx.get(("y", len(self.model.y)))
        self.unknowns = self.ring.gens()
        self.cases = self.work = 0

    def roots(self) -> Iterator[np.ndarray]:
        """Yields the roots of the right-hand side that have the invariants of the initial condition."""
        numerators, divisors = self._polynomial_form()
        equations = [numerators[index] for index in self.system.independent]
        offsets = [y - self._constant(initial) for y, initial in zip(self.unknowns, self.model.initial)]
        for weights in self.system.invariants:
            equations.append(sum(self._constant(weight) * offset for weight, offset in zip(weights, offsets)))
        if any(divisor.is_zero() for divisor in divisors):
            raise Skip("the equations divide by zero")
        yield from self._solve(equations, self._all_factors(divisors), [])

    # From expressions to polynomials.

    def _constant(self, value: float) -> Polynomial:
        if not math.isfinite(value):
            raise Skip("the equations contain a number that is not finite")
        return self.ring.constant(self.flint.fmpq(*as_fraction(float(value)).as_integer_ratio()))

    def _polynomial_form(self) -> tuple[list[Polynomial], list[Polynomial]]:
        """Returns the numerator of each equation, and every polynomial that the equations divide by."""
        model, one = self.model, self._constant(1)
        graph, state_dependent = nodes(model.rates), dependents(model.rates, model.y)
        constants = [node for node in graph if node not in state_dependent]
        values = dict(zip(constants, evaluate(constants, {**model.values, model.t: model.t_start})))
        ratios: dict[Expr, _Ratio] = {y: _Ratio(unknown, one) for y, unknown in zip(model.y, self.unknowns)}
        divisors = []
        for node in graph:
            if node in ratios or node.op == "array":
                continue
            # The operands are a/b and c/d, or 1 where there are fewer than two.
            operands = [ratios[arg] for arg in node.args if arg in ratios]
            (a, b), (c, d), *_ = *operands, _Ratio(one, one), _Ratio(one, one)
            power = values.get(node.args[1], math.nan) if node.op == "pow" else math.nan
            if node.op == "add":
                numerator, denominator = a * d + c * b, b * d
            elif node.op == "sub":
                numerator, denominator = a * d - c * b, b * d
            elif node.op == "neg":
                numerator, denominator = -a, b
            elif node.op == "mul":
                numerator, denominator = a * c, b * d
            elif node.op == "div" and not c.is_zero():
                numerator, denominator = a * d, b * c
                divisors.append(c)
            elif node in values:
                numerator, denominator = self._constant(values[node]), one
            elif power % 1 == 0 and len(a) * len(b) * abs(power) <= _MAX_DEGREE:
                numerator, denominator = a ** abs(int(power)), b ** abs(int(power))
                if power < 0:
                    numerator, denominator = denominator, numerator
                    divisors.append(a)
            else:
                raise Skip("the equations are not ratios of polynomials")
            common = self._charged(numerator).gcd(self._charged(denominator))
            ratios[node] = _Ratio(numerator / common, denominator / common)
        return [ratios[rate].numerator for rate in model.rates], divisors

    def _charged(self, polynomial: Polynomial) -> Polynomial:
        """Returns the polynomial after adding its size to the work. Raises `Skip` past any limit."""
        self.work += len(polynomial) * (32 + polynomial.leading_coefficient().height_bits())
        if len(polynomial) > _MAX_TERMS or polynomial.total_degree() > _MAX_DEGREE or self.work > _MAX_WORK:
            raise Skip(_TOO_LARGE)
        return polynomial

    def _factors(self, polynomial: Polynomial) -> list[Polynomial]:
        """Returns the distinct monic irreducible factors."""
        _, factors = self._charged(polynomial).factor()
        return [factor / factor.leading_coefficient() for factor, _ in factors]

    def _all_factors(self, polynomials: list[Polynomial]) -> list[Polynomial]:
        return [factor for polynomial in polynomials for factor in self._factors(polynomial)]

    # Elimination.

    def _solve(
        self, equations: list[Polynomial], nonzero: list[Polynomial], pivots: _Pivots
    ) -> Iterator[np.ndarray]:
        """Yields the roots of one case, which is split further if any of its equations factors."""
        self.cases += 1
        if self.cases > _MAX_CASES:
            raise Skip(_TOO_LARGE)
        factored = [
            [factor for factor in self._factors(equation) if factor not in nonzero]
            for equation in equations
            if equation != 0
        ]
        if not all(factored):  # an equation has no factor that may vanish
            return
        factored.sort(key=len)
        reducible = [index for index, factors in enumerate(factored) if len(factors) > 1]
        if not reducible:
            yield from self._solve_irreducible(_distinct(factor for (factor,) in factored), nonzero, pivots)
            return
        factors = factored.pop(reducible[0])
        for index, factor in enumerate(factors):
            # The earlier factors are nonzero here, so that no root is found twice.
            yield from self._solve([*map(math.prod, factored), factor], nonzero + factors[:index], pivots)

    def _solve_irreducible(
        self, equations: list[Polynomial], nonzero: list[Polynomial], pivots: _Pivots
    ) -> Iterator[np.ndarray]:
        """Yields the roots of a case whose equations do not factor, by one step of elimination."""
        if self.model.nonnegative and (simpler := self._split_positive_sum(equations)):
            yield from self._solve(simpler, nonzero, pivots)
            return
        choice = self._choose_pivot(equations)
        if choice is None:
            yield from self._back_substitute(equations, nonzero, pivots)
            return
        index, x = choice
        pivot, others = equations[index], equations[:index] + equations[index + 1 :]
        degree, leading = pivot.degrees()[x], _leading_coefficient(pivot, x)

        # Either the leading coefficient vanishes, and then so must the rest of the pivot,
        lower_terms = pivot - leading * self.unknowns[x] ** degree
        yield from self._solve([*others, leading, lower_terms], nonzero, pivots)

        # or it does not, and the pivot lowers the degree of x in the other equations.
        others = [self._pseudo_remainder(equation, pivot, x) for equation in others]
        nonzero = nonzero + self._factors(leading)
        if degree > 1:
            yield from self._solve([*others, pivot], nonzero, pivots)
            return
        nonzero = [self._pseudo_remainder(factor, pivot, x) for factor in nonzero]
        if all(polynomial != 0 for polynomial in nonzero):
            yield from self._solve(others, _distinct(self._all_factors(nonzero)), [*pivots, (x, pivot)])

    def _split_positive_sum(self, equations: list[Polynomial]) -> list[Polynomial] | None:
        """Replaces a sum of positive terms by those terms, each of which must vanish if no state is negative.

        Returns None if no equation is such a sum.
        """
        for equation in equations:
            if len(equation) > 1 and min(equation.coeffs()) > 0:
                terms = [self.ring.from_dict({powers: 1}) for powers in equation.monoms()]
                return [other for other in equations if other != equation] + terms
        return None

    def _choose_pivot(self, equations: list[Polynomial]) -> tuple[int, int] | None:
        """Returns the index of the equation and the unknown that are cheapest to eliminate, or None.

        An unknown can be eliminated by an equation that is linear in it, or that shares it with another.
        """
        if not equations:
            return None
        occurrences = np.count_nonzero([equation.degrees() for equation in equations], axis=0)
        costs = {}
        for index, equation in enumerate(equations):
            for x, degree in enumerate(equation.degrees()):
                if degree == 1 or (degree and occurrences[x] > 1):
                    leading = _leading_coefficient(equation, x)
                    costs[index, x] = (degree, len(leading) > 1, leading.total_degree(), len(equation))
        return min(costs, key=costs.__getitem__, default=None)

    def _pseudo_remainder(self, polynomial: Polynomial, pivot: Polynomial, x: int) -> Polynomial:
        """Returns a polynomial of lower degree in x than the pivot, with the same zeros where that is 0."""
        leading = _leading_coefficient(pivot, x)
        while (excess := polynomial.degrees()[x] - pivot.degrees()[x]) >= 0:
            multiplier = _leading_coefficient(polynomial, x) * self.unknowns[x] ** excess
            polynomial = self._charged(leading * polynomial - multiplier * pivot)
        return polynomial

    # Back-substitution.

    def _back_substitute(
        self, equations: list[Polynomial], nonzero: list[Polynomial], pivots: _Pivots
    ) -> Iterator[np.ndarray]:
        """Yields the roots of a case whose equations share no unknown."""
        if len(equations) + len(pivots) < len(self.unknowns):
            raise Skip("the equilibria may form a continuum")
        remaining = [int(np.argmax(equation.degrees())) for equation in equations]
        for roots in product(*map(self._real_roots, equations, remaining)):
            y = [self.flint.arb(0)] * len(self.unknowns)
            for x, root in zip(remaining, roots):
                y[x] = root
            if any(self._value(factor, y).contains(0) for factor in nonzero):
                continue
            for x, pivot in reversed(pivots):  # y[x] is still 0, so the pivot's value is its constant term
                y[x] = -self._value(pivot, y) / self._value(_leading_coefficient(pivot, x), y)
            point = np.array([0.0 if interval.contains(0) else float(interval) for interval in y])
            if not (self.model.nonnegative and point.min() < 0):
                yield point

    def _real_roots(self, polynomial: Polynomial, x: int) -> list[Interval]:
        """Returns the real roots of a polynomial whose only unknown is x."""
        by_power = {powers[x]: coefficient for powers, coefficient in polynomial.terms()}
        univariate = self.flint.fmpq_poly([by_power.get(power, 0) for power in range(max(by_power) + 1)])
        return [root.real for root, _ in univariate.complex_roots() if root.imag.is_zero()]

    def _value(self, polynomial: Polynomial, y: list[Interval]) -> Interval:
        terms = (
            math.prod((value ** int(power) for value, power in zip(y, powers) if power), start=coefficient)
            for powers, coefficient in polynomial.terms()
        )
        return sum(terms, self.flint.arb(0))


def _leading_coefficient(polynomial: Polynomial, x: int) -> Polynomial:
    """Returns the coefficient of the highest power of the unknown x."""
    for power in range(polynomial.degrees()[x], 0, -1):
        polynomial = polynomial.derivative(x) / power
    return polynomial


def _distinct(polynomials: Iterable[Polynomial]) -> list[Polynomial]:
    return list({str(polynomial): polynomial for polynomial in polynomials}.values())
