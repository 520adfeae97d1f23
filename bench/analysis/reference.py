"""The solution that errors are measured against, with a bound on its own error."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.algebra.calculus import derivatives
from bench.algebra.expr import TIME
from bench.model.model import Model
from bench.stepping.forcing import CELLS, segments
from bench.stepping.ode import Ode
from bench.stepping.paths import Path, integrate

_EPSILON = float(np.finfo(float).eps)
_TOLERANCES = {"DOP853": 3e-14, "Radau": 1e-12, "LSODA": 3e-14, "BDF": 1e-12}
_BUDGETS = {"DOP853": 200_000, "Radau": 60_000, "LSODA": 600_000, "BDF": 100_000}
_AGREED, _DOUBTFUL = 1e-8, 1e-3  # disagreement, as a share of each state's size


@dataclass(frozen=True, eq=False)
class Reference:
    """Call it with times to get a row of states for each. It is NaN past `t_end`."""

    method: str
    t_start: float
    t_end: float
    complete: bool  # whether `t_end` is the end that was asked for
    error: float  # the largest disagreement of two integrations, or round-off for a closed form
    lowest: np.ndarray  # each state's least value
    size: np.ndarray  # each state's largest magnitude
    note: str
    _values: Callable[[np.ndarray], np.ndarray]

    @property
    def least_steps(self) -> float:
        """A run with more steps than this can see a feature that the reference missed."""
        return CELLS if isinstance(self._values, Path) else np.inf

    def times(self) -> np.ndarray:
        """Enough times to show every feature of the solution, as far as it is known."""
        times = np.linspace(self.t_start, self.t_end, 2001)
        if isinstance(self._values, Path):
            steps = self._values.t
            parts = max(1, min(8, 100_000 // len(steps)))
            times = np.union1d(times, steps[:-1, None] + np.diff(steps)[:, None] * np.arange(parts) / parts)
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


def closed_form(model: Model) -> Reference | None:
    """The model's [exact] table, if it does solve the model at these values over the whole interval."""

    def values(times: np.ndarray) -> np.ndarray:
        return model.evaluate(model.exact, times, np.zeros((len(times), len(model.y))))

    t0, t_end = model.span
    times = np.r_[t0, np.sort(np.random.default_rng(0).uniform(t0, t_end, 2000)), t_end]
    y, ode = values(times), Ode(model)
    if not np.isfinite(y).all():
        return None
    size = np.abs(y).max(axis=0)
    own = model.evaluate([derivatives(form, [TIME])[0] for form in model.exact], times[1:-1], y[1:-1])
    wanted = np.array([ode.slope(*point) for point in zip(times[1:-1], y[1:-1])])
    nudged = np.array([ode.slope(t, point * (1 + 1e-12)) for t, point in zip(times[1:-1], y[1:-1])])
    allowed = 1e-10 * (np.abs(wanted) + np.abs(y[1:-1]) / model.duration) + np.abs(nudged - wanted)
    allowed += 1e-13 * np.median(np.abs(wanted), axis=0)
    starts_right = np.all(np.abs(y[0] - model.initial) <= 1e-12 * np.abs(y[:20]).max(axis=0))
    # A formula can also solve the equations on both sides of a pole, where the solution has ended.
    if not (starts_right and np.all(np.abs(own - wanted) <= allowed) and _pilot(model, ode).complete):
        return None
    return Reference(
        "the closed form", t0, t_end, True, _EPSILON * size.max(), y.min(axis=0), size, "", values
    )


def _pilot(model: Model, ode: Ode) -> Path:
    sizes = np.abs(model.initial)
    atol = 1e-12 * np.where(sizes > 0, sizes, 1e-6 * (sizes[sizes > 0].min() if sizes.any() else 1.0))
    jacobian = None if model.function else ode.jacobian
    pieces = segments(model, *model.span)
    return integrate(
        "LSODA", ode.slope, jacobian, model.initial, pieces, 1e-7, atol, 300_000, model.duration / 512
    )


