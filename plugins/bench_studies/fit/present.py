"""The tables and figures of a fit study."""

import functools
from collections.abc import Iterator

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row, across, comparison, solver_lines

RESOLVED = 1e-7  # a smaller bias is the optimiser's own noise


def present(results: StudyResults) -> Iterator[Table | Figure]:
    def values(row: Row) -> dict[str, float]:
        return {each["quantity"]: each["value"] for each in results.values(row)}

    def fitted(name: str, row: Row) -> Cell:
        bias = values(row).get(f"bias {name}")
        aside = "" if bias is None else f"{100 * bias:+.2g}%" if abs(bias) > RESOLVED else "none seen"
        return results.lost(row) or Cell(values(row)[name], ".7g", aside)

    true = {key: value for row in results.rows for key, value in values(row).items()}
    for name in results.settings["parameters"]:
        note = (
            f"An accurate solver gives {true[f'baseline {name}']:.7g}." if f"baseline {name}" in true else ""
        )
        yield from across(results, name, f"Fitted {name} (bias)", functools.partial(fitted, name), note)

    rows = [{**row, "floor": RESOLVED} for row in results.rows if row["h"]]
    lines = solver_lines(results, rows, "h", "largest_bias", "floor")  # type: ignore[arg-type]
    axes = {
        "x_label": results.axis("h"),
        "y_label": "largest relative bias",
        "log": "xy",
        "threshold": RESOLVED,
    }
    yield from comparison(
        "bias",
        "Bias against step",
        "The optimiser cannot resolve a bias below the dotted line.",
        lines,
        **axes,
    )

    if curves := next(filter(None, map(results.curves, results.rows)), None):
        data, panels = results.settings["data"], []
        for name, y in zip(curves["names"], curves["baseline"]["y"]):
            lines = [Line("accurate fit", curves["baseline"]["t"], y, role="reference")]
            panels.append(
                Panel(
                    curves["time"],
                    name,
                    [*lines, Line("data", data[curves["time"]], data[name], role="data")],
                )
            )
        yield Figure("fit", "The fit and the data", panels)
