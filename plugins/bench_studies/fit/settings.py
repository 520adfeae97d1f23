"""The keys of a fit study."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import pydantic

import bench
from bench_studies.fit import observed
from bench_studies.quantities import expand_families, single_setting

FAR_PAST = 10  # horizons, or spans of the data before their first time
CALENDAR = 1500  # a first time from here on may be a year or a spreadsheet's day
SCOUT = bench.SolverEntry(use="rodas5p", tolerances=[1e-9])  # compiled, and safe if a trial is stiff
ROUNDED = 1e-9  # a length that was copied from a message is this near the true one
NUDGE = 1e-4
READING = ("time", "epoch", "dates", "decimal", "sheet", "rows")
PREFIXES = ("", "bias ", "baseline ", "se ", "bias_se ")


class Unknown(bench.Schema):
    start: float
    min: float | None = None
    max: float | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"start": given}

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max


class Settings(bench.Settings):
    """Once resolved, `data` holds numbers, `time` and `observe` name its columns, and `weights` are lists."""

    parameters: dict[str, Unknown] = pydantic.Field(min_length=1)  # or states, for their starting values
    data: dict[str, Any] = {}
    data_file: str | None = None
    data_notes: list[str] = []
    # The `READING` keys, which `Context.read_data` checks.
    time: Any = None
    epoch: Any = None
    dates: Any = None
    decimal: Any = None
    sheet: Any = None
    rows: Any = None
    at_events: Literal["before", "after"] | None = None  # the side of an event on which a sample was taken
    first_interval: float | None = pydantic.Field(None, gt=0)  # what the first row of a diff covers
    observe: dict[str, str] = {}  # column to expression; by default every heading is an expression
    loss: Literal["squares", "log", "poisson"] = "squares"
    weights: dict[str, Any] = {}
    starts: int = pydantic.Field(5, ge=1, le=1000)
    optimiser: Literal["least-squares", "nelder-mead"] = "least-squares"
    baseline: bench.SolverEntry = bench.SolverEntry(use="scipy-lsoda", tolerances=[1e-12])

    @pydantic.model_validator(mode="before")
    @classmethod
    def _data_may_name_a_file(cls, keys: Any) -> Any:
        if isinstance(keys.get("data"), str):
            return {key: value for key, value in keys.items() if key != "data"} | {"data_file": keys["data"]}
        return keys

    def resolved(self, context: bench.Context) -> Settings:
        if bool(self.data) == bool(self.data_file):
            raise bench.InputError(
                'data: give a file, as data = "cases.csv", or columns, as data = { t = […], I = […] }'
            )
        model = context.own_model()
        weighing = [each for each in self.weights.values() if isinstance(each, str)]
        keys = {key: getattr(self, key) for key in READING}

        def is_measured(heading: str) -> bool:
            return heading in weighing or bool(observed.meaning(model, heading))

        wanted = [*self.observe, *weighing] if self.observe else is_measured
        series = context.read_data(self.data_file or self.data, keys, wanted, self.time_scale)
        observe = self.observe or {
            name: observed.meaning(model, name) or name for name in series.columns if name not in weighing
        }
        time = series.time or "time"
        if time in observe:
            raise bench.InputError(f"data: the column '{time}' cannot be both time and observed")
        # A row without values, such as one that is flagged, does no harm before the start.
        rows = [
            row
            for row, t in enumerate(series.times)
            if (t - series.epoch) * self.time_scale >= model.t_start
            or any(series.columns[name][row] is not None for name in observe)
        ] or range(len(series.times))
        data: dict[str, list[Any]] = {time: series.times, **{name: series.columns[name] for name in observe}}
        weights = {name: _weights(name, each, observe, series) for name, each in self.weights.items()}
        found = {
            "data": {name: [column[row] for row in rows] for name, column in data.items()},
            "weights": {name: [column[row] for row in rows] for name, column in weights.items()},
            "parameters": expand_families(context, self.parameters),
        }
        read = {"data_file": None, "data_notes": series.notes, "time": time, "epoch": series.epoch}
        return self.model_copy(update=found | read | {"observe": observe, "rows": None})

    @property
    def times(self) -> np.ndarray:
        assert self.time
        return (np.array(self.data[self.time], float) - self.epoch) * self.time_scale

    def ending(self, model: bench.Model) -> bench.Model:
        return model.until(
            max(self.times.max(), -np.inf if self.t_end is None else self.t_end * self.time_scale)
        )

    def measured(self, model: bench.Model) -> tuple[np.ndarray, np.ndarray]:
        """The data and their weights, a column for each that is observed. What is left out is NaN."""
        data = np.array([self.data[name] for name in self.observe], float).T
        weights = np.array([self.weights.get(name, [1] * len(data)) for name in self.observe], float).T
        changes = [observed.is_change(each) for each in self.observe.values()]
        data[np.outer(self.times == model.t_start, changes)] = np.nan
        return np.where(weights > 0, data, np.nan), weights

    def value_names(self, model: bench.Model) -> Collection[str]:
        if not self.observe:
            raise bench.InputError("data: give a column of times and at least one other")
        self._check_times(model)
        for name, text in self.observe.items():
            try:
                observed.parsed(self.ending(model), text)
            except bench.InputError as error:
                key = "data (headings are expressions, unless `observe` maps them to some)"
                raise bench.InputError(f"{key if name == text else f'observe.{name}'}: {error}") from None
            if observed.is_change(text) and len(set(self.times)) < len(self.times):
                raise bench.InputError(
                    f"observe.{name}: diff needs one row for each time, and a time repeats"
                )
        for name, unknown in self.parameters.items():
            if (
                not unknown.bounds[0] <= unknown.start <= unknown.bounds[1]
                or unknown.min == unknown.start == unknown.max
            ):
                raise bench.InputError(f"parameters.{name}: the start must lie between min and max")
        data = self.measured(model)[0]
        if np.isfinite(data).sum() < len(self.parameters):
            raise bench.InputError("data: there are fewer values than parameters to fit")
        if self.loss != "squares" and np.any(data <= 0 if self.loss == "log" else data < 0):
            need = (
                "positive data. For counts, use poisson"
                if self.loss == "log"
                else "data that are not negative"
            )
            raise bench.InputError(f"loss: one value is {np.nanmin(data):g}, but {self.loss} needs {need}.")
        starts = {name: unknown.start for name, unknown in self.parameters.items()}
        model.with_values(starts)
        for name, start in starts.items():  # some cannot change at all, such as a count of states
            try:
                model.with_values(starts | {name: start + NUDGE * (abs(start) or 1)})
            except bench.InputError:
                model.with_values(starts | {name: start - NUDGE * (abs(start) or 1)})
        single_setting(self.baseline, "baseline")
        return [f"{prefix}{name}" for name in self.parameters for prefix in PREFIXES]

    def _check_times(self, model: bench.Model) -> None:
        first, last = self.times.min() - model.t_start, self.times.max() - model.t_start
        if first < 0:
            raise bench.InputError(
                f"data: the first time ({self.times.min():g}) is before the start ({model.t_start:g}). "
                "Set `epoch` to what the data call t = 0, in the model if that has tables with dates."
            )
        if self.first_interval is not None:
            if not any(map(observed.is_change, self.observe.values())):
                raise bench.InputError("first_interval: this goes with a column that is observed as diff(…)")
            if self.first_interval * self.time_scale > first * (1 + ROUNDED):
                raise bench.InputError(
                    f"first_interval: it would begin before the start, which is {first / self.time_scale:g} "
                    "before the first row. Set `epoch` earlier."
                )
        if self.t_end is not None and self.t_end * self.time_scale >= self.times.max():
            return
        by_calendar = first > CALENDAR * self.time_scale and first > FAR_PAST * (last - first) > 0
        horizon = 0 if model.t_end is None else model.duration
        if last > FAR_PAST * horizon > 0 or (by_calendar and last > horizon):
            end = np.ceil(self.times.max() / self.time_scale)
            beyond = (
                f"far past the horizon ({model.t_end:g})"
                if horizon
                else f"far from the start ({model.t_start:g})"
            )
            raise bench.InputError(
                f"data: the column '{self.time}' has t from {self.times.min():g} to {self.times.max():g}, "
                f"{beyond}. Set `epoch` to what the data call t = 0, or `time_scale` if their unit differs. "
                f"If they are right, give the study t_end = {end:.0f}."
            )

    def other_solvers(self) -> list[bench.SolverEntry]:
        return [self.baseline, SCOUT]


def _weights(name: str, given: Any, observe: Collection[str], series: Any) -> list[float]:
    if name not in observe:
        raise bench.InputError(f"weights: '{name}' is not observed. Choose from: {', '.join(observe)}.")
    count = len(series.times)
    found = series.columns.get(given) if isinstance(given, str) else given
    if not isinstance(given, (str, list)):
        found = [given] * count
    if found and len(found) == count:
        found = [0 if value is None else each for each, value in zip(found, series.columns[name])]
        if all(type(each) in (int, float) and 0 <= each < np.inf for each in found):
            return found
    raise bench.InputError(
        f"weights.{name}: give a number, a column's name or a list of {count}, with none missing or negative"
    )
