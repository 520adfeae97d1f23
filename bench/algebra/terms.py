"""Multiplying expressions out into sums of terms."""

import functools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from bench.algebra.calculus import used_once
from bench.algebra.expr import ONE, Expr, dependents, nodes, number, total

Monomial = tuple[tuple[Expr, int], ...]
"""A product of factors that are not multiplied out any further, with their powers."""

Terms = dict[Monomial, Fraction]

_WIDE = 16  # terms
_LONGEST_PRODUCT = 20_000  # terms; a longer product stays whole, as one factor


@functools.lru_cache(maxsize=8)
def expand(roots: tuple[Expr, ...], whole: frozenset[Expr] = frozenset()) -> list[Terms]:
    """Each root as a sum of terms with exact coefficients. Nodes in `whole` stay single factors."""
    order = nodes(roots, whole)
    private = used_once(order, roots)
    found: dict[Expr, Terms] = {}
    for node in order:
        terms: Terms | None = None
        args = [] if node in whole else [found[arg] for arg in node.args]
        if node.op == "number" and math.isfinite(node.value):
            terms = {(): as_fraction(node.value)} if node.value else {}
        elif args and node.op in ("add", "sub"):
            terms = args[0] if node.args[0] in private else dict(args[0])
            accumulate(terms, args[1].items(), 1 if node.op == "add" else -1)
        elif args and node.op == "neg":
            terms = {monomial: -weight for monomial, weight in args[0].items()}
        elif args and node.op in ("mul", "div"):
            terms = _multiply(args[0], args[1] if node.op == "mul" else reciprocal(args[1]))
        found[node] = {((node, 1),): Fraction(1)} if terms is None else terms
    return [found[root] for root in roots]


def wide_sums(roots: Sequence[Expr], states: Sequence[Expr]) -> frozenset[Expr]:
    """Long sums of states that only ever multiply other states, such as a force of infection.

    Leaving them whole loses no pairing of terms, and keeps the number of terms linear in the states.
    """
    order, with_state = nodes(roots), dependents(roots, states)
    lengths: dict[Expr, int] = {}
    for node in order:
        if node.op == "add" and node in with_state:
            lengths[node] = min(_WIDE, sum(lengths.get(arg, 1) for arg in node.args))
    linear = set(roots)
    for node in reversed(order):
        scaled = node.op in ("mul", "div") and sum(arg in with_state for arg in node.args) == 1
        if node in linear and (scaled or node.op in ("add", "sub", "neg")):
            linear.update(node.args)
    return frozenset(node for node, length in lengths.items() if length == _WIDE and node not in linear)


def sums_of_functions(
    roots: Sequence[Expr], states: Iterable[Expr], whole: frozenset[Expr] = frozenset()
) -> list[Expr]:
    """Return the sums that are no polynomials in these states, outside the nodes in `whole`."""
    order, with_state = nodes(roots, whole), dependents(roots, states)
    functions = [
        node
        for node in order
        if node.args
        and node.op not in ("add", "sub", "neg", "mul")
        and (node.args[1] if node.op == "div" else node) in with_state
    ]
    with_function = dependents(roots, functions) if functions else set()
    return [node for node in order if node.op in ("add", "sub") and node in with_function]


def product(monomial: Iterable[tuple[Expr, int]], weight: Fraction | float = 1) -> Expr:
    above, below = number(float(weight)), ONE
    for factor, power in monomial:
        above, below = (above * factor**power, below) if power > 0 else (above, below * factor**-power)
    return above / below


def as_fraction(value: float) -> Fraction:
    """The number that was meant, so that 0.3 + 0.7 and 1/3 + 2/3 both cancel 1."""
    for candidate in (Fraction(f"{value:.13g}"), Fraction(value).limit_denominator(100_000)):
        if math.isclose(candidate, value, rel_tol=2e-15):
            return candidate
    return Fraction(value)


def accumulate(terms: Terms, more: Iterable[tuple[Monomial, Fraction]], sign: int = 1) -> None:
    """Add more terms to a sum in place, and drop those that cancel."""
    for monomial, weight in more:
        terms[monomial] = terms.get(monomial, 0) + sign * weight
        if not terms[monomial]:
            del terms[monomial]


def multiplied(*sums: Terms) -> Terms:
    """Return the product of these sums, multiplied out."""
    found = sums[0]
    for other in sums[1:]:
        pairs = [(merged(a, b), v * w) for a, v in found.items() for b, w in other.items()]
        found = {}
        accumulate(found, pairs)
    return found


def _multiply(left: Terms, right: Terms) -> Terms | None:
    if len(left) * len(right) > _LONGEST_PRODUCT:
        return None
    terms = multiplied(left, right)
    oversize = any(
        sum(abs(power) for _, power in monomial) > 1000
        or max(abs(weight.numerator), weight.denominator).bit_length() > 1000
        for monomial, weight in terms.items()
    )
    return None if oversize else terms


def merged(a: Monomial, b: Monomial) -> Monomial:
    """Return the product of two monomials."""
    powers = dict(a)
    for factor, power in b:
        powers[factor] = powers.get(factor, 0) + power
    return tuple(sorted((item for item in powers.items() if item[1]), key=lambda item: item[0].rank))


def reciprocal(terms: Terms) -> Terms:
    """Return 1 over a sum, as a single term."""
    if len(terms) == 1:
        ((monomial, weight),) = terms.items()
        return {tuple((factor, -power) for factor, power in monomial): 1 / weight}
    # In a fixed order, so that S + I and I + S are the same denominator.
    parts = sorted((product(*term) for term in terms.items()), key=lambda part: part.rank)
    return {((total(parts), -1),): Fraction(1)}
