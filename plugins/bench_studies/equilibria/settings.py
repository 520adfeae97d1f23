"""The keys of an equilibria study."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pydantic

import bench
from bench_studies.quantities import Quantities, parse_quantities

VALUE_NAMES = (
    "eigenvalue_re",
    "eigenvalue_im",
    "elasticity",
    "floquet_modulus",
    "cycle_period",
    "F_entry",
    "V_entry",
)


class Range(bench.Schema):
    """Evenly spaced values of a parameter."""

    min: float
    max: float
    points: int = pydantic.Field(21, ge=2, le=1000)

    def values(self) -> list[float]:
        return np.linspace(self.min, self.max, self.points).tolist()


class Settings(bench.Settings):
    """The keys of an equilibria study.

    Attributes:
        scan: One parameter for a bifurcation diagram, or two for the level sets of R0.
        quantities: The expressions to report at each equilibrium, by default the states.
    """

    scan: dict[str, Range] = pydantic.Field({}, max_length=2)
    quantities: Quantities = {}

    def expressions(self, model: bench.Model) -> dict[str, bench.Expr]:
        """Returns the quantities to report, by name."""
        return parse_quantities(model, "quantities", self.quantities) or dict(zip(model.states, model.y))

    def value_names(self, model: bench.Model) -> Collection[str]:
        for parameter, interval in self.scan.items():
            try:
                model.with_values({parameter: interval.max})
            except bench.InputError as error:
                raise bench.InputError(f"scan: {error}") from None
        return [*self.expressions(model), *VALUE_NAMES]
