"""Runs a suite: takes what the cache has, computes the other cases, and then times them all."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from bench.base import cache
from bench.runner import timing
from bench.runner.assemble import FinishedCase, add_study
from bench.runner.outcomes import OutcomeData, empty_outcome
from bench.runner.pool import Pool
from bench.runner.record import run_record
from bench.study.folder import Results
from bench.suite.plan import PlannedCase, Suite

Progress = Callable[[int, int, dict[str, Any] | None], None]
"""Is told how many cases are done, how many there are, and the row of the one just computed, if any."""

_NOT_CACHED = ("error", "timeout")  # the next run tries a case with such a status again


def run_suite(suite: Suite, pool: Pool, timeout: float, fresh: bool, progress: Progress) -> Results:
    """Runs every case of a suite. Each is cached as it finishes, so an interrupted run can go on.

    Args:
        suite: The suite, as `load_suite` returns it.
        pool: The workers.
        timeout: The time limit of one case, in seconds.
        fresh: Whether to compute even the cases that the cache has.
        progress: Called at the start, and whenever a case finishes.
    """
    run = _SuiteRun(suite, pool, timeout)
    if not fresh:
        run.fetch_cached()
    run.compute(progress)
    run.time()
    return run.results()


class _SuiteRun:
    """The state of one run. A case is known by its cache key, so equal cases are computed once."""

    def __init__(self, suite: Suite, pool: Pool, timeout: float) -> None:
        self._suite, self._pool, self._timeout = suite, pool, timeout
        platform = cache.digest(cache.source_digest(), pool.platform())
        self._keys = {
            study.name: [cache.digest(vars(case.task), case.refusal, platform) for case in study.cases]
            for study in suite.studies
        }
        self._cases: dict[str, PlannedCase] = {}
        self._in_one_model_study: set[str] = set()
        for study in suite.studies:
            self._cases.update(zip(self._keys[study.name], study.cases))
            if study.has_one_model:
                self._in_one_model_study.update(self._keys[study.name])
        self._outcomes: dict[str, OutcomeData] = {}
        self._reused: set[str] = set()
        self._curves_by_hash: dict[bytes, Any] = {}

    def fetch_cached(self) -> None:
        """Takes the outcomes that the cache has."""
        for key in self._cases:
            if outcome := cache.fetch("cases", key):
                self._keep(key, outcome)
                self._reused.add(key)

    def compute(self, progress: Progress) -> None:
        """Computes the cases that have no outcome yet."""
        for key, case in self._cases.items():
            if case.refusal:
                self._outcomes[key] = empty_outcome(*case.refusal)
        pending = _dispatch_order({key: self._cases[key] for key in self._cases if key not in self._outcomes})
        done, total = len(self._reused), len(self._reused) + len(pending)
        progress(done, total, None)
        tasks = [self._cases[key].task for key in pending]
        for index, outcome in self._pool.run(tasks, self._suite.plugins, self._timeout):
            key = pending[index]
            if outcome["columns"]["status"] not in _NOT_CACHED and not outcome.get("unfit_for_cache"):
                cache.store("cases", key, outcome)
            self._keep(key, outcome)
            row = self._cases[key].identity | outcome["columns"]
            if key in self._in_one_model_study:
                row["model"] = None  # there is no need to name it on every line
            done += 1
            progress(done, total, row)

    def time(self) -> None:
        """Times the cases that asked for it, and puts the times in their outcomes and in the cache."""
        tasks = {key: case.task for key, case in self._cases.items()}
        batches = timing.plan_batches(tasks, self._outcomes, self._pool.comparable_workers)
        for index, result in self._pool.run(batches, self._suite.plugins, self._timeout):
            timing.record_times(batches[index], result, self._outcomes)
            if result.get("unfit_for_cache"):
                continue
            for key in {entry.key for entry in batches[index].entries}:
                # The outcome in memory may have lost its curves and values, so the cached one is updated.
                if cached := cache.fetch("cases", key):
                    changes = {name: self._outcomes[key][name] for name in timing.CHANGED_FIELDS}
                    cache.store("cases", key, cached | changes)

    def results(self) -> Results:
        """Returns the results of all the studies, as they are to be stored."""
        results = Results(run_record(self._suite, self._pool.machines()), [], [], [], [])
        for study in self._suite.studies:
            finished = [
                FinishedCase(case, self._outcomes[key], key in self._reused)
                for key, case in zip(self._keys[study.name], study.cases)
            ]
            add_study(results, study, finished)
        return results

    def _keep(self, key: str, outcome: OutcomeData) -> None:
        """Keeps an outcome in as little memory as will do.

        Equal curves, such as a study's reference solution, become one object. A study of many models
        stores no curves or values, so those are dropped.
        """
        if key not in self._in_one_model_study:
            self._outcomes[key] = outcome | {"curves": {}, "values": []}
            return
        curves = {
            name: self._curves_by_hash.setdefault(hashlib.sha256(pickle.dumps(curve)).digest(), curve)
            for name, curve in outcome["curves"].items()
        }
        self._outcomes[key] = outcome | {"curves": curves}


def _dispatch_order(cases: dict[str, PlannedCase]) -> list[str]:
    """Returns the keys model by model, and within a model with one case of each solver first.

    The workers then compile different kernels at the same time, rather than wait for the same one.
    """
    model_numbers: dict[int, int] = {}
    seen: set[tuple[int, str]] = set()
    ranks = {}
    for key, case in cases.items():
        model = model_numbers.setdefault(id(case.task.model), len(model_numbers))
        model_and_solver = (model, case.identity["label"])
        ranks[key] = (model, model_and_solver in seen)
        seen.add(model_and_solver)
    return sorted(cases, key=ranks.__getitem__)
