"""Worker processes on this machine, each on a core of its own."""

import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from bench.base import cache, cores
from bench.runner.process import Lost, Worker, stopped
from bench.runner.timing import MODELS_IN_A_PROCESS, Race
from bench.suite.plan import Task

Finished = Iterator[tuple[int, dict[str, Any]]]
"""Each task's position and outcome, in the order in which they finish."""


def run_task(worker: Worker, task: Task | Race, plugins: Sequence[Path], timeout: float) -> dict[str, Any]:
    # Machine code is never unloaded, so a process that went on from model to model would only grow.
    models = set(map(cache.digest, [task.model] if isinstance(task, Task) else task.models))
    if worker.loaded and len(worker.loaded | models) > MODELS_IN_A_PROCESS:
        worker.close()
    worker.loaded |= models
    try:
        outcome = worker.call("bench.runner.execute:execute", task, tuple(plugins), timeout=timeout)
    except Lost as lost:
        outcome = stopped(lost.status, str(lost))
    outcome["columns"]["host"] = cache.environment()["host"]
    return dict(outcome)


class LocalPool:
    def __init__(self, jobs: int | None) -> None:
        # With fewer workers than cores, each picks a free core when it has something to time.
        pinned = jobs is None or jobs >= len(cores.AVAILABLE)
        self._workers = [Worker(core if pinned else None) for core in cores.AVAILABLE[:jobs]]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(len(self._workers))
        self.alike = len(self._workers)

    def machines(self) -> list[dict[str, Any]]:
        return [cache.environment()]

    def place(self) -> object:
        """What a cached result must share with this pool to be reused."""
        return cache.environment()

    def _with_worker(self, function: Any, *arguments: Any) -> Any:
        worker = self._idle.get()
        try:
            return function(worker, *arguments)
        finally:
            self._idle.put(worker)

    def run(self, tasks: Sequence[Task | Race], plugins: Sequence[Path], timeout: float) -> Finished:
        submit = self._threads.submit
        futures = {
            submit(self._with_worker, run_task, task, plugins, timeout): i for i, task in enumerate(tasks)
        }
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    def map(self, function: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """A call that cannot be sent, or that takes its worker down, gives the exception."""
        futures = [self._threads.submit(self._with_worker, Worker.call, function, *call) for call in calls]
        return [future.exception() or future.result() for future in futures]

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        idle = 0
        while idle < len(self._workers):  # until every call in progress has noticed
            for worker in self._workers:
                worker.kill()
            try:
                self._idle.get(timeout=0.05).close()
                idle += 1
            except queue.Empty:
                continue
