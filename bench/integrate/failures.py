"""Turns what the loop reports when it stops early into an exception that names the cause."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from bench.base.errors import GaveUp
from bench.codegen.native import Session
from bench.integrate.loop import BAD_LENGTH_TAKEN, NEGATIVE_NEXT_LENGTH, NO_NEXT_LENGTH, NOT_FINITE, Loop
from bench.integrate.stepper import Diverged
from bench.model.model import Model
from bench.problem.diagnosis import blow_up, overflow

_TOO_SMALL = "the step size fell below the spacing of floats"


def raise_error_in_step(name: str, loop: Loop, session: Session) -> None:
    """Raises any error in the code of the solver with this name, as opposed to a failure of its method."""
    session.check()
    status, offered, returned = session.work[
        [loop.places.status, loop.places.offered, loop.places.returned]
    ].tolist()
    if status == BAD_LENGTH_TAKEN:
        excess = ", which is more than it was offered" if returned > offered else ""
        raise ValueError(
            f"the step of '{name}' was given h = {offered!r} and took a length of {returned!r}{excess}. "
            "The length taken must be at most h, or 0 to reject the step."
        )
    if status == NEGATIVE_NEXT_LENGTH:
        raise ValueError(
            f"the step of '{name}' was given h = {offered!r} and asked for a next length of {returned!r}. "
            "The length to try next must be positive."
        )


def raise_failure(
    model: Model, loop: Loop, sessions: Sequence[Session], t: np.ndarray, y: np.ndarray
) -> NoReturn:
    """Raises the reason that a step failed. `t` and `y` have its start and what it gave for its end."""
    status = max(session.work[loop.places.status] for session in sessions)
    reason = loop.reasons[int(max(session.work[loop.places.failure] for session in sessions))]
    if not status:  # a fixed step
        raise GaveUp(reason) if reason else Diverged(model, t[1], y[1], overflow(model, t[0], y[0]))
    if growth := blow_up(model, t[0], y[0]):
        raise GaveUp(f"{_TOO_SMALL}, and {growth}")
    if reason:
        raise GaveUp(f"{reason}, however short")
    if status == NO_NEXT_LENGTH:
        raise GaveUp("the step was rejected, and gave NaN as the length to try next")
    if status == NOT_FINITE:
        raise GaveUp(
            f"every step size gives a value that is NaN or infinite{overflow(model, t[0], y[0])}; "
            "check that the right-hand side is defined beyond this point"
        )
    raise GaveUp(
        f"{_TOO_SMALL} before the tolerance was met; the solution may be singular there, or the tolerance "
        "too tight"
    )
