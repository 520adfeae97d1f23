"""Makes the tables and figures of an equilibria study."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from bench import Cell, Figure, Line, Panel, StudyResults, Surface, Table
from bench_studies.layout import Row, scenario_affixes


def present(results: StudyResults) -> Iterator[Table | Figure]:
    """Yields R0 by scenario, and each scenario's exhibits. A scan of two parameters has only figures."""
    with_tables = len(results.settings["scan"]) != 2
    if with_tables and any(row.get("R0") is not None for row in results.rows):
        yield _r0_table(results)
    for row in results.rows:
        exhibits: list[Table | Figure] = []
        if with_tables:
            records = results.values(row)
            exhibits += _equilibria_table(records, bool(row.get("equilibria_complete")))
            exhibits += _next_generation_table(records)
            exhibits += _elasticities_table(records)
            exhibits += _orbit_table(records)
        curves = results.curves(row)
        if curves.get("orbit"):
            exhibits.append(_orbit_figure(results, curves))
        if curves.get("branches"):
            exhibits.append(_bifurcation_figure(results, curves))
        if curves.get("plane"):
            exhibits.append(_level_sets_figure(results, curves["plane"]))
        prefix, suffix = scenario_affixes(row["scenario"])
        for exhibit in exhibits:
            yield dataclasses.replace(exhibit, name=prefix + exhibit.name, title=exhibit.title + suffix)


def _r0_table(results: StudyResults) -> Table:
    columns = ["scenario", "R0"]
    body = [[row["scenario"] or row["model"], Cell(row["R0"], ".7g")] for row in results.rows]
    if any(row.get("threshold") is not None for row in results.rows):
        (parameter,) = results.settings["scan"]
        columns.append(f"R0 = 1 at {parameter}")
        for cells, row in zip(body, results.rows):
            cells.append(Cell(row["threshold"], ".7g"))
    return Table("R0", "Basic reproduction number", columns, body)


def _equilibria_table(records: list[Row], is_complete: bool) -> Iterator[Table]:
    """Yields a table with a column for each equilibrium, and a row for each quantity and eigenvalue."""
    columns: dict[str, dict[str, Cell]] = {}
    for record in records:
        if not record.get("equilibrium"):
            continue
        kind = record.get("kind") or ("stable" if record["stable"] else "not stable")
        cells = columns.setdefault(f"{record['equilibrium']} ({kind})", {})
        name = f"eigenvalue {record['index']}" if record.get("index") else record["quantity"]
        if record["quantity"] != "eigenvalue_im":
            cells[name] = Cell(record["value"], ".6g")
        elif record["value"]:  # it follows the real part
            cells[name] = dataclasses.replace(cells[name], aside=f"{record['value']:+.6g}i")
    if not columns:
        return
    names = max(columns.values(), key=len)
    body: list[list[Cell | str | None]] = [
        [name, *(cells.get(name) for cells in columns.values())] for name in names
    ]
    if is_complete:
        note = "There are no others, by exact algebra."
    else:
        note = "Found by a search from many starting points, which cannot prove that there are no others."
    yield Table("equilibria", "Equilibria and their eigenvalues", ["equilibrium", *columns], body, note)


def _next_generation_table(records: list[Row]) -> Iterator[Table]:
    """Yields the rows of F, and below them those of V."""
    matrix_rows: dict[tuple[str, str], list[Cell]] = {}
    for record in records:
        if record.get("infected"):
            matrix = record["quantity"].removesuffix("_entry")
            matrix_rows.setdefault((matrix, record["infected"]), []).append(Cell(record["value"], ".6g"))
    if matrix_rows:
        columns = ["matrix", "into", *dict.fromkeys(state for _, state in matrix_rows)]
        body: list[list[Cell | str]] = [[*keys, *cells] for keys, cells in matrix_rows.items()]
        note = "F - V is the infected states' Jacobian at the disease-free state. F holds the new infections."
        yield Table("next-generation", "The matrices behind R0", columns, body, note, keys=2)


def _elasticities_table(records: list[Row]) -> Iterator[Table]:
    body = [
        [record["parameter"], Cell(record["value"], ".6g")] for record in records if record.get("parameter")
    ]
    if body:
        note = "Relative change in R0 per relative change in a parameter; empty if R0 is then undefined."
        yield Table("elasticities", "Elasticities of R0", ["parameter", "elasticity"], body, note)


def _orbit_table(records: list[Row]) -> Iterator[Table]:
    body = [[record["quantity"], Cell(record["value"], ".7g")] for record in records if record.get("orbit")]
    for record in records:
        if record["quantity"] == "floquet_modulus":
            body.append([f"Floquet modulus {record['index']}", Cell(record["value"], ".7g")])
    if body:
        yield Table("orbit", "The periodic orbit at the start of a period", ["quantity", "value"], body)


def _orbit_figure(results: StudyResults, curves: Row) -> Figure:
    t = np.array(curves["orbit"]["t"]) / results.settings["time_scale"]
    panels = [
        Panel(results.axis("t"), name, [Line("", t, y, role="reference")])
        for name, y in zip(curves["names"], curves["orbit"]["y"])
    ]
    return Figure("orbit", "The periodic orbit", panels)


def _bifurcation_figure(results: StudyResults, curves: Row) -> Figure:
    (parameter,), diagram = results.settings["scan"], curves["branches"]

    def markers(index: int, stable: bool) -> Line:
        x, y = [], []
        for entry in diagram:
            for equilibrium in entry["found"]:
                if equilibrium["stable"] == stable:
                    x.append(entry["x"])
                    y.append(equilibrium["y"][index])
        return Line("stable" if stable else "not stable", x, y, role="data", hollow=not stable)

    panels = [
        Panel(parameter, name, [markers(index, stable=True), markers(index, stable=False)])
        for index, name in enumerate(curves["names"])
    ]
    if any(entry["R0"] is not None for entry in diagram):
        line = Line(
            "", [entry["x"] for entry in diagram], [entry["R0"] for entry in diagram], role="reference"
        )
        panels.append(Panel(parameter, "R0", [line], threshold=1))
    return Figure(
        "bifurcation", "Bifurcation diagram", panels, "Each marker is an equilibrium that was found."
    )


def _level_sets_figure(results: StudyResults, plane: Row) -> Figure:
    x_label, y_label = results.settings["scan"]
    level = 1 if plane["label"] == "R0" else None
    panel = Panel(
        x_label, y_label, surface=Surface(plane["label"], plane["x"], plane["y"], plane["z"], level)
    )
    caption = "A heavy line, where there is one, is R0 = 1. Blank parts have no value."
    return Figure("levels", f"Level sets of {plane['label']}", [panel], caption)
