"""The reference from two integrations that share no stepping code: ours, and SciPy's to check it."""

import dataclasses
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bench.analysis.reference import CELLS, Reference, largest_magnitudes, scale_from
from bench.analysis.tolerances import PRECISE, SETTLED
from bench.model.model import Model
from bench.model.switches import switches
from bench.stepping.causes import blow_up
from bench.stepping.jumps.stops import instant
from bench.stepping.ode import Ode
from bench.stepping.paths import Accuracy, Path, integrate
from bench.stepping.precise import EXPLICIT, IMPLICIT, from_scipy, switching
from bench.stepping.scale import Survey, survey
from bench.stepping.solver import Solver

_EPSILON = float(np.finfo(float).eps)
_LSODA, _BDF, _RADAU = map(from_scipy, ("LSODA", "BDF", "Radau"))
# The least tolerance at which each still gains, and the steps that it may take.
_EFFORT = {
    EXPLICIT: (1e-14, 1_000_000),
    IMPLICIT: (1e-12, 100_000),
    _LSODA: (3e-14, 600_000),
    _BDF: (1e-12, 100_000),
    _RADAU: (1e-12, 60_000),
}
_PATIENCE = {EXPLICIT: 3, IMPLICIT: 10}
_DEPTHS = (1e-4, 1e-24, 1e-120)  # how far below its onset a state keeps its digits, attempt by attempt
_ROUGH = 1e-10  # a tolerance at which a step can cross a jump that the graph does not show
_AGREED = 1e-8  # two integrations that differ by less, on average, are not repeated
_PARTED = 1e-6  # where a solution ends, it is known until they differ by this
_DOUBTFUL = 1e-3  # and a difference this large is reported
_EXPLICIT_REACH = 6  # DOP853 is stable to about this h·|λ|
_EIGENVALUES_TO = 60  # states


class _Attempt(NamedTuple):
    checker: Solver
    depth: np.ndarray | float
    bounded: bool = True  # whether our steps are kept as short as the checker's, in case a feature was missed
    least_rtol: float = 0.0


def integrated(model: Model) -> Reference:
    """Repeated with other tolerances for as long as the two disagree."""
    ode, first_look = Ode(model), survey(model)
    pilot, scale, onset = first_look.pilot, first_look.scale, _onsets(model, first_look)

    def path(solver: Solver, attempt: _Attempt, budget: float = np.inf, dense: bool = False) -> Path:
        rtol, budget = max(_EFFORT[solver][0], attempt.least_rtol), min(_EFFORT[solver][1], budget)
        # What stays at zero is round-off at most, which has no digits to keep.
        accuracy = Accuracy(rtol, rtol * np.where(first_look.moves, attempt.depth, 1) * onset / scale, scale)
        longest = model.duration / CELLS if attempt.bounded or solver.solve else np.inf
        return integrate(solver, model, accuracy, int(budget), longest, dense)

    def copes(solver: Solver, attempt: _Attempt) -> bool:
        """Far more steps than the first look took mean that stiffness or round-off sets them."""
        return not path(solver, attempt, _PATIENCE[solver] * (CELLS + len(pilot.t))).exhausted

    ours, checker = [IMPLICIT] if _is_stiff(ode, first_look) else [EXPLICIT, IMPLICIT], switching(ode)
    best: tuple[float, Reference] | None = None
    ends: list[np.ndarray] = []  # of our own paths

    def attempts() -> Iterator[_Attempt]:
        yield _Attempt(checker, _DEPTHS[0], bounded=False)
        yield from (_Attempt(checker, depth) for depth in _DEPTHS[1:])  # a state dips very low
        yield _Attempt(checker, scale / onset)  # round-off swamps a small state
        if any(
            np.all(np.abs(a - b) <= _AGREED * scale) for a, b in pairwise(ends)
        ):  # the checker is at fault
            yield _Attempt(_BDF if len(ours) == 1 else _RADAU, _DEPTHS[0])
        if best is None or not best[1].complete:
            yield _Attempt(checker, scale / onset, least_rtol=_ROUGH)

    for attempt in attempts():
        main = next((solver for solver in ours if not pilot.complete or copes(solver, attempt)), None)
        if main is None and not attempt.least_rtol:
            continue
        first, second = path(main or ours[0], attempt, dense=True), path(attempt.checker, attempt)
        if len(first.t) < 2:
            continue
        ends += [first.y[-1]] * first.complete
        typical, reference = _compared(model, first, second, first_look)
        score = typical + (not reference.complete) * (2 - (reference.t_end - model.t_start) / model.duration)
        if best is None or score < best[0]:
            best = score, reference
        ended = not (pilot.complete or second.complete) and _ending(model, first)
        if score <= _AGREED or ended or (first.exhausted and not pilot.complete):
            break
    if best:
        return best[1]
    note = f"No reference exists: {first.undefined or 'no integrator can leave the starting point'}."
    t0, y0 = model.t_start, model.initial
    return Reference(first.method, t0, t0, False, np.nan * scale, y0, np.abs(y0), scale, note, pilot)


def self_checked(model: Model, like: Survey) -> Reference | None:
    """By our explicit solver at two tolerances, in the scales of a like model. None unless they agree."""
    depth = _DEPTHS[0] * np.where(like.moves, _onsets(model, like) / like.scale, 1 / _DEPTHS[0])
    first, second = (
        integrate(
            EXPLICIT, model, Accuracy(rtol, rtol * depth, like.scale), CELLS + len(like.pilot.t), dense=dense
        )
        for rtol, dense in ((PRECISE, True), (10 * PRECISE, False))
    )
    found = _compared(model, first, second, like)[1] if first.complete and second.complete else None
    return found if found and found.error_scaled < SETTLED / 10 and not model.function else None


