"""Sampled values of coefficients, which are sums of terms that contain no state."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import TIME, dependents, evaluate
from bench.algebra.rounding import ROUND_OFF
from bench.algebra.terms import Monomial, Terms
from bench.base.arrays import finite_or_zero
from bench.model.flows.sampling import Samples


class _Value(NamedTuple):
    """The value of a monomial, as a constant times a function of time, the inputs and the ranges."""

    constant: float
    varying_factors: Monomial
    varying_values: np.ndarray  # by sample, or just one if there is no such factor


class Coefficients:
    """Evaluates and combines sums of the given monomials. Terms that cancel in value count as exactly 0."""

    def __init__(self, samples: Samples, monomials: set[Monomial]) -> None:
        model = samples.model
        factors = list({factor for monomial in monomials for factor, _ in monomial})
        varying = dependents(factors, (TIME, *model.inputs, *model.ranges))
        # A factor that is zero in every sample may be a narrow pulse, so it counts as 1 in half of them.
        pulse = np.arange(np.asarray(samples.points[TIME]).size) % 2.0
        value_of = {
            factor: pulse if factor in varying and not np.any(value) else np.asarray(value, float)
            for factor, value in zip(factors, evaluate(factors, samples.points))
        }
        self._values: dict[Monomial, _Value] = {}
        with np.errstate(all="ignore"):
            for monomial in monomials:
                constants = [value_of[factor] ** power for factor, power in monomial if factor not in varying]
                varying_factors = tuple((factor, power) for factor, power in monomial if factor in varying)
                values = np.ones(1)
                for factor, power in varying_factors:
                    values = values * value_of[factor] ** power
                self._values[monomial] = _Value(np.prod(constants), varying_factors, finite_or_zero(values))

    def values(self, terms: Terms) -> np.ndarray:
        """Returns the value of a sum at each sample, or just one value if it is constant."""
        parts = [
            float(weight) * self._values[monomial].constant * self._values[monomial].varying_values
            for monomial, weight in terms.items()
        ]
        value, size = sum(parts, np.zeros(1)), sum(map(np.abs, parts), np.zeros(1))
        return np.where(np.abs(value) > ROUND_OFF * size, value, 0.0)

    def plus(self, terms: Terms, multiples: Iterable[tuple[float, Terms]]) -> Terms:
        """Returns `terms` plus the given multiples of other sums, without the terms that then cancel."""
        combination: Terms = defaultdict(Fraction)
        # Terms can cancel only if they vary alike, so these are by their varying factors.
        sums: dict[Monomial, float] = defaultdict(float)
        sizes: dict[Monomial, float] = defaultdict(float)
        for multiplier, other in [(1.0, terms), *multiples]:
            for monomial, weight in other.items():
                constant, varying_factors, _ = self._values[monomial]
                combination[monomial] += Fraction(multiplier) * weight
                contribution = multiplier * float(weight) * constant
                sums[varying_factors] += contribution
                sizes[varying_factors] += abs(contribution)
        cancelled = {key for key in sums if abs(sums[key]) <= ROUND_OFF * sizes[key] < np.inf}
        return {
            monomial: weight
            for monomial, weight in combination.items()
            if weight and self._values[monomial].varying_factors not in cancelled
        }
