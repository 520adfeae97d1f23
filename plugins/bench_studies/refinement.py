"""How a discretised model, such as a method of lines, approaches its truth as it is refined."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pydantic

import bench
from bench_studies.quantities import parse_quantities


class Exact(bench.Schema):
    model: Any  # a table like [model]
    quantity: str


class Settings(bench.Settings):
    parameter: str  # a count, such as the number of cells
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
        parse_quantities(model.with_values({self.parameter: self.values[0]}), "quantity", {"": self.quantity})
        return ["value", "error", "order"]


def final_value(model: bench.Model, quantity: str, run: bench.Run | None) -> float:
    end = np.array(model.span[1:])
    states = run.at(end) if run else bench.Truth(model).reference(end)
    if not np.isfinite(states).all():
        raise bench.GaveUp(run.message if run else "the solution does not reach the end")
    return float(model.evaluate([model.parse(quantity)], end, states)[0, 0])


def measure(case: bench.Case) -> bench.Outcome:
    settings = case.settings
    true = final_value(case.other_model(settings.truth.model), settings.truth.quantity, None)
    outcome = bench.Outcome({"true_value": true})
    previous: tuple[int, float] | None = None
    for count in settings.values:
        model = case.model.with_values({settings.parameter: count})
        try:
            value = final_value(model, settings.quantity, case.run(model) if case.solver else None)
        except bench.GaveUp as reason:
            outcome.columns |= {"status": "failed", "message": f"at {settings.parameter} = {count}: {reason}"}
            break
        error = abs(value - true)
        order = None
        if previous and min(error, previous[1]) > 1e-11 * abs(true):
            order = math.log(previous[1] / error) / math.log(count / previous[0])
        found = {"value": value, "error": error, "order": order}
        outcome.values += [{"count": count, "quantity": name, "value": each} for name, each in found.items()]
        outcome.columns["observed_order"], previous = order, (count, error)
    if true < 0:
        outcome.notes.append("The true value is itself negative: that is the model's doing, and no solver's.")
    return outcome


def present(results: bench.StudyResults) -> Iterator[bench.Table | bench.Figure]:
    name, lines = results.settings["parameter"], []
    body: list[list[Any]] = []
    for row in results.rows:
        found = {(each["count"], each["quantity"]): each["value"] for each in results.values(row)}
        counts = list(dict.fromkeys(count for count, _ in found))
        label = ", ".join(filter(None, [row["label"], results.setting(row)]))
        for count in counts:
            order = "" if found[count, "order"] is None else f"{found[count, 'order']:.2f}"
            cells = [
                bench.Cell(found[count, "value"], ".7g"),
                bench.Cell(found[count, "error"], ".2e", order),
            ]
            body.append([label, bench.Cell(count, "g"), *cells, bench.Cell(row["true_value"], ".7g")])
        lost = results.settings["values"][len(counts) :][:1]
        lines.append(
            bench.Line(label, counts, [found[count, "error"] for count in counts], role="points", lost=lost)
        )
    columns = ["solver", name, results.settings["quantity"], "error (order)", "truth"]
    yield bench.Table("refinement", f"Convergence as {name} grows", columns, body, keys=2)
    yield bench.Figure(
        "refinement", f"Error against {name}", [bench.Panel(name, "error", lines, log="xy", slopes=[-1])]
    )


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
