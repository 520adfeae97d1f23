"""Measures one case of a dynamics study, and then reconciles the cases of each solver."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import bench
from bench_studies.dynamics import figure_data
from bench_studies.dynamics.figure_data import LongRun
from bench_studies.measuring import add_note, add_value

CONSISTENCY_COLUMNS = ("max_consistent_step", "consistent_up_to", "consistency_lost")
COLUMNS = [
    "long_run",
    "long_run_detail",
    "long_run_period",
    "share_right",
    "starts_judged",
    "elementary_stable",
    "spurious_fixed_points",
    "max_elementary_step",
    *CONSISTENCY_COLUMNS,
]
MAX_PERIOD = 64  # more points than this are not a cycle, but the last iterates on a closed curve


@dataclass
class StepLimits:
    """The step sizes at which a solver stops behaving like the model.

    Attributes:
        columns: The result columns that report them, in the study's unit of time.
        notes: Why any is missing.
        consistent_up_to: The step size up to which nothing was seen to be wrong, in the model's unit.
        is_limit: Whether something is wrong just beyond it. If not, the search went no further.
    """

    columns: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    consistent_up_to: float = 0.0
    is_limit: bool = False


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the long runs and fixed points at the case's step size, if any, and the solver's limits."""
    assert case.solver
    if case.solver.adaptive:
        raise bench.Skip(
            "an adaptive solver has no map from one state to the next, so this study needs a fixed-step one"
        )
    # `Dynamics` takes the step size as an argument, so any will do for a case that has none.
    run = (
        case.run() if case.h else bench.Run(case.model, case.solver, case.model.duration, None, case.options)
    )
    box = {name: (interval.min, interval.max) for name, interval in case.settings.box.items()}
    dynamics = bench.Dynamics(run, case.truth, case.settings.starts, box)
    return _Measurement(case, dynamics, bench.Outcome.of(run)).complete()


