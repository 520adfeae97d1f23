"""The tables and figures of a fit study."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Literal

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row, comparison_figure, setting_tables, solver_lines

RESOLVED = 1e-7  # a smaller bias is the optimiser's own noise
NEGLIGIBLE = 0.25  # standard errors: such a bias takes under 1% off the coverage of a 95% interval
IN_A_FIGURE = 3  # columns of data
RESIDUALS = {"squares": "data − fit", "log": "log(data / fit)", "poisson": "deviance residual"}


def present(results: StudyResults) -> Iterator[Table | Figure]:
    rows = [row for row in results.rows if "fit" in results.curves(row)]
    if rows:
        yield estimates(results, rows[0])
        yield from figures(results, results.curves(rows[0])["fit"])
    yield from biases(results)
    if curves := next((each for each in map(results.curves, results.rows) if "baseline" in each), None):
        yield first_format_figure(results, curves)


def estimates(results: StudyResults, row: Row) -> Table:
    fit = results.curves(row)["fit"]
    errors = [Cell(error, ".3g") if error is not None and error == error else None for error in fit["errors"]]
    body = [
        [name, Cell(value, ".7g"), error]
        for name, value, error in zip(results.settings["parameters"], fit["values"], errors)
    ]
    by = "an accurate solver" if fit["accurate"] else f"{row['label']}, {results.setting(row)}"
    doubts = [each for each in results.settings["data_notes"] if each.startswith("Warning: ")]
    note = " ".join([f"By {by}.", *doubts, *(f"Warning: {each}" for each in fit["warnings"])])
    return Table(
        "estimates",
        "Fitted parameters",
        ["parameter", "estimate", "standard error"],
        body,
        note,
        place="verdict",
    )


def figures(results: StudyResults, fit: Row) -> Iterator[Figure]:
    settings = results.settings
    is_converted = any("t = 0 on" in note or " and t in " in note for note in settings["data_notes"])
    time = results.axis("t") if is_converted else settings["time"]
    residual = "weighted " * bool(settings["weights"]) + RESIDUALS[settings["loss"]]
    pairs = []
    for column in fit["columns"]:
        data, ends = column["data"], [min(column["t"], default=0), max(column["t"], default=1)]
        lines = [
            Line("fit", column["t"], column["y"], role="reference"),
            Line("data", data["t"], data["y"], role="data"),
        ]
        left = [
            Line("", ends, [0, 0], role="reference"),
            Line("data", data["t"], data["residual"], role="data"),
        ]
        log: Literal["y", ""] = "y" if settings["loss"] == "log" else ""
        pairs.append((Panel(time, column["name"], lines, log=log), Panel(time, residual, left)))
    for first in range(0, len(pairs), IN_A_FIGURE):
        panels = [panel for row in zip(*pairs[first : first + IN_A_FIGURE]) for panel in row]
        yield Figure("fit", "The data, the fit and its residuals", panels)


def biases(results: StudyResults) -> Iterator[Table | Figure]:
    def values(row: Row) -> dict[str, float]:
        return {each["quantity"]: each["value"] for each in results.values(row)}

    def fitted(name: str, row: Row) -> Cell:
        bias, in_errors = values(row).get(f"bias {name}"), values(row).get(f"bias_se {name}")
        parts = [] if bias is None else [f"{100 * bias:+.2g}%"]
        parts += [] if in_errors is None else [f"{in_errors:+.2g} se"]
        aside = "none seen" if bias is not None and abs(bias) <= RESOLVED else ", ".join(parts)
        return results.lost(row) or Cell(values(row)[name], ".7g", aside)

    def in_errors(row: Row) -> Cell | None:
        bias = row.get("largest_bias_se")
        return results.lost(row) or (
            None if bias is None else Cell(bias, ".2g", mark="good" if bias < NEGLIGIBLE else "bad")
        )

    if any(row.get("largest_bias_se") is not None for row in results.rows):
        note = f"Below {NEGLIGIBLE}, the step does not matter beside the noise in the data."
        tables = setting_tables(results, "bias-se", "Largest bias, in standard errors", in_errors, note)
        yield from (dataclasses.replace(table, place="verdict") for table in tables)
    true = {key: value for row in results.rows for key, value in values(row).items()}
    for name in results.settings["parameters"]:
        note = (
            f"An accurate solver gives {true[f'baseline {name}']:.7g}." if f"baseline {name}" in true else ""
        )
        yield from setting_tables(
            results, name, f"Fitted {name} (bias)", functools.partial(fitted, name), note
        )

    rows = [{**row, "floor": RESOLVED} for row in results.rows]
    lines = solver_lines(results, rows, "largest_bias", "floor")  # type: ignore[arg-type]
    axes = {"x_label": results.axis("h"), "y_label": "largest relative bias", "threshold": RESOLVED}
    caption = "The optimiser cannot resolve a bias below the dotted line."
    yield from comparison_figure(results, "bias", "Bias against step", caption, lines, log="xy", **axes)


def first_format_figure(results: StudyResults, curves: Row) -> Figure:
    """The first release stored no residuals."""
    data, time, panels = results.settings["data"], curves["time"], []
    for name, y in zip(curves["names"], curves["baseline"]["y"]):
        fit = Line("accurate fit", curves["baseline"]["t"], y, role="reference")
        panels.append(Panel(time, name, [fit, Line("data", data[time], data[name], role="data")]))
    return Figure("fit", "The fit and the data", panels)
