"""The keys of a control study."""

from __future__ import annotations

from collections.abc import Collection

import pydantic

import bench
from bench_studies.quantities import Quantities, parse_quantities, with_min_max

ACCURATE_SOLVER = "rk4"  # for the reference, and for adjoints that the solver under test cannot integrate


class Settings(bench.Settings):
    """The keys of a control study.

    Attributes:
        cost: The running cost, whose integral is minimised.
        terminal_cost: What is added to it at the end time.
        max_iterations: The limit for each forward-backward sweep.
        quantities: Expressions to report beside the controls.
    """

    cost: str
    terminal_cost: str = "0"
    max_iterations: int = pydantic.Field(500, ge=1)
    quantities: Quantities = {}

    def costs(self, model: bench.Model) -> list[bench.Expr]:
        """Returns the expressions of the running cost and of the terminal cost."""
        texts = {"cost": self.cost, "terminal_cost": self.terminal_cost}
        return [parse_quantities(model, key, {key: text})[key] for key, text in texts.items()]

    def value_names(self, model: bench.Model) -> Collection[str]:
        if not model.controls:
            raise bench.InputError("the model has no [controls]. Add one, such as u = { min = 0, max = 1 }.")
        self.costs(model)
        return with_min_max([*model.controls, *parse_quantities(model, "quantities", self.quantities)])

    def other_solvers(self) -> list[bench.SolverEntry]:
        return [bench.SolverEntry(use=ACCURATE_SOLVER)]
