"""The pool for a Dask cluster. Everything that a job needs travels with it, so no disk is shared.

A Dask worker does not compute a case itself. It hands it to a `Worker` process, which a time limit can kill.
Workers may join at any time, so every result says which code computed it, and is used only if that is ours.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bench.base import cache
from bench.base.errors import InputError, missing_extra
from bench.registry.local import local_files
from bench.runner.outcomes import OutcomeData, empty_outcome
from bench.runner.pool import Job, Machine, run_job
from bench.runner.process import Worker

WAIT_FOR_WORKERS = 60.0  # seconds, as are the next three
_CONNECT_TIMEOUT = 10
_WORKER_CHECK_INTERVAL = 1.0
_POLL_INTERVAL = 0.02

_OTHER_CODE = "a worker has other stepbench code than this machine, or none"

PluginFiles = dict[str, bytes]
"""The content of a local plugin's file and then of its helpers, by their paths within its folder."""


class Cluster:
    """A `Pool` of Dask workers.

    Args:
        address: The scheduler's address.
        warn: Called with each warning.

    Raises:
        InputError: Dask is not installed, or no scheduler answers.
    """

    comparable_workers = 1  # hosts may differ, so one of them times all of a model's cases

    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("dask", "--scheduler") from None
        self._dask, self._warn = distributed, warn
        self._machines: list[Machine] = []
        self._initial_platforms: set[str] = set()
        self._plugin_files: dict[Path, PluginFiles] = {}
        self._rejected_workers: set[str] = set()
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None

    def machines(self) -> list[Machine]:
        """Returns the machines that were there at the start, and any that has given a result since."""
        if not self._machines:
            self._await_a_worker()
            machines = list(self._machines_by_worker().values())
            if None in machines:
                raise InputError(f"--scheduler: {_OTHER_CODE}. Install the same on every worker.")
            distinct = {cache.digest(machine): machine for machine in sorted(machines, key=str) if machine}
            self._machines = list(distinct.values())
            self._initial_platforms = set(map(_platform, self._machines))
        return self._machines

    def platform(self) -> object:
        """Returns the kinds of machine at the start. Any host may take any case, so names do not count."""
        self.machines()
        return sorted(self._initial_platforms)

    def run(
        self, jobs: Sequence[Job], plugins: Sequence[Path], timeout: float
    ) -> Iterator[tuple[int, OutcomeData]]:
        plugin_files = [self._read_plugin(plugin) for plugin in plugins]
        completed = self._dask.as_completed(loop=self._client.loop)
        pending: dict[Any, tuple[int, list[str] | None]] = {}  # each future's job, and who may run it

        def submit(index: int, workers: list[str] | None = None) -> None:
            parcel = _Parcel(jobs[index], plugin_files)
            future = self._client.submit(_run_on_worker, parcel, timeout, pure=False, workers=workers)
            pending[future] = index, workers
            completed.add(future)

        def cancel_stranded_jobs() -> None:
            """Dask would wait for ever for workers that have left. A cancelled job is submitted again."""
            present = set(self._client.nthreads())
            for future, (_, workers) in list(pending.items()):
                if workers and present.isdisjoint(workers):
                    future.cancel()

        last_check = time.monotonic()
        for index in range(len(jobs)):
            submit(index)
        while pending:
            if completed.has_ready():
                future = next(completed)
                index, _ = pending.pop(future)
                if outcome := self._outcome(future):
                    yield index, outcome
                else:
                    submit(index, self._usable_workers())
            elif time.monotonic() > last_check + _WORKER_CHECK_INTERVAL:
                self._await_a_worker()
                cancel_stranded_jobs()
                last_check = time.monotonic()
            else:
                time.sleep(_POLL_INTERVAL)

    def close(self) -> None:
        self._client.close()

    def _read_plugin(self, plugin: Path) -> PluginFiles:
        """Reads a local plugin once, so that its cases are timed with the code that computed them."""
        if plugin not in self._plugin_files:
            self._plugin_files[plugin] = {
                str(file.relative_to(plugin.parent)): file.read_bytes() for file in local_files(plugin)
            }
        return self._plugin_files[plugin]

    def _outcome(self, future: Any) -> OutcomeData | None:
        """Returns the outcome of a finished future, or None if its job must be run again."""
        try:
            outcome: OutcomeData = future.result()
        except self._dask.KilledWorker:
            return empty_outcome("error", "every Dask worker that took this case died")
        except Exception as error:
            connected = self._client.status == "running"
            if connected and (future.cancelled() or None in self._machines_by_worker().values()):
                return None
            raise ConnectionError(f"the cluster failed ({type(error).__name__}: {error})") from None
        machine = _machine_with_our_code(outcome.pop("made_by", None))
        if not machine:
            return None
        if machine not in self._machines:
            self._machines.append(machine)
        # The cache key names the platforms at the start, so a result from another must not go under it.
        return outcome | {"unfit_for_cache": _platform(machine) not in self._initial_platforms}

    def _machines_by_worker(self) -> dict[str, Machine | None]:
        """Returns the machine at each worker's address, or None where the worker lacks our code."""
        answers = self._client.run(describe, on_error="return")
        return {address: _machine_with_our_code(answer) for address, answer in answers.items()}

    def _usable_workers(self) -> list[str]:
        """Returns the addresses of the workers that have our code, and warns once of each other one."""
        self._await_a_worker()
        machines = self._machines_by_worker()
        for address, machine in machines.items():
            if machine is None and address not in self._rejected_workers:
                self._rejected_workers.add(address)
                self._warn(f"{_OTHER_CODE}, so no result from it is used: {address}")
        if not any(machines.values()):
            raise ConnectionError("no worker is left that has this machine's stepbench code")
        return [address for address, machine in machines.items() if machine]

    def _await_a_worker(self) -> None:
        if self._client.nthreads():
            return
        self._warn(f"the scheduler has no workers. Waiting {WAIT_FOR_WORKERS:g} s for one.")
        deadline = time.monotonic() + WAIT_FOR_WORKERS
        while not self._client.nthreads():
            if time.monotonic() > deadline:
                raise ConnectionError(f"the scheduler has had no workers for {WAIT_FOR_WORKERS:g} s")
            time.sleep(_POLL_INTERVAL)


