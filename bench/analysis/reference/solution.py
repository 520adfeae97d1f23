"""The reference solution as its users see it: a function of time, with an estimate of its own error."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.tolerances import CONVERGED
from bench.integrate.high_accuracy.scale import StateScales
from bench.integrate.high_accuracy.trajectory import Trajectory
from bench.model.model import Model
from bench.problem.stop_times import instant

MIN_CHECK_STEPS = 4096
"""The checking integration takes at least this many steps, to meet features that no expression reveals."""

_EVEN_TIMES = 2001  # in `Reference.times`, which adds up to so many times in each step and in all steps:
_MAX_TIMES_PER_STEP, _MAX_TIMES_IN_STEPS = 8, 100_000
_PEAKS_PER_BLOCK = 256  # evaluated at once, since each evaluation gives every state
_ERROR_MARGIN = 10  # times the reference's error, by which a state must be negative to count as such


@dataclass(frozen=True, eq=False)
class Reference:
    """The solution that errors are measured against. Call it with times to get a row of states for each.

    This class serves a closed form, which has no steps and no events. `NumericalReference` adds those.

    Attributes:
        method: How it was computed and checked, in words.
        t_start: The initial time.
        t_end: The time up to which it is known.
        complete: Whether `t_end` is the end that was asked for, or the time of a terminal event.
        errors: The estimated absolute error of each state, which is never less than round-off.
        lowest: The minimum of each state.
        size: The largest magnitude of each state.
        scale: The same as `size`, but positive for a state that stays at zero too.
        note: What a reader of the results should know, such as why it ends early. It may be empty.
        still: Whether no state was seen to change.
    """

    method: str
    t_start: float
    t_end: float
    complete: bool
    errors: np.ndarray
    lowest: np.ndarray
    size: np.ndarray
    scale: np.ndarray
    note: str
    _values: Callable[[np.ndarray], np.ndarray]
    still: bool = False

    @property
    def error(self) -> float:
        """The largest absolute error of any state."""
        return float(self.errors.max())

    @property
    def error_scaled(self) -> float:
        """The largest error of any state, relative to its scale."""
        return float((self.errors / self.scale).max())

    @property
    def terminated(self) -> bool:
        """Whether a terminal event ends the solution at `t_end`."""
        return False

    @property
    def least_steps(self) -> float:
        """The number of steps above which a run could see a feature that the reference missed."""
        return np.inf

    @property
    def switch_times(self) -> np.ndarray:
        """The times of the discontinuities in the right-hand side or in its derivatives."""
        return np.zeros(0)

    @functools.cached_property
    def events(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times of the events, the states just before each, and the states just after."""
        no_states = np.zeros((0, len(self.size)))
        return np.zeros(0), no_states, no_states

    def events_by(self, times: np.ndarray) -> np.ndarray:
        """Returns the number of events that have happened by each time, including any at that time."""
        return np.searchsorted(self.events[0], times + instant(times, self.t_start, self.t_end), "right")

    def steps(self) -> np.ndarray:
        """Returns the times of its own steps, which are closest where the solution changes fastest."""
        return self.times()

    def times(self) -> np.ndarray:
        """Returns enough times to show every feature of the solution, as far as it is known."""
        return np.linspace(self.t_start, self.t_end, _EVEN_TIMES)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Returns a row of states for each time. If the solution ends early, it is NaN past `t_end`."""
        times = np.asarray(times, dtype=float)
        if self.complete and not self.terminated:
            return self._values(times)
        values = np.full((len(times), len(self.size)), np.nan)
        known = times <= self.t_end if self.terminated else times < self.t_end
        if known.any():
            values[known] = self._values(times[known])
        return values

    def beside(self, times: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Returns the true states with which to compare a solver's points.

        Away from events this is `self(times)`. But a solver that meets an event slightly early or late is
        not wrong by the whole jump, so its points in between are compared with the states on its own side of
        the event. It is charged only a fraction of the jump: the distance to the event over the time between
        events, which shrinks with the solver's order. Points past a terminal event are compared with the
        true final state.

        Args:
            times: The solver's times, in which that of an event may come twice.
            y: The solver's states, with a row for each time.

        Returns:
            An array with the shape of `y`.
        """
        return self(times)