def _onsets(model: Model, first_look: Survey) -> np.ndarray:
    """The size from which each state matters, as a seed does: its start, or else its early peak."""
    pilot = first_look.pilot
    early = np.abs(pilot.y[pilot.t <= model.t_start + (pilot.t[-1] - model.t_start) / 50]).max(axis=0)
    begun = first_look.moves & (early > _DEPTHS[1] * first_look.scale)
    return np.where(model.initial != 0, np.abs(model.initial), np.where(begun, early, first_look.scale))


def _is_stiff(ode: Ode, first_look: Survey) -> bool:
    """Whether stability alone would cost an explicit method more than an implicit one costs in all."""
    pilot, scale = first_look.pilot, first_look.scale
    if len(pilot.t) < 2:
        return False
    picks = np.unique(np.linspace(0, len(pilot.t) - 1, 60).astype(int))
    rates = []
    for index in picks:
        matrix = ode.sparse_jacobian(pilot.t[index], pilot.y[index])
        if len(scale) <= _EIGENVALUES_TO:
            scaled = np.nan_to_num(matrix.toarray() * scale / scale[:, None], posinf=0, neginf=0)
            rates.append(-np.linalg.eigvals(scaled).real.min())
        else:  # this estimate is the same in any units
            rates.append(abs(matrix * matrix.T).sqrt().sum(axis=1).max())
    explicit_steps = np.trapezoid(np.maximum(rates, 0), pilot.t[picks]) / _EXPLICIT_REACH
    implicit_steps, cost_of_each = 500 + len(pilot.t), 1 + min(len(scale), 100) / 20
    return bool(explicit_steps > implicit_steps * cost_of_each)


def _ending(model: Model, path: Path) -> str:
    """Why the solution itself ends where the path does. Empty if nothing shows that it does."""
    if path.complete or path.exhausted or path.undefined:
        return path.undefined
    growth = blow_up(model, path.t[-1], path.y[-1])
    return growth and f"the solution blows up at t = {path.t[-1]:.6g}, where {growth}"


def _compared(model: Model, first: Path, second: Path, first_look: Survey) -> tuple[float, Reference]:
    """The reference, and the two paths' scaled disagreement averaged over time."""
    complete, shared = first.complete and second.complete, second.t <= first.t[-1]
    t, y, guess = second.t[shared], second.y[shared], first_look.scale
    method, triggered = (
        f"{first.method}, checked by {second.method}",
        any(e.when is not None for e in model.events),
    )
    found = Reference(
        method,
        model.t_start,
        float(first.t[-1]),
        True,
        guess,
        guess,
        guess,
        guess,
        "",
        first,
        _triggered=triggered,
    )
    own = found.beside(t, y)
    if not complete:  # keep the stretch on which they agree
        so_far = np.maximum(np.maximum.accumulate(np.abs(y)), _onsets(model, first_look))
        close = np.all(np.abs(own - y) <= _PARTED * so_far, axis=1)
        count = max(1, len(t) if close.all() else int(np.argmin(close)))
        t, y, own = t[:count], y[:count], own[:count]
    gaps, size = np.abs(own - y), largest_magnitudes(first, t, own)
    scale = scale_from(size, first_look)
    errors = np.maximum(
        gaps.max(axis=0), 16 * _EPSILON * np.where(size.any(), size, scale)
    )  # they may round alike
    errors += _lateness(model, first)
    found = dataclasses.replace(
        found,
        t_end=float(t[-1]),
        complete=complete,
        errors=errors,
        lowest=y.min(axis=0),
        size=size,
        scale=scale,
    )
    found = dataclasses.replace(
        found, still=bool(np.all(first.y == model.initial) and np.all(y == model.initial))
    )
    typical = float(np.trapezoid((gaps / scale).max(axis=1), t) / model.duration)
    return typical, dataclasses.replace(found, note=_note(model, found, first, second))


def _lateness(model: Model, path: Path) -> np.ndarray | float:
    """How far each state can be off because both integrators locate every crossing a rounding late."""
    lengths = np.diff(path.t)
    crossings = np.r_[path.switched, path.t[1:][lengths == 0]]
    if not (len(crossings) and switches(model, True).margins):
        return 0.0
    later = (path.t[:-1] >= crossings.min()) & (lengths > 100 * instant(path.t[1:], *model.span))
    slopes = np.abs(np.diff(path.y, axis=0)[later] / lengths[later, None]).max(axis=0, initial=0)
    return slopes * instant(crossings, *model.span).sum() / 8


def _note(model: Model, found: Reference, first: Path, second: Path) -> str:
    if not found.complete:
        cause = _ending(model, first) or second.undefined
        if not cause and (first.exhausted or second.exhausted):
            cause = "it takes too many steps to follow"
        if not cause:
            stop = min(first.t[-1], second.t[-1])
            cause = f"the integrators cannot pass t = {stop:.6g}, as where a slope is infinite or undefined"
        return f"No reference exists past t = {found.t_end:.6g}: {cause}. No error is scored."
    if found.error_scaled > _DOUBTFUL:
        worst = model.states[np.argmax(found.errors / found.scale)]
        return (
            f"The reference is in doubt: two high-accuracy integrations of {worst} differ by "
            f"{found.error_scaled:.2g} of its scale, as in chaos."
        )
    if found.still:
        doubt = ", unless the function hides a pulse too short to be seen" * bool(model.function)
        return (
            f"The reference sees no state move{doubt}. Keeping still proves nothing, so no error is scored."
        )
    return ""
