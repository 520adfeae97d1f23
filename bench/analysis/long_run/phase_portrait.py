"""The model's side of the comparison: its equilibria, its attractors, and where other starts lead."""

import functools
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.long_run.box import Box
from bench.analysis.long_run.catalogue import Catalogue
from bench.analysis.tolerances import LOOSE_RTOL, NEAR, NEGLIGIBLE, TRACE_ATOL
from bench.analysis.truth import Truth
from bench.base.errors import Skip
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT
from bench.integrate.high_accuracy.trajectory import Accuracy, final_states, restarted
from bench.model.structure.periodic import with_periodic_events

_INTERVALS = 12  # over which a true solution is followed, each twice as long as the last
_MAX_STEPS = 20_000  # in the first interval. Each later one gets so many more.
_MAX_PERIODS = 4096  # in all the intervals
_MAX_EXAMINED = 64  # starts that have come to rest at no known attractor, after each interval
_STIFFNESS = 2000  # the fastest rate times an interval's length, from which an implicit method is faster


class PhasePortrait:
    """Each part is computed on first use. The costly ones are shared by all solvers, through the `Truth`.

    `start_count` other initial conditions are drawn from a box, in which `ranges` bound some states.
    """

    def __init__(self, truth: Truth, start_count: int, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.truth, self.system = truth, truth.system
        self._start_count, self._ranges = start_count, dict(ranges)

    @functools.cached_property
    def catalogue(self) -> Catalogue:
        """The limit sets that are known so far. At first that is the one of the model's own solution."""
        limit_sets = []
        with suppress(Skip):
            limit_sets.append(self.truth.destination)
        return Catalogue(self.system, limit_sets)

    @functools.cached_property
    def equilibria(self) -> list[LimitSet]:
        """All the equilibria that can be found, which are also added to the catalogue."""

        def find() -> list[LimitSet]:
            return [LimitSet.from_equilibrium(self.system, point) for point in self.truth.equilibria()]

        equilibria = self.truth.cached("equilibria", find)
        for equilibrium in equilibria:
            self.catalogue.add(equilibrium)
        return equilibria

    @functools.cached_property
    def box(self) -> Box:
        """The box round the true solution, its limit set and the stable equilibria."""
        points = [self.system.model.initial[None]]
        with suppress(Skip):
            points.append(self.truth.destination.points)
        with suppress(Skip):
            points += [point.points for point in self.equilibria if point.kind == "equilibrium"]
        return Box(self.system, np.vstack(points), self._ranges)

    @functools.cached_property
    def other_starts(self) -> tuple[np.ndarray, list[LimitSet]]:
        """The full states in the box that lie well inside a true basin, and the attractor of each."""
        box = self.box  # which adds the equilibria to the catalogue, whether or not the starts are cached
        name = f"other starts {self._start_count} {self._ranges}"
        states, attractors = self.truth.cached(name, lambda: self._draw_starts(box))
        listed = {attractor: self.catalogue.add(attractor) for attractor in dict.fromkeys(attractors)}
        return states, [listed[attractor] for attractor in attractors]

    def all_attractors(self) -> list[LimitSet]:
        """Returns the known attractors, including those that only the other starts reach."""
        self.other_starts  # noqa: B018  (adds them to the catalogue)
        return self.catalogue.attractors

    def _draw_starts(self, box: Box) -> tuple[np.ndarray, list[LimitSet]]:
        catalogue, y = Catalogue(self.system, self.catalogue.limit_sets.copy()), box.sample(self._start_count)
        reached = {
            row: attractor for row, attractor in enumerate(attractors_reached(catalogue, y)) if attractor
        }
        has_boundaries = len(catalogue.attractors) > 1 or len(reached) < len(y)
        if reached and has_boundaries:
            neighbours = box.neighbours(y[list(reached)])
            theirs = np.array(attractors_reached(catalogue, np.vstack(list(neighbours))), object)
            reached = {
                row: attractor
                for (row, attractor), others in zip(reached.items(), theirs.reshape(neighbours.shape[:2]))
                if all(other is attractor for other in others)
            }
        return self.system.full_state(y[list(reached)]), list(reached.values())


def attractors_reached(catalogue: Catalogue, starts: np.ndarray) -> list[LimitSet | None]:
    """Returns the attractor that the true solution reaches from each start, or None if none is found.

    New attractors are added to the catalogue.
    """
    system, period = catalogue.system, catalogue.system.model.period
    model = with_periodic_events(system.model) if period else system.model
    accuracy = Accuracy(LOOSE_RTOL, TRACE_ATOL, system.scale)
    decay_rates = [limit_set.slowest for limit_set in catalogue.limit_sets if limit_set.slowest]
    time_scale = period or (4 / max(decay_rates) if decay_rates else system.horizon)
    points = [system.model.initial, *(limit_set.points[0] for limit_set in catalogue.limit_sets)]
    fastest_rate = max(np.abs(system.eigenvalues(point)).max() for point in points)

    reached = np.full(len(starts), None, object)
    rows, y = np.arange(len(starts)), starts
    for interval in range(_INTERVALS):
        length = time_scale * (min(4 * 2**interval, _MAX_PERIODS // _INTERVALS) if period else 2**interval)
        # The steps of an oscillating solution cannot grow with the interval, so only its time scale counts.
        oscillates = period or any(limit_set.cycle for limit_set in catalogue.limit_sets)
        solver = IMPLICIT if fastest_rate * (time_scale if oscillates else length) > _STIFFNESS else EXPLICIT
        previous = y
        y = final_states(
            solver, restarted(model, model.initial, length), accuracy, y, _MAX_STEPS * (1 + interval)
        )
        at_rest = np.all(
            np.abs(y - previous) <= NEGLIGIBLE * np.maximum(np.abs(y), NEAR * system.scale), axis=1
        )
        reached[rows], running = _identify(catalogue, y, at_rest, search_all=interval == _INTERVALS // 2)
        rows, y = rows[running], y[running]
        if not len(rows):
            break
    return list(reached)


def _identify(
    catalogue: Catalogue, y: np.ndarray, at_rest: np.ndarray, search_all: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the attractor that each row of y is on, or None, and a mask of the rows to follow further.

    A new attractor is looked for where a solution is at rest, or with `search_all` wherever it is.
    """
    system = catalogue.system
    attractors, running = np.full(len(y), None, object), np.isfinite(y).all(axis=1)

    def assign(limit_set: LimitSet | None) -> None:
        if limit_set and limit_set.attracts:
            arrived = running & catalogue.lies_on(limit_set, y)
            attractors[arrived], running[arrived] = limit_set, False

    for limit_set in catalogue.limit_sets:
        assign(limit_set)
    examined = 0
    for row in np.flatnonzero(running & (at_rest | search_all)):
        if not running[row]:
            continue
        if (examined := examined + 1) > _MAX_EXAMINED:
            break
        if system.model.period or not at_rest[row]:
            assign(catalogue.search_from(system.full_state(y[row])))
        elif (match := catalogue.equilibrium_near(y[row])) and match.listed.attracts:
            attractors[row], running[row] = match.listed, False
            assign(match.listed)
    return attractors, running
