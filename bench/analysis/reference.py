"""The solution that errors are measured against, with a bound on its own error."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.algebra.calculus import derivatives
from bench.algebra.expr import TIME
from bench.algebra.rounding import ROUND_OFF, magnitudes
from bench.analysis.tolerances import SETTLED
from bench.model.model import Model
from bench.stepping.forcing import CELLS, segments
from bench.stepping.ode import Ode
from bench.stepping.paths import Accuracy, Path, integrate
from bench.stepping.scale import Survey, survey

_EPSILON = float(np.finfo(float).eps)
_RTOL = {"DOP853": 3e-14, "Radau": 1e-12, "LSODA": 3e-14, "BDF": 1e-12}  # the least at which each gains
_BUDGETS = {"DOP853": 200_000, "Radau": 60_000, "LSODA": 600_000, "BDF": 100_000}
_DEPTHS = (1e-4, 1e-24, 1e-120)  # how far below its onset a state keeps its digits, attempt by attempt
_AGREED = 1e-8  # two integrations that differ by less, on average, are not repeated
_PARTED = 1e-6  # where a solution ends, it is known until they differ by this
_DOUBTFUL = 1e-3  # and a difference this large is reported
_TYPED = 1e-10  # a closed form may hold constants typed to ten digits
_EXPLICIT_REACH = 6  # DOP853 is stable to about this h·|λ|


@dataclass(frozen=True, eq=False)
class Reference:
    """Call it with times to get a row of states for each. It is NaN past `t_end`."""

    method: str
    t_start: float
    t_end: float
    complete: bool  # whether `t_end` is the end that was asked for
    errors: np.ndarray  # by state: the largest disagreement of two integrations, or round-off
    lowest: np.ndarray  # each state's least value
    size: np.ndarray  # each state's largest magnitude
    scale: np.ndarray  # the same, but positive for a state that stays at zero too
    note: str
    _values: Callable[[np.ndarray], np.ndarray]

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def error_scaled(self) -> float:
        return float((self.errors / self.scale).max())

    @property
    def least_steps(self) -> float:
        """A run with more steps than this can see a feature that the reference missed."""
        return CELLS if isinstance(self._values, Path) else np.inf

    def steps(self) -> np.ndarray:
        """Times that lie closest where the solution changes fastest."""
        return self._values.t if isinstance(self._values, Path) else self.times()

    def times(self) -> np.ndarray:
        """Enough times to show every feature of the solution, as far as it is known."""
        times = np.linspace(self.t_start, self.t_end, 2001)
        if isinstance(self._values, Path):
            times = np.union1d(times, _within_steps(self._values.t))
        return times if self.complete else times[(times < self.t_end) | (times == self.t_start)]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        if self.complete:
            return self._values(times)
        values = np.full((len(times), len(self.size)), np.nan)
        known = times < self.t_end
        if known.any():
            values[known] = self._values(times[known])
        return values


def _within_steps(steps: np.ndarray) -> np.ndarray:
    parts = max(1, min(8, 100_000 // len(steps)))
    return (steps[:-1, None] + np.diff(steps)[:, None] * np.arange(parts) / parts).ravel()


def _sizes(values: Callable[[np.ndarray], np.ndarray], t: np.ndarray, y: np.ndarray) -> np.ndarray:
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
    size, points = _sizes(values, times, y), values(inside)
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
        "the closed form", t0, t_end, True, _EPSILON * size, y.min(axis=0), size, scale, "", values
    )


def integrated(model: Model) -> Reference:
    """Two unrelated integrations, repeated with more care for as long as they disagree."""
    ode, pieces, first_look = Ode(model), segments(model, *model.span), survey(model)
    pilot, scale, bounded = first_look.pilot, first_look.scale, model.duration / CELLS

    def path(method: str, depth: np.ndarray | float, longest: float) -> Path:
        # What stays at zero is round-off at most, which has no digits to keep.
        accuracy = Accuracy(
            _RTOL[method], _RTOL[method] * np.where(first_look.moves, depth, 1) * onset / scale, scale
        )
        return integrate(method, ode, model.initial, pieces, accuracy, _BUDGETS[method], longest)

    onset = _onsets(model, first_look)
    main, other = ("Radau", "DOP853") if _is_stiff(ode, first_look) else ("DOP853", "Radau")
    attempts: list[tuple[float, str, np.ndarray | float]] = [
        (np.inf, "LSODA", _DEPTHS[0]),
        *(
            (bounded, "LSODA", depth) for depth in _DEPTHS[1:]
        ),  # a feature was missed, or a state dips very low
        (bounded, "BDF" if main == "Radau" else other, scale / onset),  # round-off swamps a small state
    ]
    best: tuple[float, Reference] | None = None
    for longest, checker, depth in attempts:
        first, second = path(main, depth, longest), path(checker, depth, bounded)
        if len(first.t) < 2:
            continue
        typical, reference = _compared(model, first, second, first_look)
        score = typical + (not reference.complete) * (2 - (reference.t_end - model.t_start) / model.duration)
        if best is None or score < best[0]:
            best = score, reference
        ended = not any(each.complete or each.exhausted for each in (pilot, first, second))
        if score <= _AGREED or ended or (first.exhausted and second.exhausted):
            break
    if best:
        return best[1]
    note, t0, y0 = (
        "No reference exists: no integrator can leave the starting point.",
        model.t_start,
        model.initial,
    )
    return Reference(main, t0, t0, False, np.nan * scale, y0, np.abs(y0), scale, note, pilot)


def truly_negative(model: Model, lowest: np.ndarray, size: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Whether each state goes below zero by more than the reference could be wrong."""
    return lowest < -(np.minimum(10 * errors, SETTLED * size) if model.nonnegative else ROUND_OFF * size)


