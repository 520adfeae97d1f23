"""Makes a reference of two integrations: one gives the values, and their difference gives the error."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bench.algebra.rounding import EPSILON
from bench.analysis.reference.solution import NumericalReference, Reference, largest_magnitudes, scale_from
from bench.integrate.high_accuracy.scale import StateScales
from bench.integrate.high_accuracy.trajectory import Trajectory
from bench.model.model import Model
from bench.model.structure.switches import find_switches
from bench.problem.diagnosis import blow_up
from bench.problem.stop_times import instant

_EARLY_PARTS = 50  # the first of this many parts of the interval counts as early
_MIN_ONSET = 1e-24  # relative to its scale: a state that stays below this early on has not started
_AGREEMENT_RTOL = 1e-6  # a solution that ends early is known for as long as the two agree to this
_DOUBTFUL_ERROR = 1e-3  # a scaled error above this puts the reference in doubt
_MIN_ERROR = 16 * EPSILON  # relative to a state's size, since the two may make the same rounding errors
_MIN_QUOTIENT_STEP = 100  # in roundings of the time: a shorter step gives no usable difference quotient
_ROOT_DELAY = 1 / 8  # the fraction of `instant` by which a root is found late: half a unit in the last place

NOTHING_MOVES = (
    "The reference sees no state move{}. A constant solution tests no solver, so no error is scored."
)
"""The note on a constant solution, with room for a caveat."""


class Comparison(NamedTuple):
    """A reference, and the scaled difference of its two integrations averaged over time."""

    reference: Reference
    mean_difference: float


def onset_sizes(model: Model, scales: StateScales) -> np.ndarray:
    """Returns the size from which each state matters, to which its absolute tolerance is tied.

    The scale will not do, since a state can grow from a tiny seed whose digits decide all that follows.
    So it is the initial value or, where that is zero, the largest early value, or else the scale.
    """
    pilot = scales.pilot
    is_early = pilot.t <= model.t_start + (pilot.t[-1] - model.t_start) / _EARLY_PARTS
    early_size = np.abs(pilot.y[is_early]).max(axis=0)
    starts_early = scales.nonzero & (early_size > _MIN_ONSET * scales.scale)
    return np.where(
        model.initial != 0, np.abs(model.initial), np.where(starts_early, early_size, scales.scale)
    )


def why_solution_ends(model: Model, trajectory: Trajectory) -> str:
    """Returns why the solution itself ends where the trajectory does, or "" if nothing shows that it does."""
    if trajectory.complete or trajectory.exhausted or trajectory.undefined:
        return trajectory.undefined
    growth = blow_up(model, trajectory.t[-1], trajectory.y[-1])
    return f"the solution blows up at t = {trajectory.t[-1]:.6g}, where {growth}" if growth else ""


def compare(model: Model, main: Trajectory, check: Trajectory, scales: StateScales) -> Comparison:
    """Compares the dense output of `main` with the steps of `check`, and returns `main` as a reference.

    If either is incomplete, the reference ends where the two stop agreeing.
    """
    complete = main.complete and check.complete
    unchecked = _unchecked_reference(model, main, scales.scale)
    in_both = check.t <= main.t[-1]
    t, y_check = check.t[in_both], check.y[in_both]
    y_main = unchecked.beside(t, y_check)
    if not complete:
        count = _points_in_agreement(y_main, y_check, onset_sizes(model, scales))
        t, y_check, y_main = t[:count], y_check[:count], y_main[:count]

    differences = np.abs(y_main - y_check)
    size = largest_magnitudes(main, t, y_main)
    scale = scale_from(size, scales)
    round_off = _MIN_ERROR * (size if size.any() else scale)
    # The two may agree all along, and yet meet a terminal event at different times.
    duration = max(main.t[-1], check.t[-1]) - model.t_start
    if complete and duration:
        end_difference, averaged_over = abs(main.t[-1] - check.t[-1]) / duration, duration
    else:
        end_difference, averaged_over = 0.0, model.duration
    errors = (
        np.maximum(differences.max(axis=0), round_off) + _root_error(model, main) + end_difference * scale
    )
    is_constant = np.all(main.y == model.initial) and np.all(y_check == model.initial)

    reference = dataclasses.replace(
        unchecked,
        method=f"{main.method}, checked by {check.method}",
        t_end=float(main.t[-1] if complete else t[-1]),
        complete=complete,
        errors=errors,
        lowest=y_check.min(axis=0),
        size=size,
        scale=scale,
        still=bool(not duration or is_constant),
    )
    reference = dataclasses.replace(reference, note=_note(model, reference, main, check))
    mean_difference = np.trapezoid((differences / scale).max(axis=1), t) / averaged_over + end_difference
    return Comparison(reference, float(mean_difference))


def _unchecked_reference(model: Model, trajectory: Trajectory, scale: np.ndarray) -> NumericalReference:
    """Returns a trajectory as a reference that can be evaluated, but whose errors and sizes are unknown."""
    unknown = np.nan * scale
    return NumericalReference(
        method=trajectory.method,
        t_start=model.t_start,
        t_end=trajectory.t.item(-1),
        complete=True,
        errors=unknown,
        lowest=unknown,
        size=unknown,
        scale=scale,
        note="",
        _values=trajectory,
        _has_state_events=any(event.when is not None for event in model.events),
    )


def _points_in_agreement(y_main: np.ndarray, y_check: np.ndarray, onset: np.ndarray) -> int:
    """Returns how many leading points agree, relative to each state's size so far. It is at least 1."""
    size_so_far = np.maximum(np.maximum.accumulate(np.abs(y_check)), onset)
    agrees = np.all(np.abs(y_main - y_check) <= _AGREEMENT_RTOL * size_so_far, axis=1)
    return max(1, len(agrees) if agrees.all() else int(np.argmin(agrees)))


