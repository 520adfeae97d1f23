"""The keys of a fit study. They are resolved by reading the data, and then checked against the model."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pydantic

import bench
from bench_studies.fit import observed
from bench_studies.quantities import expand_families, single_setting

# This solver explores from many starting points. It is compiled, and safe if a trial is stiff.
MULTISTART_SOLVER = bench.SolverEntry(use="rodas5p", tolerances=[1e-9])
DATA_KEYS = ("time", "epoch", "dates", "decimal", "sheet", "rows")  # which `Context.read_data` checks
VALUE_PREFIXES = ("", "bias ", "baseline ", "se ", "bias_se ")  # of a parameter's name, in values.csv

# The data probably count time otherwise than the model if they end this many horizons after its start, or
SUSPICIOUS_RATIO = 10  # if they begin this many of their own spans after it,
MIN_CALENDAR_TIME = 1500  # at a time so large that it may be a year or a spreadsheet's day.
PRINTED_PRECISION = 1e-9  # an interval that was copied from a message is this near the true one
TRIAL_CHANGE = 1e-4  # relative, to see whether the model lets a parameter change at all


class Unknown(bench.Schema):
    """A parameter or an initial value to fit: the first guess, and any bounds. A bare number is the guess."""

    start: float
    min: float | None = None
    max: float | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"start": value}

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max


class Settings(bench.Settings):
    """The keys of a fit study. docs/data.md describes them for users.

    Attributes:
        parameters: What is fitted. A state stands for its initial value.
        data: The data by column. Once resolved, it has numbers alone, under `time` and the keys of `observe`.
        data_file: Where `data` goes if it is a file's name, until the file is read.
        data_notes: The reader's remarks on how it understood the data.
        time: This and the other `DATA_KEYS` say how to read the data.
        at_events: On which side of an event a sample at the same time was taken.
        first_interval: The length of time that the first row of a diff covers.
        observe: The expression that each column measures. By default, each heading is its own expression.
        loss: What is minimised: squares of differences or of log ratios, or the Poisson deviance.
        weights: A number, a list or another column's name, by column. Once resolved, each is a list.
        starts: The number of starting points of the search, with the suite's own.
        optimiser: The method of the final descent.
        baseline: The accurate solver, against whose fit the bias is measured.
    """

    parameters: dict[str, Unknown] = pydantic.Field(min_length=1)
    data: dict[str, Any] = {}
    data_file: str | None = None
    data_notes: list[str] = []
    time: Any = None
    epoch: Any = None
    dates: Any = None
    decimal: Any = None
    sheet: Any = None
    rows: Any = None
    at_events: Literal["before", "after"] | None = None
    first_interval: float | None = pydantic.Field(None, gt=0)
    observe: dict[str, str] = {}
    loss: Literal["squares", "log", "poisson"] = "squares"
    weights: dict[str, Any] = {}
    starts: int = pydantic.Field(5, ge=1, le=1000)
    optimiser: Literal["least-squares", "nelder-mead"] = "least-squares"
    baseline: bench.SolverEntry = bench.SolverEntry(use="scipy-lsoda", tolerances=[1e-12])

    @pydantic.model_validator(mode="before")
    @classmethod
    def _data_may_name_a_file(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if isinstance(keys.get("data"), str):
            return {key: value for key, value in keys.items() if key != "data"} | {"data_file": keys["data"]}
        return keys

    def resolved(self, context: bench.Context) -> Settings:
        if bool(self.data) == bool(self.data_file):
            raise bench.InputError(
                'data: give a file, as data = "cases.csv", or columns, as data = { t = […], I = […] }'
            )
        model = context.own_model()
        weight_columns = [weight for weight in self.weights.values() if isinstance(weight, str)]

        def is_wanted(heading: str) -> bool:
            return heading in weight_columns or bool(observed.from_heading(model, heading))

        series = context.read_data(
            self.data_file or self.data,
            {key: getattr(self, key) for key in DATA_KEYS},
            [*self.observe, *weight_columns] if self.observe else is_wanted,
            self.time_scale,
        )
        observe = self.observe or {
            heading: observed.from_heading(model, heading) or heading
            for heading in series.columns
            if heading not in weight_columns
        }
        time = series.time or "time"
        if time in observe:
            raise bench.InputError(f"data: the column '{time}' cannot be both time and observed")
        data: dict[str, list[Any]] = {time: series.times, **{name: series.columns[name] for name in observe}}
        weights = {}
        for name, weight in self.weights.items():
            if name not in observe:
                raise bench.InputError(
                    f"weights: '{name}' is not observed. Choose from: {', '.join(observe)}."
                )
            weights[name] = _weights_by_row(name, weight, series.columns)

        # A row without values, such as one that is flagged as a dose, does no harm before the start.
        rows = [
            row
            for row, t in enumerate(series.times)
            if (t - series.epoch) * self.time_scale >= model.t_start
            or any(data[name][row] is not None for name in observe)
        ]
        if rows:
            data = {name: [column[row] for row in rows] for name, column in data.items()}
            weights = {name: [column[row] for row in rows] for name, column in weights.items()}
        return self.model_copy(
            update={
                "parameters": expand_families(context, self.parameters),
                "data": data,
                "data_file": None,
                "data_notes": series.notes,
                "time": time,
                "epoch": series.epoch,
                "rows": None,
                "observe": observe,
                "weights": weights,
            }
        )

    def value_names(self, model: bench.Model) -> Collection[str]:
        if not self.observe:
            raise bench.InputError("data: give a column of times and at least one other")
        self._check_start(model)
        self._check_horizon(model)
        self._check_observed(model)
        self._check_bounds()
        self._check_values(model)
        self._check_parameters_can_change(model)
        single_setting(self.baseline, "baseline")
        return [f"{prefix}{name}" for name in self.parameters for prefix in VALUE_PREFIXES]

    def other_solvers(self) -> list[bench.SolverEntry]:
        return [self.baseline, MULTISTART_SOLVER]

    @property
    def times(self) -> np.ndarray:
        """The time of each row of the data, as the model counts it."""
        assert self.time
        return (np.array(self.data[self.time], float) - self.epoch) * self.time_scale

    @property
    def diff_columns(self) -> list[bool]:
        """For each observed column, whether it is a change over an interval."""
        return [observed.has_diff(text) for text in self.observe.values()]

    def until_last_time(self, model: bench.Model) -> bench.Model:
        """Returns the model with its end at the data's last time, or at `t_end` if that is later."""
        t_end = -np.inf if self.t_end is None else self.t_end * self.time_scale
        return model.until(max(self.times.max(), t_end))

    def data_and_weights(self, model: bench.Model) -> tuple[np.ndarray, np.ndarray]:
        """Returns arrays with a column for each that is observed. A value that is not fitted is NaN."""
        data = np.array([self.data[name] for name in self.observe], float).T
        weights = np.array([self.weights.get(name, [1] * len(data)) for name in self.observe], float).T
        data[np.outer(self.times == model.t_start, self.diff_columns)] = np.nan  # it covers no interval
        return np.where(weights > 0, data, np.nan), weights

    def _check_start(self, model: bench.Model) -> None:
        """Checks that the data, and the interval of their first diff, do not begin before the model."""
        lead = self.times.min() - model.t_start
        if lead < 0:
            raise bench.InputError(
                f"data: the first time ({self.times.min():g}) is before the start ({model.t_start:g}). "
                "Set `epoch` to what the data call t = 0, in the model if that has tables with dates."
            )
        if self.first_interval is None:
            return
        if not any(self.diff_columns):
            raise bench.InputError("first_interval: this goes with a column that is observed as diff(…)")
        if self.first_interval * self.time_scale > lead * (1 + PRINTED_PRECISION):
            raise bench.InputError(
                f"first_interval: it would begin before the start, which is {lead / self.time_scale:g} "
                "before the first row. Set `epoch` earlier."
            )

    def _check_horizon(self, model: bench.Model) -> None:
        """Refuses times that seem to have another origin or unit, unless `t_end` covers them."""
        if self.t_end is not None and self.t_end * self.time_scale >= self.times.max():
            return
        first, last = self.times.min() - model.t_start, self.times.max() - model.t_start
        horizon = 0 if model.t_end is None else model.duration
        is_far_past_horizon = last > SUSPICIOUS_RATIO * horizon > 0
        is_calendar = (
            first > MIN_CALENDAR_TIME * self.time_scale and first > SUSPICIOUS_RATIO * (last - first) > 0
        )
        if not (is_far_past_horizon or (is_calendar and last > horizon)):
            return
        where = (
            f"far past the horizon ({model.t_end:g})"
            if horizon
            else f"far from the start ({model.t_start:g})"
        )
        raise bench.InputError(
            f"data: the column '{self.time}' has t from {self.times.min():g} to {self.times.max():g}, "
            f"{where}. Set `epoch` to what the data call t = 0, or `time_scale` if their unit differs. "
            f"If they are right, give the study t_end = {np.ceil(self.times.max() / self.time_scale):.0f}."
        )

    def _check_observed(self, model: bench.Model) -> None:
        for name, text in self.observe.items():
            try:
                observed.parse(self.until_last_time(model), text)
            except bench.InputError as error:
                key = f"observe.{name}"
                if name == text:
                    key = "data (headings are expressions, unless `observe` maps them to some)"
                raise bench.InputError(f"{key}: {error}") from None
            if observed.has_diff(text) and len(set(self.times)) < len(self.times):
                raise bench.InputError(
                    f"observe.{name}: diff needs one row for each time, and a time repeats"
                )

    def _check_bounds(self) -> None:
        for name, unknown in self.parameters.items():
            lower, upper = unknown.bounds
            if not lower <= unknown.start <= upper or lower == upper:
                raise bench.InputError(
                    f"parameters.{name}: the start must lie between min and max, and min must be below max"
                )

    def _check_values(self, model: bench.Model) -> None:
        """Checks that there are enough values, and that the loss is defined for them."""
        data, _ = self.data_and_weights(model)
        if np.isfinite(data).sum() < len(self.parameters):
            raise bench.InputError(
                "data: there are fewer values than parameters to fit. Fit fewer parameters, or add data."
            )
        if self.loss == "log" and np.any(data <= 0):
            need = "positive data. For counts, use poisson"
        elif self.loss == "poisson" and np.any(data < 0):
            need = "data that are not negative"
        else:
            return
        raise bench.InputError(f"loss: one value is {np.nanmin(data):g}, but {self.loss} needs {need}.")

    def _check_parameters_can_change(self, model: bench.Model) -> None:
        """Lets the model refuse a parameter that cannot change at all, such as a count of states."""
        starts = {name: unknown.start for name, unknown in self.parameters.items()}
        model.with_values(starts)
        for name, start in starts.items():
            change = TRIAL_CHANGE * (abs(start) or 1)
            try:
                model.with_values(starts | {name: start + change})
            except bench.InputError:
                model.with_values(starts | {name: start - change})


def _weights_by_row(name: str, weight: object, columns: Mapping[str, Sequence[float | None]]) -> list[float]:
    """Returns a column's weights, given as a number, a list or another column. A row with no value gets 0."""
    count = len(columns[name])
    weights: Sequence[Any]
    if isinstance(weight, str):
        weights = columns.get(weight, [])
    else:
        weights = weight if isinstance(weight, list) else [weight] * count
    if weights and len(weights) == count:
        weights = [0 if value is None else number for number, value in zip(weights, columns[name])]
        if all(type(number) in (int, float) and 0 <= number < np.inf for number in weights):
            return weights
    raise bench.InputError(
        f"weights.{name}: give a number, a column's name or a list of {count}, with none missing or negative"
    )
