"""The same tasks on a Dask cluster. Everything travels with the task, so no disk is shared."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench.base import cache
from bench.base.errors import InputError, missing_extra
from bench.registry.plugins import local_files
from bench.runner.pool import Finished, run_task
from bench.runner.process import Worker, stopped
from bench.runner.timing import Race
from bench.suite.plan import Task

Shipped = list[dict[str, bytes]]  # for each local plugin, its file and then its helpers
_own = threading.local()


class Cluster:
    alike = 1  # hosts may differ, so one of them times all of a model's cases

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("dask", "--scheduler") from None
        self._dask = distributed
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None

    def machines(self) -> list[dict[str, Any]]:
        try:
            self._client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError("--scheduler: the scheduler has had no workers for 60 s. Start one.") from None
        try:
            found = self._client.run(_describe).values()
        except Exception as error:
            raise InputError(
                f"--scheduler: install this version of stepbench on every worker ({error})"
            ) from None
        if any(code != cache.source_digest() for code, _ in found):
            raise InputError(
                "--scheduler: a worker has other stepbench code than this machine. Install the same."
            )
        return list({cache.digest(machine): machine for _, machine in sorted(found, key=str)}.values())

    def place(self) -> object:
        """Any host may take any case, so only the kinds of machine count, and workers may come and go."""
        return sorted({cache.digest(machine | {"host": None}) for machine in self.machines()})

    def run(self, tasks: Sequence[Task | Race], plugins: Sequence[Path], timeout: float) -> Finished:
        shipped = [{str(f.relative_to(p.parent)): f.read_bytes() for f in local_files(p)} for p in plugins]
        submit = self._client.submit
        futures = {
            submit(_run, _Sealed(task, shipped), timeout, pure=False): i for i, task in enumerate(tasks)
        }
        for future in self._dask.as_completed(list(futures), loop=self._client.loop):
            try:
                outcome = future.result()
            except self._dask.KilledWorker:
                outcome = stopped("error", "every Dask worker that took this case died")
            except Exception as error:
                raise ConnectionError(f"the cluster failed ({type(error).__name__}: {error})") from None
            yield futures.pop(future), outcome

    def close(self) -> None:
        self._client.close()


class _Sealed:
    """Dask would look inside dataclasses and dictionaries for keys of its own."""

    def __init__(self, task: Task | Race, shipped: Shipped) -> None:
        self.task, self.shipped = task, shipped


def _describe() -> tuple[str, dict[str, Any]]:
    return cache.source_digest(), cache.environment()


def _run(sealed: _Sealed, timeout: float) -> dict[str, Any]:
    """On a Dask worker: hands the case to a process of its own, which a time limit can kill."""
    plugins = []
    for files in sealed.shipped:
        folder = cache.folder("plugins") / cache.digest(files)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            cache.write_atomically(folder / name, content)
        plugins.append(folder / next(iter(files)))
    if not hasattr(_own, "worker"):
        _own.worker, _own.code = Worker(), {}
    if any(_own.code.get(name, code) != code for name, code in sealed.task.code.items()):
        _own.worker.close()  # it has imported older code
    _own.code |= sealed.task.code
    return run_task(_own.worker, sealed.task, plugins, timeout)
