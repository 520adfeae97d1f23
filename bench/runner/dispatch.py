"""Runs a suite: takes what the cache has, computes the rest, and times it."""

import datetime
import hashlib
import pickle
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from bench.base import cache
from bench.runner import timing
from bench.runner.assemble import add_study
from bench.runner.pool import Finished
from bench.runner.process import stopped
from bench.study.folder import FORMAT_VERSION, Results
from bench.suite.plan import Suite

Progress = Callable[[int, int, dict[str, Any] | None], None]
"""Told how many cases are done, how many there are, and the row of one that has just been computed."""

_TRANSIENT = ("error", "timeout")  # tried again by the next run


class Pool(Protocol):
    alike: int  # workers whose times can be compared

    def machines(self) -> list[dict[str, Any]]: ...
    def place(self) -> object: ...
    def run(self, tasks: Any, plugins: Any, timeout: float) -> Finished: ...


def run_suite(suite: Suite, pool: Pool, timeout: float, fresh: bool, progress: Progress) -> Results:
    cases = suite.cases
    common = cache.digest(cache.source_digest(), pool.place())
    keys = [cache.digest(vars(case.task), case.refusal, common) for case in cases]
    planned = dict(zip(keys, cases))
    of_one_model = {study.name for study in suite.studies if "model" in study.record}
    drawn = {key for key, case in zip(keys, cases) if case.identity["study"] in of_one_model}
    curves: dict[bytes, Any] = {}

    def compact(key: str, outcome: dict[str, Any]) -> dict[str, Any]:
        """Equal curves, such as a study's reference, are held once, and those of many models not at all."""
        own = outcome["curves"].items() if key in drawn else ()
        shared = {
            name: curves.setdefault(hashlib.sha256(pickle.dumps(each)).digest(), each) for name, each in own
        }
        return outcome | {"curves": shared, "values": outcome["values"] if key in drawn else []}

    outcomes = {
        key: compact(key, found) for key in planned if not fresh and (found := cache.fetch("cases", key))
    }
    reused = set(outcomes)
    outcomes |= {key: stopped(*case.refusal) for key, case in planned.items() if case.refusal}
    order = _interleaved({key: case for key, case in planned.items() if key not in outcomes})
    progress(len(reused), len(reused) + len(order), None)
    finished = pool.run([planned[key].task for key in order], suite.plugins, timeout)
    for done, (index, outcome) in enumerate(finished, len(reused) + 1):
        key = order[index]
        if outcome["columns"]["status"] not in _TRANSIENT and not outcome.get("unfit_for_cache"):
            cache.store("cases", key, outcome)
        outcomes[key] = compact(key, outcome)
        progress(
            done,
            len(reused) + len(order),
            planned[key].identity | outcome["columns"] | ({"model": None} if key in drawn else {}),
        )

    races = timing.races({key: case.task for key, case in planned.items()}, outcomes, pool.alike)
    for index, result in pool.run(races, suite.plugins, timeout):
        timing.record(races[index], result, outcomes)
        for key in {entry.key for entry in races[index].entries}:
            if not result.get("unfit_for_cache") and (stored := cache.fetch("cases", key)):
                timed = {part: outcomes[key][part] for part in ("columns", "parts", "_timed")}
                cache.store("cases", key, stored | timed)

    results = Results(_record(suite, pool.machines()), [], [], [], [])
    remaining = iter(keys)
    for study in suite.studies:
        add_study(results, study, [(outcomes[key], key in reused) for _, key in zip(study.cases, remaining)])
    return results


def _interleaved(pending: dict[str, Any]) -> list[str]:
    """Within a model, one case of each solver first: workers then compile different kernels at once."""
    models: dict[int, int] = {}
    seen: set[tuple[int, str]] = set()
    ranks = {}
    for key, case in pending.items():
        group = (models.setdefault(id(case.task.model), len(models)), case.identity["label"])
        ranks[key] = (group[0], group in seen)
        seen.add(group)
    return sorted(pending, key=ranks.__getitem__)


def _record(suite: Suite, machines: list[dict[str, Any]]) -> dict[str, Any]:
    used = {name: code for case in suite.cases for name, code in case.task.code.items()}
    plugins = {
        name: {"package": suite.registry.get(*name.split(":", 1)).package, "code": used[name]}
        for name in used
    }
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **cache.environment(),
        "git_commit": _commit(suite.folder),
        "machines": machines,
        "plugins": plugins,
        "unsettled_times": 0,
        "suite": {
            "name": suite.name,
            "title": suite.title,
            "description": suite.description,
            **suite.standard,
            "report": suite.report,
            "studies": [
                study.record
                | {"expect": [each.model_dump(exclude_defaults=True) for each in study.expectations]}
                for study in suite.studies
            ],
        },
    }


def _commit(folder: Path) -> str | None:
    """Of the repository that holds the suite, marked if that has uncommitted changes."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    with suppress(OSError, subprocess.SubprocessError):
        return (
            subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=5).stdout.strip()
            or None
        )
    return None
