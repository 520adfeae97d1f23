"""Other starts than the model's own, and where the true solution goes from each."""

import functools
from collections.abc import Mapping

import numpy as np

from bench.analysis.limit_sets.attractor import Destination, eigenvalues_at
from bench.analysis.long_run.classification import Attractors
from bench.analysis.system import System
from bench.analysis.tolerances import FOLLOWED, NEAR, SMOOTH, TRACE
from bench.base.errors import InputError, unknown
from bench.integrate.high_accuracy.scale import survey
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT
from bench.integrate.high_accuracy.trajectory import Accuracy, ends, over
from bench.model.structure.periodic import repeating

_ROOM = 1.2  # the box reaches this far beyond the true solution and the attractors
_EDGE = 0.02  # of the box. Any step moves a basin's edge a little, so a start this near one is not judged.
_MOST_AXES = 8  # along which that is tried
_LEGS, _STEPS = 12, 20_000  # each leg of the true solution is twice as long as the last, within so many steps
_PERIODS = 4096
_EXAMINED = 64  # starts that have come to rest at nothing known, after each leg
_STIFF = 2000  # the fastest rate times a leg's length, from which an implicit method is quicker


class Box:
    """A range for each state that is no counter. Points in it share the start's linear invariants."""

    def __init__(self, system: System, points: np.ndarray, given: Mapping[str, tuple[float, float]]) -> None:
        """It holds the true solution and these `points`, unless a state's range is `given`."""
        self.system, states = system, system.model.states
        path = survey(system.whole).pilot.y[:, system.kept]
        every = np.vstack([path[np.abs(path / system.scale).max(axis=1) <= 1 + NEAR], points])
        low, high = every.min(axis=0), every.max(axis=0)
        reach = system.sizes(np.maximum(np.abs(low), np.abs(high)))
        one_sided = system.one_sided & (low >= -NEAR * reach)
        margin = (_ROOM - 1) * np.where(high - low > NEAR * reach, (high - low) / 2, reach)
        self.low = np.where(one_sided, 0, low - margin)
        self.high = np.where(one_sided, _ROOM * reach, high + margin)
        for name, (least, most) in given.items():
            if name not in states:
                raise InputError(f"box: {unknown('state that feeds back', name, states)}")
            self.low[states.index(name)], self.high[states.index(name)] = least, most
        # What an invariant leaves for a counter, such as R in a closed SIR, must not be negative.
        self._ties = system.ties if system.whole.nonnegative and not given else {}
        self._centre = (path.mean(axis=0) + system.model.initial) / 2
        # An order that does not change with units, nor with the order in which states are typed.
        keys = [np.round(each / system.scale, 2) for each in (self._centre, path[-1], path[0])]
        self._rank = np.argsort(np.lexsort(keys))

    def holds(self, y: np.ndarray) -> np.ndarray:
        return np.all((y >= self.low) & (y <= self.high), axis=-1) & self.leaves_enough(y)

    def leaves_enough(self, y: np.ndarray) -> np.ndarray:
        return np.all(self._left(y) >= 0, axis=-1)

    def _left(self, y: np.ndarray) -> np.ndarray:
        """For each counter that is tied to the other states."""
        weights = np.reshape(list(self._ties.values()), (-1, y.shape[-1]))
        return self.system.whole.initial[list(self._ties)] + (self.system.model.initial - y) @ weights.T

    def spread(self, count: int, seed: int = 0, widened: float = 1) -> np.ndarray:
        """Points of a scrambled Halton sequence, without counters."""
        from scipy.stats.qmc import Halton

        width = self.high - self.low
        shares = Halton(len(width), seed=seed).random(count)[:, self._rank]
        y = self.low + width * widened * (shares - (1 - 1 / widened) / 2 * (self.low != 0))
        moves = y - self._centre
        if len(self.system.invariants):
            # Onto the invariants, and then back towards the true solution until it is inside.
            weights = self.system.invariants * width
            moves -= width * ((moves / width) @ np.linalg.pinv(weights) @ weights)
            room = np.where(moves > 0, self.high - self._centre, self.low - self._centre) / moves
            moves *= np.minimum(1, (1 - _EDGE) * np.nanmin(np.abs(room), axis=1))[:, None]
        if widened == 1:
            left, used = self._left(self._centre), self._left(self._centre) - self._left(self._centre + moves)
            moves *= np.where(used > left, left / used * (1 - _EDGE), 1).min(axis=1, initial=1)[:, None]
        return self._centre + moves

    @functools.cached_property
    def axes(self) -> np.ndarray:
        """The states that span the box: the first that the invariants leave free."""
        weights, dependent = self.system.invariants * self.system.scale, []  # type: ignore[var-annotated]
        for state in reversed(range(len(self.low))):
            if len(weights) and np.linalg.matrix_rank(weights[:, [*dependent, state]]) > len(dependent):
                dependent.append(state)
        return np.setdiff1d(np.arange(len(self.low)), dependent)

    def completed(self, values: np.ndarray) -> np.ndarray:
        """From values along the `axes`, all the states that are no counters."""
        start, weights = self.system.model.initial, self.system.invariants
        y, others = np.tile(start, (len(values), 1)), np.setdiff1d(np.arange(len(start)), self.axes)
        y[:, self.axes] = values
        if len(others):
            y[:, others] -= np.linalg.solve(weights[:, others], weights @ (y - start).T).T
        return y

    def neighbours(self, y: np.ndarray) -> np.ndarray:
        """For each row, points on either side along each axis; itself where that would leave the box."""
        steps = np.diag(_EDGE * (self.high - self.low)[self.axes])[:_MOST_AXES]
        moved = np.stack([self.completed(y[:, self.axes] + step) for step in (*steps, *-steps)], axis=1)
        return np.where(self.holds(moved)[..., None], moved, y[:, None])


