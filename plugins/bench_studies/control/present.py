"""Makes the tables and figures of a control study."""

from collections.abc import Iterator

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import (
    Row,
    comparison_figure,
    error_cell,
    scenario_affixes,
    setting_tables,
    solver_lines,
)


def present(results: StudyResults) -> Iterator[Table | Figure]:
    """Yields each scenario's optimum from its most accurate case, and then the comparison of the solvers."""
    most_accurate: dict[str, Row] = {}
    for scenario, rows in results.grouped("scenario").items():
        if finished := [row for row in rows if row["status"] == "ok"]:
            row = min(finished, key=lambda row: (row.get("cost_error") or 0, row["h"]))
            most_accurate[scenario or "optimal"] = row
    if most_accurate:
        yield _optimum_table(results, most_accurate)
        yield from _optimum_figures(results, most_accurate)
    for scenario, rows in results.grouped("scenario").items():
        yield from _solver_comparison(results, scenario, rows)


def _optimum_table(results: StudyResults, by_scenario: dict[str, Row]) -> Table:
    body: list[list[Cell | str]] = []
    for scenario, row in by_scenario.items():
        costs = Cell(row["cost"], ".8g"), Cell(row["cost_uncontrolled"], ".8g")
        body.append([scenario, *costs, f"{row['label']}, {results.setting(row)}"])
    columns = ["scenario", "least cost", "cost at the default controls", "from"]
    note = f"The integral of {results.settings['cost']}."
    return Table("optimum", "Optimal cost", columns, body, note, place="verdict")


def _optimum_figures(results: StudyResults, by_scenario: dict[str, Row]) -> Iterator[Figure]:
    curves = {scenario: results.curves(row) for scenario, row in by_scenario.items()}
    first, time_label = next(iter(curves.values())), results.axis("t")

    def lines(group: str, name: str) -> list[Line]:
        return [
            Line(scenario, own["t"], own[group][name], dashed=group == "without")
            for scenario, own in curves.items()
            if group in own
        ]

    panels = [Panel(time_label, control, lines("controls", control)) for control in first["controls"]]
    yield Figure("controls", "Optimal controls", panels, "From the most accurate case of each scenario.")
    panels = [
        Panel(time_label, state, lines("with", state) + lines("without", state)) for state in first["with"]
    ]
    yield Figure(
        "paths", "States with and without control", panels, "Faint dotted lines are without control."
    )


def _solver_comparison(
    results: StudyResults, scenario: str | None, rows: list[Row]
) -> Iterator[Table | Figure]:
    prefix, suffix = scenario_affixes(scenario)
    yield from setting_tables(results, f"{prefix}cost", f"Cost (iterations){suffix}", _cost_cell, rows=rows)
    title = f"Error of the cost{suffix}"
    note = "Against a grid refined until the cost settles; '<' marks an error below that grid's own."
    yield from setting_tables(results, f"{prefix}cost-error", title, _cost_error_cell, note, rows=rows)
    title = f"Least value of any state (seconds for the sweep){suffix}"
    yield from setting_tables(
        results, f"{prefix}positivity", title, _min_state_cell, place="detail", rows=rows
    )
    yield from comparison_figure(
        results,
        f"{prefix}cost-error",
        f"Error of the cost against step{suffix}",
        "",
        solver_lines(results, rows, "cost_error", "reference_error"),
        x_label=results.axis("h"),
        y_label="error of the cost",
        log="xy",
    )


def _cost_cell(row: Row) -> Cell:
    return StudyResults.lost(row) or Cell(row["cost"], ".8g", str(row["iterations"]))


def _cost_error_cell(row: Row) -> Cell | None:
    return error_cell(row, "cost_error")


def _min_state_cell(row: Row) -> Cell:
    if failure := StudyResults.lost(row):
        return failure
    seconds = f"{row['runtime_s']:.2g} s"
    return Cell(row["min_value"], ".3g", f"{seconds}, reused" if row.get("reused") else seconds)
