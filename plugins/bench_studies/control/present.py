"""The tables and figures of a control study."""

from collections.abc import Iterator

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row, comparison_figure, error_cell, setting_tables, solver_lines


def present(results: StudyResults) -> Iterator[Table | Figure]:
    best: dict[str, Row] = {}
    for scenario, rows in results.grouped("scenario").items():
        if solved := [row for row in rows if row["status"] == "ok"]:
            best[scenario or "optimal"] = min(solved, key=lambda row: (row.get("cost_error") or 0, row["h"]))
    if best:
        body: list[list[Cell | str]] = [
            [
                name,
                Cell(row["cost"], ".8g"),
                Cell(row["cost_uncontrolled"], ".8g"),
                f"{row['label']}, {results.setting(row)}",
            ]
            for name, row in best.items()
        ]
        columns = ["scenario", "least cost", "cost at the default controls", "from"]
        yield Table(
            "optimum",
            "Optimal cost",
            columns,
            body,
            f"The integral of {results.settings['cost']}.",
            place="verdict",
        )
        yield from figures(results, best)
    for scenario, rows in results.grouped("scenario").items():
        tag, words = (f"{scenario}-", f": {scenario}") if scenario else ("", "")
        yield from setting_tables(results, f"{tag}cost", f"Cost (iterations){words}", cost, rows=rows)
        note = "Against a grid refined until the cost settles; '<' marks an error below that grid's own."
        yield from setting_tables(
            results, f"{tag}cost-error", f"Error of the cost{words}", cost_error, note, rows=rows
        )
        title = f"Least state (seconds for the sweep){words}"
        yield from setting_tables(results, f"{tag}positivity", title, least, place="detail", rows=rows)
        lines = solver_lines(results, rows, "cost_error", "reference_error")
        axes = {"x_label": results.axis("h"), "y_label": "error of the cost", "log": "xy"}
        yield from comparison_figure(
            results, f"{tag}cost-error", f"Error of the cost against step{words}", "", lines, **axes
        )


def cost(row: Row) -> Cell:
    return StudyResults.lost(row) or Cell(row["cost"], ".8g", str(row["iterations"]))


def cost_error(row: Row) -> Cell | None:
    return error_cell(row, "cost_error")


def least(row: Row) -> Cell:
    aside = (
        "" if row["status"] != "ok" else f"{row['runtime_s']:.2g} s" + ", reused" * bool(row.get("reused"))
    )
    return StudyResults.lost(row) or Cell(row["min_value"], ".3g", aside)


def figures(results: StudyResults, best: dict[str, Row]) -> Iterator[Figure]:
    curves = {name: results.curves(row) for name, row in best.items()}
    first, time = next(iter(curves.values())), results.axis("t")
    panels = [
        Panel(
            time, control, [Line(name, each["t"], each["controls"][control]) for name, each in curves.items()]
        )
        for control in first["controls"]
    ]
    yield Figure("controls", "Optimal controls", panels, "From the most accurate case of each scenario.")
    panels = []
    for state in first["with"]:
        lines = [Line(name, each["t"], each["with"][state]) for name, each in curves.items()]
        idle = {name: each for name, each in curves.items() if "without" in each}
        lines += [Line(name, each["t"], each["without"][state], dashed=True) for name, each in idle.items()]
        panels.append(Panel(time, state, lines))
    yield Figure(
        "paths", "States with and without control", panels, "Faint dotted lines are without control."
    )
