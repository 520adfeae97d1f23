"""The keys of a targets study, and one case of it: a solver on a model, at every target."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import pydantic

import bench
from bench_studies.targets import search
from bench_studies.targets.traits import traits
from bench_studies.targets.trials import Trials
from bench_studies.trust import Standard

COLUMNS = ["slowdown", "error_between", "options", "limit", "trials"]
COLUMNS += [f"accurate_{name}" for name in ("h", "tol", "error", "runtime_s", "runtime_spread")]


class Settings(bench.Settings):
    # These three default to the suite's.
    targets: list[Annotated[float, pydantic.Field(gt=0)]] = pydantic.Field([], min_length=1)
    absolute: bool | None = None
    require: list[Literal["conservative", "positive", "stable", "long_run"]] | None = None
    between: bool = True
    max_steps: int = pydantic.Field(1_000_000, ge=1, le=10**9)
    max_seconds: float = pydantic.Field(2.0, gt=0)

    def resolved(self, context: bench.Context) -> Settings:
        suite = context.standard
        if not {"accuracy", "runtime"} <= set(suite["metrics"]):
            raise bench.InputError('metrics: a targets study needs "accuracy" and "runtime"')
        targets = self.targets or suite["relative_targets"] or suite["error_targets"]
        absolute = not suite["relative_targets"] if self.absolute is None else self.absolute
        require = suite["require"] if self.require is None else self.require
        changes = {"targets": sorted(set(targets), reverse=True), "absolute": absolute, "require": require}
        return self.model_copy(update=changes)


def measure(case: bench.Case) -> bench.Outcome:
    settings, reference = case.settings, case.truth.reference
    if not reference.complete or reference.still:
        raise bench.Skip(reference.note)
    long_run = any(metric.name == "long_run" for metric in case.metrics)
    standard = Standard.made(settings.targets, settings.absolute, settings.require, long_run)
    outcome = bench.Outcome(
        {"reference_error": reference.error, "reference_error_scaled": reference.error_scaled}
    )
    outcome.notes.append(reference.note or f"The reference is {reference.method}.")
    outcome.curves["traits"] = case.shared("traits", lambda: traits(case.truth))
    trials, floor = Trials(case, standard), outcome.columns[standard.floor]
    lost = _search(trials, [target for target in settings.targets if target >= floor])
    # Only now, since what was tried for a tighter target may serve a looser one.
    for target in settings.targets:
        unknown = {"status": "skipped", "message": f"the reference is good only to {floor:.1e}"}
        outcome.parts.append(
            unknown if target < floor else lost.get(target) or _part(trials, target, outcome)
        )
    outcome.columns |= {"trials": len(trials.done), "options": "atol=scaled" if trials.scaled else None}
    return outcome


def _search(trials: Trials, targets: list[float]) -> dict[float, dict[str, Any]]:
    """Returns the columns for each target that is out of reach."""
    for index, target in enumerate(targets):
        try:
            search.refine(trials, search.accurate(trials, target), target)
        except search.Hopeless as defeat:
            failed = {"status": "failed", "limit": defeat.args[0], "message": defeat.args[1]}
            dropped = failed | {"message": f"dropped early, since it does not reach {target:g}"}
            return {target: failed} | dict.fromkeys(targets[index + 1 :], dropped)
    return {}


def _part(trials: Trials, target: float, outcome: bench.Outcome) -> dict[str, Any]:
    rungs, standard = [rung for rung in sorted(trials.done) if not trials.done[rung].limit], trials.standard
    if (rung := next((each for each in rungs if trials.trusted(each, target)), None)) is not None:
        columns, setting = _timed(trials, rung, outcome, ""), trials.setting(rung)
        values = [setting | value for value in trials.measured(rung).values]
        if values and values[0] not in outcome.values:  # two targets may share a setting
            outcome.values += values
        return columns
    finest = search.words(trials, rungs[-1])
    if (rung := next((each for each in rungs if trials.accurate(each, target)), None)) is None:
        return {
            "status": "failed",
            "limit": "inaccurate",
            "message": f"it misses the target down to {finest}",
        }
    timed = _timed(trials, rung, outcome, "accurate_")
    found = {f"accurate_{name}": timed.get(name) for name in ("h", "tol", "runtime_s", "runtime_spread")}
    found |= {"accurate_error": timed[standard.error], "limit": [*standard.faults(timed), "drifts"][0]}
    message = f"accurate at {search.words(trials, rung)}, but {standard.objection(timed, target)}"
    message += f"; no finer setting that was tried is trusted, down to {finest}" * (rung != rungs[-1])
    return found | {"status": "failed", "message": message}


def _timed(trials: Trials, rung: int, outcome: bench.Outcome, prefix: str) -> dict[str, Any]:
    outcome.retime(trials.done[rung].run, len(outcome.parts), prefix)
    own = trials.measured(rung, "runtime")
    return own.columns | trials.setting(rung) | {"_notes": list(own.notes)}


def summarise(rows: list[dict[str, Any]]) -> None:
    quickest: dict[tuple[str, float], float] = {}
    trusted = [row for row in rows if row["status"] == "ok"]
    for row in sorted(trusted, key=lambda row: row["runtime_s"]):
        row["slowdown"] = row["runtime_s"] / quickest.setdefault(
            (row["model"], row["target"]), row["runtime_s"]
        )
    for row in [row for row in rows if row["_curves"]][1:]:  # they all describe the same model
        row["_curves"] = {}
