"""The tables and figures of a trajectory study."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bench import Cell, Figure, Line, Panel, StudyResults, Surface, Table
from bench_studies.curves import y_range_around
from bench_studies.layout import Row


def present(results: StudyResults) -> Iterator[Table | Figure]:
    rows = [row for row in results.rows if results.curves(row)]
    if not rows:
        return
    names = results.curves(rows[0])["names"]
    yield from tables(results, rows, names)
    title = "Differences" if results.settings["against"] else "Trajectories"
    yield Figure("paths", title, [panel(results, rows, *each) for each in enumerate(names)])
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
                aside = (
                    f"{printed[name][index]:{'.3e' if against and printed[name][index] else 'g'}}"
                    if name in printed
                    else ""
                )
                value = values[t, name]
                cells.append(
                    (results.lost(row) or "no value") if value is None else Cell(value, style, aside)
                )
            body.append([*[case_name(results, row)] * several, Cell(t, ".10g"), *cells])
    columns = [*["case"] * several, time_label(results)]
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


def time_label(results: StudyResults) -> str:
    return "t" if results.settings["epoch"] else results.axis("t")


def at_times(results: StudyResults, row: Row, name: str) -> tuple[list[float], list[float]]:
    values = [each for each in results.values(row) if each["quantity"] == name]
    return [each["t"] for each in values], [each["value"] for each in values]


def wrongly_negative(results: StudyResults, rows: list[Row], index: int) -> bool:
    """Whether a solver takes this quantity below zero, while no true curve in its panel goes there."""
    curves = [each for each in map(results.curves, rows) if "reference" in each]

    def dips(curve: Row) -> bool:
        return bool(np.any(np.array(curve["y"][index], float) < 0))

    def truly(each: Row) -> bool:
        flags = each["truly_negative"]  # a stored folder may have one flag for all the states
        return flags[index] if isinstance(flags, list) else flags and dips(each["reference"])

    return any(dips(each["path"]) for each in curves) and not any(map(truly, curves))


def panel(results: StudyResults, rows: list[Row], index: int, name: str) -> Panel:
    """One quantity's path in each case, or its differences from the solver compared against."""
    settings, lines, references = results.settings, [], {}
    by_solver = len({row["label"] for row in rows}) == len(rows) and rows[0]["solver"]

    def path(curve: Row) -> tuple[np.ndarray, np.ndarray]:
        return np.array(curve["t"]) + settings["epoch"], np.array(curve["y"][index], float)

    for row in rows:
        curves, solver = results.curves(row), row["label"] if by_solver else None
        t, y = at_times(results, row, name) if settings["against"] else path(curves["path"])
        lost = [curves["path"]["t"][-1] + settings["epoch"]] * (row["status"] != "ok")
        lines.append(Line(case_name(results, row), t, y, solver, lost=lost))
        if "reference" in curves and not settings["against"]:
            references[row["scenario"]] = Line("reference", *path(curves["reference"]), role="reference")
    if name in settings["printed"]:
        lines.append(
            Line("printed", at_times(results, rows[0], name)[0], settings["printed"][name], role="data")
        )
    if settings["against"]:
        return Panel(time_label(results), f"Δ{name}", lines, log="y")
    # Where the truth is zero, as for the change in an invariant, its own curve is only noise.
    zero = all(results.curves(row).get("zero", {index: False})[index] for row in rows)
    framed = [*references.values(), *(line for line in lines if zero and not line.lost)]
    return Panel(
        time_label(results),
        name,
        [*lines, *references.values()],
        log="x" if results.curves(rows[0])["path"]["log"] and not settings["epoch"] else "",
        mark_negative=bool(references) and not zero and wrongly_negative(results, rows, index),
        y_range=y_range_around(np.concatenate([line.y for line in framed])) if references else None,
    )
