"""Keeps timed runs off each other's cores, across all of one user's processes."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bench.base.clock import off_the_clock

_CAN_PIN = hasattr(os, "sched_setaffinity")
AVAILABLE = sorted(os.sched_getaffinity(0)) if _CAN_PIN else list(range(os.cpu_count() or 1))


def pin(*cores: int) -> None:
    if _CAN_PIN:
        os.sched_setaffinity(0, cores)


@contextmanager
def exclusive_core() -> Iterator[int]:
    """Wait for a core on which nothing else is being timed, and stay on it."""
    from filelock import FileLock, Timeout

    allowed = sorted(os.sched_getaffinity(0)) if _CAN_PIN else AVAILABLE
    folder = Path(tempfile.gettempdir()) / f"stepbench-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)

    def claim() -> tuple[int, Any]:
        while True:
            for core in allowed:
                lock = FileLock(folder / f"core-{core}.lock")
                try:
                    return core, lock.acquire(blocking=False)
                except Timeout:
                    continue
            time.sleep(0.005)

    with off_the_clock():
        core, held = claim()
    with held:
        pin(core)
        try:
            yield core
        finally:
            pin(*allowed)
