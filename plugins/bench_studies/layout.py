"""The cells, tables and figures that several kinds of study share."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar

from bench import Cell, Figure, Line, Panel, StudyResults, Table

_T = TypeVar("_T")

Row = Mapping[str, Any]
"""A stored record: a row of results.csv or of values.csv, or a case's curves."""

MAX_LINES_IN_ONE_PANEL = 6  # with more, each family of solvers gets a panel of its own
MAX_LINES_OF_A_FAMILY = 10  # with more, a family is split over several panels
MAX_RADIUS_DRAWN = 1.3  # what matters is where a line crosses 1


def step_or_tolerance(row: Row) -> float:
    """Returns a case's step size, or its tolerance if the solver is adaptive. Larger is coarser for both."""
    return float(row["h"] or row["tol"])


def split_evenly(items: Sequence[_T], limit: int) -> list[Sequence[_T]]:
    """Splits a sequence into as few parts of at most `limit` items as possible, of nearly equal length."""
    count = math.ceil(len(items) / limit)
    return [items[len(items) * k // count : len(items) * (k + 1) // count] for k in range(count)]


def scenario_affixes(scenario: str | None) -> tuple[str, str]:
    """Returns the prefix of an exhibit's name and the suffix of its title, for one scenario's exhibits."""
    return (f"{scenario}-", f": {scenario}") if scenario else ("", "")


def negative_excursion(row: Row) -> tuple[str, float, float]:
    """Returns the state that a solver makes negative, its minimum, and the time at which it turns negative.

    The state's name is empty for the results of early releases, which did not store it.
    """
    if row.get("negative_state"):
        return row["negative_state"], row["negative_value"], row["negative_t"]
    return "", row["min_value"], row["first_negative_t"]


def stability_verdict(stable: bool | None) -> str:
    """Returns the word for a spectral radius below 1, above 1, or (for None) equal to 1 within round-off."""
    if stable is None:
        return "neutral"
    return "convergence" if stable else "divergence"


def error_cell(row: Row, column: str, aside: str = "") -> Cell | None:
    """Returns the cell for an error. One below the reference's own error is shown as a bound."""
    error = row.get(column)
    if row["status"] != "ok" or error is None:
        return StudyResults.lost(row)
    floor = row.get("reference_error_scaled" if "scaled" in column else "reference_error")
    if floor and error <= floor:
        return Cell(floor, ".1e", below=True)
    return Cell(error, ".2e", aside)


def radius_cell(row: Row) -> Cell | None:
    """Returns the cell for a spectral radius, with enough digits to tell it from 1."""
    radius, stable = row.get("spectral_radius"), row.get("stable")
    if radius is None:
        if stable is False:
            return Cell("divergence", mark="bad")
        return None if row["tol"] else StudyResults.lost(row)
    digits = next((n for n in range(6, 12) if float(f"{radius:.{n}g}") != 1), 12)
    style = f"#.{digits}g" if radius < 1e5 else ".4e"
    return Cell(radius, style, stability_verdict(stable), mark="bad" if stable is False else "")


def long_run_cell(row: Row) -> Cell | None:
    """Returns the cell for the classification of a solver's long run."""
    behaviour = row.get("long_run")
    if not behaviour:
        return None
    return Cell(behaviour, mark="good" if behaviour == "right" else "bad")


def setting_tables(
    results: StudyResults,
    name: str,
    title: str,
    cell: Callable[[Row], Cell | float | str | None],
    note: str = "",
    place: Literal["verdict", "study", "detail"] = "study",
    rows: list[Row] | None = None,
) -> Iterator[Table]:
    """Yields tables with a row for each step size or tolerance, and a column for each solver.

    There is one for the fixed-step solvers and one for the adaptive solvers, unless all its cells are None.
    `cell` gives the cell of a case, and `rows` are the cases to show, by default all.
    """
    for column, heading, table_name, table_title in (
        ("h", results.axis("h"), name, title),
        ("tol", "tol", f"{name}-adaptive", f"{title}, adaptive solvers"),
    ):
        cases = [row for row in (results.rows if rows is None else rows) if row[column]]
        cells = {(row[column], row["label"]): cell(row) for row in cases}
        if all(content is None for content in cells.values()):
            continue
        labels = list(results.grouped("label", cases))
        settings = sorted(results.grouped(column, cases), reverse=True)
        body = [
            [Cell(setting, "g"), *(cells.get((setting, label)) for label in labels)] for setting in settings
        ]
        yield Table(table_name, table_title, [heading, *labels], body, note, place=place)


def shift_table(results: StudyResults, place: Literal["study", "detail"]) -> Iterator[Table]:
    """Yields the table of how far each solver moves the attractor, if any does."""

    def cell(row: Row) -> Cell:
        return Cell(row.get("attractor_shift"), ".3g")

    if any(row.get("attractor_shift") for row in results.rows):
        title = "How far the solver's own attractor has moved from the model's"
        note = (
            "The spectral radius is taken at the solver's own attractor. "
            "Each state's shift is relative to its size on the true one."
        )
        yield from setting_tables(results, "shift", title, cell, note, place)


def solver_lines(results: StudyResults, rows: Sequence[Row], column: str, floor: str = "") -> list[Line]:
    """Returns a line of a column against the step size for each fixed-step solver, with its failures marked.

    For an error, `floor` names the column with the smallest error that can be resolved. Smaller ones are
    drawn at that level, and a case that did not finish has none.
    """

    def has_value(row: Row) -> bool:
        return row.get(column) is not None and (row["status"] == "ok" or not floor)

    lines = []
    for label, cases in results.grouped("label", [row for row in rows if row["h"]]).items():
        cases = sorted(cases, key=lambda row: row["h"])
        drawn = [row for row in cases if has_value(row)]
        failures = [
            row["h"] for row in cases if not has_value(row) and row["status"] not in ("ok", "skipped")
        ]
        if drawn or failures:
            values = [max(row[column], row.get(floor) or 0) if floor else row[column] for row in drawn]
            lines.append(Line(label, [row["h"] for row in drawn], values, label, "points", lost=failures))
    return lines


def comparison_figure(
    results: StudyResults, name: str, title: str, caption: str, lines: Sequence[Line], **panel: Any
) -> Iterator[Figure]:
    """Yields a figure that compares solvers, unless the lines are all empty.

    A few lines share one panel. Otherwise each family of solvers has its own. `panel` holds further arguments
    of `Panel`, such as the labels of the axes.
    """
    if not any(len(line.x) for line in lines):
        return
    one_panel = len(lines) <= MAX_LINES_IN_ONE_PANEL and not results.grouped_by_suite
    families: dict[str, list[Line]] = {}
    for line in lines:
        family = "" if one_panel else results.families.get(line.solver or "", "")
        families.setdefault(family, []).append(line)
    panels = [
        Panel(lines=part, title=family, **panel)
        for family, members in families.items()
        for part in split_evenly(members, MAX_LINES_OF_A_FAMILY)
    ]
    if any(line.lost for line in lines):
        caption += " Crosses above a panel are cases that diverged or failed."
    yield Figure(name, title, panels, caption, shared_axes=True)


def radius_figure(results: StudyResults) -> Iterator[Figure]:
    """Yields the figure of each solver's spectral radius against the step size."""
    lines = solver_lines(results, results.rows, "spectral_radius")
    lowest = min([*(radius for line in lines for radius in line.y), 1])
    yield from comparison_figure(
        results,
        "radius",
        "Spectral radius against step",
        "A solver converges where it is below the line at 1. Larger radii are marked at the top edge.",
        lines,
        x_label=results.axis("h"),
        y_label="spectral radius",
        log="x",
        threshold=1,
        y_range=(max(0, lowest - 0.1), MAX_RADIUS_DRAWN),
    )
