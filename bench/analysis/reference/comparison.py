"""A reference from two paths: how far they agree, and what to say where they do not."""

import dataclasses

import numpy as np

from bench.algebra.rounding import EPSILON
from bench.analysis.reference.solution import Reference, largest_magnitudes, scale_from
from bench.integrate.high_accuracy.scale import Survey
from bench.integrate.high_accuracy.trajectory import Path
from bench.model.model import Model
from bench.model.structure.switches import switches
from bench.problem.diagnosis import blow_up
from bench.problem.stop_times import instant

_BEGUN = 1e-24  # of its scale: an empty state that stays below this early on has not started
_PARTED = 1e-6  # where a solution ends, it is known until the two differ by this
_DOUBTFUL = 1e-3  # and a difference this large is reported


def onsets(model: Model, first_look: Survey) -> np.ndarray:
    """The size from which each state matters, as a seed does: its start, or else its early peak."""
    pilot = first_look.pilot
    early = np.abs(pilot.y[pilot.t <= model.t_start + (pilot.t[-1] - model.t_start) / 50]).max(axis=0)
    begun = first_look.moves & (early > _BEGUN * first_look.scale)
    return np.where(model.initial != 0, np.abs(model.initial), np.where(begun, early, first_look.scale))


def ending(model: Model, path: Path) -> str:
    """Why the solution itself ends where the path does. Empty if nothing shows that it does."""
    if path.complete or path.exhausted or path.undefined:
        return path.undefined
    growth = blow_up(model, path.t[-1], path.y[-1])
    return growth and f"the solution blows up at t = {path.t[-1]:.6g}, where {growth}"


def compared(model: Model, first: Path, second: Path, first_look: Survey) -> tuple[float, Reference]:
    """The reference, and the two paths' scaled disagreement averaged over time."""
    complete, shared = first.complete and second.complete, second.t <= first.t[-1]
    t, y, unchecked = second.t[shared], second.y[shared], _unchecked(model, first, first_look.scale)
    own = unchecked.beside(t, y)
    if not complete:  # keep the stretch on which they agree
        so_far = np.maximum(np.maximum.accumulate(np.abs(y)), onsets(model, first_look))
        close = np.all(np.abs(own - y) <= _PARTED * so_far, axis=1)
        count = max(1, len(t) if close.all() else int(np.argmin(close)))
        t, y, own = t[:count], y[:count], own[:count]
    gaps, size = np.abs(own - y), largest_magnitudes(first, t, own)
    scale = scale_from(size, first_look)
    rounding = 16 * EPSILON * (size if size.any() else scale)  # the two may round alike
    # Two paths may agree all along, and yet meet a terminal event at different times.
    lasting = max(first.t[-1], second.t[-1]) - model.t_start
    ends_apart = abs(first.t[-1] - second.t[-1]) / lasting if complete and lasting else 0.0
    found = dataclasses.replace(
        unchecked,
        method=f"{first.method}, checked by {second.method}",
        t_end=float(first.t[-1] if complete else t[-1]),
        complete=complete,
        errors=np.maximum(gaps.max(axis=0), rounding) + _lateness(model, first) + ends_apart * scale,
        lowest=y.min(axis=0),
        size=size,
        scale=scale,
        still=bool(not lasting or (np.all(first.y == model.initial) and np.all(y == model.initial))),
    )
    length = lasting if complete and lasting else model.duration
    typical = float(np.trapezoid((gaps / scale).max(axis=1), t) / length + ends_apart)
    return typical, dataclasses.replace(found, note=_note(model, found, first, second))


def _unchecked(model: Model, path: Path, scale: np.ndarray) -> Reference:
    unknown, triggered = np.nan * scale, any(event.when is not None for event in model.events)
    span = model.t_start, path.t.item(-1)
    return Reference(path.method, *span, True, unknown, unknown, unknown, scale, "", path, False, triggered)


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
        cause = ending(model, first) or second.undefined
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
    if found.t_end == model.t_start:
        return f"The solution has no length, since {first.ended_by} ends it at the start. No error is scored."
    if found.still:
        doubt = ", unless the function hides a pulse too short to be seen" * bool(model.opaque)
        return (
            f"The reference sees no state move{doubt}. Keeping still proves nothing, so no error is scored."
        )
    if first.ended_by:
        return (
            f"The reference is {found.method}. It ends at t = {found.t_end:.10g}, by {first.ended_by}, "
            "and each solver ends where it meets such an event itself."
        )
    return ""
