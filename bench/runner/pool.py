"""What a pool of workers offers, and the pool of worker processes on this machine."""

import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, Protocol, TypeVar

from bench.base import cache, cores
from bench.runner.outcomes import OutcomeData, empty_outcome
from bench.runner.process import Worker, WorkerLost
from bench.runner.timing import MAX_MODELS_IN_A_PROCESS, TimingBatch
from bench.suite.plan import Task

Job = Task | TimingBatch
"""What a worker is given: a case to compute, or a batch of cases to time."""

Machine = dict[str, Any]
"""A machine and its libraries, as `cache.environment` describes them."""

_T = TypeVar("_T")
_KILL_INTERVAL = 0.05  # seconds


class Pool(Protocol):
    """Workers that run jobs.

    Attributes:
        comparable_workers: How many of the workers give times that can be compared with each other.
    """

    comparable_workers: int

    def machines(self) -> list[Machine]:
        """Returns the machines that do the work, for run.json."""

    def platform(self) -> object:
        """Returns what a cached result must have been computed on for this pool to reuse it."""

    def run(
        self, jobs: Sequence[Job], plugins: Sequence[Path], timeout: float
    ) -> Iterator[tuple[int, OutcomeData]]:
        """Runs jobs with these local plugins, and yields the index and the outcome of each as it finishes."""


def run_job(worker: Worker, job: Job, plugins: Sequence[Path], timeout: float) -> OutcomeData:
    """Runs a job in a worker. If the worker dies or runs out of time, the outcome says so."""
    models = set(map(cache.digest, [job.model] if isinstance(job, Task) else job.models))
    if worker.loaded_models and len(worker.loaded_models | models) > MAX_MODELS_IN_A_PROCESS:
        worker.close()
    worker.loaded_models |= models
    try:
        outcome = worker.call("bench.runner.execute:execute", job, tuple(plugins), timeout=timeout)
    except WorkerLost as loss:
        outcome = empty_outcome(loss.status, str(loss))
    outcome["columns"]["host"] = cache.environment()["host"]
    return outcome


class LocalPool:
    """A `Pool` of processes on this machine. A thread of this process waits for each busy one.

    Args:
        size: The number of workers, which is at most one for each core, and by default exactly that.
    """

    def __init__(self, size: int | None) -> None:
        # With fewer workers than cores, each picks a free core when it has something to time.
        pinned = size is None or size >= len(cores.AVAILABLE)
        self._workers = [Worker(core if pinned else None) for core in cores.AVAILABLE[:size]]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()  # so that a started worker is used first
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(len(self._workers))
        self.comparable_workers = len(self._workers)

    def machines(self) -> list[Machine]:
        return [cache.environment()]

    def platform(self) -> object:
        return cache.environment()

    def run(
        self, jobs: Sequence[Job], plugins: Sequence[Path], timeout: float
    ) -> Iterator[tuple[int, OutcomeData]]:
        indices = {self._submit(run_job, job, plugins, timeout): index for index, job in enumerate(jobs)}
        for future in as_completed(indices):
            yield indices.pop(future), future.result()

    def map(self, function: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Calls a function, named as "module:function", on each tuple of arguments.

        Returns:
            The results in order. A call that cannot be sent, or that kills its worker, gives the exception.
        """
        futures = [self._submit(Worker.call, function, *arguments) for arguments in calls]
        return [future.exception() or future.result() for future in futures]

    def _submit(self, function: Callable[..., _T], *arguments: Any) -> Future[_T]:
        """Schedules `function(worker, *arguments)` for the next idle worker."""

        def call() -> _T:
            worker = self._idle.get()
            try:
                return function(worker, *arguments)
            finally:
                self._idle.put(worker)

        return self._threads.submit(call)

    def close(self) -> None:
        """Stops every worker, whatever it is doing."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        closed = 0
        while closed < len(self._workers):
            # A thread may have been about to start its worker, so kill until each has handed its own back.
            for worker in self._workers:
                worker.kill()
            try:
                self._idle.get(timeout=_KILL_INTERVAL).close()
                closed += 1
            except queue.Empty:
                continue
