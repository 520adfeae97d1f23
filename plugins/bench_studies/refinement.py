"""The refinement study: does a spatial discretisation converge as it is refined, and at which order?

The model is a system such as the method of lines gives, and one of its parameters is the number of cells.
`measure` solves it for each number, and compares a quantity at the end time with its value in a second model
that has no discretisation error. `present` makes the table and the figure.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pydantic

import bench
from bench import Cell, Figure, Line, Panel, Table
from bench_studies.measuring import add_value
from bench_studies.quantities import parse_quantities

ROUND_OFF = 1e-11  # a relative error below this is the reference's own, and shows no order


class Exact(bench.Schema):
    """The model that has no discretisation error, as a table like [model], and the quantity in its terms."""

    model: Any
    quantity: str


class Settings(bench.Settings):
    """The keys of a refinement study.

    Attributes:
        parameter: The parameter that sets the resolution, such as the number of cells.
        values: Its values, in increasing order.
        quantity: The expression that is compared at the end time.
        truth: What it is compared with.
    """

    parameter: str
    values: list[pydantic.PositiveInt] = pydantic.Field(min_length=2)
    quantity: str
    truth: Exact

    def resolved(self, context: bench.Context) -> Settings:
        data, model = context.model(self.truth.model)
        parse_quantities(model.until(None), "truth.quantity", {"": self.truth.quantity})
        return self.model_copy(update={"truth": Exact(model=data, quantity=self.truth.quantity)})

    def value_names(self, model: bench.Model) -> Collection[str]:
        if self.values != sorted(set(self.values)):
            raise bench.InputError("values: list these in increasing order")
        coarsest = model.with_values({self.parameter: self.values[0]})
        parse_quantities(coarsest, "quantity", {"": self.quantity})
        return ["value", "error", "order"]


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the quantity, its error and the observed order of convergence at each resolution."""
    settings: Settings = case.settings
    true_value = _final_value(case.other_model(settings.truth.model), settings.truth.quantity, None)
    outcome = bench.Outcome({"true_value": true_value})
    previous_count, previous_error = 0, 0.0
    for count in settings.values:
        model = case.model.with_values({settings.parameter: count})
        try:
            value = _final_value(model, settings.quantity, case.run(model) if case.solver else None)
        except bench.GaveUp as reason:
            outcome.columns |= {"status": "failed", "message": f"at {settings.parameter} = {count}: {reason}"}
            break
        error, order = abs(value - true_value), None
        if min(error, previous_error) > ROUND_OFF * abs(true_value):
            order = math.log(previous_error / error) / math.log(count / previous_count)
        add_value(outcome, "value", value, count=count)
        add_value(outcome, "error", error, count=count)
        add_value(outcome, "order", order, count=count)
        outcome.columns["observed_order"] = order
        previous_count, previous_error = count, error
    if true_value < 0:
        outcome.notes.append("The true value is itself negative: that is the model's doing, and no solver's.")
    return outcome


def _final_value(model: bench.Model, quantity: str, run: bench.Run | None) -> float:
    """Returns a quantity at the end time, from a run or else from the reference solution."""
    end = np.array(model.span[1:])
    states = run.at(end) if run else bench.Truth(model).reference(end)
    if not np.isfinite(states).all():
        raise bench.GaveUp(run.message if run else "the solution does not reach the end")
    return float(model.evaluate([model.parse(quantity)], end, states)[0, 0])


def present(results: bench.StudyResults) -> Iterator[Table | Figure]:
    """Yields the table and the figure of the error against the resolution."""
    parameter = results.settings["parameter"]
    body: list[list[Cell | str]] = []
    lines = []
    for row in results.rows:
        label = ", ".join(filter(None, [row["label"], results.setting(row)]))
        by_count: dict[int, dict[str, float]] = {}
        for record in results.values(row):
            by_count.setdefault(record["count"], {})[record["quantity"]] = record["value"]
        for count, values in by_count.items():
            order = "" if values["order"] is None else f"{values['order']:.2f}"
            value, error = Cell(values["value"], ".7g"), Cell(values["error"], ".2e", order)
            body.append([label, Cell(count, "g"), value, error, Cell(row["true_value"], ".7g")])
        errors = [values["error"] for values in by_count.values()]
        not_reached = results.settings["values"][len(by_count) :]
        lines.append(Line(label, list(by_count), errors, role="points", lost=not_reached[:1]))

    columns = ["solver", parameter, results.settings["quantity"], "error (order)", "truth"]
    yield Table("refinement", f"Convergence as {parameter} grows", columns, body, keys=2)
    panel = Panel(parameter, "error", lines, log="xy", slopes=[-1])
    yield Figure("refinement", f"Error against {parameter}", [panel])


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "refinement",
            "Convergence of a discretised model to its truth, as a count such as its cells grows",
            measure=measure,
            present=present,
            settings=Settings,
            columns=["true_value", "observed_order"],
            solvers="optional",
        )
    ]
