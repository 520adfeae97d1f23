"""Times a suite's cases once they are all computed, in turns, so that each meets the same conditions."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bench.suite.plan import Task

MODELS_IN_A_PROCESS = 20

_FEW, _MOST = 120, 400  # entries in a race: small models share one, and a large study is cut up
_LONGEST_ROUND = 15.0  # seconds, so that an interruption loses little
_OVERHEAD = 0.02  # seconds for each turn of an entry, that stand for setting it up

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    key: str  # of its case
    task: Task
    request: dict[str, Any]  # from `Outcome.retime`
    seconds: float  # that one solve took


@dataclass(frozen=True)
class Race:
    """What a worker times in one go. It answers with a `value` for each entry."""

    entries: list[Entry]

    @property
    def models(self) -> list[dict[str, Any]]:
        return list({id(entry.task.model): entry.task.model for entry in self.entries}.values())

    @property
    def code(self) -> dict[str, str]:
        return {name: code for entry in self.entries for name, code in entry.task.code.items()}


def _columns(outcome: Outcome, request: Mapping[str, Any]) -> dict[str, Any]:
    columns: dict[str, Any] = (
        outcome["columns"] if request["part"] is None else outcome["parts"][request["part"]]
    )
    return columns


def races(tasks: Mapping[str, Task], outcomes: Mapping[str, Outcome], workers: int) -> list[Race]:
    entries = [
        Entry(key, task, request, seconds)
        for key, task in tasks.items()
        for request in outcomes[key]["_timed"]
        if (seconds := _columns(outcomes[key], request).get(request["prefix"] + "runtime_s"))
    ]
    batches: list[list[Entry]] = []
    for _, group in itertools.groupby(entries, lambda entry: entry.task.model):
        own = sorted(group, key=lambda entry: entry.seconds)
        if batches and _fit(batches[-1] + own, _FEW):
            batches[-1] += own
            continue
        batches.append([])
        for entry in own:
            if batches[-1] and not _fit([*batches[-1], entry], _MOST):
                batches.append([])
            batches[-1].append(entry)
    shares = -(-workers // max(len(batches), 1))
    return [Race(share) for batch in batches for share in _shared_out(batch, shares)]


def _fit(entries: list[Entry], most: int) -> bool:
    models, seconds = Race(entries).models, sum(entry.seconds for entry in entries)
    return len(entries) <= most and len(models) <= MODELS_IN_A_PROCESS and seconds <= _LONGEST_ROUND


def _shared_out(entries: list[Entry], workers: int) -> Iterator[list[Entry]]:
    """The quick ones stay together, since they are the ones to be told apart."""
    quick = [entry for entry in entries if entry.seconds < _OVERHEAD]
    shares = [quick, *([] for _ in range(workers - 1))]
    for entry in sorted(
        (each for each in entries if each.seconds >= _OVERHEAD), key=lambda each: -each.seconds
    ):
        min(shares, key=lambda share: sum(each.seconds + _OVERHEAD for each in share)).append(entry)
    return filter(None, shares)


def record(race: Race, result: Outcome, outcomes: Mapping[str, Outcome]) -> None:
    """Puts the times in their cases. A race that was lost leaves them to be timed by the next run."""
    for index, entry in enumerate(race.entries):
        outcome, prefix = outcomes[entry.key], entry.request["prefix"]
        columns = _columns(outcome, entry.request)
        if result["columns"]["status"] != "ok":
            columns[prefix + "runtime_spread"] = entry.seconds
            columns["_remark"] = f"The time is that of one solve: {result['columns']['message']}."
            continue
        timing = result["values"][index]
        columns |= {prefix + "runtime_s": timing["seconds"], prefix + "runtime_spread": timing["spread"]}
        columns |= {"_remark": None, "_unsettled": not timing["settled"]}
        outcome["columns"]["host"] = result["columns"].get("host")
        outcome["_timed"].remove(entry.request)