@dataclass(frozen=True, eq=False)
class NumericalReference(Reference):
    """A reference that comes from an integration, and so knows its steps, discontinuities and events."""

    _values: Trajectory
    _has_state_events: bool = False  # whether the time of an event can depend on the states

    @property
    def terminated(self) -> bool:
        return self.complete and bool(self._values.ended_by)

    @property
    def least_steps(self) -> float:
        return MIN_CHECK_STEPS

    @property
    def switch_times(self) -> np.ndarray:
        return self._values.switch_times

    @functools.cached_property
    def events(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        t, y = self._values.t, self._values.y
        rows = np.flatnonzero((np.diff(t) == 0) & (t[1:] <= self.t_end))
        return t[rows], y[rows], y[rows + 1]

    def steps(self) -> np.ndarray:
        return self._values.t

    def times(self) -> np.ndarray:
        t, event_times = self._values.t, self.events[0]
        parts = max(1, min(_MAX_TIMES_PER_STEP, _MAX_TIMES_IN_STEPS // len(t)))
        within_steps = (t[:-1, None] + np.diff(t)[:, None] * np.arange(parts) / parts).ravel()
        before_events = event_times - 2 * instant(event_times, self.t_start, self.t_end)
        times = np.union1d(super().times(), within_steps)
        times = np.union1d(times, before_events[before_events > self.t_start])
        return times if self.complete else times[(times < self.t_end) | (times == self.t_start)]

    def beside(self, times: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.terminated:
            times = np.minimum(times, self.t_end)
        this_side = self(times)
        event_times, before, after = self.events
        if not len(event_times):
            return this_side

        # The event nearest to each time, and the states on the far side of it.
        edges = np.r_[self.t_start, event_times, self.t_end]
        passed = self.events_by(times)
        since_last, until_next = times - edges[passed], edges[passed + 1] - times
        is_after = (passed == len(event_times)) | ((passed > 0) & (since_last < until_next))
        nearest = passed - is_after
        far_side = np.where(is_after[:, None], before[nearest], after[nearest])

        # The charge for being on that side, which moves the states towards this one.
        distance = np.where(is_after, since_last, until_next)
        rounding = instant(times, self.t_start, self.t_end)
        charge = np.zeros(len(times))
        np.divide(distance, since_last + until_next, out=charge, where=distance > rounding)
        far_side = far_side * (1 - charge[:, None]) + this_side * charge[:, None]

        # A solver gives two points at its own event, and their order says which side each is on.
        first_of_pair = np.diff(times, append=np.nan) == 0
        second_of_pair = np.diff(times, prepend=np.nan) == 0
        at_the_event = (distance <= rounding) & (first_of_pair | second_of_pair)
        paired_on_far_side = np.where(is_after, first_of_pair, second_of_pair)

        # Any other point is taken to be on the far side only if it is twice as close to the states there.
        error_here = np.max(np.abs(y - this_side) / self.scale, axis=1)
        error_there = np.max(np.abs(y - far_side) / self.scale, axis=1)
        fits_far_side = np.where(paired_on_far_side, error_there, 2 * error_there) < error_here
        use_far_side = np.where(
            at_the_event, first_of_pair & is_after, self._has_state_events & fits_far_side
        )
        return np.where(use_far_side[:, None], far_side, this_side)


def largest_magnitudes(
    solution: Callable[[np.ndarray], np.ndarray], t: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Returns the largest magnitude of each state of a solution, of which `y` are samples at the times `t`.

    A peak usually falls between samples. So the solution is also evaluated at the vertex of the parabola
    through each state's largest sample and its two neighbours.
    """
    heights = np.abs(y)
    if len(t) < 3:
        return heights.max(axis=0)
    rows = np.clip(heights.argmax(axis=0), 1, len(t) - 2) + np.array([[-1], [0], [1]])
    a, b, c = t[rows]
    rises = np.diff(np.take_along_axis(heights, rows, 0), axis=0)
    with np.errstate(all="ignore"):
        left, right = rises[0] / (b - a), rises[1] / (c - b)
        vertices = np.clip((a + b) / 2 + (c - a) / 2 * np.nan_to_num(left / (left - right)), a, c)
    blocks = np.array_split(np.unique(vertices), 1 + len(vertices) // _PEAKS_PER_BLOCK)
    at_vertices = [np.abs(solution(block)).max(axis=0) for block in blocks if len(block)]
    return np.fmax.reduce([heights.max(axis=0), *at_vertices])


def scale_from(size: np.ndarray, scales: StateScales) -> np.ndarray:
    """Returns the largest magnitudes `size`, with the pilot's scale for each state that stays at zero."""
    return np.where(scales.nonzero & (size > 0), size, np.maximum(size, scales.scale))


def truly_negative(model: Model, lowest: np.ndarray, size: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Returns whether the minimum of each state is below zero by more than the reference could be wrong."""
    if model.nonnegative:
        return lowest < -np.minimum(_ERROR_MARGIN * errors, CONVERGED * size)
    return lowest < -(ROUND_OFF * size)
