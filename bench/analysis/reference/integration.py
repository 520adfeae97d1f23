"""The reference from two integrations that share no stepping code: ours, and SciPy's to check it."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bench.analysis.reference.comparison import compared, ending, onsets
from bench.analysis.reference.many_steps import long_reference
from bench.analysis.reference.solution import CELLS, Reference
from bench.analysis.tolerances import PRECISE, SETTLED
from bench.base.arrays import finite_or_zero
from bench.integrate.high_accuracy.scale import Survey, survey
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT, from_scipy, switching
from bench.integrate.high_accuracy.trajectory import Accuracy, Path, integrate
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.problem.ode import Ode

_LSODA, _BDF, _RADAU = map(from_scipy, ("LSODA", "BDF", "Radau"))
# The least tolerance at which each still gains, and the steps that it may take.
_EFFORT = {
    EXPLICIT: (1e-14, 1_000_000),
    IMPLICIT: (1e-12, 100_000),
    _LSODA: (3e-14, 600_000),
    _BDF: (1e-12, 100_000),
    _RADAU: (1e-12, 60_000),
}
_LONG = 30_000  # steps of the first look; near round-off SciPy takes from five to fifty times as many
_PATIENCE = {EXPLICIT: 3, IMPLICIT: 10}  # times the steps of the first look
_DEPTHS = (1e-4, 1e-24, 1e-120)  # how far below its onset a state keeps its digits, attempt by attempt
_ROUGH = 1e-10  # a tolerance at which a step can cross a jump that the graph does not show
_AGREED = 1e-8  # two integrations that differ by less, on average, are not repeated
_SHARP, _CONFIRMED = 1e-10, 1e-5  # between these, a disagreement may be no more than the checker's own error
_LOOSER, _MARGIN = 10, 2  # our error grows with the tolerance, though not smoothly
_EXPLICIT_REACH = 6  # DOP853 is stable to about this h·|λ|
_EIGENVALUES_TO = 60  # states
_RATES = 60  # times along the solution at which the fastest is taken
_EXTRA_STEPS = 500  # that a precise implicit run takes beyond the first look's
# An implicit step costs one more explicit one for so many states, until sparsity stops that growth.
_STATES_A_STEP, _SPARSE_FROM = 20, 100


class _Attempt(NamedTuple):
    checker: Solver
    depth: np.ndarray | float
    bounded: bool = True  # whether our steps are kept as short as the checker's, in case a feature was missed
    least_rtol: float = 0.0


def integrated(model: Model) -> Reference:
    """Checked by SciPy over the whole interval, unless that takes more steps than SciPy can afford."""
    ode, first_look = Ode(model), survey(model)
    stiff = _is_stiff(ode, first_look)
    by_compiled_solvers = functools.cache(lambda: long_reference(model, first_look, stiff))
    if len(first_look.pilot.t) > _LONG and (found := by_compiled_solvers()):
        return found
    return _checked_by_scipy(ode, first_look, stiff, by_compiled_solvers)


def _checked_by_scipy(
    ode: Ode, first_look: Survey, stiff: bool, when_exhausted: Callable[[], Reference | None]
) -> Reference:
    """Repeated with other tolerances for as long as the two disagree."""
    model = ode.model
    pilot, scale, onset = first_look.pilot, first_look.scale, onsets(model, first_look)

    def path(solver: Solver, attempt: _Attempt, budget: float = np.inf, dense: bool = False) -> Path:
        rtol, budget = max(_EFFORT[solver][0], attempt.least_rtol), min(_EFFORT[solver][1], budget)
        # What stays at zero is round-off at most, which has no digits to keep.
        accuracy = Accuracy(rtol, rtol * np.where(first_look.moves, attempt.depth, 1) * onset / scale, scale)
        longest = model.duration / CELLS if attempt.bounded or solver.solve else np.inf
        return integrate(solver, model, accuracy, int(budget), longest, dense)

    def copes(solver: Solver, attempt: _Attempt) -> bool:
        """Far more steps than the first look took mean that stiffness or round-off sets them."""
        return not path(solver, attempt, _PATIENCE[solver] * (CELLS + len(pilot.t))).exhausted

    ours, checker = [IMPLICIT] if stiff else [EXPLICIT, IMPLICIT], switching(ode)
    best: tuple[float, Reference, Solver, _Attempt, Path] | None = None
    ends: list[tuple[np.ndarray, Solver, _Attempt]] = []  # of our own paths

    def looser(solver: Solver, attempt: _Attempt) -> Path:
        return path(solver, attempt._replace(least_rtol=_LOOSER * _EFFORT[solver][0]))

    def is_steady() -> bool:
        for (first, *_), (second, solver, attempt) in pairwise(ends):
            # Two attempts that took the very same steps prove nothing, least of all in chaos.
            other = looser(solver, attempt).y[-1] if np.array_equal(first, second) else first
            if np.all(np.abs(other - second) <= _AGREED * scale):
                return True
        return False

    def attempts() -> Iterator[_Attempt]:
        yield _Attempt(checker, _DEPTHS[0], bounded=False)
        yield from (_Attempt(checker, depth) for depth in _DEPTHS[1:])  # a state dips very low
        yield _Attempt(checker, scale / onset)  # round-off swamps a small state
        if is_steady():  # so the checker may be at fault
            yield _Attempt(_BDF if len(ours) == 1 else _RADAU, _DEPTHS[0])
        if best is None or not best[1].complete:
            yield _Attempt(checker, scale / onset, least_rtol=_ROUGH)

    for attempt in attempts():
        main = next((solver for solver in ours if not pilot.complete or copes(solver, attempt)), None)
        if main is None and not attempt.least_rtol:
            continue
        first, second = path(main or ours[0], attempt, dense=True), path(attempt.checker, attempt)
        ran_out = first.exhausted or second.exhausted
        if ran_out and len(pilot.t) > CELLS and (found := when_exhausted()):
            return found
        if len(first.t) < 2:
            continue
        ends += [(first.y[-1], main or ours[0], attempt)] * first.complete
        typical, reference = compared(model, first, second, first_look)
        score = typical + (not reference.complete) * (2 - (reference.t_end - model.t_start) / model.duration)
        if best is None or score < best[0]:
            best = score, reference, main or ours[0], attempt, first
        ended = not (pilot.complete or second.complete) and ending(model, first)
        if score <= _AGREED or ended or (first.exhausted and not pilot.complete):
            break
    if not (best and best[1].complete) and (found := when_exhausted()):
        return found
    if best:
        _, reference, main, attempt, first = best
        smooth = not (model.opaque or model.events or len(reference.switch_times))
        if not (smooth and reference.complete and _SHARP < reference.error_scaled < _CONFIRMED):
            return reference
        second = looser(main, attempt._replace(bounded=False))
        return _sharpened(reference, compared(model, first, second, first_look)[1])
    note = f"No reference exists: {first.undefined or 'no integrator can leave the starting point'}."
    t0, y0 = model.t_start, model.initial
    return Reference(first.method, t0, t0, False, np.nan * scale, y0, np.abs(y0), scale, note, pilot)


def _sharpened(checked: Reference, against_itself: Reference) -> Reference:
    """The checker has shown that ours follows the right solution, but is itself the less accurate."""
    if not (against_itself.complete and _MARGIN * against_itself.error_scaled < checked.error_scaled):
        return checked
    errors = np.minimum(checked.errors, _MARGIN * against_itself.errors)
    method = (
        f"{checked.method} to {checked.error_scaled:.0e}, and beyond that by itself at a looser tolerance"
    )
    return dataclasses.replace(checked, errors=errors, method=method)


def self_checked(model: Model, like: Survey) -> Reference | None:
    """By our explicit solver at two tolerances, in the scales of a like model. None unless they agree."""
    if model.opaque:  # it may hide what only bounded steps see
        return None
    depth = _DEPTHS[0] * np.where(like.moves, onsets(model, like) / like.scale, 1 / _DEPTHS[0])
    first, second = (
        integrate(
            EXPLICIT, model, Accuracy(rtol, rtol * depth, like.scale), CELLS + len(like.pilot.t), dense=dense
        )
        for rtol, dense in ((PRECISE, True), (10 * PRECISE, False))
    )
    found = compared(model, first, second, like)[1] if first.complete and second.complete else None
    return found if found and found.error_scaled < SETTLED / 10 else None


def _is_stiff(ode: Ode, first_look: Survey) -> bool:
    """Whether stability alone would cost an explicit method more than an implicit one costs in all."""
    pilot, scale = first_look.pilot, first_look.scale
    if len(pilot.t) < 2:
        return False
    picks = np.unique(np.linspace(0, len(pilot.t) - 1, _RATES).astype(int))
    rates = []
    for index in picks:
        matrix = ode.sparse_jacobian(pilot.t[index], pilot.y[index])
        if len(scale) <= _EIGENVALUES_TO:
            scaled = finite_or_zero(matrix.toarray() * scale / scale[:, None])
            rates.append(-np.linalg.eigvals(scaled).real.min())
        else:  # this estimate is the same in any units
            rates.append(abs(matrix * matrix.T).sqrt().sum(axis=1).max())
    explicit_steps = np.trapezoid(np.maximum(rates, 0), pilot.t[picks]) / _EXPLICIT_REACH
    implicit_steps = _EXTRA_STEPS + len(pilot.t)
    cost_of_each = 1 + min(len(scale), _SPARSE_FROM) / _STATES_A_STEP
    return bool(explicit_steps > implicit_steps * cost_of_each)
