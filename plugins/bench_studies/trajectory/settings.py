"""The keys of a trajectory study."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

import bench
from bench_studies.curves import evenly_spaced
from bench_studies.quantities import Quantities, parse_quantities, single_setting, with_min_max

END_TIME = "end time"  # the name of the value that says when a terminal event ended the run
DEFAULT_TIMES = 11
MAX_DEFAULT_STATES = 12
MAX_SURFACE_MEMBERS = 66
TIME_ROUND_OFF = 1e-12  # a time may lie outside the interval by this fraction of it, after a change of units


class Surface(bench.Schema):
    """A family of states to draw over time and space.

    Attributes:
        of: The family, such as "r" for r[i].
        over: The family that gives each member's position.
    """

    of: str
    over: str

    def members_and_positions(self, model: bench.Model) -> tuple[list[bench.Expr], list[bench.Expr]]:
        """Returns the expressions of the members that are drawn, and those of their positions."""
        subscripts = [name.removeprefix(self.of) for name in model.states if name.startswith(f"{self.of}[")]
        if len(subscripts) < 2:
            raise bench.InputError(f"surface: the model has no family of states {self.of}[i]")
        drawn = [subscripts[i] for i in evenly_spaced(len(subscripts), MAX_SURFACE_MEMBERS)]

        def expressions(family: str) -> list[bench.Expr]:
            texts = {subscript: family + subscript for subscript in drawn}
            return list(parse_quantities(model, "surface", texts).values())

        return expressions(self.of), expressions(self.over)


class Settings(bench.Settings):
    """The keys of a trajectory study.

    Attributes:
        times: The times of the table. By default they are evenly spaced from the start to the end.
        epoch: What `times` calls t = 0, such as a year.
        quantities: The expressions to report, by default the states.
        against: A solver from which the absolute differences are reported, in place of the values.
        printed: Published values to show beside ours: one for each time, by quantity.
        surface: A family of states to draw over time and space.
    """

    times: list[float] = []
    epoch: float = 0
    quantities: Quantities = {}
    against: bench.SolverEntry | None = None
    printed: dict[str, list[float]] = {}
    surface: Surface | None = None

    def expressions(self, model: bench.Model) -> dict[str, bench.Expr]:
        """Returns the quantities to report, by name."""
        states = {model.states[i]: model.y[i] for i in evenly_spaced(len(model.y), MAX_DEFAULT_STATES)}
        return parse_quantities(model, "quantities", self.quantities) or states

    def model_times(self, model: bench.Model, end: float) -> np.ndarray:
        """Returns the times of the table as the model counts them, for a solution that ends at `end`."""
        if not self.times:
            return np.linspace(model.t_start, end, DEFAULT_TIMES)
        return np.clip((np.array(self.times) - self.epoch) * self.time_scale, *model.span)

    def reported_times(self, model: bench.Model, end: float) -> np.ndarray:
        """Returns the times of the table as the suite counts them."""
        return np.array(self.times or self.model_times(model, end) / self.time_scale + self.epoch)

    def value_names(self, model: bench.Model) -> Collection[str]:
        names, times = self.expressions(model), self.reported_times(model, model.span[1])
        first, last = np.array(model.span) / self.time_scale + self.epoch
        slack = TIME_ROUND_OFF * (last - first)
        if times.min() < first - slack or times.max() > last + slack:
            raise bench.InputError(
                f"times: these must lie from {first:g} to {last:g}. Raise t_end to go further."
            )
        for name, values in self.printed.items():
            if name not in names or len(values) != len(times):
                raise bench.InputError(
                    f"printed.{name}: give a value for each time, for one of: {', '.join(names)}"
                )
        if self.against:
            single_setting(self.against, "against")
        if self.surface:
            self.surface.members_and_positions(model)
        return [*with_min_max(names), END_TIME]

    def other_solvers(self) -> list[bench.SolverEntry]:
        return [self.against] if self.against else []
