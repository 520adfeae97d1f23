"""How far a fit can be believed: its standard errors, and what a reader must be warned of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bench_studies.fit import sampling
from bench_studies.fit.problem import Problem
from bench_studies.fit.search import EXACT

ON_BOUND = 1e-6  # of the starting value; so near zero, a value is zero too
_SINGULAR = 1e-6  # of the strongest direction: the differences resolve no weaker one
_ALIKE, _ALIKE_IF_VAGUE = 0.999, 0.9  # correlations from which two parameters are not told apart
_VAGUE = 0.5  # a standard error of this share of the value
_UNEXPLAINED, _NOTICEABLE = 0.25, 0.05  # a poor fit leaves this share of the variance, and of the data's size
_SYSTEMATIC, _VISIBLE = 3.0, 0.01  # deviations of the runs test, and the least misfit for which that matters
_OVERDISPERSED = 2.0
_DWARFED = 100.0  # a column this much smaller than another has a ten-thousandth of its say
_RIVAL, _APART = 4.0, 3.0  # a rival optimum is within so much chi-square, and so many standard errors away


class Assessment:
    """`errors` are NaN where there are none."""

    def __init__(self, problem: Problem, x: np.ndarray, rivals: Sequence[np.ndarray] = ()) -> None:
        self.problem, self.x, self.predicted = problem, x, problem.predicted(x)
        self.misfits = problem.misfits(self.predicted)
        self.bounded = np.minimum(x - problem.low, problem.high - x) <= ON_BOUND * np.maximum(np.abs(x), 1)
        self._loss = float(np.sum(self.misfits[problem.known] ** 2))
        self._freedom = problem.known.sum() - np.count_nonzero(~self.bounded)
        self.exact = self._loss <= problem.known.sum() * (EXACT * problem.size) ** 2
        self.errors, self.determined = np.full(len(x), np.nan), True
        self.warnings = [
            *self._sampling(),
            *self._bounds(),
            *self._spread(),
            *self._misfit(),
            *self._say(),
            *self._rivals(rivals),
        ]

    def _listed(self, chosen: np.ndarray) -> str:
        *others, last = np.array(self.problem.names)[chosen].tolist()
        return f"{', '.join(others)} and {last}" if others else last

    def _sampling(self) -> Iterator[str]:
        problem, model = self.problem, self.problem.model
        if model.events:
            run = problem.run(problem.model_at(self.x))
            yield from sampling.on_events(problem.settings, run, problem.times, problem.known)
        yield from sampling.first_interval(problem.settings, model.t_start, problem.times, problem.known)

    def _bounds(self) -> Iterator[str]:
        problem = self.problem
        for k in np.flatnonzero(self.bounded):
            lower = self.x[k] - problem.low[k] <= problem.high[k] - self.x[k]
            bound = (problem.low if lower else problem.high)[k] * problem.scales[k]
            yield (
                f"{problem.names[k]} is on its {'lower' if lower else 'upper'} bound ({bound:g}), "
                "which may have set it in place of the data. It has no standard error."
            )

    @property
    def _variance(self) -> float:
        if self.problem.settings.loss == "poisson":
            return 1.0
        return self._loss / self._freedom if self._freedom > 0 and not self.exact else np.nan

    def _spread(self) -> Iterator[str]:
        """From the curvature of the loss, with the parameters on a bound held there."""
        problem, free = self.problem, ~self.bounded
        if not free.any():
            return
        power = {"squares": 0, "poisson": 0.5, "log": 1}[problem.settings.loss]
        noise = problem.positive(self.predicted) ** power / np.sqrt(problem.weights)
        slopes = problem.slopes(lambda x: (problem.predicted(x) / noise)[problem.known], self.x)[:, free]
        if not np.isfinite(slopes).all():
            cause = f": {problem.refusal}" if problem.refusal else "."
            self.determined = False
            yield f"The model cannot be solved just beside the fit, which may be no optimum{cause}"
            return
        lengths, among = np.linalg.norm(slopes, axis=0), np.flatnonzero(free)
        size = np.linalg.norm((self.predicted / noise)[problem.known])
        idle = lengths * np.maximum(np.abs(self.x[free]), 1) <= _SINGULAR / 10 * size
        if idle.any():
            self.determined = False
            yield f"The data do not determine {self._listed(among[idle])}, to which the fit is not sensitive."
            return
        _, strengths, directions = np.linalg.svd(slopes / lengths, full_matrices=False)
        if (flat := strengths <= _SINGULAR * strengths[0]).any():
            self.determined = False
            tied = np.abs(directions[flat]).max(axis=0) > np.sqrt(_SINGULAR)
            yield f"The data do not determine {self._listed(among[tied])}: they cannot tell them apart."
            return
        covariance = directions.T / strengths**2 @ directions
        deviations = np.sqrt(np.diag(covariance))
        self.errors[free] = np.sqrt(self._variance) * deviations / lengths
        correlations = np.abs(covariance / np.outer(deviations, deviations) - np.eye(len(among)))
        vague = self.errors[free] > _VAGUE * np.abs(self.x[free])
        alike = correlations > np.where(vague[:, None] | vague, _ALIKE_IF_VAGUE, _ALIKE)
        if alike.any() and not self.exact:
            gap = float(f"{1 - correlations.max():.1g}")
            yield (
                f"The data can hardly tell {self._listed(among[alike.any(axis=0)])} apart (correlation "
                f"{1 - gap:.12g}), and determine only a combination. Fix one, or add other data."
            )
        if (vague := vague & ~alike.any(axis=0)).any():
            yield f"The standard error of {self._listed(among[vague])} is more than half its value."

    def _misfit(self) -> Iterator[str]:
        problem, loss = self.problem, self.problem.settings.loss
        for name, rows, data, misfits in zip(
            problem.settings.observe, problem.known.T, problem.data.T, (self.predicted - problem.data).T
        ):
            if not rows.any():
                yield f"The column '{name}' has no value to fit."
                continue
            data, misfits = data[rows], misfits[rows]
            share = np.linalg.norm(misfits) / (np.linalg.norm(data) or np.inf)
            if share > _NOTICEABLE and np.mean(misfits**2) > _UNEXPLAINED * np.var(data):
                yield (
                    f"The fit to '{name}' is poor: its residuals are {share:.0%} of the data's size. "
                    "The model may be wrong, or this a local optimum: try other starting values."
                )
            elif share > _VISIBLE and _too_few_runs(misfits > 0):
                yield (
                    f"The fit to '{name}' is poor: its residuals stay on one side for long stretches. "
                    "The model misses something, and the standard errors are too small."
                )
        if (
            loss == "poisson"
            and self._loss > _OVERDISPERSED * self._freedom + 3 * np.sqrt(2 * max(self._freedom, 0)) > 0
        ):
            factor = np.sqrt(self._loss / self._freedom)
            yield (
                f"The data scatter {factor:.3g} times as far as counts do, "
                "so the standard errors are that much too small."
            )

    def _say(self) -> Iterator[str]:
        problem = self.problem
        sizes = np.where(problem.known, np.abs(problem.data) * np.sqrt(problem.weights), 0).max(axis=0)
        for name, size in zip(problem.settings.observe, sizes):
            if problem.settings.loss == "squares" and 0 < _DWARFED * size < sizes.max() and not self.exact:
                yield (
                    f"The column '{name}' is {sizes.max() / size:.2g} times smaller than another, "
                    'so it has next to no weight in the fit. Set loss = "log", or `weights`.'
                )

    def _rivals(self, rivals: Sequence[np.ndarray]) -> Iterator[str]:
        problem = self.problem
        for x in rivals:
            near = problem.cost(x) * problem.size**2 - self._loss < _RIVAL * self._variance
            if near and np.any(
                np.abs(x - self.x) > _APART * self.errors + np.sqrt(ON_BOUND) * np.abs(self.x)
            ):
                values = ", ".join(
                    f"{name} = {value:.4g}" for name, value in zip(problem.names, x * problem.scales)
                )
                yield f"The data cannot tell this fit from another, at {values}."
                return


def _too_few_runs(above: np.ndarray) -> bool:
    """Wald and Wolfowitz's test, with even odds for either sign."""
    changes, pairs = np.count_nonzero(np.diff(above)), len(above) - 1
    return bool(pairs / 2 - changes > _SYSTEMATIC * np.sqrt(pairs) / 2)
