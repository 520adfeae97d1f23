"""Shares the comparison with Python among all the runs of one case.

A fit or an ensemble makes thousands of runs that it does not show. If Python repeated the beginning of each,
compiling would gain nothing. And if any of them falls back on Python, the case has to say so.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# An allowance is a number of steps and evaluations of the right-hand side, counted together.
_FULL_ALLOWANCE = 20_000  # some tenths of a second in Python
_BRIEF_ALLOWANCE = 100  # about what setting up a run costs anyway
_MAX_FULL_ALLOWANCES = 32  # in one case, which is enough for a search over step sizes


@dataclass
class ManyRuns:
    """What the runs inside a `many_runs` block have done so far.

    Attributes:
        fallback: The first reason for which a compiled step fell back on Python, or "".
        allowances: How many times `allowance` has been called.
    """

    fallback: str = ""
    allowances: int = 0


_current: ContextVar[ManyRuns | None] = ContextVar("many_runs", default=None)


@contextmanager
def many_runs() -> Iterator[ManyRuns]:
    """Treats all the runs inside the block as one piece of work."""
    runs = ManyRuns()
    token = _current.set(runs)
    try:
        yield runs
    finally:
        _current.reset(token)


def allowance() -> int:
    """Returns how many steps and evaluations of a run Python repeats in full, before it takes a sample."""
    runs = _current.get()
    if runs is None:
        return _FULL_ALLOWANCE
    runs.allowances += 1
    return _FULL_ALLOWANCE if runs.allowances <= _MAX_FULL_ALLOWANCES else _BRIEF_ALLOWANCE


def report_fallback(reason: str) -> None:
    """Records that a compiled step has fallen back on Python, if this is inside a `many_runs` block."""
    runs = _current.get()
    if runs and not runs.fallback:
        runs.fallback = reason
