"""The tables and figures of an equilibria study."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench import Cell, Figure, Line, Panel, StudyResults, Surface, Table
from bench_studies.layout import Row


def present(results: StudyResults) -> Iterator[Table | Figure]:
    plane = len(results.settings["scan"]) == 2  # then the level sets are the point
    if not plane and any(row.get("R0") is not None for row in results.rows):
        scanned = any(row.get("threshold") is not None for row in results.rows)
        columns = ["scenario", "R0", *[f"R0 = 1 at {name}" for name in results.settings["scan"]] * scanned]
        body = [
            [
                row["scenario"] or row["model"],
                Cell(row["R0"], ".7g"),
                *[Cell(row["threshold"], ".7g")] * scanned,
            ]
            for row in results.rows
        ]
        yield Table("R0", "Basic reproduction number", columns, body)
    for row in results.rows:
        tag, words = (f"{row['scenario']}-", f": {row['scenario']}") if row["scenario"] else ("", "")
        values = [] if plane else results.values(row)
        exhibits: list[Table | Figure] = [*tables(row, values), *figures(results, results.curves(row))]
        for exhibit in exhibits:
            yield dataclasses.replace(exhibit, name=tag + exhibit.name, title=exhibit.title + words)


def tables(row: Row, values: list[Row]) -> Iterator[Table]:
    columns: dict[str, dict[str, Any]] = {}
    for each in values:
        if each.get("equilibrium"):
            kind = each.get("kind") or ("stable" if each["stable"] else "not stable")
            cells = columns.setdefault(f"{each['equilibrium']} ({kind})", {})
            if each["quantity"] == "eigenvalue_im":
                real = cells[f"eigenvalue {each['index']}"].value
                cells[f"eigenvalue {each['index']}"] = Cell(
                    real, ".6g", f"{each['value']:+.6g}i" * bool(each["value"])
                )
            else:
                cells[f"eigenvalue {each['index']}" if each.get("index") else each["quantity"]] = Cell(
                    each["value"], ".6g"
                )
    if columns:
        names = max(columns.values(), key=len)
        body = [[name, *(cells.get(name) for cells in columns.values())] for name in names]
        note = "Found by a search from many starts, which cannot prove that there are no others."
        note = "There are no others, by exact algebra." if row.get("equilibria_complete") else note
        yield Table("equilibria", "Equilibria and their eigenvalues", ["equilibrium", *columns], body, note)
    yield from next_generation(values)
    if body := [[each["parameter"], Cell(each["value"], ".6g")] for each in values if each.get("parameter")]:
        note = "Relative change in R0 per relative change in a parameter; empty if R0 is then undefined."
        yield Table("elasticities", "Elasticities of R0", ["parameter", "elasticity"], body, note)
    body = [[each["quantity"], Cell(each["value"], ".7g")] for each in values if each.get("orbit")]
    moduli = [each for each in values if each["quantity"] == "floquet_modulus"]
    body += [[f"Floquet modulus {each['index']}", Cell(each["value"], ".7g")] for each in moduli]
    if body:
        yield Table("orbit", "The periodic orbit at the start of a period", ["quantity", "value"], body)


def next_generation(values: list[Row]) -> Iterator[Table]:
    entries: dict[tuple[str, str], list[Cell]] = {}
    for each in values:
        if each.get("infected"):
            entries.setdefault((each["quantity"][0], each["infected"]), []).append(Cell(each["value"], ".6g"))
    if entries:
        columns = ["matrix", "into", *dict.fromkeys(state for _, state in entries)]
        body: list[list[Any]] = [[*key, *cells] for key, cells in entries.items()]
        note = "F - V is the infected states' Jacobian without infection. F holds the new infections."
        yield Table("next-generation", "The matrices behind R0", columns, body, note, keys=2)


def figures(results: StudyResults, curves: Row) -> Iterator[Figure]:
    scanned = list(results.settings["scan"])
    if orbit := curves.get("orbit"):
        t = np.array(orbit["t"]) / results.settings["time_scale"]
        panels = [
            Panel(results.axis("t"), name, [Line("", t, y, role="reference")])
            for name, y in zip(curves["names"], orbit["y"])
        ]
        yield Figure("orbit", "The periodic orbit", panels)
    if points := curves.get("branches"):
        panels = [
            Panel(scanned[0], name, branch_lines(points, index)) for index, name in enumerate(curves["names"])
        ]
        if any(point["R0"] is not None for point in points):
            line = Line(
                "", [point["x"] for point in points], [point["R0"] for point in points], role="reference"
            )
            panels.append(Panel(scanned[0], "R0", [line], threshold=1))
        yield Figure(
            "bifurcation", "Bifurcation diagram", panels, "Each marker is an equilibrium that was found."
        )
    if plane := curves.get("plane"):
        surface = Surface(
            plane["label"], plane["x"], plane["y"], plane["z"], level=1 if plane["label"] == "R0" else None
        )
        caption = "A heavy line, where there is one, is R0 = 1. Blank parts have no value."
        yield Figure(
            "levels",
            f"Level sets of {plane['label']}",
            [Panel(scanned[0], scanned[1], surface=surface)],
            caption,
        )


def branch_lines(points: list[Row], index: int) -> list[Line]:
    lines = []
    for stable, label in ((True, "stable"), (False, "not stable")):
        found = [
            (point["x"], each["y"][index])
            for point in points
            for each in point["found"]
            if each["stable"] == stable
        ]
        lines.append(
            Line(label, [x for x, _ in found], [y for _, y in found], role="data", hollow=not stable)
        )
    return lines