def _root_error(model: Model, trajectory: Trajectory) -> np.ndarray | float:
    """Returns a bound on the error of each state from finding every root one rounding late.

    Both integrations use the same root finding, so their difference does not show this error.
    """
    t, h = trajectory.t, np.diff(trajectory.t)
    roots = np.r_[trajectory.switch_times, t[1:][h == 0]]
    if not (len(roots) and find_switches(model, True).margins):
        return 0.0
    steps = (t[:-1] >= roots.min()) & (h > _MIN_QUOTIENT_STEP * instant(t[1:], *model.span))
    max_derivative = np.abs(np.diff(trajectory.y, axis=0)[steps] / h[steps, None]).max(axis=0, initial=0)
    return max_derivative * instant(roots, *model.span).sum() * _ROOT_DELAY


def _note(model: Model, reference: Reference, main: Trajectory, check: Trajectory) -> str:
    """Returns what a reader of the results should know about the reference, if anything."""
    if not reference.complete:
        cause = _why_incomplete(model, main, check)
        return f"No reference exists past t = {reference.t_end:.6g}: {cause}. No error is scored."
    if reference.error_scaled > _DOUBTFUL_ERROR:
        worst_state = model.states[np.argmax(reference.errors / reference.scale)]
        return (
            f"The reference is in doubt: two high-accuracy integrations of {worst_state} differ by "
            f"{reference.error_scaled:.2g} of its scale, as in chaos."
        )
    if reference.t_end == model.t_start:
        return f"The solution covers no time, since {main.ended_by} ends it at the start. No error is scored."
    if reference.still:
        return NOTHING_MOVES.format("")
    if main.ended_by:
        return (
            f"The reference is {reference.method}. It ends at t = {reference.t_end:.10g}, "
            f"by {main.ended_by}, and each solver ends where it meets such an event itself."
        )
    return ""


def _why_incomplete(model: Model, main: Trajectory, check: Trajectory) -> str:
    if cause := why_solution_ends(model, main) or check.undefined:
        return cause
    if main.exhausted or check.exhausted:
        return "it takes too many steps to follow"
    t_stop = min(main.t[-1], check.t[-1])
    return (
        f"the integrators cannot pass t = {t_stop:.6g}, "
        "where the right-hand side may be infinite or undefined"
    )
