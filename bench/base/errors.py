"""The ways in which work falls short without anything being broken."""

import difflib
import linecache
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

DELAYS = "delay equations are not supported. A chain of stages is the usual stand-in for a delay."
NOT_ON_WINDOWS = "stepbench does not run on Windows itself, but does in WSL, which `wsl --install` sets up."


class InputError(ValueError):
    """A file, name or expression is wrong. The message says where, why and what to do."""


class Skip(Exception):
    """The question does not apply to this model or solver. The message says why."""


class GaveUp(Exception):
    """A solver or a search cannot go on. This is a result, with status `failed`."""


class NotTraced(UserWarning):
    """A model's function runs as Python."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any `InputError` raised inside with the file or key that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a wrong name, with the nearest right one or else the choices."""
    names = list(known)
    same = [each for each in names if each.casefold() == name.casefold()]
    folded = {each.casefold(): each for each in names}
    near = same or [folded[each] for each in difflib.get_close_matches(name.casefold()[:80], folded, 1)]
    if near:
        hint = f"Did you mean '{near[0]}'?"
    elif names:
        hint = f"Choose from: {', '.join(names[:24])}{', …' if len(names) > 24 else '.'}"
    else:
        hint = "There are none here."
    return InputError(f"unknown {what} '{shorten(name)}'. {hint}")


def missing_extra(extra: str, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs the extra '{extra}'. Install stepbench again with it; "
        f'in its source folder: pip install ".[{extra}]"'
    )


def source_line(file: str, line: int) -> str:
    """Where in a user's code something went wrong."""
    text = linecache.getline(file, line).strip()
    return f"{Path(file).name}:{line}" + f", `{shorten(text)}`" * bool(text)


def shorten(text: str, width: int = 80) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def is_float_overflow(error: Exception) -> bool:
    """Returns whether plain Python raised this where NumPy gives infinity, which is how its floats diverge.

    `int(inf)` raises `OverflowError` too, and is a fault in the code.
    """
    return isinstance(error, OverflowError) and "convert" not in str(error)
