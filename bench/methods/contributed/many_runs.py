"""What the runs of one case share when their compiled steps are compared with Python.

A fit or an ensemble makes thousands of runs that it does not show. If each were repeated in Python from its
beginning, compiling would gain nothing; and if one gives way to Python, the case has to say so.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_FULL_WORK = 20_000  # steps and evaluations at the beginning of a run: some tenths of a second in Python
_BRIEF_WORK = 100  # about what the making of a run costs anyway
_FULL_ALLOWANCES = 32  # in one case; enough for a search over step sizes


@dataclass
class ManyRuns:
    fallback: str = ""  # the first reason for which a compiled step gave way to Python
    allowances: int = 0  # how many have been handed out


_present: ContextVar[ManyRuns | None] = ContextVar("many_runs", default=None)


@contextmanager
def many_runs() -> Iterator[ManyRuns]:
    """Treats all the runs inside the block as one piece of work."""
    runs = ManyRuns()
    token = _present.set(runs)
    try:
        yield runs
    finally:
        _present.reset(token)


def allowance() -> int:
    """Returns how many steps and evaluations Python is to repeat in full, before it takes only a sample."""
    runs = _present.get()
    if runs is None:
        return _FULL_WORK
    runs.allowances += 1
    return _FULL_WORK if runs.allowances <= _FULL_ALLOWANCES else _BRIEF_WORK


def report_fallback(reason: str) -> None:
    """Records that a compiled step has given way to Python."""
    if runs := _present.get():
        runs.fallback = runs.fallback or reason
