"""The residuals of a fit, as a function of its parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import bench
from bench_studies.fit import sampling
from bench_studies.fit.settings import Settings

FAR = 1e10  # the residual of a trial that cannot be solved, in units of the data's size
STEP = 1e-4  # of a difference, relative to the parameter
_NEAR_ZERO = 1e-3  # of its start: a parameter below this is stepped as if it were this large
_LEAST_MEAN = 1e-14  # of a column's largest value, where a logarithm needs the model to be positive
_SERIES = 1e-4  # below this relative misfit, the deviance loses its digits to cancellation


class Problem:
    """x holds the parameters divided by `scales`, by default their starts, so that units do not matter."""

    def __init__(
        self, case: bench.Case, run: Callable[[bench.Model], bench.Run], scales: np.ndarray | None = None
    ) -> None:
        settings: Settings = case.settings
        self.settings, self.model, self.run, self.solves = settings, settings.ending(case.model), run, 0
        order = np.argsort(settings.times, kind="stable")
        self.times = settings.times[order]
        self.data, self.weights = (each[order] for each in settings.measured(self.model))
        self.known = ~np.isnan(self.data)
        self.names, unknowns = list(settings.parameters), settings.parameters.values()
        self.scales = np.array([abs(each.start) or 1.0 for each in unknowns]) if scales is None else scales
        self.start = np.array([each.start for each in unknowns]) / self.scales
        self.low, self.high = np.array([each.bounds for each in unknowns]).T / self.scales
        weighed = (np.sqrt(self.weights) * np.abs(self.data))[self.known]
        self.size = (weighed.max() or 1.0) if settings.loss == "squares" else 1.0
        self.refusal: Exception | None = None  # the last reason that a trial could not be made

    def model_at(self, x: np.ndarray) -> bench.Model:
        return self.model.with_values(dict(zip(self.names, x * self.scales)))

    def predicted(self, x: np.ndarray) -> np.ndarray:
        """A value for each of the data; NaN where the solver does not get there."""
        self.solves += 1
        try:
            run = self.run(self.model_at(x))
            return sampling.predictions(self.settings, run, self.times, self.settings.at_events == "before")
        except (bench.InputError, bench.Skip) as reason:
            if self.solves == 1:
                raise
            self.refusal = reason
            return np.full(self.data.shape, np.nan)

    def positive(self, predicted: np.ndarray) -> np.ndarray:
        largest = np.where(self.known, self.data, 0).max(axis=0)
        return np.maximum(predicted, _LEAST_MEAN * np.where(largest > 0, largest, 1))

    def misfits(self, predicted: np.ndarray) -> np.ndarray:
        """Their squares add up to the loss. NaN where there are no data."""
        found = predicted - self.data
        if self.settings.loss == "log":
            found = np.log(self.positive(predicted) / self.data)
        elif self.settings.loss == "poisson":
            mean = self.positive(predicted)
            u = mean / self.data - 1
            half = np.where(np.abs(u) < _SERIES, u**2 / 2 - u**3 / 3 + u**4 / 4, u - np.log(mean / self.data))
            found = np.sign(u) * np.sqrt(2 * np.where(self.data == 0, mean, self.data * half))
        return found * np.sqrt(self.weights)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        found = self.misfits(self.predicted(x))[self.known] / self.size
        return np.clip(np.nan_to_num(found, nan=FAR), -FAR, FAR)

    def cost(self, x: np.ndarray) -> float:
        return float(np.sum(self.residuals(x) ** 2))

    def slopes(self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        """A column for each parameter, by differences of second order that stay inside the bounds."""
        columns = []
        for k, unit in enumerate(np.eye(len(x))):
            step = min(STEP * (abs(x[k]) + _NEAR_ZERO), (self.high[k] - self.low[k]) / 4)
            if self.low[k] <= x[k] - step and x[k] + step <= self.high[k]:
                columns.append((function(x + step * unit) - function(x - step * unit)) / (2 * step))
            else:
                step *= 1 if x[k] - step < self.low[k] else -1
                here, near, far = (function(x + count * step * unit) for count in range(3))
                columns.append((4 * near - 3 * here - far) / (2 * step))
        return np.column_stack(columns)
