"""The reference solution of each member of an ensemble."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from bench.algebra.expr import Expr
from bench.algebra.rounding import EPSILON
from bench.analysis.ensemble.members import Members, Rows
from bench.analysis.reference.integration import numerical_reference, self_checked_reference
from bench.analysis.reference.solution import scale_from
from bench.analysis.tolerances import CONVERGED, LOOSE_RTOL
from bench.analysis.truth import Truth
from bench.base.cache import digest, fetch_or_compute
from bench.integrate.high_accuracy.scale import state_scales
from bench.integrate.high_accuracy.solvers import EXPLICIT
from bench.integrate.run import Run

_EIGHTH_ORDER = dataclasses.replace(EXPLICIT, adaptive=False, options={})
_MIN_STEPS, _MAX_STEPS = 2**6, 2**15
_MIN_ERROR = 16 * EPSILON  # relative to a state's size, even if two solutions agree exactly


@dataclass(frozen=True, eq=False)
class MemberSolutions:
    """The true solutions of some members. All values are NaN for a member whose solution is not known.

    Attributes:
        states: The states, by time, member and state.
        minima: The minimum over time, by member and state.
        sizes: The largest magnitude over time, likewise.
        errors: An estimate of the largest error, likewise.
    """

    states: np.ndarray
    minima: np.ndarray
    sizes: np.ndarray
    errors: np.ndarray

    @classmethod
    def unknown(cls, times: int, members: int, states: int) -> Self:
        """Returns arrays of these lengths that are all NaN."""
        return cls(np.full((times, members, states), np.nan), *np.full((3, members, states), np.nan))

    def fill(self, index: np.ndarray | int, *values: np.ndarray) -> None:
        """Sets the four attributes, in their order, for the members at this index."""
        self.states[:, index], self.minima[index], self.sizes[index], self.errors[index] = values

    @property
    def missing(self) -> np.ndarray:
        """Whether each member's solution is unknown."""
        return np.isnan(self.errors[:, 0])


class MemberReference:
    """Integrates all members side by side, with fixed steps of an explicit method of order eight.

    The step size is halved until two successive solutions of a member agree. A `density` is a number of
    steps per unit of time.
    """

    def __init__(self, members: Members) -> None:
        self.members, self.model = members, members.model
        both_signs = [*self.model.y, *(-y for y in self.model.y)]  # whose minima give the min and max
        self._lanes = members.lanes(Run(self.model, _EIGHTH_ORDER, self.model.duration), both_signs)

    def solutions(self, rows: Rows, times: np.ndarray, truth: Truth) -> MemberSolutions:
        """Returns these members' solutions. One that is stiff or not smooth is integrated on its own."""
        initial = self.members.initial[rows]
        result = self.refine(rows, initial, times, self.initial_density(truth), CONVERGED / 10)
        if result.missing.any():
            remaining = rows[result.missing]
            compute = functools.partial(self.one_by_one, remaining, times)
            draws = {name: values[remaining] for name, values in self.members.draws.items()}
            rest = fetch_or_compute(digest(truth.key, times, draws), compute) if truth.key else compute()
            result.fill(result.missing, rest.states, rest.minima, rest.sizes, rest.errors)
        return result

    def one_by_one(self, rows: Rows, times: np.ndarray, states: np.ndarray | None = None) -> MemberSolutions:
        """Integrates each member adaptively, which also handles events.

        Given a solver's `states`, the true ones are taken on the same side of any event that is close by.
        """
        result = MemberSolutions.unknown(len(times), len(rows), len(self.model.y))
        for row, member in self.members.models(rows):
            reference = self_checked_reference(
                member, state_scales(self.members.generic)
            ) or numerical_reference(member)
            if reference.complete:
                index = int(np.searchsorted(rows, row))
                values = reference(times) if states is None else reference.beside(times, states[:, index])
                result.fill(index, values, reference.lowest, reference.size, reference.errors)
        return result

    def scales(self, sizes: np.ndarray) -> np.ndarray:
        """Returns positive scales, given each member's largest magnitude of each state."""
        return scale_from(sizes, state_scales(self.members.generic))

    def initial_density(self, truth: Truth) -> float:
        """Returns a density that reproduces the nominal reference, and so misses no pulse. 0 if none does."""
        if not (self._lanes and truth.reference.complete):
            return 0.0
        times, initial = np.linspace(*self.model.span, _MIN_STEPS + 1)[1:], truth.model.initial[None]
        expected, steps = truth.reference(times), _MIN_STEPS
        while steps < _MAX_STEPS:
            density = steps / self.model.duration
            states, _, _ = self.advance(self.members.nominal_values(), initial, times, density)
            if np.all(np.abs(states[:, 0] - expected) <= 10 * LOOSE_RTOL * truth.reference.scale):
                return density
            steps *= 2
        return 0.0

    def refine(
        self, rows: Rows, y: np.ndarray, times: np.ndarray, density: float, rtol: float
    ) -> MemberSolutions:
        """Integrates from y with ever more steps, until each member has converged or the steps run out."""
        result, pending = MemberSolutions.unknown(len(times), *y.shape), np.arange(len(rows))
        coarse, halvings = None, 0
        while len(pending) and 0 < density * (times[-1] - self.model.t_start) * 2**halvings <= _MAX_STEPS:
            values = self.members.values(rows[pending])
            fine, minima, sizes = self.advance(values, y[pending], times, density, halvings)
            if coarse is not None:
                with np.errstate(invalid="ignore"):
                    errors = np.maximum(np.abs(fine - coarse).max(axis=0), _MIN_ERROR * sizes)
                    done = np.all(errors < rtol * self.scales(sizes), axis=1)
                result.fill(pending[done], fine[:, done], minima[done], sizes[done], errors[done])
                pending, fine = pending[~done], fine[:, ~done]
            coarse, halvings = fine, halvings + 1
        return result

    def advance(
        self,
        values: dict[Expr, np.ndarray],
        y: np.ndarray,
        times: np.ndarray,
        density: float,
        halvings: int = 0,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Integrates once from y. Returns the states at the times, their minima and their sizes."""
        assert self._lanes
        legs = []
        for a, b in pairwise([self.model.t_start, *times]):
            steps = max(1, math.ceil(density * (b - a) - CONVERGED)) * 2**halvings
            legs.append([(a, (b - a) / steps, 0, steps)])
        states, extremes = self._lanes.march(values, y, legs)
        minima, negated_maxima = np.hsplit(extremes, 2)
        return states, minima, np.maximum(np.abs(minima), np.abs(negated_maxima))
