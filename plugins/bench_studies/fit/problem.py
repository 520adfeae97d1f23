"""The residuals of a fit, as a function of its parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import bench
from bench_studies.fit import sampling
from bench_studies.fit.settings import Settings

PENALTY = 1e10  # the residual of a trial that cannot be solved, relative to the data's scale
DIFFERENCE_STEP = 1e-4  # relative to the parameter
MIN_DIFFERENCE_SCALE = 1e-3  # is added to a scaled parameter's magnitude, so that one at zero has a step too
MIN_PREDICTION = 1e-14  # relative to a column's largest value, where a logarithm needs the model positive
SERIES_BELOW = (
    1e-4  # at a smaller relative misfit, the formula of the deviance loses its digits to cancellation
)


class Problem:
    """A nonlinear least-squares problem in x, the parameters divided by `scales` to remove their units.

    Args:
        case: The case, for its model and its settings.
        run: Returns the run that solves a model with trial parameters.
        scales: The typical magnitude of each parameter. By default it is that of the first guess.

    Attributes:
        names: The names of the parameters.
        start: The first guess of x.
        lower: The lower bounds of x.
        upper: Its upper bounds.
        times: The times of the data, in increasing order.
        data: The data, with a row for each time and a column for each that is observed.
        weights: Their weights, in the same shape.
        has_value: Which of them are fitted.
        data_scale: What the misfits are divided by, so that `residuals` have no unit.
        solves: How many times the model has been solved.
        last_refusal: The last reason for which the model or the solver refused a trial.
    """

    def __init__(
        self, case: bench.Case, run: Callable[[bench.Model], bench.Run], scales: np.ndarray | None = None
    ) -> None:
        settings: Settings = case.settings
        self.settings, self.model, self.run = settings, settings.until_last_time(case.model), run

        unknowns = settings.parameters.values()
        self.names = list(settings.parameters)
        self.scales = (
            np.array([abs(unknown.start) or 1.0 for unknown in unknowns]) if scales is None else scales
        )
        self.start = np.array([unknown.start for unknown in unknowns]) / self.scales
        self.lower, self.upper = np.array([unknown.bounds for unknown in unknowns]).T / self.scales

        order = np.argsort(settings.times, kind="stable")
        data, weights = settings.data_and_weights(self.model)
        self.times, self.data, self.weights = settings.times[order], data[order], weights[order]
        self.has_value = ~np.isnan(self.data)
        self.data_scale = 1.0
        if settings.loss == "squares":
            self.data_scale = (np.sqrt(self.weights) * np.abs(self.data))[self.has_value].max() or 1.0

        self.solves = 0
        self.last_refusal: Exception | None = None

    def model_at(self, x: np.ndarray) -> bench.Model:
        """Returns the model with these parameters."""
        return self.model.with_values(dict(zip(self.names, x * self.scales)))

    def predictions(self, x: np.ndarray) -> np.ndarray:
        """Returns the model's value for each of the data. It is NaN where the solver does not get there."""
        self.solves += 1
        try:
            run = self.run(self.model_at(x))
            return sampling.predictions(self.settings, run, self.times, self.settings.at_events == "before")
        except (bench.InputError, bench.Skip) as reason:
            if self.solves == 1:  # then the fault is not that of a trial
                raise
            self.last_refusal = reason
            return np.full(self.data.shape, np.nan)

    def made_positive(self, predictions: np.ndarray) -> np.ndarray:
        """Returns the predictions, raised to a tiny positive value wherever they are below it."""
        largest = np.where(self.has_value, self.data, 0).max(axis=0)
        return np.maximum(predictions, MIN_PREDICTION * np.where(largest > 0, largest, 1))

    def misfits(self, predictions: np.ndarray) -> np.ndarray:
        """Returns the weighted misfits, whose squares add up to the loss. Missing data give NaN."""
        if self.settings.loss == "log":
            misfits = np.log(self.made_positive(predictions) / self.data)
        elif self.settings.loss == "poisson":
            misfits = _deviance_residuals(self.made_positive(predictions), self.data)
        else:
            misfits = predictions - self.data
        return misfits * np.sqrt(self.weights)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Returns the misfits as an optimiser takes them: a finite vector without a unit."""
        residuals = self.misfits(self.predictions(x))[self.has_value] / self.data_scale
        return np.clip(np.nan_to_num(residuals, nan=PENALTY), -PENALTY, PENALTY)

    def cost(self, x: np.ndarray) -> float:
        """Returns the sum of the squared residuals."""
        return float(np.sum(self.residuals(x) ** 2))

    def jacobian(self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        """Returns a function's Jacobian by second-order differences: central, or one-sided at a bound."""
        columns = []
        for k, axis in enumerate(np.eye(len(x))):
            step = min(
                DIFFERENCE_STEP * (abs(x[k]) + MIN_DIFFERENCE_SCALE), (self.upper[k] - self.lower[k]) / 4
            )
            at_lower, at_upper = x[k] - step < self.lower[k], x[k] + step > self.upper[k]
            if at_lower or at_upper:
                inwards = step if at_lower else -step
                f0, f1, f2 = (function(x + count * inwards * axis) for count in range(3))
                columns.append((4 * f1 - 3 * f0 - f2) / (2 * inwards))
            else:
                columns.append((function(x + step * axis) - function(x - step * axis)) / (2 * step))
        return np.column_stack(columns)


def _deviance_residuals(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Returns the square roots of the terms of the Poisson deviance, positive where the mean is too large."""
    u = means / counts - 1
    series = u**2 / 2 - u**3 / 3 + u**4 / 4  # of u - log(1 + u)
    per_count = np.where(np.abs(u) < SERIES_BELOW, series, u - np.log(means / counts))
    return np.sign(u) * np.sqrt(2 * np.where(counts == 0, means, counts * per_count))
