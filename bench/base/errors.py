"""The exceptions that are part of normal use, and helpers that word their messages.

Any other exception is a fault in the code, and gives a case the status `error`.
"""

import difflib
import linecache
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

DELAYS = "delay equations are not supported. A chain of stages is the usual stand-in for a delay."
NOT_ON_WINDOWS = "stepbench does not run on Windows itself, but does in WSL, which `wsl --install` sets up."

_MAX_CHOICES = 24  # names that a message lists
_MAX_COMPARED = 80  # characters of a wrong name that are compared with the right ones, which is slow


class InputError(ValueError):
    """A file, name, option or expression that the user gave is wrong.

    A command prints the message without a traceback, and exits with status 2.

    Args:
        *args: The message, which says where the mistake is, what it is, and what to try.

    Examples:
        >>> import bench
        >>> try:
        ...     bench.load_model({"initial": {"y": 1}, "equations": {"y": "Sin(y)"}})
        ... except bench.InputError as error:
        ...     print(str(error).rpartition(": ")[2])
        unknown function 'Sin'. Did you mean 'sin'?
    """


class Skip(Exception):
    """The question does not apply to this model or solver.

    A solver, metric or study raises it for something that it was not made for, such as a model without the
    structure that a method needs. The case gets the status `skipped`, and counts against nobody.

    Args:
        *args: The message, which gives the reason and is shown in the results.
    """


class GaveUp(Exception):
    """A solver or an iteration cannot go on, as when Newton's method does not converge.

    This is a result and not a fault: the case gets the status `failed`.

    Args:
        *args: The message, which gives the cause and is shown in the results.
    """


class NotTraced(UserWarning):
    """A model's Python function could not be turned into equations, so it is called as it is."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Returns a context that prefixes any `InputError` with the file or key that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Returns the error for a wrong name, which suggests the nearest right one or else lists the choices."""
    names = list(known)
    nearest = _nearest(name, names)
    if nearest is not None:
        hint = f"Did you mean '{nearest}'?"
    elif len(names) > _MAX_CHOICES:
        hint = f"Choose from: {', '.join(names[:_MAX_CHOICES])}, …"
    elif names:
        hint = f"Choose from: {', '.join(names)}."
    else:
        hint = "There are none here."
    return InputError(f"unknown {what} '{shorten(name)}'. {hint}")


def _nearest(name: str, candidates: list[str]) -> str | None:
    """Returns the candidate that differs from a name only in case, or else one that is spelt like it."""
    for candidate in candidates:
        if candidate.casefold() == name.casefold():
            return candidate
    folded = {candidate.casefold(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name.casefold()[:_MAX_COMPARED], folded, n=1)
    return folded[matches[0]] if matches else None


def missing_extra(extra: str, purpose: str) -> InputError:
    """Returns the error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the extra '{extra}'. Install stepbench again with it; "
        f'in its source folder: pip install ".[{extra}]"'
    )


def source_line(file: str, line: int) -> str:
    """Returns a place in a user's code for a message, with the line's text if it can be read."""
    place, text = f"{Path(file).name}:{line}", linecache.getline(file, line).strip()
    return f"{place}, `{shorten(text)}`" if text else place


def shorten(text: str, width: int = 80) -> str:
    """Returns text cut to a width, with an ellipsis if anything was cut."""
    return text if len(text) <= width else text[: width - 1] + "…"


def is_float_overflow(error: Exception) -> bool:
    """Returns whether plain Python raised this where NumPy gives infinity, which is how its floats diverge.

    `int(inf)` raises `OverflowError` too, and is a fault in the code.
    """
    return isinstance(error, OverflowError) and "convert" not in str(error)
