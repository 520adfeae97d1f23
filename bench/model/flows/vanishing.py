"""Multiplies the equations out for positive schemes, but keeps a factor such as 1 - exp(-P) in one piece.

Multiplied out, Z*(1 - exp(-P)) is a gain Z and a loss Z*exp(-P), and either may drain a state that is zero
though their sum does not. So exp(-P) is *shifted*: it is written as its value at P = 0 plus its change from
there, and the constant parts cancel. This works on the expanded terms, so it does not matter how they were
typed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from bench.algebra.expr import ZERO, Expr, apply, dependents, nodes, substitute
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, Terms, accumulate, expand, multiplied, product, reciprocal
from bench.model.flows.one_signed import one_signed_rewritings
from bench.model.flows.sampling import Samples
from bench.model.structure.shapes import summed

# These bound the work on a large model.
_MAX_STATES_TRIED = 8  # in a factor, up to which each is tried alone as the one that is zero
_MAX_POWER = 8  # of a factor that is shifted, as in (1 - exp(-P))^8

_ONE: Terms = {(): Fraction(1)}

_Rows = dict[int, Terms]
"""Some terms of each equation, by its index."""

_Group = list[Monomial]
"""Shapes that differ only in the power of one factor. The first, the *base* shape, does not have it."""


def flow_terms(samples: Samples, rates: tuple[Expr, ...], unexpanded: frozenset[Expr]) -> list[Terms]:
    """Returns the rates multiplied out, but not through a sum whose parts drain a state that it does not.

    The nodes in `unexpanded` stay single factors in any case.
    """
    expanded = expand(rates, unexpanded)
    factors = {factor for terms in expanded for monomial in terms for factor, _ in monomial}
    is_polynomial = not any(factor.args and samples.states_in(factor) for factor in factors)
    if is_polynomial:
        return expanded
    expanded = _with_shifted_factors(samples, rates, unexpanded)
    if samples.drains(expanded):
        for rewritten_rates, sums in one_signed_rewritings(samples, rates, unexpanded):
            alternative = _with_shifted_factors(samples, rewritten_rates, unexpanded | sums)
            if not samples.drains(alternative) and samples.keeps_invariants(alternative):
                return alternative
    return expanded


def _with_shifted_factors(
    samples: Samples, rates: tuple[Expr, ...], unexpanded: frozenset[Expr]
) -> list[Terms]:
    expanded = expand(rates, unexpanded)
    bracketed_sums = expand(_bracketed_sums(rates, samples.model.y, unexpanded), unexpanded)
    equations = _Equations(samples, [*expanded, *bracketed_sums], unexpanded)
    return equations.terms() if equations.shift_factors() else expanded


def _bracketed_sums(
    rates: tuple[Expr, ...], states: Sequence[Expr], unexpanded: frozenset[Expr]
) -> tuple[Expr, ...]:
    """Returns the sums of states that were typed as a factor or as a numerator."""
    state_dependent = dependents(rates, states)
    factors: list[Expr] = []
    for node in nodes(rates, unexpanded):
        if node.op in ("mul", "div") and node not in unexpanded:
            factors += node.args if node.op == "mul" else node.args[:1]
    return tuple(
        dict.fromkeys(node for node in factors if node.op in ("add", "sub") and node in state_dependent)
    )


@dataclass(frozen=True, eq=False)
class _Shift:
    """A factor, or its reciprocal, measured against its value where some states are 0.

    Attributes:
        factor: A function of the states, such as exp(-P).
        sign: 1 to shift its positive powers, or -1 to shift its negative ones.
        value_at_zero: Its value where those states are 0.
        ratio: (factor / value_at_zero) ** sign.
        change: The ratio less 1, as a single term with a new factor that is exactly 0 there.
    """

    factor: Expr
    sign: int
    value_at_zero: Expr
    ratio: Terms
    change: Terms

    def power(self, monomial: Monomial) -> int:
        """Returns the power of the ratio in a monomial."""
        return max(0, self.sign * dict(monomial).get(self.factor, 0))

    def at_zero(self, monomial: Monomial, weight: Fraction = Fraction(1)) -> Terms:
        """Returns a term with `value_at_zero` in place of the factor."""
        return multiplied({monomial: weight}, *[reciprocal(self.ratio)] * self.power(monomial))

    def substituted(self, terms: Terms, ratio: Terms, one: Terms = _ONE, degree: int = 0) -> Terms:
        """Returns the terms with another `ratio`, each padded to `degree` with `one`, a form of 1."""
        result: Terms = {}
        for monomial, weight in terms.items():
            power = self.power(monomial)
            factors = [self.at_zero(monomial, weight), *[ratio] * power, *[one] * (degree - power)]
            accumulate(result, multiplied(*factors).items())
        return result


class _Equations:
    """The terms of the equations by shape, which `shift_factors` rewrites in place.

    The rows beyond the states' own are the bracketed sums. They are never rewritten, and only show which
    terms the author of the model meant to be together.
    """

    def __init__(self, samples: Samples, rows: Sequence[Terms], unexpanded: frozenset[Expr]) -> None:
        self._samples, self._unexpanded = samples, unexpanded
        self._state_count = len(samples.model.y)
        self._columns: dict[Monomial, _Rows] = {}
        # For a factor and the sign of its power, the shapes that have it, as an ordered set.
        self._shapes_with: dict[tuple[Expr, int], dict[Monomial, None]] = defaultdict(dict)
        for row, terms in enumerate(rows):
            self._add(row, terms)

    def terms(self) -> list[Terms]:
        """Returns the terms of each state's equation."""
        equations: list[Terms] = [{} for _ in range(self._state_count)]
        for column in self._columns.values():
            for row, terms in column.items():
                if self._is_equation(row):
                    equations[row] |= terms
        return equations

    def shift_factors(self) -> bool:
        """Shifts each factor that is part of a vanishing sum, and returns whether there was any."""
        has_changed = False
        for factor, sign in sorted(self._shapes_with, key=lambda key: (key[0].rank, key[1])):
            for shift in self._shifts(factor, sign):
                for group in self._groups_to_shift(shift):
                    self._rewrite(group, shift)
                    has_changed = True
        return has_changed

    def _is_equation(self, row: int) -> bool:
        return row < self._state_count

    def _add(self, row: int, terms: Terms) -> None:
        for monomial, weight in terms.items():
            shape = self._samples.shape(monomial)
            accumulate(self._columns.setdefault(shape, {}).setdefault(row, {}), [(monomial, weight)])
            for factor, power in shape:
                if factor.args:
                    self._shapes_with[factor, 1 if power > 0 else -1][shape] = None

    def _shifts(self, factor: Expr, sign: int) -> Iterator[_Shift]:
        """Yields a shift for each set of states at whose zero the factor has a simple nonzero value."""
        for zero_states in self._sets_of_states(factor):
            value = self._at_zero(factor, zero_states)
            if value is ZERO or value is factor:
                continue
            (inverse,) = expand((1 / value,), self._unexpanded)
            if len(inverse) != 1:
                continue
            if sign < 0:
                ratio = multiplied(_single_term(factor, -1), reciprocal(inverse))
                change = _single_term(value / factor - 1)
            else:
                ratio = multiplied(_single_term(factor), inverse)
                if factor.op == "exp":  # expm1 keeps its digits as the state runs out
                    exponent = factor.args[0] - self._at_zero(factor.args[0], zero_states)
                    change = _single_term(apply("expm1", exponent))
                else:
                    change = multiplied(_single_term(factor - value), inverse)
            yield _Shift(factor, sign, value, ratio, change)

    def _sets_of_states(self, factor: Expr) -> list[frozenset[Expr]]:
        """Returns the sets to try at 0: each state alone, then those outside denominators, and then all."""
        states = self._samples.states_in(factor)
        singles = []
        if len(states) <= _MAX_STATES_TRIED:
            singles = [frozenset([state]) for state in sorted(states, key=lambda state: state.rank)]
        denominators = {node.args[1] for node in nodes([factor]) if node.op == "div"}
        outside_denominators = states.intersection(nodes([factor], denominators))
        return list(dict.fromkeys([*singles, outside_denominators, states]))

    def _at_zero(self, expression: Expr, zero_states: frozenset[Expr]) -> Expr:
        """Returns the expression with these states at 0, and with 0^n simplified where n is positive."""
        (value,) = substitute([expression], dict.fromkeys(zero_states, ZERO))
        powers_of_zero = [node for node in nodes([value]) if node.op == "pow" and node.args[0] is ZERO]
        zeros = {node: ZERO for node in powers_of_zero if not self._samples.values(node).any()}
        return substitute([value], zeros)[0]

    def _groups_to_shift(self, shift: _Shift) -> list[_Group]:
        """Returns the groups in which some equation sets a gain against a loss, and that need the shift.

        A group needs it if it drains a state. All do if the factor is in a bracketed sum that vanishes.
        """
        groups = self._groups(shift)
        if not groups or not self._is_usable(shift):
            return []
        is_bracketed = False
        drains: dict[Monomial, bool] = {}  # by base shape, for the groups that set a gain against a loss
        for base, group in groups.items():
            for row, terms in self._rows(group, having=group[1:]).items():
                if not self._is_equation(row):
                    is_bracketed |= not shift.substituted(terms, ratio=_ONE)
                elif self._has_opposite_signs(row, group):
                    drains_this_state = self._samples.drains_state(self._samples.model.y[row], terms)
                    drains[base] = drains.get(base, False) or drains_this_state
        return [groups[base] for base in drains if is_bracketed or drains[base]]

    def _groups(self, shift: _Shift) -> dict[Monomial, _Group]:
        """Returns the groups of the shift's factor by their base shape, where the equations have that too."""
        groups: dict[Monomial, _Group] = {}
        for shape in self._shapes_with[shift.factor, shift.sign]:
            if shape in self._columns and shift.power(shape) <= _MAX_POWER:
                (base,) = map(self._samples.shape, shift.at_zero(shape))
                if base in self._columns:
                    groups.setdefault(base, [base]).append(shape)
        return groups

    def _is_usable(self, shift: _Shift) -> bool:
        """Returns whether the value at zero can be divided by, and the change from it has one sign."""
        value = self._samples.values(shift.value_at_zero)
        change = self._samples.values(summed(shift.change))
        changes_sign = np.any(change > 0) and np.any(change < 0)
        return bool(np.all(np.isfinite(value) & (value != 0)) and not changes_sign)

    def _rows(self, group: _Group, having: Sequence[Monomial]) -> _Rows:
        """Returns the group's terms in each row that has one of the shapes `having`."""
        rows = dict.fromkeys(row for shape in having for row, terms in self._columns[shape].items() if terms)
        return {
            row: dict(term for shape in group for term in self._columns[shape].get(row, {}).items())
            for row in rows
        }

    def _has_opposite_signs(self, row: int, group: _Group) -> bool:
        """Returns whether an equation gains the base shape and loses another of the group, or the reverse."""
        base_terms, *other_terms = (self._columns[shape].get(row, {}) for shape in group)
        if not base_terms:
            return False
        signs = np.sign(self._samples.values(summed(base_terms)))
        return any(np.any(signs * self._samples.values(summed(terms)) < 0) for terms in other_terms)

    def _rewrite(self, group: _Group, shift: _Shift) -> None:
        """Writes the group's terms with the shift's change, as a rule by ratio = 1 + change."""
        rows = self._rows(group, having=group[1:])
        ratio, one = _sum(_ONE, shift.change, 1), _ONE
        is_flow_itself = any(
            self._is_equation(row) and not self._has_opposite_signs(row, group) for row in rows
        )
        if is_flow_itself and np.any(self._samples.values(summed(shift.change)) < 0):
            # One state gains Z*exp(-P) and another the rest of Z, so the source must lose those two parts.
            # The ratio stays, and 1 = ratio - change splits the base shape.
            rows = self._rows(group, having=group)
            ratio, one = shift.ratio, _sum(shift.ratio, shift.change, -1)
        degree = max(map(shift.power, group))
        for row in filter(self._is_equation, rows):
            for shape in group:
                self._columns[shape].pop(row, None)
            terms_by_shape: dict[Monomial, Terms] = defaultdict(dict)
            for monomial, weight in shift.substituted(rows[row], ratio, one, degree).items():
                terms_by_shape[self._samples.shape(monomial)][monomial] = weight
            for terms in terms_by_shape.values():
                if not self._cancel(terms):
                    self._add(row, terms)

    def _cancel(self, terms: Terms) -> bool:
        """Returns whether the terms cancel in value, as those of 1 - a/(a + b) - b/(a + b) do."""
        values = np.array([self._samples.values(product(*term)) for term in terms.items()])
        sizes = np.abs(values).sum(axis=0)
        return bool(sizes.any() and np.all(np.abs(values.sum(axis=0)) <= ROUND_OFF * sizes))


def _single_term(factor: Expr, power: int = 1) -> Terms:
    return {((factor, power),): Fraction(1)}


def _sum(first: Terms, second: Terms, sign: int) -> Terms:
    """Returns first + sign*second."""
    terms = dict(first)
    accumulate(terms, second.items(), sign)
    return terms
