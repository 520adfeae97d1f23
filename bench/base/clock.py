"""Marks the harness's own work, which a case's time limit leaves out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

listeners: list[Callable[[bool], None]] = []
"""Each is called with True when the clock stops, and False when it resumes. A worker process adds one."""


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Returns a context for work that is not the solver's, such as compiling or waiting for a lock."""
    for listener in listeners:
        listener(True)
    try:
        yield
    finally:
        for listener in listeners:
            listener(False)
