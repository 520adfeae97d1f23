"""The true solution of each member."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bench.algebra.expr import Expr
from bench.algebra.rounding import EPSILON
from bench.analysis.ensemble.members import Members, Rows
from bench.analysis.reference.integration import integrated, self_checked
from bench.analysis.reference.solution import Reference, scale_from
from bench.analysis.tolerances import FOLLOWED, SETTLED
from bench.analysis.truth import Truth
from bench.base.cache import digest, remembered
from bench.integrate.high_accuracy.scale import survey
from bench.integrate.high_accuracy.solvers import EXPLICIT
from bench.integrate.run import Run
from bench.model.model import Model

_EIGHTH_ORDER = dataclasses.replace(EXPLICIT, adaptive=False, options={})
_FEWEST_STEPS, MOST_STEPS = 2**6, 2**15


@dataclass(frozen=True, eq=False)
class Paths:
    """NaN for a member whose solution is not known."""

    states: np.ndarray  # by time, member and state; the others by member and state
    lowest: np.ndarray
    size: np.ndarray
    errors: np.ndarray

    @staticmethod
    def unknown(times: int, members: int, states: int) -> "Paths":
        return Paths(np.full((times, members, states), np.nan), *np.full((3, members, states), np.nan))

    def put(self, places: np.ndarray | int, *parts: np.ndarray) -> None:
        self.states[:, places], self.lowest[places], self.size[places], self.errors[places] = parts

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.errors[:, 0])


class TrueMembers:
    """Steps of an eighth-order method, halved until a member agrees with itself in every scaled state."""

    def __init__(self, members: Members) -> None:
        self.members, self.model = members, members.model
        extremes = [*self.model.y, *(-y for y in self.model.y)]
        self._lanes = members.lanes(Run(self.model, _EIGHTH_ORDER, self.model.duration), extremes)

    def scales(self, size: np.ndarray) -> np.ndarray:
        return scale_from(size, survey(self.members.typical))

    def march(
        self, values: dict[Expr, np.ndarray], y: np.ndarray, times: np.ndarray, pace: float, halvings: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At `pace` steps to a unit of time: the states at the times, their least values and their sizes."""
        assert self._lanes
        legs = []
        for a, b in pairwise([self.model.t_start, *times]):
            count = max(1, math.ceil(pace * (b - a) - SETTLED)) * 2**halvings
            legs.append([(a, (b - a) / count, 0, count)])
        states, least = self._lanes.march(values, y, legs)
        return states, least[:, : y.shape[1]], np.maximum(*np.hsplit(np.abs(least), 2))

    def pace(self, truth: Truth) -> float:
        """Enough for the model's own values, so that no pulse is stepped over; 0 if none is."""
        if self._lanes and truth.reference.complete:
            times, start = np.linspace(*self.model.span, _FEWEST_STEPS + 1)[1:], truth.model.initial[None]
            wanted, steps = truth.reference(times), _FEWEST_STEPS
            while steps < MOST_STEPS:
                pace = steps / self.model.duration
                found = self.march(self.members.nominal_values(), start, times, pace)[0]
                if np.all(np.abs(found[:, 0] - wanted) <= 10 * FOLLOWED * truth.reference.scale):
                    return pace
                steps *= 2
        return 0.0

    def follow(
        self, rows: Rows, y: np.ndarray, times: np.ndarray, pace: float, agreed: float, most: int
    ) -> Paths:
        """From `y`, for the members that need no more than `most` steps."""
        found, places = Paths.unknown(len(times), *y.shape), np.arange(len(rows))
        coarse, halvings = None, 0
        while len(places) and 0 < pace * (times[-1] - self.model.t_start) * 2**halvings <= most:
            fine, lowest, size = self.march(
                self.members.values(rows[places]), y[places], times, pace, halvings
            )
            if coarse is not None:
                with np.errstate(invalid="ignore"):
                    gaps = np.maximum(np.abs(fine - coarse).max(axis=0), 16 * EPSILON * size)
                    done = np.all(gaps < agreed * self.scales(size), axis=1)
                found.put(places[done], fine[:, done], lowest[done], size[done], gaps[done])
                places, fine = places[~done], fine[:, ~done]
            coarse, halvings = fine, halvings + 1
        return found

    def paths(self, rows: Rows, times: np.ndarray, truth: Truth) -> Paths:
        """A member that never agrees with itself, being stiff or not smooth, gets a reference of its own."""
        start = self.members.initial[rows]
        found = self.follow(rows, start, times, self.pace(truth), SETTLED / 10, MOST_STEPS)
        if found.missing.any():
            rest = rows[found.missing]
            compute = functools.partial(self.beside, rest, times)
            key = digest(truth.key, times, {name: each[rest] for name, each in self.members.draws.items()})
            own = remembered(key, compute) if truth.key else compute()
            found.put(found.missing, own.states, own.lowest, own.size, own.errors)
        return found

    def of(self, member: Model) -> Reference:
        """One member's own, which may have events. The full one is for a member that the quick one fails."""
        return self_checked(member, survey(self.members.typical)) or integrated(member)

    def beside(self, rows: Rows, times: np.ndarray, states: np.ndarray | None = None) -> Paths:
        """Member by member. Given a solver's `states`, on their side of any event close by."""
        found = Paths.unknown(len(times), len(rows), len(self.model.y))
        for row, member in self.members.models(rows):
            if (own := self.of(member)).complete:
                place = int(np.searchsorted(rows, row))
                true = own(times) if states is None else own.beside(times, states[:, place])
                found.put(place, true, own.lowest, own.size, own.errors)
        return found
