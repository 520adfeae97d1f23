"""Terms for positive schemes, in which a saturating factor such as 1 - exp(-P) stays in one piece.

Multiplied out, Z*(1 - exp(-P)) is a gain Z and a loss Z*exp(-P), and either may drain an empty state
though their sum does not. So exp(-P) is written as its value at P = 0 plus its change from there, and
the constant parts cancel. This works on the expanded terms, so it does not matter how they were typed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from bench.algebra.expr import ZERO, Expr, apply, dependents, nodes, substitute
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, Terms, accumulate, expand, multiplied, product, reciprocal
from bench.model.flows.one_signed import with_whole_sums
from bench.model.flows.sampling import Probe
from bench.model.structure.shapes import summed

_FEW_STATES = 8  # in a factor, up to which each is tried as the one that empties
_HIGHEST_POWER = 8  # of a factor that is regrouped, as in (1 - exp(-P))^8
_ONE: Terms = {(): Fraction(1)}

_Rows = dict[int, Terms]
"""Some terms of each equation, by its index."""


def flow_terms(probe: Probe, rates: tuple[Expr, ...], whole: frozenset[Expr]) -> list[Terms]:
    """Multiply the rates out, but not through a sum whose parts would drain a state that it does not."""
    expanded = expand(rates, whole)
    factors = {factor for terms in expanded for monomial in terms for factor, _ in monomial}
    if not any(factor.args and probe.states_in(factor) for factor in factors):
        return expanded  # polynomials in the states
    expanded = _regrouped(probe, rates, whole)
    if probe.drains(expanded):
        for other_rates, sums in with_whole_sums(probe, rates, whole):
            other = _regrouped(probe, other_rates, whole | sums)
            if not probe.drains(other) and probe.keeps_invariants(other):
                return other
    return expanded


def _regrouped(probe: Probe, rates: tuple[Expr, ...], whole: frozenset[Expr]) -> list[Terms]:
    expanded = expand(rates, whole)
    with_state = dependents(rates, probe.model.y)
    products = (node for node in nodes(rates, whole) if node.op in ("mul", "div") and node not in whole)
    factors = (arg for node in products for arg in (node.args if node.op == "mul" else node.args[:1]))
    sums = dict.fromkeys(arg for arg in factors if arg.op in ("add", "sub") and arg in with_state)
    equations = _Equations(probe, [*expanded, *expand(tuple(sums), whole)], whole)
    return equations.terms() if equations.regroup() else expanded


@dataclass(frozen=True, eq=False)
class _Shift:
    """A factor, or its reciprocal, measured against its value where some states are 0."""

    factor: Expr
    sign: int  # of its power
    level: Expr  # the factor's value there
    ratio: Terms  # to that value
    change: Terms  # the ratio less 1, which holds one new factor that is exactly 0 there

    def power(self, monomial: Monomial) -> int:
        return max(0, self.sign * dict(monomial).get(self.factor, 0))

    def at_zero(self, monomial: Monomial, weight: Fraction = Fraction(1)) -> Terms:
        """Return the term with the factor at its level."""
        return multiplied({monomial: weight}, *[reciprocal(self.ratio)] * self.power(monomial))


class _Equations:
    """The terms of the equations by shape. Rows beyond the states' own are sums typed as factors."""

    def __init__(self, probe: Probe, expanded: Sequence[Terms], whole: frozenset[Expr]) -> None:
        self.probe, self.whole, self.count = probe, whole, len(probe.model.y)
        self.columns: dict[Monomial, _Rows] = {}
        self.holding: dict[tuple[Expr, int], dict[Monomial, None]] = defaultdict(dict)
        for row, terms in enumerate(expanded):
            self._add(row, terms)

    def terms(self) -> list[Terms]:
        found: list[Terms] = [{} for _ in range(self.count)]
        for column in self.columns.values():
            for row in (row for row in column if row < self.count):
                found[row] |= column[row]
        return found

    def regroup(self) -> bool:
        """Shift each factor that is part of a vanishing sum, and tell whether there was any."""
        changed = False
        for factor, sign in sorted(self.holding, key=lambda key: (key[0].rank, key[1])):
            for shift in self._shifts(factor, sign):
                for family in self._to_regroup(shift):
                    self._rewrite(family, shift)
                    changed = True
        return changed

    def _shape(self, monomial: Monomial) -> Monomial:
        return tuple(item for item in monomial if self.probe.states_in(item[0]))

    def _add(self, row: int, terms: Terms) -> None:
        for monomial, weight in terms.items():
            shape = self._shape(monomial)
            accumulate(self.columns.setdefault(shape, {}).setdefault(row, {}), [(monomial, weight)])
            for factor, power in shape:
                if factor.args:
                    self.holding[factor, 1 if power > 0 else -1][shape] = None

    def _shifts(self, factor: Expr, sign: int) -> Iterator[_Shift]:
        """Try each of its states at 0, then those outside its denominators, and then all."""
        states = self.probe.states_in(factor)
        singles = [frozenset([state]) for state in sorted(states, key=lambda state: state.rank)]
        denominators = {node.args[1] for node in nodes([factor]) if node.op == "div"}
        above = states.intersection(nodes([factor], denominators))
        for empty in dict.fromkeys([*(singles if len(singles) <= _FEW_STATES else []), above, states]):
            level = self._at_zero(factor, empty)
            if level is ZERO or level is factor:
                continue
            (per_level,) = expand((1 / level,), self.whole)
            if len(per_level) != 1:
                continue
            change: Terms
            if sign < 0:
                ratio = multiplied({((factor, -1),): Fraction(1)}, reciprocal(per_level))
                change = {((level / factor - 1, 1),): Fraction(1)}
            else:
                ratio = multiplied({((factor, 1),): Fraction(1)}, per_level)
                change = multiplied({((factor - level, 1),): Fraction(1)}, per_level)
                if factor.op == "exp":  # which keeps its digits as the state runs out
                    exponent = factor.args[0] - self._at_zero(factor.args[0], empty)
                    change = {((apply("expm1", exponent), 1),): Fraction(1)}
            yield _Shift(factor, sign, level, ratio, change)

    def _at_zero(self, factor: Expr, empty: frozenset[Expr]) -> Expr:
        (level,) = substitute([factor], dict.fromkeys(empty, ZERO))
        powers = [node for node in nodes([level]) if node.op == "pow" and node.args[0] is ZERO]
        return substitute([level], {node: ZERO for node in powers if not self.probe.values(node).any()})[0]

    def _to_regroup(self, shift: _Shift) -> list[list[Monomial]]:
        """Find the families to shift: shapes that differ only in the factor, the plain one first."""
        families: dict[Monomial, list[Monomial]] = {}
        for shape in self.holding[shift.factor, shift.sign]:
            if shape in self.columns and shift.power(shape) <= _HIGHEST_POWER:
                (plain,) = map(self._shape, shift.at_zero(shape))
                if plain in self.columns:
                    families.setdefault(plain, [plain]).append(shape)
        if not families:
            return []
        level, change = self.probe.values(shift.level), self.probe.values(summed(shift.change))
        if not np.all(np.isfinite(level) & (level != 0)) or (np.any(change > 0) and np.any(change < 0)):
            return []
        typed = False
        opposed: dict[Monomial, bool] = {}  # for each family with a gain against a loss, whether it drains
        for plain, family in families.items():
            for row, terms in self._rows(family, family[1:]).items():
                if row >= self.count:
                    typed |= not _replaced(terms, shift, _ONE, _ONE)
                elif self._opposed(row, family):
                    drains = self.probe.drains_state(self.probe.model.y[row], terms)
                    opposed[plain] = opposed.get(plain, False) or drains
        return [families[plain] for plain, drains in opposed.items() if typed or drains]

    def _rows(self, family: Sequence[Monomial], among: Sequence[Monomial]) -> _Rows:
        """Return the family's terms in each row that has one of the shapes `among`."""
        rows = dict.fromkeys(row for shape in among for row, terms in self.columns[shape].items() if terms)
        return {
            row: {m: weight for shape in family for m, weight in self.columns[shape].get(row, {}).items()}
            for row in rows
        }

    def _opposed(self, row: int, family: Sequence[Monomial]) -> bool:
        """Tell whether an equation gains the plain shape and loses another, or the reverse."""
        plain, *others = (self.columns[shape].get(row, {}) for shape in family)
        if not plain:
            return False
        signs = np.sign(self.probe.values(summed(plain)))
        return any(np.any(signs * self.probe.values(summed(terms)) < 0) for terms in others)

    def _rewrite(self, family: Sequence[Monomial], shift: _Shift) -> None:
        rows, ratio, one = self._rows(family, family[1:]), _sum(_ONE, shift.change, 1), _ONE
        alone = any(row < self.count and not self._opposed(row, family) for row in rows)
        if alone and np.any(self.probe.values(summed(shift.change)) < 0):
            # One state gains Z*exp(-P) and another the rest of Z, so the source must lose those two parts.
            rows, ratio, one = self._rows(family, family), shift.ratio, _sum(shift.ratio, shift.change, -1)
        highest = max(map(shift.power, family))
        for row in (row for row in rows if row < self.count):
            for shape in family:
                self.columns[shape].pop(row, None)
            parts: dict[Monomial, Terms] = defaultdict(dict)
            for monomial, weight in _replaced(rows[row], shift, ratio, one, highest).items():
                parts[self._shape(monomial)][monomial] = weight
            for part in parts.values():
                if not self._cancels(part):
                    self._add(row, part)

    def _cancels(self, terms: Terms) -> bool:
        """Tell whether terms cancel in value, as 1 and a/(a + b) + b/(a + b) do."""
        values = np.array([self.probe.values(product(*term)) for term in terms.items()])
        sizes = np.abs(values).sum(axis=0)
        return bool(sizes.any() and np.all(np.abs(values.sum(axis=0)) <= ROUND_OFF * sizes))


def _sum(terms: Terms, more: Terms, sign: int) -> Terms:
    found = dict(terms)
    accumulate(found, more.items(), sign)
    return found


def _replaced(terms: Terms, shift: _Shift, ratio: Terms, one: Terms, highest: int = 0) -> Terms:
    """Write the shift's ratio another way, and fill each term up to its `highest` power with a form of 1."""
    found: Terms = {}
    for monomial, weight in terms.items():
        power = shift.power(monomial)
        parts = [shift.at_zero(monomial, weight), *[ratio] * power, *[one] * (highest - power)]
        accumulate(found, multiplied(*parts).items())
    return found
