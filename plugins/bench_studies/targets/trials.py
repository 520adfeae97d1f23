"""Solves one model with one solver at any of its settings. Each setting is solved and measured once."""

from __future__ import annotations

import dataclasses
import math
import time

import numpy as np

import bench
from bench_studies import measuring
from bench_studies.targets import candidates
from bench_studies.trust import Standard

MIN_SCALE_FOR_DEFAULT_ATOL = (
    1e-3  # the default atol is this times tol, which is too loose for a smaller state
)
SAMPLES_PER_CHUNK = 400  # of the solver's own points, for a quick estimate of its error
REFERENCE_TIMES, EVEN_TIMES = 1000, 101  # at which the error between its points is measured
COSTLY_METRICS = ("accuracy", "runtime")  # each solves again, so they wait until the others have no objection


@dataclasses.dataclass
class Trial:
    """What is known so far of one solve.

    Attributes:
        run: The solve.
        error: The largest error at a sample of its points, and also between them once that is measured.
            It is infinite if the solve did not finish.
        seconds: The processor time that it took.
        exceeded: The limit at which it was stopped, in words, if it was.
        error_between: The largest error between its points, once that is measured.
        outcome: Its columns, once any metric is measured.
        metrics: The names of the metrics that are in `outcome`.
    """

    run: bench.Run
    error: float = math.inf
    seconds: float = 0.0
    exceeded: str = ""
    error_between: float | None = None
    outcome: bench.Outcome | None = None
    metrics: set[str] = dataclasses.field(default_factory=set)


class Trials:
    """The trials of one case. Each method takes the index of a setting, and does only the work not yet done.

    Attributes:
        sizes: The settings, which are step sizes or tolerances, with the coarsest first.
        tried: The trials so far, by index.
        order: The power of the setting that the error is expected to follow, if it is known.
        duration: The length of the true solution, which a terminal event may end long before t_end.
        solution_size: The largest magnitude of the true solution, in the unit of the errors.
        uses_scaled_atol: Whether atol = "scaled" replaces a default that is too loose for some state.
    """

    def __init__(self, case: bench.Case, standard: Standard) -> None:
        assert case.solver
        self.standard, self.settings, self.reference = standard, case.settings, case.truth.reference
        self.adaptive = case.solver.adaptive
        true_interval = case.model.until(self.reference.t_end)
        self.duration = true_interval.duration
        self.order: float | None
        if self.adaptive:
            self.sizes, self.order = candidates.tolerances(), 1
        else:
            self.sizes = candidates.step_sizes(true_interval, self.settings.max_steps)
            self.order = case.options.get("order") or case.solver.order

        has_default_atol = self.adaptive and "atol" in case.options and case.options["atol"] is None
        self.uses_scaled_atol = bool(
            has_default_atol and self.reference.scale.min() < MIN_SCALE_FOR_DEFAULT_ATOL
        )
        if self.uses_scaled_atol:
            case = dataclasses.replace(case, options={**case.options, "atol": "scaled"})
        self.case = case
        self._error_unit: np.ndarray | float = 1.0 if self.settings.absolute else self.reference.scale
        self.solution_size = float((self.reference.size / self._error_unit).max())
        self.tried: dict[int, Trial] = {}

    def setting(self, index: int) -> dict[str, float]:
        """Returns a setting as the column `h` or `tol`."""
        size = self.sizes[index]
        return {"tol": size} if self.adaptive else {"h": size / self.settings.time_scale}

    def describe(self, index: int) -> str:
        """Returns a setting in words, such as "h = 0.1"."""
        ((name, size),) = self.setting(index).items()
        return f"{name} = {size:g}"

    def solve(self, index: int) -> Trial:
        if index not in self.tried:
            self.tried[index] = self._solve_within_limits(self._make_run(self.sizes[index]))
        return self.tried[index]

    def error(self, index: int, target: float) -> float:
        """Returns a quick estimate of the error. It covers the dense output if the points meet the target."""
        trial = self.solve(index)
        if trial.error <= target and trial.error_between is None and self.settings.between:
            times = self.reference.times()
            even_times = np.linspace(times[0], times[-1], EVEN_TIMES)
            times = np.union1d(times[:: 1 + len(times) // REFERENCE_TIMES], even_times)
            times = times[times <= trial.run.t_reached]  # it may meet a terminal event slightly early
            trial.error_between = self._max_error(times, trial.run.at(times))
            trial.error = max(trial.error, trial.error_between)
        return trial.error

    def measure(self, index: int, *costly_metrics: str) -> bench.Outcome:
        """Returns the columns of a setting that was solved, with every cheap metric and these costly ones."""
        trial = self.tried[index]
        trial.outcome = trial.outcome or measuring.solve(trial.run)[0]
        skipped = trial.metrics | (set(COSTLY_METRICS) - set(costly_metrics))
        metrics = [metric for metric in self.case.metrics if metric.name not in skipped]
        measuring.add_metrics(trial.outcome, self.case, trial.run, metrics)
        trial.metrics |= {metric.name for metric in metrics}
        trial.outcome.columns["error_between"] = trial.error_between
        return trial.outcome

    def is_accurate(self, index: int, target: float) -> bool:
        """Returns whether the error meets the target, by the quick estimate and then at every point."""
        if self.error(index, target) > target:
            return False
        return bool(self.measure(index, "accuracy").columns[self.standard.error_column] <= target)

    def is_trusted(self, index: int, target: float) -> bool:
        """Returns whether the setting is accurate and breaks no property. The cheapest tests come first."""
        if self.solve(index).error > target or self.standard.faults(self.measure(index).columns):
            return False
        return self.is_accurate(index, target) and self.standard.trusts(self.measure(index).columns, target)

    def _make_run(self, size: float) -> bench.Run:
        if self.adaptive:
            return dataclasses.replace(self.case, tol=size).run()
        earlier = next(iter(self.tried.values()), None)  # whose compiled kernel can be shared
        return earlier.run.with_step(size) if earlier else dataclasses.replace(self.case, h=size).run()

    def _max_error(self, t: np.ndarray, y: np.ndarray) -> float:
        error = float((np.abs(y - self.reference.beside(t, y)) / self._error_unit).max())
        return math.inf if math.isnan(error) else error

    def _solve_within_limits(self, run: bench.Run) -> Trial:
        """Solves, stopping at `max_steps` or `max_seconds`, and estimates the error from some points."""
        run.compile()
        max_steps, max_seconds = self.settings.max_steps, self.settings.max_seconds
        too_many_steps = f"over {max_steps:,} steps"
        trial, samples, started = Trial(run), [], None
        for t, y in run.chunks():
            now = time.thread_time() - run.comparison_seconds
            started = started or now  # the first chunk is not timed, since it may include an import
            trial.seconds = max(now - started, 0.0)
            samples.append(_sample(t, y))
            if self.adaptive and run.steps > max_steps:
                trial.exceeded = too_many_steps
            elif trial.seconds > max_seconds and run.t_reached < run.model.span[1]:
                trial.exceeded = f"over {max_seconds:g} s a solve"
            if trial.exceeded:
                return trial
        if run.stalled:
            trial.exceeded = too_many_steps
        elif run.status == "ok":
            trial.error = max(self._max_error(t, y) for t, y in samples)
        return trial


def _sample(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns evenly spread points of a chunk, including its last point and both sides of each event."""
    at_event = np.diff(t, append=np.inf) * np.diff(t, prepend=-np.inf) == 0
    points_from_end = np.arange(len(t))[::-1]
    chosen = at_event | (points_from_end % (1 + len(t) // SAMPLES_PER_CHUNK) == 0)
    return t[chosen], y[chosen]
