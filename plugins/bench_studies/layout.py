"""The tables and figures that several kinds of study share: steps down, solvers across."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

from bench import Cell, Figure, Line, Panel, StudyResults, Table

Row = Mapping[str, Any]
LINES_IN_A_PANEL, MOST_OF_A_FAMILY = 6, 10


def setting_tables(
    results: StudyResults,
    name: str,
    title: str,
    cell: Callable[[Row], Cell | float | str | None],
    note: str = "",
    place: Literal["verdict", "study", "detail"] = "study",
    rows: list[Row] | None = None,
) -> Iterator[Table]:
    """A table for the fixed-step solvers and one for the adaptive, if they have anything to show."""
    for size, heading, suffix in (("h", results.axis("h"), ""), ("tol", "tol", "-adaptive")):
        chosen = [row for row in (results.rows if rows is None else rows) if row[size]]
        cells = {(row[size], row["label"]): cell(row) for row in chosen}
        if all(each is None for each in cells.values()):
            continue
        labels = list(results.grouped("label", chosen))
        sizes = sorted(results.grouped(size, chosen), reverse=True)
        body = [[Cell(each, "g"), *(cells.get((each, label)) for label in labels)] for each in sizes]
        shown = f"{title}, adaptive solvers" if suffix else title
        yield Table(name + suffix, shown, [heading, *labels], body, note, place=place)


def error_cell(row: Row, column: str, aside: str = "") -> Cell | None:
    """An error, or only a bound on it where the reference cannot tell."""
    error, floor = row.get(column), row.get("reference_error" + "_scaled" * ("scaled" in column)) or 0
    if row["status"] != "ok" or error is None:
        return StudyResults.lost(row)
    return Cell(floor, ".1e", below=True) if error <= floor > 0 else Cell(error, ".2e", aside)


def negative_excursion(row: Row) -> tuple[str, float, float]:
    """The state that a solver makes negative, how far, and from when. Older results name no state."""
    if row.get("negative_state"):
        return row["negative_state"], row["negative_value"], row["negative_t"]
    return "", row["min_value"], row["first_negative_t"]


def radius_cell(row: Row) -> Cell | None:
    radius, stable = row.get("spectral_radius"), row.get("stable")
    if radius is None:
        if stable is False:
            return Cell("divergence", mark="bad")
        return None if row["tol"] else StudyResults.lost(row)
    digits = next(n for n in range(6, 13) if n == 12 or float(f"{radius:.{n}g}") != 1)
    word = "neutral" if stable is None else "convergence" if stable else "divergence"
    return Cell(
        radius, f"#.{digits}g" if radius < 1e5 else ".4e", word, mark="bad" if stable is False else ""
    )


def shift_table(results: StudyResults, place: Literal["study", "detail"]) -> Iterator[Table]:
    if any(row.get("attractor_shift") for row in results.rows):
        title = "How far the solver's own attractor has moved from the model's"
        note = "The radius is taken there. Each state's move is a share of its size on the true attractor."
        yield from setting_tables(
            results, "shift", title, lambda row: Cell(row.get("attractor_shift"), ".3g"), note, place
        )


def long_run_cell(row: Row) -> Cell | None:
    word = row.get("long_run")
    return Cell(word, mark="good" if word == "right" else "bad") if word else None


def solver_lines(results: StudyResults, rows: list[Row], y: str, floor: str | None = None) -> list[Line]:
    """A line against the step for each solver that has something to draw. Lost cases are marked on it."""
    lines = []
    for label, own in results.grouped("label", [row for row in rows if row["h"]]).items():
        own = sorted(own, key=lambda row: row["h"])
        fine = [row for row in own if row.get(y) is not None and (row["status"] == "ok" or not floor)]
        lost = [row for row in own if row not in fine and row["status"] not in ("ok", "skipped")]
        if fine or lost:
            values = [max(row[y], row.get(floor) or 0) if floor else row[y] for row in fine]
            marks = [row["h"] for row in lost]
            lines.append(Line(label, [row["h"] for row in fine], values, label, "points", lost=marks))
    return lines


def comparison_figure(
    results: StudyResults, name: str, title: str, caption: str, lines: Sequence[Line], **panel: Any
) -> Iterator[Figure]:
    """The lines in one panel if they are few, and otherwise in a panel for each family of solvers."""
    families: dict[str, list[Line]] = {}
    together = len(lines) <= LINES_IN_A_PANEL and not results.grouped_by_suite
    for line in lines:
        families.setdefault("" if together else results.families.get(line.solver or "", ""), []).append(line)
    panels = []
    for family, own in families.items():
        count = -(-len(own) // MOST_OF_A_FAMILY)
        shares = (own[len(own) * k // count : len(own) * (k + 1) // count] for k in range(count))
        panels += [Panel(lines=share, title=family, **panel) for share in shares]
    caption += " Crosses above a panel are cases that diverged or failed." * any(line.lost for line in lines)
    if any(len(line.x) for line in lines):
        yield Figure(name, title, panels, caption, shared_axes=True)


def radius_figure(results: StudyResults) -> Iterator[Figure]:
    lines = solver_lines(results, results.rows, "spectral_radius")
    radii = [y for line in lines for y in line.y]
    caption = "A solver converges where it is below the line at 1. Larger radii are marked at the top edge."
    view = (max(0, min([*radii, 1]) - 0.1), 1.3)
    axes = {"x_label": results.axis("h"), "y_label": "spectral radius", "log": "x"}
    yield from comparison_figure(
        results, "radius", "Spectral radius against step", caption, lines, threshold=1, y_range=view, **axes
    )
