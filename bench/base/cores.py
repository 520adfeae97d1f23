"""Keeps timed runs off each other's cores, across all of one user's processes."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from bench.base.clock import off_the_clock

_CAN_PIN = hasattr(os, "sched_setaffinity")  # macOS cannot
_POLL_SECONDS = 0.005

AVAILABLE = sorted(os.sched_getaffinity(0)) if _CAN_PIN else list(range(os.cpu_count() or 1))
"""The cores that this process was allowed when it started."""


def pin(*cores: int) -> None:
    """Confines this process to some cores, if the system can."""
    if _CAN_PIN:
        os.sched_setaffinity(0, cores)


@contextmanager
def exclusive_core() -> Iterator[int]:
    """Returns a context that waits for a core on which nothing else is being timed, and stays on it."""
    allowed = sorted(os.sched_getaffinity(0)) if _CAN_PIN else AVAILABLE
    with off_the_clock():
        core, lock = _lock_any(allowed)
    with lock:
        pin(core)
        try:
            yield core
        finally:
            pin(*allowed)


def _lock_any(cores: Sequence[int]) -> tuple[int, AbstractContextManager[object]]:
    """Waits until one of the cores can be locked. Returns it, and a context that releases the lock."""
    from filelock import FileLock, Timeout

    folder = Path(tempfile.gettempdir()) / f"stepbench-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    while True:
        for core in cores:
            try:
                return core, FileLock(folder / f"core-{core}.lock").acquire(blocking=False)
            except Timeout:
                continue
        time.sleep(_POLL_SECONDS)
