"""Multiplies expressions out into sums of monomials with exact rational coefficients.

Terms that are equal then cancel exactly, which is how conserved quantities and flows between states are
recognised. Anything other than +, -, * and / is a factor that is not looked into.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from bench.algebra.calculus import used_once
from bench.algebra.expr import ONE, Expr, dependents, nodes, number, total

Monomial = tuple[tuple[Expr, int], ...]
"""A product of factors that are not multiplied out any further, with their powers, sorted by rank."""

Terms = dict[Monomial, Fraction]
"""A sum of monomials, with the coefficient of each."""

_WIDE_SUM_TERMS = 16  # from this many terms on, `wide_sums` counts a sum as long

# A product that would pass one of these is not multiplied out, and stays a single factor.
_MAX_TERMS = 20_000
_MAX_DEGREE = 1000
_MAX_COEFFICIENT_BITS = 1000

# `as_fraction` takes a float for a short decimal or a simple fraction if it is within a few roundings of it.
_DECIMAL_DIGITS = 13
_MAX_DENOMINATOR = 100_000
_FRACTION_TOLERANCE = 2e-15


@functools.lru_cache(maxsize=8)
def expand(roots: tuple[Expr, ...], unexpanded: frozenset[Expr] = frozenset()) -> list[Terms]:
    """Returns each root as a sum of terms, in which the nodes in `unexpanded` stay single factors.

    The result is cached, so a caller must not change it.
    """
    order = nodes(roots, unexpanded)
    unshared = used_once(order, roots)
    expansions: dict[Expr, Terms] = {}
    for node in order:
        terms: Terms | None = None
        args = [] if node in unexpanded else [expansions[arg] for arg in node.args]
        if node.op == "number" and math.isfinite(node.value):
            terms = {(): as_fraction(node.value)} if node.value else {}
        elif args and node.op in ("add", "sub"):
            terms = args[0] if node.args[0] in unshared else dict(args[0])
            accumulate(terms, args[1].items(), 1 if node.op == "add" else -1)
        elif args and node.op == "neg":
            terms = {monomial: -coefficient for monomial, coefficient in args[0].items()}
        elif args and node.op in ("mul", "div"):
            terms = _product_if_small(args[0], args[1] if node.op == "mul" else reciprocal(args[1]))
        expansions[node] = {((node, 1),): Fraction(1)} if terms is None else terms
    return [expansions[root] for root in roots]


def _product_if_small(left: Terms, right: Terms) -> Terms | None:
    """Returns the product of two sums, or None if it is too large to be worth multiplying out."""
    if len(left) * len(right) > _MAX_TERMS:
        return None
    terms = multiplied(left, right)
    for monomial, coefficient in terms.items():
        degree = sum(abs(power) for _, power in monomial)
        bits = max(abs(coefficient.numerator), coefficient.denominator).bit_length()
        if degree > _MAX_DEGREE or bits > _MAX_COEFFICIENT_BITS:
            return None
    return terms


def wide_sums(roots: Sequence[Expr], states: Sequence[Expr]) -> frozenset[Expr]:
    """Returns the long sums of states that enter the roots only nonlinearly, such as a force of infection.

    Leaving them unexpanded loses no pairing of terms, and keeps the number of terms linear in the states.
    """
    order, with_state = nodes(roots), dependents(roots, states)
    lengths: dict[Expr, int] = {}
    for node in order:
        if node.op == "add" and node in with_state:
            lengths[node] = min(_WIDE_SUM_TERMS, sum(lengths.get(arg, 1) for arg in node.args))
    linear = set(roots)  # the nodes that some root depends on linearly
    for node in reversed(order):
        is_scaling = node.op in ("mul", "div") and sum(arg in with_state for arg in node.args) == 1
        if node in linear and (is_scaling or node.op in ("add", "sub", "neg")):
            linear.update(node.args)
    return frozenset(node for node in lengths if lengths[node] == _WIDE_SUM_TERMS and node not in linear)


def sums_of_functions(
    roots: Sequence[Expr], states: Iterable[Expr], unexpanded: frozenset[Expr] = frozenset()
) -> list[Expr]:
    """Returns the sums that are not polynomials in these states, without looking into `unexpanded`."""
    order, with_state = nodes(roots, unexpanded), dependents(roots, states)
    non_polynomial = [
        node
        for node in order
        if node.args
        and node.op not in ("add", "sub", "neg", "mul")
        and (node.args[1] if node.op == "div" else node) in with_state
    ]
    with_function = dependents(roots, non_polynomial) if non_polynomial else set()
    return [node for node in order if node.op in ("add", "sub") and node in with_function]


def product(monomial: Iterable[tuple[Expr, int]], coefficient: Fraction | float = 1) -> Expr:
    """Returns a term as an expression, with the negative powers gathered in one denominator."""
    numerator, denominator = number(float(coefficient)), ONE
    for factor, power in monomial:
        if power > 0:
            numerator = numerator * factor**power
        else:
            denominator = denominator * factor**-power
    return numerator / denominator


def as_fraction(value: float) -> Fraction:
    """Returns the rational number that a float stands for, so that 0.3 + 0.7 and 1/3 + 2/3 both cancel 1."""
    decimal = Fraction(f"{value:.{_DECIMAL_DIGITS}g}")
    for candidate in (decimal, Fraction(value).limit_denominator(_MAX_DENOMINATOR)):
        if math.isclose(candidate, value, rel_tol=_FRACTION_TOLERANCE):
            return candidate
    return Fraction(value)


def accumulate(terms: Terms, more: Iterable[tuple[Monomial, Fraction]], sign: int = 1) -> None:
    """Adds more terms to a sum in place, and drops those that cancel."""
    for monomial, coefficient in more:
        terms[monomial] = terms.get(monomial, 0) + sign * coefficient
        if not terms[monomial]:
            del terms[monomial]


def multiplied(*sums: Terms) -> Terms:
    """Returns the product of these sums, multiplied out."""
    result = sums[0]
    for factor in sums[1:]:
        products = [(merged(a, b), v * w) for a, v in result.items() for b, w in factor.items()]
        result = {}
        accumulate(result, products)
    return result


def merged(a: Monomial, b: Monomial) -> Monomial:
    """Returns the product of two monomials."""
    powers = dict(a)
    for factor, power in b:
        powers[factor] = powers.get(factor, 0) + power
    return tuple(sorted((item for item in powers.items() if item[1]), key=lambda item: item[0].rank))


def reciprocal(terms: Terms) -> Terms:
    """Returns 1 over a sum, as a single term."""
    if len(terms) == 1:
        ((monomial, coefficient),) = terms.items()
        return {tuple((factor, -power) for factor, power in monomial): 1 / coefficient}
    # The terms are sorted, so that S + I and I + S are the same denominator.
    parts = sorted((product(*term) for term in terms.items()), key=lambda part: part.rank)
    return {((total(parts), -1),): Fraction(1)}
