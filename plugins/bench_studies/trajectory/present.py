"""Makes the table and the figures of a trajectory study."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from bench import Cell, Figure, Line, Panel, StudyResults, Surface, Table
from bench_studies.curves import y_range_around
from bench_studies.layout import Row


def present(results: StudyResults) -> Iterator[Table | Figure]:
    """Yields the table of values, a figure with a panel for each quantity, and any surface."""
    rows = [row for row in results.rows if results.curves(row)]
    if not rows:
        return
    names = results.curves(rows[0])["names"]
    yield _values_table(results, rows, names)
    if results.settings["against"]:
        yield Figure("paths", "Differences", [_difference_panel(results, rows, name) for name in names])
    else:
        panels = [_trajectory_panel(results, rows, index, name) for index, name in enumerate(names)]
        yield Figure("paths", "Trajectories", panels)
    if results.settings["surface"]:
        yield _surface_figure(results, rows)


def _values_table(results: StudyResults, rows: list[Row], names: list[str]) -> Table:
    printed, against = results.settings["printed"], results.settings["against"]
    title, style, headings = "Values", ".6g", names
    if against:
        setting = (
            f"h = {against['steps'][0]:g}" if against["steps"] else f"tol = {against['tolerances'][0]:g}"
        )
        title, style = f"Absolute differences from {against['use']} ({setting})", ".2e"
        headings = [f"Δ{name}" for name in names]

    def printed_text(name: str, index: int) -> str:
        if name not in printed:
            return ""
        value = printed[name][index]
        return format(value, ".3e" if against and value else "g")

    body: list[list[Cell | str]] = []
    for row in rows:
        values = {(record.get("t"), record["quantity"]): record["value"] for record in results.values(row)}
        times = dict.fromkeys(t for t, _ in values if t is not None)
        missing = results.lost(row) or "no value"
        for index, t in enumerate(times):
            cells = [
                missing
                if values[t, name] is None
                else Cell(values[t, name], style, printed_text(name, index))
                for name in names
            ]
            body.append([_case_name(results, row), Cell(t, ".10g"), *cells])

    keys = ["case", _time_label(results)]
    if len(rows) == 1:  # the title names the case, in place of a column
        title += f": {_case_name(results, rows[0])}"
        keys, body = keys[1:], [cells[1:] for cells in body]
    note = "In brackets, the printed value." if printed else ""
    return Table("values", title, [*keys, *headings], body, note, len(keys))


def _trajectory_panel(results: StudyResults, rows: list[Row], index: int, name: str) -> Panel:
    """Returns the panel of one quantity in every case, with each scenario's reference if solvers ran."""
    epoch = results.settings["epoch"]

    def points(curve: Row) -> tuple[np.ndarray, np.ndarray]:
        return np.array(curve["t"]) + epoch, np.array(curve["y"][index], float)

    curves = [results.curves(row) for row in rows]
    lines = [_case_line(results, rows, row, *points(own["path"])) for row, own in zip(rows, curves)]
    lines += _printed_lines(results, rows, name)
    by_scenario = {row["scenario"]: own["reference"] for row, own in zip(rows, curves) if "reference" in own}
    references = [Line("reference", *points(curve), role="reference") for curve in by_scenario.values()]

    y_range, mark_negative = None, False
    if references:
        in_view = list(references)
        if all("zero" in own and own["zero"][index] for own in curves):
            # The true curve is only noise, as for the change in an invariant, so the solvers set the range.
            in_view += [line for line in lines if not line.lost]
        else:
            mark_negative = _is_wrongly_negative(curves, index)
        y_range = y_range_around(np.concatenate([line.y for line in in_view]))
    return Panel(
        _time_label(results),
        name,
        [*lines, *references],
        log="x" if curves[0]["path"]["log"] and not epoch else "",
        mark_negative=mark_negative,
        y_range=y_range,
    )


def _is_wrongly_negative(curves: list[Row], index: int) -> bool:
    """Returns whether a solver takes a quantity below zero, while no true curve in its panel goes there."""

    def dips(curve: Row) -> bool:
        return bool(np.any(np.array(curve["y"][index], float) < 0))

    def truly_dips(case: Row) -> bool:
        flags = case["truly_negative"]
        if isinstance(flags, list):
            return flags[index]
        return flags and dips(case["reference"])  # early releases stored one flag for all the states

    cases = [case for case in curves if "reference" in case]
    return any(dips(case["path"]) for case in cases) and not any(map(truly_dips, cases))


def _difference_panel(results: StudyResults, rows: list[Row], name: str) -> Panel:
    """Returns the panel of one quantity's differences from the solver under `against`."""
    lines = [_case_line(results, rows, row, *_tabulated(results, row, name)) for row in rows]
    return Panel(_time_label(results), f"Δ{name}", lines + _printed_lines(results, rows, name), log="y")


def _surface_figure(results: StudyResults, rows: list[Row]) -> Figure:
    family, position = results.settings["surface"]["of"], results.settings["surface"]["over"]
    panels = []
    for row in rows:
        grid = results.curves(row)["surface"]
        surface = Surface(family, grid["t"], grid["over"], grid["z"], level=0)
        panels.append(Panel(results.axis("t"), position, title=_case_name(results, row), surface=surface))
    caption = "A heavy line, where there is one, is the level 0."
    return Figure("surface", f"{family} over time and {position}", panels, caption)


def _case_line(results: StudyResults, rows: list[Row], row: Row, t: ArrayLike, y: ArrayLike) -> Line:
    """Returns the line of one case. It has its solver's style if no two of the `rows` share a solver."""
    one_case_per_solver = rows[0]["solver"] and len({other["label"] for other in rows}) == len(rows)
    last_time = results.curves(row)["path"]["t"][-1] + results.settings["epoch"]
    failure = [] if row["status"] == "ok" else [last_time]
    return Line(_case_name(results, row), t, y, row["label"] if one_case_per_solver else None, lost=failure)


def _printed_lines(results: StudyResults, rows: list[Row], name: str) -> list[Line]:
    """Returns a line of a quantity's published values, if the suite gives any."""
    if name not in results.settings["printed"]:
        return []
    times, _ = _tabulated(results, rows[0], name)
    return [Line("printed", times, results.settings["printed"][name], role="data")]


def _tabulated(results: StudyResults, row: Row, name: str) -> tuple[list[float], list[float]]:
    """Returns the times of the table, and a case's values of one quantity at them."""
    records = [record for record in results.values(row) if record["quantity"] == name]
    return [record["t"] for record in records], [record["value"] for record in records]


def _case_name(results: StudyResults, row: Row) -> str:
    if row["scenario"] and not row["solver"]:
        return row["scenario"]
    return ", ".join(filter(None, [row["scenario"], row["label"], results.setting(row)]))


def _time_label(results: StudyResults) -> str:
    return "t" if results.settings["epoch"] else results.axis("t")