def describe() -> tuple[str, Machine]:
    """Returns the digest of stepbench's code in this process, and the machine that it runs on."""
    return cache.source_digest(), cache.environment()


def _machine_with_our_code(answer: Any) -> Machine | None:
    """Returns the machine from a worker's answer to `describe`, or None for an error or other code."""
    same_code = isinstance(answer, (tuple, list)) and answer[0] == cache.source_digest()
    return answer[1] if same_code else None


def _platform(machine: Machine) -> str:
    """Returns a digest of a machine without its host name."""
    return cache.digest(machine | {"host": None})


class _Parcel:
    """A job and its plugins. Dask would search a dataclass or a dictionary for keys of its own."""

    def __init__(self, job: Job, plugin_files: list[PluginFiles]) -> None:
        self.job, self.plugin_files = job, plugin_files


# What follows runs on a Dask worker.

_thread = threading.local()  # its `worker` process, and the `fingerprints` of the plugins loaded there


def _run_on_worker(parcel: _Parcel, timeout: float) -> OutcomeData:
    plugins = [_unpack_plugin(files) for files in parcel.plugin_files]
    if not hasattr(_thread, "worker"):
        _thread.worker, _thread.fingerprints = Worker(), {}
    fingerprints = parcel.job.fingerprints
    if any(_thread.fingerprints.get(name, code) != code for name, code in fingerprints.items()):
        _thread.worker.close()  # it has imported an older version of a plugin
    _thread.fingerprints |= fingerprints
    # Ask the process that computes, since it may have started after an upgrade that this one has not seen.
    made_by = _thread.worker.call(f"{__name__}:describe")
    return run_job(_thread.worker, parcel.job, plugins, timeout) | {"made_by": made_by}


def _unpack_plugin(files: PluginFiles) -> Path:
    """Writes a plugin and its helpers into the cache, and returns the path of the plugin."""
    folder = cache.folder("plugins") / cache.digest(files)
    if not cache.writable(folder.parent):
        raise InputError(f"{folder.parent}: a worker must write plugins here, and cannot. Set BENCH_CACHE.")
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        cache.write_atomically(folder / name, content)
    return folder / next(iter(files))
