"""The keys of a dynamics study, and one case of it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pydantic

import bench
from bench_studies.dynamics import pictures
from bench_studies.quantities import parse_quantities

LIMITS = ("max_consistent_step", "consistent_up_to", "consistency_lost")
COLUMNS = [
    *("long_run", "long_run_detail", "long_run_period", "share_right", "starts_judged"),
    *("elementary_stable", "spurious_fixed_points", "max_elementary_step", *LIMITS),
]
LONGEST_PERIOD = 64  # more points than this are no cycle, but the last of a closed curve


class Range(bench.Schema):
    min: float
    max: float

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.min < self.max:
            raise ValueError("min must be below max")
        return self


class Scan(Range):
    min: float = pydantic.Field(0, ge=0)
    points: int = pydantic.Field(400, ge=2, le=5000)
    log: bool = False


class Settings(bench.Settings):
    starts: int = pydantic.Field(32, ge=0, le=4096)
    box: dict[str, Range] = {}
    scan: Scan | None = None  # the steps of the bifurcation diagram
    iterations: int = pydantic.Field(10_000, ge=256, le=10_000_000)
    show: str = ""  # the expression on its other axis

    def value_names(self, model: bench.Model) -> Collection[str]:
        parse_quantities(model, "show", {"show": self.show} if self.show else {})
        for name in self.box.keys() - set(model.states):
            parse_quantities(model, "box", {name: name})
            raise bench.InputError(f"box: '{name}' is not a state")
        if self.scan and self.scan.log and not self.scan.min:
            raise bench.InputError("scan: with log = true, min must be above 0")
        return [
            *model.states,
            *(f"{end} {name}" for name in model.states for end in ("min", "max")),
            "radius",
            "shift",
        ]


def measure(case: bench.Case) -> bench.Outcome:
    assert case.solver
    if case.solver.adaptive:
        raise bench.Skip("an adaptive solver has no map from one state to the next")
    run = (
        case.run() if case.h else bench.Run(case.model, case.solver, case.model.duration, None, case.options)
    )
    box = {name: (each.min, each.max) for name, each in case.settings.box.items()}
    found = _Case(case, bench.Dynamics(run, case.truth, case.settings.starts, box), bench.Outcome.of(run))
    return found.measured()


class _Case:
    def __init__(self, case: bench.Case, dynamics: bench.Dynamics, outcome: bench.Outcome) -> None:
        self.case, self.dynamics, self.outcome, self.columns = case, dynamics, outcome, outcome.columns
        self.scale = case.settings.time_scale

    @contextmanager
    def asking(self, subject: str) -> Iterator[None]:
        try:
            yield
        except bench.Skip as reason:
            self.outcome.notes.append(f"{subject}: {reason}.")

    def add(self, state: np.ndarray, prefix: str = "", **coordinates: Any) -> None:
        kept = self.dynamics.states
        for index in kept:
            self.add_value(prefix + self.case.model.states[index], state[index], **coordinates)

    def add_value(self, quantity: str, value: float | None, **coordinates: Any) -> None:
        self.outcome.values.append({**coordinates, "quantity": quantity, "value": value})

    def measured(self) -> bench.Outcome:
        case, curves = self.case, self.outcome.curves
        with self.asking("No long run is judged"):
            self.outcome.notes += filter(None, [case.truth.destination.remark])
        runs = self.long_runs(case.h) if case.h else []
        if case.h and not case.model.period:
            self.fixed_points(case.h, runs)
        self.limits()
        step = self.columns.get("max_consistent_step") or self.columns.get("max_elementary_step") or 0
        limit = step * self.scale
        curves["true"] = case.shared("true", lambda: pictures.true_side(case, self.dynamics))
        with self.asking("No bifurcation diagram"):
            curves["diagram"] = pictures.diagram(
                case, self.dynamics, self.shared("limit", self.limit)[3] or limit
            )
        if case.h and "paths" in curves["true"]:
            with self.asking("No phase plane"):
                curves["plane"] = pictures.plane(self.dynamics, case.h, runs, "basins" in curves["true"])
        return self.outcome

    def shared(self, name: str, compute: Any) -> Any:
        return self.case.shared(name, compute, per_solver=True)

    def long_runs(self, h: float) -> list[Any]:
        runs = []
        with self.asking("No long run is judged"):
            runs.append(own := self.dynamics.long_run(h))
            self.columns |= {"long_run": own.word, "long_run_detail": own.detail}
            if own.word is None:
                self.outcome.notes.append(f"The long run cannot be told: {own.detail}.")
            elif len(own.points) == 1:
                self.add(own.points[0], at="end")
            if own.word and len(own.points):
                self.columns["long_run_period"] = (
                    len(own.points) if len(own.points) <= LONGEST_PERIOD else None
                )
                self.add(own.points.min(axis=0), "min ", at="end")
                self.add(own.points.max(axis=0), "max ", at="end")
        with self.asking("No long run is judged"):
            others = [run for _, run in self.dynamics.other_starts(h)]
            words = [run.word for run in others if run.word]
            self.columns |= {
                "starts_judged": len(words),
                "share_right": words.count("right") / len(words) if words else None,
            }
            self.outcome.curves["words"] = {word: words.count(word) for word in dict.fromkeys(words)}
            runs += others
        return runs

    def fixed_points(self, h: float, runs: list[Any]) -> None:
        fates = self.dynamics.fates(h)
        self.columns["elementary_stable"] = self.dynamics.elementary_stable(h)
        for number, fate in enumerate(fates, 1):
            where = {"at": "equilibrium", "number": number, "kind": fate.kind, "fate": fate.change}
            self.add(fate.state, **where)
            self.add_value("radius", fate.radius, **where)
            self.add_value("shift", fate.shift, **where)
            if fate.change is None:
                self.outcome.notes.append(f"The fate of equilibrium {number} cannot be told: {fate.detail}.")
        spurious = self.dynamics.spurious(h, runs)
        self.columns["spurious_fixed_points"] = len(spurious)
        for number, point in enumerate(spurious, 1):
            stable = None if point.radius is None else self.case.truth.is_stable(point.radius)
            where = {"at": "spurious", "number": number, "stable": stable}
            self.add(point.state, **where)
            self.add_value("radius", point.radius, **where)

    def limit(self, below: float = math.inf) -> tuple[dict[str, Any], list[str], float, float]:
        """The columns and the notes; then the step up to which all was right, and that if it is a limit."""
        columns: dict[str, Any] = {}
        notes, reached, found = [], 0.0, False
        try:
            if not self.case.model.period and (local := self.dynamics.elementary_limit()).found:
                columns["max_elementary_step"] = local.step / self.scale
        except bench.Skip as reason:
            notes.append(f"No largest elementary stable step: {reason}.")
        try:
            (reached, found), columns["consistency_lost"] = self.dynamics.consistent_limit(below)
            columns["max_consistent_step" if found else "consistent_up_to"] = reached / self.scale
        except bench.Skip as reason:
            notes.append(f"No largest consistent step: {reason}.")
            columns["consistency_lost"] = str(reason)
        return columns, notes, reached, reached * found

    def limits(self) -> None:
        columns, notes, reached, _ = self.shared("limit", self.limit)
        # The search can stride over a narrow window of steps, which this case may be in.
        if self.case.h and self.case.h < reached and self.is_wrong():
            columns, notes, *_ = self.limit(below=self.case.h)
        self.columns |= columns
        self.outcome.notes += notes

    def is_wrong(self) -> bool:
        columns = self.columns
        return (
            columns.get("long_run") not in ("right", None)
            or columns.get("share_right") not in (1, None)
            or columns.get("elementary_stable") is False
        )


def summarise(rows: list[dict[str, Any]]) -> None:
    """A solver's limit is the least that any of its cases found, and what cases share is stored once."""
    by_label: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        if row["status"] == "ok":
            by_label.setdefault(row["label"], []).append(row)
    for own in by_label.values():
        least = min(own, key=lambda row: row.get("max_consistent_step") or math.inf)
        for row in own:
            row |= {column: least.get(column) for column in LIMITS}
        for row in own[1:]:
            row["_curves"].pop("diagram", None)
    for row in [row for own in by_label.values() for row in own][1:]:
        row["_curves"].pop("true", None)
