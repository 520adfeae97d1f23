"""Makes the tables and figures of a region study."""

import math
from collections.abc import Iterator

import numpy as np

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row
from bench_studies.region.measure import INSIDE, NOT_DECAYING, ORDERS, OUTSIDE, PROPERTIES

View = tuple[float, float, float, float]
"""The left, right, bottom and top of a panel."""

MAX_PANELS = 9  # in one figure
MAX_SIZE_RATIO = 7  # up to which regions are drawn on the same axes


def present(results: StudyResults) -> Iterator[Table | Figure]:
    """Yields each solver's properties, whether the model's eigenvalues are in its region, and the figures."""
    one_per_solver = [rows[0] for rows in results.grouped("label").values() if rows[0]["status"] == "ok"]
    if one_per_solver:
        yield _properties_table(results, one_per_solver)
    if any(row.get("max_region_step") or row.get("in_region") is not None for row in results.rows):
        yield _steps_table(results)
    yield from _region_figures(results)
    yield from _factors_figure(results, one_per_solver)


def _properties_table(results: StudyResults, rows: list[Row]) -> Table:
    def cell(row: Row, column: str) -> Cell:
        value = row.get(column)
        if column in results.curves(row)["unbounded"] or value == math.inf:
            return Cell("unbounded")
        if isinstance(value, bool):
            return Cell("yes" if value else "no")
        return Cell(value, ".6g")

    body = [[row["label"], *(cell(row, column) for column in (*PROPERTIES, *ORDERS))] for row in rows]
    columns = [
        "solver",
        "real interval",
        "imaginary interval",
        "A-stable",
        "L-stable",
        "order",
        "stage order",
        "SSP coefficient",
    ]
    note = "The intervals run from h·λ = 0. The last three columns come from coefficients alone."
    return Table("properties", "Linear stability", columns, body, note, place="verdict")


def _steps_table(results: StudyResults) -> Table:
    def limit_cell(row: Row) -> Cell | None:
        if row.get("max_region_step"):
            return Cell(row["max_region_step"], ".6g")
        return Cell("any") if row.get("a_stable") else None

    def in_region_cell(row: Row) -> Cell | None:
        if row.get("in_region") is None:
            return None
        return Cell("inside", mark="good") if row["in_region"] else Cell("outside", mark="bad")

    steps = sorted(filter(None, results.grouped("h")))
    body = []
    for label, rows in results.grouped("label").items():
        cells = {row["h"]: in_region_cell(row) for row in rows}
        body.append([label, limit_cell(rows[0]), *(cells.get(h) for h in steps)])
    columns = ["solver", results.axis("largest h"), *(f"h = {h:g}" for h in steps)]
    return Table("steps", "Whether h times each decaying eigenvalue is in the region", columns, body)


def _region_figures(results: StudyResults) -> Iterator[Figure]:
    rows = [row for row in results.rows if "region" in results.curves(row)]
    if not rows:
        return
    common_view = _common_view([results.curves(row)["region"] for row in rows])
    panels = [_region_panel(row["label"], results.curves(row), common_view) for row in rows]
    caption = "Shaded is where one step does not amplify a solution of y' = λ·y."
    for first in range(0, len(panels), MAX_PANELS):
        yield Figure("region", "Stability regions", panels[first : first + MAX_PANELS], caption)


def _common_view(regions: list[Row]) -> View | None:
    """Returns one view for all the regions, if each is then complete and large enough to see."""
    lefts, rights, _, half_sides = np.array([region["view"] for region in regions]).T
    if (
        not all(region["bounded"] for region in regions)
        or half_sides.max() > MAX_SIZE_RATIO * half_sides.min()
    ):
        return None
    left, right = lefts.min(), rights.max()
    return left, right, (left - right) / 2, (right - left) / 2


def _region_panel(label: str, curves: Row, common_view: View | None) -> Panel:
    region, title = curves["region"], label
    left, right, bottom, top = common_view or region["view"]
    axes = Line("", [left, right, None, 0, 0], [0, 0, None, bottom, top], role="path", faint=True)
    lines = [Line("stable", region["x"], region["y"], label, "area", colour=0), axes]
    if eigenvalues := curves.get("eigenvalues"):
        x, y, kinds = (np.array(eigenvalues[key], float) for key in ("x", "y", "kind"))
        title += f", h = {eigenvalues['h']:.4g}"
        if off_view := np.count_nonzero((x < left) | (x > right) | (np.abs(y) > top)):
            title += f" ({off_view} off view)"
        inside, outside, not_decaying = kinds == INSIDE, kinds == OUTSIDE, kinds == NOT_DECAYING
        markers = [
            Line("h·λ", x[inside], y[inside], role="mark"),
            Line("h·λ outside", x[outside], y[outside], role="cross", colour=1),
            Line("h·λ that does not decay", x[not_decaying], y[not_decaying], role="mark", hollow=True),
        ]
        lines += [line for line in markers if len(line.x)]
    return Panel("Re h·λ", "Im h·λ", lines, title, view=(left, right, bottom, top), equal=True)


def _factors_figure(results: StudyResults, rows: list[Row]) -> Iterator[Figure]:
    """Yields the amplification factors of the methods that are not linear, if there are any."""
    factors = {
        row["label"]: results.curves(row)["factors"] for row in rows if "factors" in results.curves(row)
    }
    if not factors:
        return
    z = np.array(next(iter(factors.values()))["z"])
    panels = []
    for index, title in enumerate(("Decay to zero", "Near a positive steady state")):
        lines = [Line("exact", z, np.exp(-z), role="reference")]
        lines += [Line(label, z, curve["y"][index], label) for label, curve in factors.items()]
        panels.append(Panel("−h·λ", "amplification factor", lines, title, log="x", y_range=(-1.2, 1.2)))
    caption = "Left, y' = λ·y from y > 0. Right, two states that exchange at equal rates."
    yield Figure("factors", "Methods that are not linear, on the negative real axis", panels, caption)
