"""The keys of a fit study, and one case of it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, Literal

import numpy as np
import pydantic

import bench
from bench_studies.fit.data import read_columns, time_column
from bench_studies.quantities import one_setting, other_run, parsed

FAR = 1e10  # the residual of a trial that cannot be solved, in units of the data's size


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
    parameters: dict[str, Unknown] = pydantic.Field(min_length=1)  # or states, for their starting values
    data: dict[str, list[float | None]] = {}
    data_file: str | None = None
    decimal: Literal[".", ","] | None = None
    observe: dict[str, str] = {}  # column to expression; by default every heading is an expression
    epoch: float = 0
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
        if not self.data_file:
            return self
        text = context.read_text(self.data_file)
        try:
            return self.model_copy(
                update={"data": read_columns(text, self.decimal, self.observe), "data_file": None}
            )
        except bench.InputError as error:
            raise bench.InputError(f"{self.data_file}: {error}") from None

    @property
    def time_column(self) -> str:
        return time_column(self.data, self.observe)

    @property
    def times(self) -> np.ndarray:
        return (np.array(self.data[self.time_column], float) - self.epoch) * self.time_scale

    @property
    def observed(self) -> dict[str, str]:
        return self.observe or {name: name for name in self.data if name != self.time_column}

    def ending(self, model: bench.Model) -> bench.Model:
        return model.until(
            max(self.times.max(), -np.inf if self.t_end is None else self.t_end * self.time_scale)
        )

    def value_names(self, model: bench.Model) -> Collection[str]:
        if (
            len({len(column) for column in self.data.values()}) > 1
            or not len(self.times)
            or not self.observed
        ):
            raise bench.InputError(
                "data: give a column of times and at least one other, all of the same length"
            )
        if not np.all(self.times >= model.t_start):
            raise bench.InputError(
                f"data: every row needs a time, and none before the start ({model.t_start:g})"
            )
        for name in self.observe:
            if name not in self.data:
                raise bench.InputError(
                    f"observe: the data have no column '{name}'. They have: {', '.join(self.data)}."
                )
        parsed(
            self.ending(model),
            "data (headings are expressions, unless `observe` maps them to some)",
            self.observed,
        )
        for name, unknown in self.parameters.items():
            if (
                not unknown.bounds[0] <= unknown.start <= unknown.bounds[1]
                or unknown.bounds[0] == unknown.bounds[1]
            ):
                raise bench.InputError(f"parameters.{name}: the start must lie between min and max")
        if sum(value is not None for name in self.observed for value in self.data[name]) < len(
            self.parameters
        ):
            raise bench.InputError("data: there are fewer values than parameters to fit")
        model.with_values({name: unknown.start for name, unknown in self.parameters.items()})
        one_setting(self.baseline, "baseline")
        return [f"{prefix}{name}" for name in self.parameters for prefix in ("", "bias ", "baseline ")]

    def other_solvers(self) -> list[bench.SolverEntry]:
        return [self.baseline]


class Fit:
    """Works on parameters divided by their starting values, so that their sizes do not matter."""

    def __init__(self, case: bench.Case, run: Callable[[bench.Model], bench.Run]) -> None:
        self.settings: Settings = case.settings
        self.model, self.run, self.solves = self.settings.ending(case.model), run, 0
        self.data = np.array([self.settings.data[name] for name in self.settings.observed], float).T
        self.known = ~np.isnan(self.data)
        self.size = np.abs(self.data[self.known]).max() or 1.0
        self.scales = np.array([abs(unknown.start) or 1.0 for unknown in self.settings.parameters.values()])

    def model_at(self, values: np.ndarray) -> bench.Model:
        return self.model.with_values(dict(zip(self.settings.parameters, values)))

    def observe(self, model: bench.Model, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        return model.evaluate([model.parse(text) for text in self.settings.observed.values()], times, states)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        self.solves += 1
        try:
            model = self.model_at(x * self.scales)
            found = self.observe(model, self.settings.times, self.run(model).at(self.settings.times))
        except (bench.InputError, bench.Skip):
            if self.solves == 1:
                raise
            return np.full(self.known.sum(), FAR)
        return np.clip(np.nan_to_num((found - self.data)[self.known] / self.size, nan=FAR), -FAR, FAR)

    def best(self) -> np.ndarray:
        from scipy.optimize import least_squares, minimize

        unknowns = self.settings.parameters.values()
        x, bounds = np.array([each.start for each in unknowns]), np.array([each.bounds for each in unknowns])
        x, bounds = x / self.scales, bounds / self.scales[:, None]
        if np.abs(self.residuals(x)).max() >= FAR:
            raise bench.GaveUp("the solver does not reach the data from the starting parameters")
        if self.settings.optimiser == "nelder-mead":
            options = {"xatol": 1e-9, "fatol": np.inf, "maxfev": 1000 * len(x)}
            found = minimize(
                lambda x: np.sum(self.residuals(x) ** 2),
                x,
                method="Nelder-Mead",
                bounds=bounds,
                options=options,
            )
        else:
            limits = {"xtol": 1e-11, "ftol": 1e-14, "gtol": 1e-15, "max_nfev": 200 * len(x)}
            found = least_squares(self.residuals, x, "3-point", tuple(bounds.T), diff_step=1e-4, **limits)
        if not found.success:
            raise bench.GaveUp(f"the optimiser did not converge: {found.message}")
        return np.asarray(found.x * self.scales)

    def is_determined(self, values: np.ndarray) -> bool:
        """Whether the data tell all the parameters apart near these values."""
        x = values / self.scales
        slopes = [
            self.residuals(x + shift) - self.residuals(x - shift)
            for shift in 1e-4 * np.diag(np.abs(x) + 1e-3)
        ]
        strengths = np.linalg.svd(slopes, compute_uv=False)
        return bool(strengths[-1] > 1e-6 * strengths[0] or np.abs(slopes).max() > FAR / 2)


def baseline(case: bench.Case) -> dict[str, Any]:
    """The fit with next to no solver error, or why there is none to compare with."""
    settings = case.settings
    fit = Fit(case, lambda model: other_run(case, settings.baseline, model))
    try:
        values = fit.best()
    except (bench.GaveUp, bench.Skip) as reason:
        return {"note": f"No bias is given, because the baseline fit failed: {reason}."}
    model = fit.model_at(values)
    reference, t = bench.Truth(model).reference, np.linspace(*model.span, 200)
    curve = {"t": t / settings.time_scale + settings.epoch, "y": fit.observe(model, t, reference(t)).T}
    if not np.all(np.abs(fit.run(model).at(t) - reference(t)) <= 1e-6 * reference.scale):
        return {"note": "No bias is given, because the solver under `baseline` is not accurate here."}
    if not fit.is_determined(values):
        return {
            "note": "No bias is given, because the data do not determine all the parameters.",
            "curve": curve,
        }
    return {"values": values, "curve": curve}


def measure(case: bench.Case) -> bench.Outcome:
    fit = Fit(case, case.run)
    values = fit.best()
    outcome = bench.Outcome.of(case.run(fit.model_at(values)))
    residuals = fit.residuals(values / fit.scales) * fit.size
    outcome.columns |= {"solves": fit.solves, "residual_rms": np.sqrt(np.mean(residuals**2))}
    true = case.shared("baseline", lambda: baseline(case))
    outcome.notes += filter(None, [true.get("note")])
    outcome.curves = (
        {"baseline": true["curve"], "names": list(fit.settings.observed), "time": fit.settings.time_column}
        if "curve" in true
        else {}
    )
    found = {"": values}
    if "values" in true:
        found |= {"baseline ": true["values"], "bias ": (values - true["values"]) / np.abs(true["values"])}
        outcome.columns["largest_bias"] = np.abs(found["bias "]).max()
    for prefix, numbers in found.items():
        outcome.values += [
            {"quantity": prefix + name, "value": each}
            for name, each in zip(case.settings.parameters, numbers)
        ]
    return outcome