def integrated(model: Model) -> Reference:
    """Two unrelated integrations, repeated with more care for as long as they disagree."""
    ode, pieces = Ode(model), segments(model, *model.span)
    jacobian = None if model.function else ode.jacobian
    pilot = _pilot(model, ode)
    scales, bounded = _scales(model, pilot), model.duration / CELLS

    def path(method: str, atol: np.ndarray, longest: float) -> Path:
        rtol = _TOLERANCES[method]
        atol = np.maximum(rtol * atol, 1e-280)
        return integrate(
            method, ode.slope, jacobian, model.initial, pieces, rtol, atol, _BUDGETS[method], longest
        )

    main, other = ("Radau", "DOP853") if _is_stiff(ode, pilot) else ("DOP853", "Radau")
    attempts = [
        (main, np.inf, "LSODA", 1e-4 * scales),
        (main, bounded, "LSODA", 1e-24 * scales),  # a feature was stepped over, or a state dips very low
        (main, bounded, "LSODA", 1e-120 * scales),
        (main, bounded, "BDF" if main == "Radau" else other, np.full_like(scales, 1e-2 * scales.max())),
    ]
    best: tuple[float, Reference] | None = None
    for method, longest, checker, atol in attempts:
        first, second = path(method, atol, longest), path(checker, atol, bounded)
        if len(first.t) < 2:
            continue
        typical, reference = _compared(model, first, second)
        score = typical + (not reference.complete) * (2 - (reference.t_end - model.t_start) / model.duration)
        if best is None or score < best[0]:
            best = score, reference
        ended = not any(each.complete or each.exhausted for each in (pilot, first, second))
        if score <= _AGREED or ended or (first.exhausted and second.exhausted):
            break
    if best is None:
        note = "No reference exists: no integrator can leave the starting point."
        return Reference(
            main,
            model.t_start,
            model.t_start,
            False,
            np.nan,
            model.initial,
            np.abs(model.initial),
            note,
            pilot,
        )
    return best[1]


def _scales(model: Model, pilot: Path) -> np.ndarray:
    """The size from which each state matters: its start, or else its early or overall peak."""
    sizes = np.abs(pilot.y)
    early = sizes[pilot.t <= model.t_start + (pilot.t[-1] - model.t_start) / 50].max(axis=0)
    scales = np.abs(model.initial)
    for fallback in (
        np.where(early > 1e-30 * sizes.max(axis=0), early, 0),
        sizes.max(axis=0),
        sizes.max(),
        1.0,
    ):
        scales = np.where(scales > 0, scales, fallback)
    return scales


def _is_stiff(ode: Ode, pilot: Path) -> bool:
    """Whether stability alone would cost an explicit method far more steps than accuracy does."""
    if len(pilot.t) < 2 or not (pilot.complete or pilot.exhausted):
        return False
    picks = np.unique(np.linspace(0, len(pilot.t) - 1, 60).astype(int))
    rates = []
    for index in picks:
        matrix = np.nan_to_num(ode.jacobian(pilot.t[index], pilot.y[index]), posinf=0, neginf=0)
        small = len(matrix) <= 60
        rates.append(-np.linalg.eigvals(matrix).real.min() if small else np.abs(matrix).sum(axis=1).max())
    return bool(
        np.trapezoid(np.maximum(rates, 0), pilot.t[picks]) / 6
        > (500 + len(pilot.t)) * (1 + len(ode.model.y) / 20)
    )


def _compared(model: Model, first: Path, second: Path) -> tuple[float, Reference]:
    """The reference, and the two paths' disagreement averaged over time."""
    complete = first.complete and second.complete
    shared = second.t <= first.t[-1]
    t, y = second.t[shared], second.y[shared]
    gaps = np.abs(first(t) - y)
    if not complete:  # keep the stretch on which they agree
        close = np.all(gaps <= 1e-6 * np.maximum.accumulate(np.abs(y)).max(axis=1, keepdims=True), axis=1)
        count = max(1, len(t) if close.all() else int(np.argmin(close)))
        t, y, gaps = t[:count], y[:count], gaps[:count]
    size = np.abs(y).max(axis=0)
    shares = (gaps / np.maximum(size, 1e-12 * size.max() + 1e-300)).max(axis=1)
    error = max(float(gaps.max()), 16 * _EPSILON * size.max())  # the two may round alike
    method = f"{first.method}, checked by {second.method}"
    reference = Reference(
        method, model.t_start, float(t[-1]), complete, error, y.min(axis=0), size, "", first
    )
    if not complete:
        cause = (
            "it takes too many steps"
            if first.exhausted or second.exhausted
            else "the solution blows up or ends"
        )
        note = f"No reference exists past t = {t[-1]:.6g}: {cause} there. No error is scored."
        reference = dataclasses.replace(reference, note=note)
    elif shares.max() > _DOUBTFUL:
        note = (
            f"The reference is in doubt: two high-accuracy integrations differ by {error:.2g}, as in chaos."
        )
        reference = dataclasses.replace(reference, note=note)
    return float(np.trapezoid(shares, t) / model.duration), reference
