"""The tables and figures of a trajectory study."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bench import Cell, Figure, Line, Panel, StudyResults, Surface, Table
from bench_studies.layout import Row


def present(results: StudyResults) -> Iterator[Table | Figure]:
    rows = [row for row in results.rows if results.curves(row)]
    if not rows:
        return
    names = results.curves(rows[0])["names"]
    yield from tables(results, rows, names)
    yield Figure("paths", "Trajectories", [panel(results, rows, names, name) for name in names])
    if surface := results.settings["surface"]:
        panels = []
        for row in rows:
            data = results.curves(row)["surface"]
            field = Surface(surface["of"], data["t"], data["over"], data["z"], level=0)
            panels.append(
                Panel(results.axis("t"), surface["over"], title=case_name(results, row), surface=field)
            )
        caption = "A heavy line, where there is one, is the level 0."
        yield Figure("surface", f"{surface['of']} over time and {surface['over']}", panels, caption)


def case_name(results: StudyResults, row: Row) -> str:
    solver = [row["label"], results.setting(row)] if row["solver"] or not row["scenario"] else []
    return ", ".join(filter(None, [row["scenario"], *solver]))


def tables(results: StudyResults, rows: list[Row], names: list[str]) -> Iterator[Table]:
    printed, against = results.settings["printed"], results.settings["against"]
    title, style = "Values", ".6g"
    if against:
        size = f"h = {against['steps'][0]:g}" if against["steps"] else f"tol = {against['tolerances'][0]:g}"
        title, style = f"Absolute differences from {against['use']} ({size})", ".2e"
    several = len(rows) > 1
    body: list[list[Any]] = []
    for row in rows:
        values = {(each.get("t"), each["quantity"]): each["value"] for each in results.values(row)}
        times = list(dict.fromkeys(t for t, _ in values if t is not None))
        for index, t in enumerate(times):
            cells = []
            for name in names:
                aside = f"{printed[name][index]:{'.3e' if against else 'g'}}" if name in printed else ""
                value = values[t, name]
                cells.append(results.lost(row) if value is None else Cell(value, style, aside))
            body.append([*[case_name(results, row)] * several, Cell(t, ".10g"), *cells])
    columns = [*["case"] * several, "t" if results.settings["epoch"] else results.axis("t")]
    title += "" if several else f": {case_name(results, rows[0])}"
    note = "In brackets, the printed value." if printed else ""
    yield Table(
        "values",
        title,
        [*columns, *(f"Δ{name}" if against else name for name in names)],
        body,
        note,
        len(columns),
    )


def panel(results: StudyResults, rows: list[Row], names: list[str], name: str) -> Panel:
    index, lines, references = names.index(name), [], {}
    by_solver = len({row["label"] for row in rows}) == len(rows) and rows[0]["solver"]
    for row in rows:
        curves = results.curves(row)
        t, y = curves["path"]["t"], curves["path"]["y"][index]
        lost = [t[-1]] * (row["status"] != "ok")
        lines.append(Line(case_name(results, row), t, y, row["label"] if by_solver else None, lost=lost))
        if "reference" in curves:
            references[row["scenario"]] = (
                np.array(curves["reference"]["y"][index], float),
                curves["reference"]["t"],
            )
    lines += [Line("reference", t, y, role="reference") for y, t in references.values()]
    view = None
    if references:
        true = np.concatenate([y for y, _ in references.values()])
        room = max(np.ptp(true), np.abs(true).max()) or 1
        view = (true.min() - room, true.max() + room) if np.isfinite(room) else None
    if name in results.settings["printed"] and not results.settings["against"]:
        times = [each["t"] for each in results.values(rows[0]) if each["quantity"] == name]
        lines.append(Line("printed", times, results.settings["printed"][name], role="data"))
    blamed = bool(references) and not any(results.curves(row)["truly_negative"] for row in rows)
    blamed &= any(row["min_value"] < 0 for row in rows)
    x_label = "t" if results.settings["epoch"] else results.axis("t")
    return Panel(x_label, name, lines, mark_negative=blamed, y_range=view)
