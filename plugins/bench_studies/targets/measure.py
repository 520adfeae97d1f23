"""The keys of a targets study, and one case of it: a solver on a model, with a row for every target."""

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

Columns = dict[str, Any]


class Settings(bench.Settings):
    """The study's keys, which docs/advice.md describes. The first three default to the suite's."""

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
    """Searches for the solver's setting at every target, and returns a part for each."""
    settings, reference = case.settings, case.truth.reference
    if not reference.complete or reference.still:
        raise bench.Skip(reference.note)
    has_long_run = any(metric.name == "long_run" for metric in case.metrics)
    standard = Standard.from_targets(settings.targets, settings.absolute, settings.require, has_long_run)
    outcome = bench.Outcome(
        {"reference_error": reference.error, "reference_error_scaled": reference.error_scaled}
    )
    outcome.notes.append(reference.note or f"The reference is {reference.method}.")
    outcome.curves["traits"] = case.shared("traits", lambda: traits(case.truth))

    trials, reference_error = Trials(case, standard), outcome.columns[standard.floor_column]
    failures = _search(trials, [target for target in settings.targets if target >= reference_error])
    # The rows are chosen after all the searches, since a trial for a tighter target may serve a looser one.
    for target in settings.targets:
        if target < reference_error:
            part = {"status": "skipped", "message": f"the reference is good only to {reference_error:.1e}"}
        else:
            part = failures.get(target) or _best_trial(trials, target, outcome)
        outcome.parts.append(part)
    outcome.columns["trials"] = len(trials.tried)
    outcome.columns["options"] = "atol=scaled" if trials.uses_scaled_atol else None
    return outcome


def _search(trials: Trials, targets: list[float]) -> dict[float, Columns]:
    """Runs the trials for each target, the loosest first, and returns the columns of those out of reach."""
    for position, target in enumerate(targets):
        try:
            search.refine_until_trusted(trials, search.coarsest_accurate(trials, target), target)
        except search.OutOfReach as failure:
            dropped = _failed(failure.limit, f"dropped early, since it does not reach {target:g}")
            tighter_targets = dict.fromkeys(targets[position + 1 :], dropped)
            return {target: _failed(failure.limit, str(failure))} | tighter_targets
    return {}


def _failed(limit: str, message: str) -> Columns:
    return {"status": "failed", "limit": limit, "message": message}


def _best_trial(trials: Trials, target: float, outcome: bench.Outcome) -> Columns:
    """Returns the columns of the coarsest trial that is trusted at the target, or of why there is none."""
    finished = [index for index in sorted(trials.tried) if not trials.tried[index].exceeded]
    for index in finished:
        if trials.is_trusted(index, target):
            return _trusted_columns(trials, index, outcome)
    for index in finished:
        if trials.is_accurate(index, target):
            return _untrusted_columns(trials, index, finished[-1], target, outcome)
    return _failed("inaccurate", f"it misses the target down to {trials.describe(finished[-1])}")


def _trusted_columns(trials: Trials, index: int, outcome: bench.Outcome) -> Columns:
    """Returns a trusted trial's columns, and adds its rows of values.csv to the outcome."""
    columns = _timed_columns(trials, index, outcome, prefix="")
    values = [trials.setting(index) | value for value in trials.measure(index).values]
    if values and values[0] not in outcome.values:  # two targets may share a setting
        outcome.values += values
    return columns


def _untrusted_columns(
    trials: Trials, index: int, finest: int, target: float, outcome: bench.Outcome
) -> Columns:
    """Returns the columns for a trial that is accurate, but breaks some property."""
    standard = trials.standard
    measured = _timed_columns(trials, index, outcome, prefix="accurate_")
    columns = {f"accurate_{name}": measured.get(name) for name in ("h", "tol", "runtime_s", "runtime_spread")}
    columns["accurate_error"] = measured[standard.error_column]
    faults = standard.faults(measured)
    limit = faults[0] if faults else "drifts"  # with no fault, it is the drift that misses the target
    message = f"accurate at {trials.describe(index)}, but {standard.objection(measured, target)}"
    if index != finest:
        message += f"; no finer setting that was tried is trusted, down to {trials.describe(finest)}"
    return columns | _failed(limit, message)


def _timed_columns(trials: Trials, index: int, outcome: bench.Outcome, prefix: str) -> Columns:
    """Returns a trial's columns with its runtime, and asks for it to be timed again for the next part."""
    outcome.retime(trials.tried[index].run, len(outcome.parts), prefix)
    measured = trials.measure(index, "runtime")
    return measured.columns | trials.setting(index) | {"_notes": list(measured.notes)}


def summarise(rows: list[Columns]) -> None:
    """Fills in each trusted row's `slowdown`, and keeps only the first copy of the model's traits."""
    min_runtimes: dict[tuple[str, float], float] = {}
    trusted = [row for row in rows if row["status"] == "ok"]
    for row in sorted(trusted, key=lambda row: row["runtime_s"]):
        min_runtime = min_runtimes.setdefault((row["model"], row["target"]), row["runtime_s"])
        row["slowdown"] = row["runtime_s"] / min_runtime
    for row in [row for row in rows if row["_curves"]][1:]:
        row["_curves"] = {}
