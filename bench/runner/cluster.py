"""The same tasks on a Dask cluster. Everything travels with the task, so no disk is shared."""

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bench.base import cache
from bench.base.errors import InputError, missing_extra
from bench.registry.plugins import local_files
from bench.runner.pool import Finished, run_task
from bench.runner.process import Worker, stopped
from bench.runner.timing import Race
from bench.suite.plan import Task

WAIT_FOR_WORKERS = 60.0  # seconds, as all of these
_LOOK, _POLL = 1.0, 0.02
_OTHER_CODE = "a worker has other stepbench code than this machine, or none"

Machine = dict[str, Any]
Shipped = list[dict[str, bytes]]  # for each local plugin, its file and then its helpers
_own = threading.local()


class Cluster:
    alike = 1  # hosts may differ, so one of them times all of a model's cases

    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("dask", "--scheduler") from None
        self._dask, self._warn = distributed, warn
        self._machines: list[Machine] = []
        self._files: dict[Path, dict[str, bytes]] = {}
        self._refused: set[str] = set()
        self._kinds: set[str] = set()  # of the machines that were there at the start
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None

    def machines(self) -> list[Machine]:
        """Those that were there at the start, and any that has given a result since."""
        if not self._machines:
            self._await_a_worker()
            found = list(self._workers().values())
            if None in found:
                raise InputError(f"--scheduler: {_OTHER_CODE}. Install the same on every worker.")
            self._machines = list(
                {cache.digest(each): each for each in sorted(found, key=str) if each}.values()
            )
            self._kinds = set(map(_kind, self._machines))
        return self._machines

    def place(self) -> object:
        """Any host may take any case, so only the kinds of machine count, and workers may come and go."""
        self.machines()
        return sorted(self._kinds)

    def _workers(self) -> dict[str, Machine | None]:
        """By address; None for one that lacks this code."""
        found = self._client.run(describe, on_error="return")
        return {address: _vouched(each) for address, each in found.items()}

    def _await_a_worker(self) -> None:
        if self._client.nthreads():
            return
        self._warn(f"the scheduler has no workers. Waiting {WAIT_FOR_WORKERS:g} s for one.")
        deadline = time.monotonic() + WAIT_FOR_WORKERS
        while not self._client.nthreads():
            if time.monotonic() > deadline:
                raise ConnectionError(f"the scheduler has had no workers for {WAIT_FOR_WORKERS:g} s")
            time.sleep(_POLL)

    def run(self, tasks: Sequence[Task | Race], plugins: Sequence[Path], timeout: float) -> Finished:
        for plugin in set(plugins) - set(self._files):  # once, so that the races run the cases' code
            self._files[plugin] = {
                str(f.relative_to(plugin.parent)): f.read_bytes() for f in local_files(plugin)
            }
        shipped = [self._files[plugin] for plugin in plugins]
        waiting, pending, looked = self._dask.as_completed(loop=self._client.loop), {}, time.monotonic()

        def submit(index: int, workers: list[str] | None = None) -> None:
            sealed = _Sealed(tasks[index], shipped)
            future = self._client.submit(_run, sealed, timeout, pure=False, workers=workers)
            pending[future] = index, workers
            waiting.add(future)

        for index in range(len(tasks)):
            submit(index)
        while pending:
            if waiting.has_ready():
                future = next(waiting)
                index, _ = pending.pop(future)
                if outcome := self._outcome(future):
                    yield index, outcome
                else:
                    submit(index, self._sound_workers())
            elif time.monotonic() > looked + _LOOK:
                self._await_a_worker()
                present, looked = set(self._client.nthreads()), time.monotonic()
                for future, (_, workers) in list(pending.items()):
                    if workers and present.isdisjoint(workers):  # it would wait for them for ever
                        future.cancel()
            else:
                time.sleep(_POLL)

    def _outcome(self, future: Any) -> dict[str, Any] | None:
        """None if it must be computed again. A worker may have joined late, so each result is checked."""
        try:
            outcome: dict[str, Any] = future.result()
        except self._dask.KilledWorker:
            return stopped("error", "every Dask worker that took this case died")
        except Exception as error:
            if self._client.status == "running" and (future.cancelled() or None in self._workers().values()):
                return None
            raise ConnectionError(f"the cluster failed ({type(error).__name__}: {error})") from None
        if not (machine := _vouched(outcome.pop("made_by", None))):
            return None
        self._machines += [machine] * (machine not in self._machines)
        return outcome | {"unfit_for_cache": _kind(machine) not in self._kinds}

    def _sound_workers(self) -> list[str]:
        self._await_a_worker()
        found = self._workers()
        for address in found.keys() - self._refused:
            if found[address] is None:
                self._refused.add(address)
                self._warn(f"{_OTHER_CODE}, so no result from it is used: {address}")
        if not any(found.values()):
            raise ConnectionError("no worker is left that has this machine's stepbench code")
        return [address for address, machine in found.items() if machine]

    def close(self) -> None:
        self._client.close()


class _Sealed:
    """Dask would look inside dataclasses and dictionaries for keys of its own."""

    def __init__(self, task: Task | Race, shipped: Shipped) -> None:
        self.task, self.shipped = task, shipped


def describe() -> tuple[str, Machine]:
    return cache.source_digest(), cache.environment()


def _vouched(description: Any) -> Machine | None:
    """The machine, if the description is of this code."""
    same = isinstance(description, (tuple, list)) and description[0] == cache.source_digest()
    return description[1] if same else None


def _kind(machine: Machine) -> str:
    return cache.digest(machine | {"host": None})


def _run(sealed: _Sealed, timeout: float) -> dict[str, Any]:
    """On a Dask worker: hands the case to a process of its own, which a time limit can kill."""
    plugins = []
    for files in sealed.shipped:
        folder = cache.folder("plugins") / cache.digest(files)
        if not cache.writable(folder.parent):
            raise InputError(
                f"{folder.parent}: a worker must write plugins here, and cannot. Set BENCH_CACHE."
            )
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            cache.write_atomically(folder / name, content)
        plugins.append(folder / next(iter(files)))
    if not hasattr(_own, "worker"):
        _own.worker, _own.code = Worker(), {}
    if any(_own.code.get(name, code) != code for name, code in sealed.task.code.items()):
        _own.worker.close()  # it has imported older code
    _own.code |= sealed.task.code
    # Asked of the process that computes, which may have started after an upgrade.
    made_by = _own.worker.call("bench.runner.cluster:describe")
    return run_task(_own.worker, sealed.task, plugins, timeout) | {"made_by": made_by}