class _Measurement:
    """Fills in the outcome of one case."""

    def __init__(self, case: bench.Case, dynamics: bench.Dynamics, outcome: bench.Outcome) -> None:
        self.case, self.dynamics, self.outcome = case, dynamics, outcome

    def complete(self) -> bench.Outcome:
        """Measures everything that applies to the case, and returns the outcome."""
        case = self.case
        with self._noting_skip("No long run is judged"):
            add_note(self.outcome, case.truth.destination.remark)
        long_runs = []
        if case.h:
            with self._noting_skip("No long run is judged"):
                long_runs.append(self._own_long_run(case.h))
            with self._noting_skip("No long run is judged"):
                long_runs += self._other_long_runs(case.h)
        if case.h and not case.model.period:
            self._equilibria(case.h)
            self._spurious_fixed_points(case.h, long_runs)
        solver_limits = case.shared("limit", self._find_limits, per_solver=True)
        self._record_limits(solver_limits)
        self._record_figure_data(solver_limits, long_runs)
        return self.outcome

    def _own_long_run(self, h: float) -> LongRun:
        """Records and returns the long run from the model's initial condition."""
        run = self.dynamics.long_run(h)
        self.outcome.columns |= {"long_run": run.word, "long_run_detail": run.detail}
        if run.word is None:
            add_note(self.outcome, f"The long-run behaviour cannot be classified: {run.detail}.")
        elif period := len(run.points):
            self.outcome.columns["long_run_period"] = period if period <= MAX_PERIOD else None
            if period == 1:
                self._add_states(run.points[0], at="end")
            self._add_states(run.points.min(axis=0), "min ", at="end")
            self._add_states(run.points.max(axis=0), "max ", at="end")
        return run

    def _other_long_runs(self, h: float) -> list[LongRun]:
        """Records and returns the long runs from the other initial conditions."""
        runs = [run for _, run in self.dynamics.other_starts(h)]
        counts = Counter(run.word for run in runs if run.word)
        self.outcome.columns["starts_judged"] = counts.total()
        self.outcome.columns["share_right"] = counts["right"] / counts.total() if counts else None
        self.outcome.curves["words"] = dict(counts)
        return runs

    def _equilibria(self, h: float) -> None:
        """Records whether the solver keeps each of the model's equilibria, and its stability."""
        fates = self.dynamics.fates(h)
        self.outcome.columns["elementary_stable"] = self.dynamics.elementary_stable(h)
        for number, fate in enumerate(fates, 1):
            coordinates: dict[str, Any] = {
                "at": "equilibrium",
                "number": number,
                "kind": fate.kind,
                "fate": fate.change,
            }
            self._add_states(fate.state, **coordinates)
            add_value(self.outcome, "radius", fate.radius, **coordinates)
            add_value(self.outcome, "shift", fate.shift, **coordinates)
            if fate.change is None:
                add_note(
                    self.outcome,
                    f"What the solver does to equilibrium {number} cannot be determined: {fate.detail}.",
                )

    def _spurious_fixed_points(self, h: float, long_runs: list[LongRun]) -> None:
        """Records the solver's fixed points that are not equilibria of the model."""
        points = self.dynamics.spurious(h, long_runs)
        self.outcome.columns["spurious_fixed_points"] = len(points)
        for number, point in enumerate(points, 1):
            stable = None if point.radius is None else self.case.truth.is_stable(point.radius)
            coordinates: dict[str, Any] = {"at": "spurious", "number": number, "stable": stable}
            self._add_states(point.state, **coordinates)
            add_value(self.outcome, "radius", point.radius, **coordinates)

    def _find_limits(self, below: float = math.inf) -> StepLimits:
        """Searches for the solver's limits. `below` is a step size that is known to be inconsistent."""
        limits, time_scale = StepLimits(), self.case.settings.time_scale
        try:
            if not self.case.model.period and (elementary := self.dynamics.elementary_limit()).found:
                limits.columns["max_elementary_step"] = elementary.step / time_scale
        except bench.Skip as reason:
            limits.notes.append(f"No largest elementary stable step: {reason}.")
        try:
            consistent, limits.columns["consistency_lost"] = self.dynamics.consistent_limit(below)
        except bench.Skip as reason:
            limits.notes.append(f"No largest consistent step: {reason}.")
            limits.columns["consistency_lost"] = str(reason)
        else:
            limits.consistent_up_to, limits.is_limit = consistent.step, consistent.found
            column = "max_consistent_step" if consistent.found else "consistent_up_to"
            limits.columns[column] = consistent.step / time_scale
        return limits

    def _record_limits(self, limits: StepLimits) -> None:
        columns, h = self.outcome.columns, self.case.h
        is_inconsistent = (
            columns.get("long_run") not in ("right", None)
            or columns.get("share_right") not in (1, None)
            or columns.get("elementary_stable") is False
        )
        # The search can stride over a narrow window of bad step sizes, which this case may be in.
        if h and h < limits.consistent_up_to and is_inconsistent:
            limits = self._find_limits(below=h)
        columns.update(limits.columns)
        self.outcome.notes += limits.notes

    def _record_figure_data(self, solver_limits: StepLimits, long_runs: list[LongRun]) -> None:
        case, dynamics, columns, curves = self.case, self.dynamics, self.outcome.columns, self.outcome.curves
        true = curves["true"] = case.shared("true", lambda: figure_data.true_dynamics(case, dynamics))
        # All the cases of a solver share its diagram, so the limit that they share comes first.
        if solver_limits.is_limit and solver_limits.consistent_up_to:
            limit = solver_limits.consistent_up_to
        else:
            step = columns.get("max_consistent_step") or columns.get("max_elementary_step") or 0
            limit = step * case.settings.time_scale
        with self._noting_skip("No bifurcation diagram"):
            curves["diagram"] = case.shared(
                "diagram", lambda: figure_data.bifurcation_diagram(case, dynamics, limit), per_solver=True
            )
        if case.h and "paths" in true:
            with self._noting_skip("No phase plane"):
                curves["plane"] = figure_data.phase_plane(dynamics, case.h, long_runs, "basins" in true)

    def _add_states(self, y: np.ndarray, prefix: str = "", **coordinates: Any) -> None:
        """Adds a value for each state that is not an accumulator."""
        for index in self.dynamics.states:
            add_value(self.outcome, prefix + self.case.model.states[index], y[index], **coordinates)

    @contextmanager
    def _noting_skip(self, consequence: str) -> Iterator[None]:
        """Turns a `Skip` into a note, so that the rest of the case is still measured."""
        try:
            yield
        except bench.Skip as reason:
            add_note(self.outcome, f"{consequence}: {reason}.")


def summarise(rows: list[dict[str, Any]]) -> None:
    """Gives each solver the smallest limit that any of its cases found, and stores shared curves once."""
    by_solver: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        if row["status"] == "ok":
            by_solver.setdefault(row["label"], []).append(row)
    for cases in by_solver.values():
        smallest = min(cases, key=lambda row: row.get("max_consistent_step") or math.inf)
        for row in cases:
            row.update({column: smallest.get(column) for column in CONSISTENCY_COLUMNS})
        for row in cases[1:]:
            row["_curves"].pop("diagram", None)
    finished = [row for cases in by_solver.values() for row in cases]
    for row in finished[1:]:
        row["_curves"].pop("true", None)
