"""The keys of a dynamics study."""

from __future__ import annotations

from collections.abc import Collection
from typing import Self

import pydantic

import bench
from bench_studies.quantities import parse_quantities

SCAN_POINTS = 400


class Range(bench.Schema):
    """An interval."""

    min: float
    max: float

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.min < self.max:
            raise ValueError("min must be below max")
        return self


class Scan(Range):
    """The step sizes of the bifurcation diagram, spaced evenly or, with `log`, geometrically."""

    min: float = pydantic.Field(0, ge=0)
    points: int = pydantic.Field(SCAN_POINTS, ge=2, le=5000)
    log: bool = False


class Settings(bench.Settings):
    """The keys of a dynamics study.

    Attributes:
        starts: How many initial conditions to try beside the model's own.
        box: The ranges of some states, from which those are drawn.
        scan: The step sizes of the bifurcation diagram. By default they go a little past the solver's limit.
        iterations: How many steps the diagram takes at each step size.
        show: The expression on the diagram's vertical axis.
    """

    starts: int = pydantic.Field(32, ge=0, le=4096)
    box: dict[str, Range] = {}
    scan: Scan | None = None
    iterations: int = pydantic.Field(10_000, ge=256, le=10_000_000)
    show: str = ""

    def value_names(self, model: bench.Model) -> Collection[str]:
        if self.show:
            parse_quantities(model, "show", {"show": self.show})
        for name in self.box:
            if name not in model.states:
                parse_quantities(model, "box", {name: name})  # its error suggests a spelling
                raise bench.InputError(f"box: '{name}' is not a state")
        if self.scan and self.scan.log and not self.scan.min:
            raise bench.InputError("scan: with log = true, min must be above 0")
        ranges = [f"{end} {name}" for name in model.states for end in ("min", "max")]
        return [*model.states, *ranges, "radius", "shift"]
