"""The solution that errors are measured against, with a bound on its own error."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.algebra.calculus import derivatives
from bench.algebra.expr import TIME
from bench.algebra.rounding import EPSILON, ROUND_OFF, magnitudes
from bench.analysis.tolerances import SETTLED
from bench.integrate.high_accuracy.scale import Survey, survey
from bench.integrate.high_accuracy.trajectory import Path
from bench.model.model import Model
from bench.problem.ode import Ode
from bench.problem.stop_times import instant

_TYPED = 1e-10  # a closed form may hold constants typed to ten digits

CELLS = 4096
"""The checking integration takes at least this many steps, for features that the graph does not show."""


@dataclass(frozen=True, eq=False)
class Reference:
    """Call it with times to get a row of states for each. It is NaN past `t_end`."""

    method: str
    t_start: float
    t_end: float
    complete: bool  # whether `t_end` is the end that was asked for, or the time of a terminal event
    errors: np.ndarray  # by state: the largest disagreement of two integrations, or round-off
    lowest: np.ndarray  # each state's least value
    size: np.ndarray  # each state's largest magnitude
    scale: np.ndarray  # the same, but positive for a state that stays at zero too
    note: str
    _values: Callable[[np.ndarray], np.ndarray]
    still: bool = False  # no state was seen to move
    _triggered: bool = False  # whether the states may set the time of an event

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def error_scaled(self) -> float:
        return float((self.errors / self.scale).max())

    @property
    def terminated(self) -> bool:
        """Whether a terminal event ends the solution at `t_end`."""
        return self.complete and isinstance(self._values, Path) and bool(self._values.ended_by)

    @property
    def least_steps(self) -> float:
        """A run with more steps than this can see a feature that the reference missed."""
        return CELLS if isinstance(self._values, Path) else np.inf

    @property
    def switch_times(self) -> np.ndarray:
        """When the equations jump or kink."""
        return self._values.switched if isinstance(self._values, Path) else np.zeros(0)

    @functools.cached_property
    def events(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their times, the states before each, and those after."""
        path = self._values
        t, y = (path.t, path.y) if isinstance(path, Path) else (np.zeros(1), self.size[None])
        rows = np.flatnonzero((np.diff(t) == 0) & (t[1:] <= self.t_end))
        return t[rows], y[rows], y[rows + 1]

    def events_by(self, times: np.ndarray) -> np.ndarray:
        """How many have happened by each time."""
        return np.searchsorted(self.events[0], times + instant(times, self.t_start, self.t_end), "right")

    def steps(self) -> np.ndarray:
        """Times that lie closest where the solution changes fastest."""
        return self._values.t if isinstance(self._values, Path) else self.times()

    def times(self) -> np.ndarray:
        """Enough times to show every feature of the solution, as far as it is known."""
        times = np.linspace(self.t_start, self.t_end, 2001)
        if isinstance(self._values, Path):
            times = np.union1d(times, _within_steps(self._values.t))
            just_before = self.events[0] - 2 * instant(self.events[0], self.t_start, self.t_end)
            times = np.union1d(times, just_before[just_before > self.t_start])
        return times if self.complete else times[(times < self.t_end) | (times == self.t_start)]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        if self.complete and not self.terminated:
            return self._values(times)
        values = np.full((len(times), len(self.size)), np.nan)
        known = times <= self.t_end if self.terminated else times < self.t_end
        if known.any():
            values[known] = self._values(times[known])
        return values

    def beside(self, times: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The true states to hold a solver's `y` against, which near an event may be those on its other side.

        A solver that is a moment early or late is not wrong by the whole jump. It is charged the share of the
        jump that this moment is of the time between events, which shrinks with its order. Points past
        a terminal event are held against the true end.
        """
        times = np.minimum(times, self.t_end) if self.terminated else times
        found, (events, before, after) = self(times), self.events
        if not len(events):
            return found
        rounding, edges = instant(times, self.t_start, self.t_end), np.r_[self.t_start, events, self.t_end]
        passed = self.events_by(times)
        since, to_go = times - edges[passed], edges[passed + 1] - times
        late = (passed == len(events)) | ((passed > 0) & (since < to_go))
        moment = np.where(late, since, to_go)
        share = np.divide(moment, since + to_go, out=np.zeros(len(times)), where=moment > rounding)[:, None]
        other = (
            np.where(late[:, None], before[passed - late], after[passed - late]) * (1 - share) + found * share
        )
        here, there = (np.max(np.abs(y - each) / self.scale, axis=1) for each in (found, other))
        # At its own event, a solver's two points say which side they are on.
        leading, following = np.diff(times, append=np.nan) == 0, np.diff(times, prepend=np.nan) == 0
        likelier = np.where(np.where(late, leading, following), there, 2 * there) < here
        nearer = np.where(
            (moment <= rounding) & (leading | following), leading & late, self._triggered & likelier
        )
        return np.where(nearer[:, None], other, found)


def _within_steps(steps: np.ndarray) -> np.ndarray:
    parts = max(1, min(8, 100_000 // len(steps)))
    return (steps[:-1, None] + np.diff(steps)[:, None] * np.arange(parts) / parts).ravel()


def largest_magnitudes(
    values: Callable[[np.ndarray], np.ndarray], t: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Each state's largest magnitude: `y` at the times `t`, then `values` at the vertex of each peak."""
    heights = np.abs(y)
    if len(t) < 3:
        return heights.max(axis=0)
    around = np.clip(heights.argmax(axis=0), 1, len(t) - 2) + np.array([[-1], [0], [1]])
    (a, b, c), rises = t[around], np.diff(np.take_along_axis(heights, around, 0), axis=0)
    with np.errstate(all="ignore"):
        left, right = rises[0] / (b - a), rises[1] / (c - b)
        vertices = np.clip((a + b) / 2 + (c - a) / 2 * np.nan_to_num(left / (left - right)), a, c)
    parts = np.array_split(np.unique(vertices), 1 + len(vertices) // 256)
    return np.fmax.reduce(
        [heights.max(axis=0), *(np.abs(values(part)).max(axis=0) for part in parts if len(part))]
    )


def scale_from(size: np.ndarray, first_look: Survey) -> np.ndarray:
    """The largest magnitudes, with the first look's scale for each state that stays at zero."""
    return np.where(first_look.moves & (size > 0), size, np.maximum(size, first_look.scale))


def closed_form(model: Model) -> Reference | None:
    """The model's [exact] table, if it does solve the model at these values over the whole interval."""

    def values(times: np.ndarray) -> np.ndarray:
        return model.evaluate(model.exact, times, np.zeros((len(times), len(model.y))))

    (t0, t_end), first_look = model.span, survey(model)
    inside = np.random.default_rng(0).uniform(t0, t_end, 2000)
    times = np.unique([t0, *inside, *first_look.pilot.t[:: 1 + len(first_look.pilot.t) // 2000], t_end])
    y, ode = values(times), Ode(model)
    # A formula can also solve the equations on both sides of a pole, where the solution has ended.
    if not (np.isfinite(y).all() and first_look.pilot.complete):
        return None
    size, points = largest_magnitudes(values, times, y), values(inside)
    slopes = tuple(derivatives(form, [TIME])[0] for form in model.exact)
    own, terms = (model.evaluate(each, inside, points) for each in (slopes, magnitudes(slopes)))
    wanted = np.array([ode.slope(*point) for point in zip(inside, points)])
    rounding = ROUND_OFF * model.evaluate(magnitudes(model.exact), inside, points)
    nudged = np.array([ode.slope(*point) for point in zip(inside, points + rounding)])
    allowed = _TYPED * (np.abs(wanted) + np.abs(points) / model.duration) + np.abs(nudged - wanted)
    start_terms = model.evaluate(magnitudes(model.exact), t0, model.initial)
    starts_right = np.all(np.abs(y[0] - model.initial) <= ROUND_OFF * np.nan_to_num(start_terms))
    if not (starts_right and np.all(np.abs(own - wanted) <= allowed + ROUND_OFF * np.nan_to_num(terms))):
        return None
    scale = scale_from(size, first_look)
    return Reference(
        "the closed form", t0, t_end, True, EPSILON * size, y.min(axis=0), size, scale, "", values
    )


def truly_negative(model: Model, lowest: np.ndarray, size: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Whether each state goes below zero by more than the reference could be wrong."""
    return lowest < -(np.minimum(10 * errors, SETTLED * size) if model.nonnegative else ROUND_OFF * size)
