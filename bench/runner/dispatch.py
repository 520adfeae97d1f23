"""Runs a suite: takes what the cache has, computes the rest, and assembles the results."""

import datetime
import hashlib
import pickle
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from bench.base import cache
from bench.runner.checks import check
from bench.runner.pool import Finished
from bench.study.folder import COLUMNS, FORMAT_VERSION, LAST_COLUMNS, Results
from bench.study.stored import CASE_KEY
from bench.suite.plan import Study, Suite

Progress = Callable[[int, int, dict[str, Any] | None], None]
"""Told how many cases are done, how many there are, and the row of one that has just been computed."""

_TRANSIENT = ("error", "timeout")  # tried again by the next run


class Pool(Protocol):
    def machines(self) -> list[dict[str, Any]]: ...
    def place(self) -> object: ...
    def run(self, tasks: Any, plugins: Any, timeout: float) -> Finished: ...


def run_suite(suite: Suite, pool: Pool, timeout: float, fresh: bool, progress: Progress) -> Results:
    machines, cases = pool.machines(), suite.cases
    common = cache.digest(cache.source_digest(), pool.place())
    keys = [cache.digest(vars(case.task), common) for case in cases]
    curves: dict[bytes, Any] = {}

    def compact(outcome: dict[str, Any]) -> dict[str, Any]:
        """Equal curves, such as a study's reference, are held once."""
        for name, curve in outcome["curves"].items():
            outcome["curves"][name] = curves.setdefault(hashlib.sha256(pickle.dumps(curve)).digest(), curve)
        return outcome

    outcomes = {key: compact(found) for key in keys if not fresh and (found := cache.fetch("cases", key))}
    reused = set(outcomes)
    pending = {key: case for key, case in zip(keys, cases) if key not in reused}
    order = _interleaved(pending)
    done = len(set(keys)) - len(order)
    progress(done, len(set(keys)), None)
    for index, outcome in pool.run([pending[key].task for key in order], suite.plugins, timeout):
        outcomes[order[index]], done = compact(outcome), done + 1
        if outcome["columns"]["status"] not in _TRANSIENT:
            cache.store("cases", order[index], outcome)
        progress(done, len(set(keys)), pending[order[index]].identity | outcome["columns"])

    results = Results(_record(suite, machines), [], [], [], [])
    remaining = iter(keys)
    for study in suite.studies:
        _add(results, study, [(outcomes[key], key in reused) for _, key in zip(study.cases, remaining)])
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


def _add(results: Results, study: Study, outcomes: list[tuple[dict[str, Any], bool]]) -> None:
    rows, values = [], []
    for case, (outcome, reused) in zip(study.cases, outcomes):
        key = {column: case.identity[column] for column in CASE_KEY}
        notes = "\n".join(dict.fromkeys(outcome["notes"]))
        rows.append(outcome["columns"] | case.identity | {"notes": notes, "reused": reused})
        rows[-1]["_curves"] = dict(outcome["curves"])
        values += [key | value for value in outcome["values"]]
    by_solver: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in rows:
        by_solver.setdefault((row["scenario"], row["label"]), []).append(row)
    if study.kind.summarise:
        study.kind.summarise(rows)
    for summarise in filter(None, (metric.summarise for metric in study.metrics)):
        for group in by_solver.values():
            summarise(group)
    for row in rows:
        if row["_curves"]:
            results.curves.append({column: row[column] for column in CASE_KEY} | {"curves": row["_curves"]})
        extra = [column for column in row if not column.startswith("_") and column not in LAST_COLUMNS]
        results.rows.append(
            {column: row.get(column) for column in (*COLUMNS, *study.columns, *extra, *LAST_COLUMNS)}
        )
    results.values.extend(values)
    options = {name: None for case in study.cases for name in case.task.options}
    rows = [options | case.task.options | row for case, row in zip(study.cases, rows)]
    results.checks.extend(check(study.name, each, rows, values) for each in study.expectations)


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
        "suite": {
            "name": suite.name,
            "title": suite.title,
            "description": suite.description,
            **suite.standard,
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
