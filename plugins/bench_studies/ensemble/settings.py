"""The keys of an ensemble study, and the members that they describe."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator

import numpy as np
import pydantic

import bench
from bench_studies.quantities import expand_families

BLOCK_SIZE = 4096  # members at a time, which bounds the memory


class Distribution(bench.Schema):
    """How a parameter or an initial value is drawn.

    It is uniform from `min` to `max`, or log-uniform with `log`. With `factor` in their place, it is
    log-uniform within that factor of the model's own value.
    """

    min: float | None = None
    max: float | None = None
    log: bool = False
    factor: float | None = pydantic.Field(None, gt=1)

    def bounds(self, value: float) -> tuple[float, float]:
        """Returns the smallest and the largest draw, given the model's own value."""
        if self.factor:
            if self.min is None and self.max is None and value > 0:
                return value / self.factor, value * self.factor
        elif self.min is not None and self.max is not None:
            is_allowed = self.min > 0 or not self.log
            if self.min < self.max and is_allowed:
                return self.min, self.max
        raise bench.InputError(
            "give min below max (both positive with log = true), or only a `factor`, "
            "which needs the model's own value to be positive"
        )

    def quantiles(self, probabilities: np.ndarray, low: float, high: float) -> np.ndarray:
        """Maps points of [0, 1] to draws between the bounds."""
        if self.log or self.factor:
            return low * (high / low) ** probabilities
        return low + (high - low) * probabilities


class Settings(bench.Settings):
    """The keys of an ensemble study.

    Attributes:
        vary: The distribution of each parameter, or state's initial value, that is drawn.
        members: The number of draws.
        seed: The seed that scrambles the Sobol sequence.
    """

    vary: dict[str, Distribution] = pydantic.Field(min_length=1)
    members: int = pydantic.Field(1000, ge=1, le=10_000_000)
    seed: int = pydantic.Field(0, ge=0)

    def resolved(self, context: bench.Context) -> Settings:
        return self.model_copy(update={"vary": expand_families(context, self.vary)})

    def value_names(self, model: bench.Model) -> Collection[str]:
        self.bounds(model)
        return ()

    def bounds(self, model: bench.Model) -> dict[str, tuple[float, float]]:
        """Returns the range of everything that varies, after checking that the model accepts both ends."""
        bounds = {}
        for name, distribution in self.vary.items():
            try:
                value = model.evaluate([model.parse(name)], model.t_start, model.initial)[0]
                bounds[name] = distribution.bounds(float(value))
                if any(model.with_values({name: end}).states != model.states for end in bounds[name]):
                    raise bench.InputError(
                        "this changes the number of states, which must be the same for every member. "
                        "Use scenarios instead."
                    )
            except bench.InputError as error:
                raise bench.InputError(f"vary.{name}: {error}") from None
        return bounds

    def blocks(self, model: bench.Model) -> Iterator[bench.Ensemble]:
        """Yields the members in blocks. They follow one scrambled Sobol sequence, the same in every case."""
        from scipy.stats import qmc

        bounds = self.bounds(model)
        sequence = qmc.Sobol(len(bounds), rng=self.seed)
        for first in range(0, self.members, BLOCK_SIZE):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # that the count is not a power of two
                points = sequence.random(min(BLOCK_SIZE, self.members - first))
            draws = {
                name: self.vary[name].quantiles(column, *bounds[name])
                for name, column in zip(bounds, points.T)
            }
            yield bench.Ensemble(model, draws, bounds)
