"""Says how far a fit can be believed: its standard errors, and what a reader must be warned of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bench_studies.fit import sampling
from bench_studies.fit.problem import Problem
from bench_studies.fit.search import NOISE
from bench_studies.wording import joined

ON_BOUND = 1e-6  # relative to a parameter's scale: this near, it is on its bound, or is zero
NOISE_EXPONENTS = {
    "squares": 0,
    "poisson": 0.5,
    "log": 1,
}  # each loss takes the noise to grow as mean^exponent

# Identifiability
RANK_TOLERANCE = 1e-6  # relative to the largest singular value: the differences resolve no smaller one
MIN_SENSITIVITY = RANK_TOLERANCE / 10  # a relative change of the fit, per relative change of a parameter
IMPRECISE = 0.5  # a standard error above this fraction of the estimate
MAX_CORRELATION = 0.999  # above this, two parameters are not told apart
MAX_CORRELATION_IF_IMPRECISE = 0.9

# A fit to a column is poor if the residuals are
LARGE_RESIDUALS = 0.05  # above this fraction of the data's size,
MAX_UNEXPLAINED_VARIANCE = 0.25  # and leave more than this fraction of their variance; or if they are
VISIBLE_RESIDUALS = 0.01  # above this fraction,
RUNS_TEST_DEVIATIONS = 3.0  # and fail the runs test by this many standard deviations.

MAX_DISPERSION = 2.0  # the Poisson deviance per degree of freedom,
DISPERSION_DEVIATIONS = 3  # with an allowance of this many standard deviations of chi-square
MAX_SIZE_RATIO = 100.0  # a column this much smaller than another has a ten-thousandth of its weight
RIVAL_CHI_SQUARE = 4.0  # another optimum is a rival if it fits to within this much,
RIVAL_DISTANCE = 3.0  # and is more than this many standard errors away


class Assessment:
    """The standard errors of the fit x, and the warnings about it. `other_optima` are from other starts.

    Attributes:
        predictions: The model's value for each of the data.
        misfits: Their weighted misfits.
        errors: The standard error of each component of x. It is NaN where there is none.
        is_determined: Whether the data determine all the parameters that are not on a bound.
        warnings: The warnings, as sentences.
    """

    def __init__(self, problem: Problem, x: np.ndarray, other_optima: Sequence[np.ndarray] = ()) -> None:
        self.problem, self.x = problem, x
        self.predictions = problem.predictions(x)
        self.misfits = problem.misfits(self.predictions)
        self.errors, self.is_determined = np.full(len(x), np.nan), True

        self._on_bound = np.minimum(x - problem.lower, problem.upper - x) <= ON_BOUND * np.maximum(
            np.abs(x), 1
        )
        self._loss = float(np.sum(self.misfits[problem.has_value] ** 2))
        self._degrees_of_freedom = problem.has_value.sum() - np.count_nonzero(~self._on_bound)
        self._is_exact = self._loss <= problem.has_value.sum() * (NOISE * problem.data_scale) ** 2

        self.warnings = [*self._sampling_warnings(), *self._bound_warnings()]
        try:
            self.warnings += self._estimate_errors()
        except _Undetermined as reason:
            self.is_determined = False
            self.warnings.append(str(reason))
        self.warnings += self._residual_warnings()
        self.warnings += self._dispersion_warning()
        self.warnings += self._weight_warnings()
        self.warnings += self._rival_warning(other_optima)

    @property
    def _variance(self) -> float:
        """The variance of a misfit: known for counts, and otherwise estimated from the loss, if it can be."""
        if self.problem.settings.loss == "poisson":
            return 1.0
        if self._degrees_of_freedom <= 0 or self._is_exact:
            return np.nan
        return self._loss / self._degrees_of_freedom

    def _names(self, indices: np.ndarray) -> str:
        return joined([self.problem.names[index] for index in indices], limit=len(indices))

    def _sampling_warnings(self) -> Iterator[str]:
        problem, settings = self.problem, self.problem.settings
        if problem.model.events:
            run = problem.run(problem.model_at(self.x))
            yield from sampling.event_warning(settings, run, problem.times, problem.has_value)
        t_start = problem.model.t_start
        yield from sampling.first_interval_warning(settings, t_start, problem.times, problem.has_value)

    def _bound_warnings(self) -> Iterator[str]:
        problem = self.problem
        for k in np.flatnonzero(self._on_bound):
            is_lower = self.x[k] - problem.lower[k] <= problem.upper[k] - self.x[k]
            side, bound = ("lower", problem.lower[k]) if is_lower else ("upper", problem.upper[k])
            yield (
                f"{problem.names[k]} is on its {side} bound ({bound * problem.scales[k]:g}), "
                "so its value may come from the bound and not from the data. It has no standard error."
            )

    def _estimate_errors(self) -> list[str]:
        """Sets the standard errors from the Fisher information, and returns the warnings about them.

        Parameters on a bound are taken as fixed there.
        """
        free = np.flatnonzero(~self._on_bound)
        if not len(free):
            return []
        jacobian, column_norms = self._sensitivities(free)
        _, singular_values, directions = np.linalg.svd(jacobian / column_norms, full_matrices=False)
        is_null = singular_values <= RANK_TOLERANCE * singular_values[0]
        if is_null.any():
            involved = np.abs(directions[is_null]).max(axis=0) > np.sqrt(RANK_TOLERANCE)
            names = self._names(free[involved])
            raise _Undetermined(
                f"The data do not determine {names}: a change in one can be offset by the others. "
                "Fix one, or add other data."
            )
        covariance = directions.T / singular_values**2 @ directions
        deviations = np.sqrt(np.diag(covariance))
        self.errors[free] = np.sqrt(self._variance) * deviations / column_norms
        correlations = np.abs(covariance / np.outer(deviations, deviations) - np.eye(len(free)))
        return list(self._precision_warnings(free, correlations))

    def _sensitivities(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the free columns of the Jacobian of the predictions over their noise, and their norms."""
        problem = self.problem
        exponent = NOISE_EXPONENTS[problem.settings.loss]
        noise = problem.made_positive(self.predictions) ** exponent / np.sqrt(problem.weights)
        jacobian = problem.jacobian(lambda x: (problem.predictions(x) / noise)[problem.has_value], self.x)[
            :, free
        ]
        if not np.isfinite(jacobian).all():
            cause = f": {problem.last_refusal}" if problem.last_refusal else "."
            raise _Undetermined(
                "The model cannot be solved at parameters very near the fitted ones, "
                f"so the fit may not be an optimum{cause}"
            )
        column_norms = np.linalg.norm(jacobian, axis=0)
        size = np.linalg.norm((self.predictions / noise)[problem.has_value])
        has_no_effect = column_norms * np.maximum(np.abs(self.x[free]), 1) <= MIN_SENSITIVITY * size
        if has_no_effect.any():
            names = self._names(free[has_no_effect])
            raise _Undetermined(f"The data do not determine {names}, to which the fit is not sensitive.")
        return jacobian, column_norms

    def _precision_warnings(self, free: np.ndarray, correlations: np.ndarray) -> Iterator[str]:
        """Warns of correlated or imprecise parameters. `correlations` are absolute, with a zero diagonal."""
        is_imprecise = self.errors[free] > IMPRECISE * np.abs(self.x[free])
        limits = np.where(is_imprecise[:, None] | is_imprecise, MAX_CORRELATION_IF_IMPRECISE, MAX_CORRELATION)
        is_correlated = (correlations > limits).any(axis=0)
        if is_correlated.any() and not self._is_exact:
            below_one = float(f"{1 - correlations.max():.1g}")  # so that the correlation never reads as 1
            yield (
                f"The data can hardly tell {self._names(free[is_correlated])} apart (correlation "
                f"{1 - below_one:.12g}), and determine only a combination. Fix one, or add other data."
            )
        only_imprecise = is_imprecise & ~is_correlated
        if only_imprecise.any():
            yield f"The standard error of {self._names(free[only_imprecise])} is more than half its value."

    def _residual_warnings(self) -> Iterator[str]:
        problem = self.problem
        for column, name in enumerate(problem.settings.observe):
            rows = problem.has_value[:, column]
            if not rows.any():
                yield f"The column '{name}' has no value to fit."
                continue
            data = problem.data[rows, column]
            residuals = self.predictions[rows, column] - data
            relative = np.linalg.norm(residuals) / (np.linalg.norm(data) or np.inf)
            if relative > LARGE_RESIDUALS and np.mean(residuals**2) > MAX_UNEXPLAINED_VARIANCE * np.var(data):
                yield (
                    f"The fit to '{name}' is poor: its residuals are {relative:.0%} of the data's size. "
                    "The model may be wrong, or this a local optimum: try other starting values."
                )
            elif relative > VISIBLE_RESIDUALS and _has_too_few_runs(residuals > 0):
                yield (
                    f"The fit to '{name}' is poor: its residuals stay on one side for long stretches. "
                    "The model misses something, and the standard errors are too small."
                )

    def _dispersion_warning(self) -> Iterator[str]:
        degrees = self._degrees_of_freedom
        if self.problem.settings.loss != "poisson" or degrees <= 0:
            return
        if self._loss > MAX_DISPERSION * degrees + DISPERSION_DEVIATIONS * np.sqrt(2 * degrees):
            yield (
                f"The data are overdispersed: they scatter {np.sqrt(self._loss / degrees):.3g} times as "
                "far as Poisson counts do, so the standard errors are that much too small."
            )

    def _weight_warnings(self) -> Iterator[str]:
        problem = self.problem
        if problem.settings.loss != "squares" or self._is_exact:
            return
        sizes = np.where(problem.has_value, np.abs(problem.data) * np.sqrt(problem.weights), 0).max(axis=0)
        for name, size in zip(problem.settings.observe, sizes):
            if 0 < MAX_SIZE_RATIO * size < sizes.max():
                yield (
                    f"The column '{name}' is {sizes.max() / size:.2g} times smaller than another, "
                    'so it has next to no weight in the fit. Set loss = "log", or `weights`.'
                )

    def _rival_warning(self, other_optima: Sequence[np.ndarray]) -> Iterator[str]:
        """Warns of the first other optimum that is distinct from the fit, and fits about as well."""
        problem = self.problem
        min_distance = RIVAL_DISTANCE * self.errors + np.sqrt(ON_BOUND) * np.abs(self.x)
        for x in other_optima:
            fits_as_well = (
                problem.cost(x) * problem.data_scale**2 - self._loss < RIVAL_CHI_SQUARE * self._variance
            )
            if fits_as_well and np.any(np.abs(x - self.x) > min_distance):
                values = ", ".join(
                    f"{name} = {value:.4g}" for name, value in zip(problem.names, x * problem.scales)
                )
                yield f"The data cannot tell this fit from another, at {values}."
                return


class _Undetermined(Exception):
    """The data do not determine the parameters. The message is the warning."""


def _has_too_few_runs(is_positive: np.ndarray) -> bool:
    """Applies the runs test of Wald and Wolfowitz, with even odds for either sign."""
    sign_changes, pairs = np.count_nonzero(np.diff(is_positive)), len(is_positive) - 1
    return bool(pairs / 2 - sign_changes > RUNS_TEST_DEVIATIONS * np.sqrt(pairs) / 2)