def _onsets(model: Model, first_look: Survey) -> np.ndarray:
    """The size from which each state matters, as a seed does: its start, or else its early peak."""
    pilot = first_look.pilot
    early = np.abs(pilot.y[pilot.t <= model.t_start + (pilot.t[-1] - model.t_start) / 50]).max(axis=0)
    begun = first_look.moves & (early > _DEPTHS[1] * first_look.scale)
    return np.where(model.initial != 0, np.abs(model.initial), np.where(begun, early, first_look.scale))


def _is_stiff(ode: Ode, first_look: Survey) -> bool:
    """Whether stability alone would cost an explicit method more than an implicit one costs in all."""
    pilot, scale = first_look.pilot, first_look.scale
    if len(pilot.t) < 2 or not (pilot.complete or pilot.exhausted):
        return False
    picks = np.unique(np.linspace(0, len(pilot.t) - 1, 60).astype(int))
    rates = []
    for index in picks:
        matrix = ode.jacobian(pilot.t[index], pilot.y[index]) * scale / scale[:, None]
        matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
        if len(matrix) <= 60:
            rates.append(-np.linalg.eigvals(matrix).real.min())
        else:  # eigenvalues are too costly; this estimate is the same in any units
            rates.append(np.sqrt(np.abs(matrix * matrix.T)).sum(axis=1).max())
    explicit_steps = np.trapezoid(np.maximum(rates, 0), pilot.t[picks]) / _EXPLICIT_REACH
    implicit_steps, cost_of_each = 500 + len(pilot.t), 1 + len(scale) / 20
    return bool(explicit_steps > implicit_steps * cost_of_each)


def _compared(model: Model, first: Path, second: Path, first_look: Survey) -> tuple[float, Reference]:
    """The reference, and the two paths' scaled disagreement averaged over time."""
    complete = first.complete and second.complete
    shared = second.t <= first.t[-1]
    t, y = second.t[shared], second.y[shared]
    own = first(t)
    if not complete:  # keep the stretch on which they agree
        so_far = np.maximum(np.maximum.accumulate(np.abs(y)), _onsets(model, first_look))
        close = np.all(np.abs(own - y) <= _PARTED * so_far, axis=1)
        count = max(1, len(t) if close.all() else int(np.argmin(close)))
        t, y, own = t[:count], y[:count], own[:count]
    gaps, size = np.abs(own - y), _sizes(first, t, own)
    scale = scale_from(size, first_look)
    errors = np.maximum(gaps.max(axis=0), 16 * _EPSILON * size)  # the two may round alike
    method = f"{first.method}, checked by {second.method}"
    reference = Reference(
        method, model.t_start, float(t[-1]), complete, errors, y.min(axis=0), size, scale, "", first
    )
    if not complete:
        exhausted = first.exhausted or second.exhausted
        cause = "it takes too many steps" if exhausted else "the solution blows up or ends"
        note = f"No reference exists past t = {t[-1]:.6g}: {cause} there. No error is scored."
        reference = dataclasses.replace(reference, note=note)
    elif reference.error_scaled > _DOUBTFUL:
        worst = model.states[np.argmax(errors / scale)]
        note = (
            f"The reference is in doubt: two high-accuracy integrations of {worst} differ by "
            f"{reference.error_scaled:.2g} of its scale, as in chaos."
        )
        reference = dataclasses.replace(reference, note=note)
    return float(np.trapezoid((gaps / scale).max(axis=1), t) / model.duration), reference
