"""One solver on one model, at any rung of its ladder. Each is solved and measured once."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

import numpy as np

import bench
from bench_studies import measuring
from bench_studies.targets import ladder
from bench_studies.trust import Standard

SMALL = 1e-3  # the default atol is this share of the tolerance, so it is too loose for a smaller state
POINTS_A_CHUNK, TIMES_BETWEEN = 400, 1000
COSTLY = ("accuracy", "runtime")  # each solves again, so they wait until the others have no objection


@dataclasses.dataclass
class Trial:
    run: bench.Run
    error: float = math.inf  # at some of its points, and between them once that is asked
    seconds: float = 0.0
    limit: str = ""  # the one that it was stopped at
    between: float | None = None
    outcome: bench.Outcome | None = None
    metrics: set[str] = dataclasses.field(default_factory=set)  # that are in the outcome


class Trials:
    def __init__(self, case: bench.Case, standard: Standard) -> None:
        assert case.solver
        self.standard, self.settings, self.reference = standard, case.settings, case.truth.reference
        self.adaptive = case.solver.adaptive
        self.order = 1 if self.adaptive else case.options.get("order") or case.solver.order
        # Steps are counted over the true solution, which a terminal event may end long before t_end.
        self.interval = case.model.until(self.reference.t_end)
        self.sizes = (
            ladder.tolerances() if self.adaptive else ladder.steps(self.interval, self.settings.max_steps)
        )
        unset = self.adaptive and case.options.get("atol", "") is None
        self.scaled = bool(unset and self.reference.scale.min() < SMALL)
        self.case = (
            dataclasses.replace(case, options={**case.options, "atol": "scaled"}) if self.scaled else case
        )
        self.unit: Any = 1.0 if self.settings.absolute else self.reference.scale
        self.done: dict[int, Trial] = {}

    def setting(self, rung: int) -> dict[str, float]:
        """As columns."""
        size = self.sizes[rung]
        return {"tol": size} if self.adaptive else {"h": size / self.settings.time_scale}

    def solved(self, rung: int) -> Trial:
        if rung not in self.done:
            self.done[rung] = self._solved(self._run(self.sizes[rung]))
        return self.done[rung]

    def error(self, rung: int, target: float) -> float:
        """Between the points too, unless it misses the target at the points already."""
        trial = self.solved(rung)
        if trial.error <= target and trial.between is None and self.settings.between:
            times = self.reference.times()
            even = np.linspace(times[0], times[-1], 101)
            times = np.union1d(times[:: 1 + len(times) // TIMES_BETWEEN], even)
            times = times[times <= trial.run.t_reached]  # it may meet a terminal event a moment early
            trial.between = self._error(times, trial.run.at(times))
            trial.error = max(trial.error, trial.between)
        return trial.error

    def _run(self, size: float) -> bench.Run:
        if self.adaptive:
            return dataclasses.replace(self.case, tol=size).run()
        earlier = next(iter(self.done.values()), None)
        return earlier.run.with_step(size) if earlier else dataclasses.replace(self.case, h=size).run()

    def _error(self, t: np.ndarray, y: np.ndarray) -> float:
        worst = float((np.abs(y - self.reference.beside(t, y)) / self.unit).max())
        return math.inf if math.isnan(worst) else worst

    def _solved(self, run: bench.Run) -> Trial:
        run.compile()
        trial, settings, samples, began = Trial(run), self.settings, [], None
        for t, y in run.chunks():
            now = time.thread_time() - run.comparison_seconds
            began = began or now  # the first chunk may include an import
            trial.seconds = max(now - began, 0.0)
            at_event = np.diff(t, append=np.inf) * np.diff(t, prepend=-np.inf) == 0
            picked = at_event | (np.arange(len(t))[::-1] % (1 + len(t) // POINTS_A_CHUNK) == 0)
            samples.append((t[picked], y[picked]))
            if self.adaptive and run.steps > settings.max_steps:
                trial.limit = f"over {settings.max_steps:,} steps"
            elif trial.seconds > settings.max_seconds and run.t_reached < run.model.span[1]:
                trial.limit = f"over {settings.max_seconds:g} s a solve"
            if trial.limit:
                return trial
        if run.stalled:
            trial.limit = f"over {settings.max_steps:,} steps"
        elif run.status == "ok":
            trial.error = max(self._error(t, y) for t, y in samples)
        return trial

    def measured(self, rung: int, *costly: str) -> bench.Outcome:
        """With the metrics named, and all but the other costly ones."""
        trial = self.done[rung]
        trial.outcome = trial.outcome or measuring.solved(trial.run)[0]
        wanted = [each for each in self.case.metrics if each.name in costly or each.name not in COSTLY]
        new = [each for each in wanted if each.name not in trial.metrics]
        measuring.add_metrics(trial.outcome, self.case, trial.run, new)
        trial.metrics |= {each.name for each in new}
        trial.outcome.columns["error_between"] = trial.between
        return trial.outcome

    def accurate(self, rung: int, target: float) -> bool:
        if self.error(rung, target) > target:
            return False
        return bool(self.measured(rung, "accuracy").columns[self.standard.error] <= target)

    def trusted(self, rung: int, target: float) -> bool:
        if self.solved(rung).error > target or self.standard.faults(self.measured(rung).columns):
            return False
        return self.accurate(rung, target) and self.standard.trusts(self.measured(rung).columns, target)
