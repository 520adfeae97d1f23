"""Groups the finished cases into batches for timing, and records the times.

A case is timed only once as it is computed. If it calls `Outcome.retime`, it is timed properly at the end of
the run. The cases of a batch then take turns in one worker (see `bench.base.stopwatch`), so that they all
meet the same conditions on a machine whose speed varies.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bench.runner.outcomes import OutcomeData
from bench.study.kinds import Row
from bench.suite.model_data import ModelData
from bench.suite.plan import Task

MAX_MODELS_IN_A_PROCESS = 20
"""Machine code is never unloaded, so a worker is replaced before it would load more models than this."""

CHANGED_FIELDS = ("columns", "parts", "_timed")
"""The fields of an outcome that `record_times` changes."""

_MAX_ENTRIES = 400  # in a batch; a model with more is split
_MAX_MERGED_ENTRIES = 120  # in a batch that several models share
_MAX_ROUND_SECONDS = 15.0  # for one turn of every entry, so that an interruption loses little
_SETUP_SECONDS = 0.02  # the cost of setting an entry up, per turn; an entry that takes less is "quick"


@dataclass(frozen=True)
class TimingEntry:
    """One solve that is to be timed.

    Attributes:
        key: The cache key of its case.
        task: The task of its case.
        request: What `Outcome.retime` noted: the step size or tolerance, and where the time is to go.
        seconds: How long the one solve took when the case was computed.
    """

    key: str
    task: Task
    request: dict[str, Any]
    seconds: float


@dataclass(frozen=True)
class TimingBatch:
    """The solves that one worker times together. Its outcome has a timing in `values` for each entry."""

    entries: list[TimingEntry]

    @property
    def models(self) -> list[ModelData]:
        """The distinct models of the entries."""
        return list({id(entry.task.model): entry.task.model for entry in self.entries}.values())

    @property
    def fingerprints(self) -> dict[str, str]:
        """The fingerprints of all the plugins that the entries use."""
        return {name: code for entry in self.entries for name, code in entry.task.fingerprints.items()}


def plan_batches(
    tasks: Mapping[str, Task], outcomes: Mapping[str, OutcomeData], workers: int
) -> list[TimingBatch]:
    """Returns the batches that time every solve which has yet to be timed.

    Args:
        tasks: The task of each case, by its cache key.
        outcomes: The outcome of each case, likewise.
        workers: How many workers give times that can be compared with each other.
    """
    entries = [
        TimingEntry(key, task, request, seconds)
        for key, task in tasks.items()
        for request in outcomes[key]["_timed"]
        if (seconds := _timed_columns(outcomes[key], request).get(request["prefix"] + "runtime_s"))
    ]
    groups = _group_by_model(entries)
    workers_per_group = math.ceil(workers / max(len(groups), 1))
    return [TimingBatch(share) for group in groups for share in _share_out(group, workers_per_group)]


def _group_by_model(entries: list[TimingEntry]) -> list[list[TimingEntry]]:
    """Keeps the entries of a model together if they fit in one batch. Models with few entries share one."""
    groups: list[list[TimingEntry]] = []
    for _, of_model in itertools.groupby(entries, lambda entry: entry.task.model):
        quickest_first = sorted(of_model, key=lambda entry: entry.seconds)
        if groups and _fits(groups[-1] + quickest_first, _MAX_MERGED_ENTRIES):
            groups[-1] += quickest_first
            continue
        groups.append([])
        for entry in quickest_first:
            if groups[-1] and not _fits([*groups[-1], entry], _MAX_ENTRIES):
                groups.append([])
            groups[-1].append(entry)
    return groups


def _fits(entries: list[TimingEntry], max_entries: int) -> bool:
    return (
        len(entries) <= max_entries
        and len(TimingBatch(entries).models) <= MAX_MODELS_IN_A_PROCESS
        and sum(entry.seconds for entry in entries) <= _MAX_ROUND_SECONDS
    )


def _share_out(entries: list[TimingEntry], workers: int) -> list[list[TimingEntry]]:
    """Divides entries among workers: the slowest first, each to the worker that has least to do.

    The quick entries stay together, since theirs are the times that are hard to tell apart.
    """

    def load(share: list[TimingEntry]) -> float:
        return sum(entry.seconds + _SETUP_SECONDS for entry in share)

    quick = [entry for entry in entries if entry.seconds < _SETUP_SECONDS]
    slow = [entry for entry in entries if entry.seconds >= _SETUP_SECONDS]
    shares = [quick, *([] for _ in range(workers - 1))]
    for entry in sorted(slow, key=lambda entry: -entry.seconds):
        min(shares, key=load).append(entry)
    return [share for share in shares if share]


def record_times(batch: TimingBatch, result: OutcomeData, outcomes: Mapping[str, OutcomeData]) -> None:
    """Writes the times from a batch's `result` into the outcomes of its cases.

    If the batch failed, each case keeps the time of its one solve, and the next run times it again.
    """
    for index, entry in enumerate(batch.entries):
        outcome, prefix = outcomes[entry.key], entry.request["prefix"]
        columns = _timed_columns(outcome, entry.request)
        if result["columns"]["status"] != "ok":
            columns[prefix + "runtime_spread"] = entry.seconds
            columns["_timing_note"] = f"The time is that of one solve: {result['columns']['message']}."
            continue
        timing = result["values"][index]
        columns[prefix + "runtime_s"] = timing["seconds"]
        columns[prefix + "runtime_spread"] = timing["spread"]
        columns["_timing_note"] = None
        columns["_unsettled"] = not timing["settled"]
        outcome["columns"]["host"] = result["columns"].get("host")
        outcome["_timed"].remove(entry.request)


def _timed_columns(outcome: OutcomeData, request: Mapping[str, Any]) -> Row:
    """Returns the columns that a requested time belongs in: the case's own, or those of one of its parts."""
    return outcome["columns"] if request["part"] is None else outcome["parts"][request["part"]]
