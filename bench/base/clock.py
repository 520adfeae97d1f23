"""Marks the harness's own work, which a case's time limit leaves out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

listeners: list[Callable[[bool], None]] = []
"""Told True when the clock stops and False when it runs again. A worker process adds itself."""


@contextmanager
def off_the_clock() -> Iterator[None]:
    for listener in listeners:
        listener(True)
    try:
        yield
    finally:
        for listener in listeners:
            listener(False)