def true_ends(attractors: Attractors, y: np.ndarray) -> list[Destination | None]:
    """The attractor that the true solution reaches from each row; None if it reaches none that is found."""
    system, found = attractors.system, np.full(len(y), None, object)
    model = repeating(system.model) if system.model.period else system.model
    rates = [each.slowest for each in attractors.known if each.slowest]
    length = model.period or (4 / max(rates) if rates else system.horizon)
    points = [system.model.initial, *(each.points[0] for each in attractors.known)]
    fastest = max(np.abs(eigenvalues_at(system, point)).max() for point in points)
    rows, accuracy = np.arange(len(y)), Accuracy(FOLLOWED, TRACE, system.scale)
    for leg in range(_LEGS):
        span = length * 2**leg if not model.period else length * min(4 * 2**leg, _PERIODS // _LEGS)
        solver = (
            IMPLICIT if fastest * span > _STIFF and not (model.period or _cycles(attractors)) else EXPLICIT
        )
        solver = IMPLICIT if fastest * length > _STIFF else solver
        before, y = y, ends(solver, over(model, model.initial, span), accuracy, y, _STEPS * (1 + leg))
        still = np.all(np.abs(y - before) <= SMOOTH * np.maximum(np.abs(y), NEAR * system.scale), axis=1)
        going = np.isfinite(y).all(axis=1)
        for known in attractors.known:
            _claim(attractors, known, y, going, rows, found)
        # Another attractor shows as a start that has come to rest, or that is still out after a long time.
        examined = 0
        for index in np.flatnonzero(going & (still | (leg == _LEGS // 2))):
            if not going[index] or (examined := examined + 1) > _EXAMINED:
                continue
            if still[index] and not model.period:
                new = (attractors.at_rest(y[index]) or [None])[-1]
                if new and new.attracts:
                    found[rows[index]], going[index] = new, False
            else:
                new = attractors.search(system.with_starts(y[index]))
            if new:
                _claim(attractors, new, y, going, rows, found)
        rows, y = rows[going], y[going]
        if not len(rows):
            break
    return list(found)


def _cycles(attractors: Attractors) -> bool:
    return any(each.cycle for each in attractors.known)


def _claim(
    attractors: Attractors,
    true: Destination,
    y: np.ndarray,
    going: np.ndarray,
    rows: np.ndarray,
    found: np.ndarray,
) -> None:
    if true.attracts and len(there := np.flatnonzero(going & attractors.reached(true, y))):
        found[rows[there]], going[there] = true, False
