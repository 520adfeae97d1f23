"""Makes the tables and figures of a fit study."""

import functools
import math
from collections.abc import Iterator

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row, comparison_figure, setting_tables, solver_lines

MIN_BIAS = 1e-7  # a smaller relative bias is the optimiser's own noise
NEGLIGIBLE_BIAS = 0.25  # in standard errors: such a bias takes under 1% off the coverage of a 95% interval
COLUMNS_PER_FIGURE = 3  # of the data
RESIDUAL_LABELS = {"squares": "data − fit", "log": "log(data / fit)", "poisson": "deviance residual"}


def present(results: StudyResults) -> Iterator[Table | Figure]:
    """Yields the estimates and the fit to the data, and then each solver's bias."""
    rows = [row for row in results.rows if "fit" in results.curves(row)]
    if rows:
        yield _estimates_table(results, rows[0])
        yield from _fit_figures(results, results.curves(rows[0])["fit"])
    yield from _largest_bias_tables(results)
    yield from _parameter_tables(results)
    yield from _bias_figure(results)
    if early := [curves for curves in map(results.curves, results.rows) if "baseline" in curves]:
        yield _first_release_figure(results, early[0])


def _estimates_table(results: StudyResults, row: Row) -> Table:
    fit = results.curves(row)["fit"]
    body = [
        [name, Cell(value, ".7g"), None if error is None or math.isnan(error) else Cell(error, ".3g")]
        for name, value, error in zip(results.settings["parameters"], fit["values"], fit["errors"])
    ]
    solver = "an accurate solver" if fit["accurate"] else f"{row['label']}, {results.setting(row)}"
    warnings = [note for note in results.settings["data_notes"] if note.startswith("Warning: ")]
    warnings += [f"Warning: {warning}" for warning in fit["warnings"]]
    note = " ".join([f"By {solver}.", *warnings])
    columns = ["parameter", "estimate", "standard error"]
    return Table("estimates", "Fitted parameters", columns, body, note, place="verdict")


def _fit_figures(results: StudyResults, fit: Row) -> Iterator[Figure]:
    """Yields figures with the data and the fit in their upper panels, and the residuals below."""
    settings = results.settings
    # The reader's notes say so if it converted dates, or times in another unit. Then the heading is no label.
    is_converted = any("t = 0 on" in note or " and t in " in note for note in settings["data_notes"])
    time_label = results.axis("t") if is_converted else settings["time"]
    residual_label = RESIDUAL_LABELS[settings["loss"]]
    if settings["weights"]:
        residual_label = f"weighted {residual_label}"

    def fit_panel(column: Row) -> Panel:
        curve = Line("fit", column["t"], column["y"], role="reference")
        data = Line("data", column["data"]["t"], column["data"]["y"], role="data")
        return Panel(time_label, column["name"], [curve, data], log="y" if settings["loss"] == "log" else "")

    def residual_panel(column: Row) -> Panel:
        zero = Line("", [min(column["t"], default=0), max(column["t"], default=1)], [0, 0], role="reference")
        residuals = Line("data", column["data"]["t"], column["data"]["residual"], role="data")
        return Panel(time_label, residual_label, [zero, residuals])

    for first in range(0, len(fit["columns"]), COLUMNS_PER_FIGURE):
        columns = fit["columns"][first : first + COLUMNS_PER_FIGURE]
        panels = [*map(fit_panel, columns), *map(residual_panel, columns)]
        yield Figure("fit", "The data, the fit and its residuals", panels)


def _largest_bias_tables(results: StudyResults) -> Iterator[Table]:
    def cell(row: Row) -> Cell | None:
        bias = row.get("largest_bias_se")
        if row["status"] != "ok" or bias is None:
            return results.lost(row)
        return Cell(bias, ".2g", mark="good" if bias < NEGLIGIBLE_BIAS else "bad")

    if any(row.get("largest_bias_se") is not None for row in results.rows):
        note = f"Below {NEGLIGIBLE_BIAS}, the step does not matter beside the noise in the data."
        yield from setting_tables(
            results, "bias-se", "Largest bias, in standard errors", cell, note, "verdict"
        )


def _parameter_tables(results: StudyResults) -> Iterator[Table]:
    """Yields for each parameter its estimate and its bias in every case."""

    def values_of(row: Row) -> dict[str, float]:
        return {record["quantity"]: record["value"] for record in results.values(row)}

    def cell(name: str, row: Row) -> Cell:
        if failure := results.lost(row):
            return failure
        values = values_of(row)
        bias, bias_in_errors = values.get(f"bias {name}"), values.get(f"bias_se {name}")
        if bias is not None and abs(bias) <= MIN_BIAS:
            return Cell(values[name], ".7g", "none seen")
        biases = []
        if bias is not None:
            biases.append(f"{100 * bias:+.2g}%")
        if bias_in_errors is not None:
            biases.append(f"{bias_in_errors:+.2g} se")
        return Cell(values[name], ".7g", ", ".join(biases))

    from_any_case = {name: value for row in results.rows for name, value in values_of(row).items()}
    for name in results.settings["parameters"]:
        baseline = from_any_case.get(f"baseline {name}")
        note = "" if baseline is None else f"An accurate solver gives {baseline:.7g}."
        yield from setting_tables(results, name, f"Fitted {name} (bias)", functools.partial(cell, name), note)


def _bias_figure(results: StudyResults) -> Iterator[Figure]:
    rows = [{**row, "floor": MIN_BIAS} for row in results.rows]
    return comparison_figure(
        results,
        "bias",
        "Bias against step",
        "The optimiser cannot resolve a bias below the dotted line.",
        solver_lines(results, rows, "largest_bias", "floor"),
        x_label=results.axis("h"),
        y_label="largest relative bias",
        log="xy",
        threshold=MIN_BIAS,
    )


def _first_release_figure(results: StudyResults, curves: Row) -> Figure:
    """Returns the fit and the data from a folder of the first release, which stored no residuals."""
    data, time, panels = results.settings["data"], curves["time"], []
    for name, y in zip(curves["names"], curves["baseline"]["y"]):
        fit = Line("accurate fit", curves["baseline"]["t"], y, role="reference")
        panels.append(Panel(time, name, [fit, Line("data", data[time], data[name], role="data")]))
    return Figure("fit", "The fit and the data", panels)
