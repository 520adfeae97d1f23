"""Draws the bifurcation diagram, the phase plane and the basins of attraction of a dynamics study.

Throughout, `true` is what `figure_data.true_dynamics` stored about the model itself.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from bench import Figure, Line, Panel, StudyResults
from bench_studies.layout import Row, split_evenly

Path = Sequence[Sequence[float]]
"""A stored trajectory in the phase plane: a row of x and a row of y."""

MAX_PANELS = 6  # in one figure
BLUE, RED, GREEN, PINK, ORANGE, SKY, GREY = 0, 1, 2, 3, 4, 5, -1  # places in the report's palette
TRUE_BASIN_COLOURS = (BLUE, GREEN, SKY)  # further basins repeat these, faintly
WRONG_BASIN_COLOURS = {"spurious": RED, "cycle": PINK, "irregular": ORANGE, "diverged": GREY}
LEVEL_LABELS = {
    "stable": "true equilibrium, stable",
    "unstable": "true equilibrium, not stable",
    "cycle": "range of the true cycle",
    "orbit": "true orbit",
}
CLOUDS = (
    ("own", "from the model's start", BLUE),
    ("others", "from other starts", ORANGE),
    ("unsettled", "not settled yet", SKY),
)


def figures(results: StudyResults, rows: list[Row]) -> Iterator[Figure]:
    """Yields the bifurcation diagrams and, for a model with two free states, phase planes and basins."""
    true = results.curves(rows[0])["true"]
    panels = [_bifurcation_panel(results, row, true) for row in rows if "diagram" in results.curves(row)]
    if true["levels"]["orbit"]:
        caption = "Where each period starts in the long run, at each step that divides the period."
    else:
        iterations = results.settings["iterations"]
        caption = f"Where the iterates are after up to {iterations:,} steps, at each step size."
    for part in split_evenly(panels, MAX_PANELS):
        yield Figure("bifurcation", "Bifurcation diagram in the step", part, caption)

    rows = [row for row in rows if "plane" in results.curves(row)]
    if rows:
        yield from _phase_plane_figures(results, rows, true)
        if "basins" in true:
            yield from _basin_figures(results, rows, true)


def _bifurcation_panel(results: StudyResults, row: Row, true: Row) -> Panel:
    diagram = results.curves(row)["diagram"]
    left, right = diagram["span"]
    bottom, top = _vertical_range(diagram, true)
    lines = []
    for kind, levels in true["levels"].items():
        label, dashed, colour = LEVEL_LABELS[kind], kind == "unstable", GREEN if kind == "cycle" else None
        lines += [
            Line(label, [left, right], [y, y], role="path", dashed=dashed, colour=colour) for y in levels
        ]
    for key, label, colour in CLOUDS:
        steps, values = diagram[key]
        if len(steps):
            lines.append(Line(label, steps, values, role="cloud", colour=colour, faint=key != "own"))
    for a, b in _divergent_intervals(diagram):
        x, y = [a, b, b, a], [bottom, bottom, top, top]
        lines.append(Line("diverges", x, y, role="area", colour=GREY, faint=True))
    if limit := row.get("max_consistent_step"):
        label = "largest consistent step"
        lines.append(Line(label, [limit, limit], [bottom, top], role="path", colour=RED, dashed=True))
    view = (left, right, bottom, top)
    return Panel(
        results.axis("h"), true["shown"], lines, row["label"], "x" if diagram["log"] else "", view=view
    )


def _vertical_range(diagram: Row, true: Row) -> tuple[float, float]:
    """Returns a range that shows the model's own levels, and the solver's points near them."""
    values = np.array([*diagram["own"][1], *diagram["unsettled"][1]], float)
    levels = np.array([level for of_kind in true["levels"].values() for level in of_kind], float)
    if not len(levels):  # the bulk of the solver's points stands in
        levels = np.nanquantile([*values, 0], [0.3, 0.7])
    reach = np.ptp(levels) or np.abs(levels).max() or 1
    is_near = (values > levels.min() - reach) & (values < levels.max() + reach)
    in_view = np.r_[levels, values[is_near], levels.max() + reach / 5]
    margin = np.ptp(in_view) / 20
    return in_view.min() - margin, in_view.max() + margin


def _divergent_intervals(diagram: Row) -> Iterator[tuple[float, float]]:
    """Yields the intervals of step sizes in which the solver diverges. They end midway between two steps."""
    steps, (first, last) = np.array(diagram["steps"]), diagram["span"]
    if steps[0] >= steps[-1]:  # the divisors of a period come in decreasing order
        first, last = last, first
    edges = np.r_[first, (steps[1:] + steps[:-1]) / 2, last]
    for diverges, group in groupby(range(len(steps)), diagram["lost"].__getitem__):
        if diverges:
            indices = list(group)
            yield edges[indices[0]], edges[indices[-1] + 1]


def _phase_plane_figures(results: StudyResults, rows: list[Row], true: Row) -> Iterator[Figure]:
    def solver_lines(row: Row) -> list[Line]:
        plane, (true_x, true_y) = results.curves(row)["plane"], true["paths"][0]
        lines = [Line("true solution", true_x, true_y, role="path")]
        lines += _trajectory_lines(plane["paths"], "solver", BLUE)
        end_x, end_y = plane["end"]
        if len(end_x) > 1:
            lines.append(Line("where it ends", end_x, end_y, role="cloud", colour=RED))
        return lines + _spurious_attractors(results, row, true)

    true_panel = _plane_panel(true, "true solution", _trajectory_lines(true["paths"], "true solution", None))
    panels = [_plane_panel(true, _case_name(results, row), solver_lines(row)) for row in rows]
    caption = "The heavy line starts from the model's initial condition, and the light ones from others."
    for part in split_evenly(panels, MAX_PANELS - 1):
        yield Figure("phase-plane", "Phase plane", [true_panel, *part], caption)


def _trajectory_lines(paths: list[Path], label: str, colour: int | None) -> list[Line]:
    """Returns faint lines for all but the first trajectory, which starts at the model's initial condition."""
    (own_x, own_y), *others = paths
    return [
        *(Line("", x, y, role="path", colour=colour, faint=True) for x, y in others),
        Line(label, own_x, own_y, role="path", colour=colour),
        Line("start", own_x[:1], own_y[:1], role="mark", colour=GREEN),
    ]


def _spurious_attractors(results: StudyResults, row: Row, true: Row) -> list[Line]:
    """Returns a line of crosses on a case's stable spurious fixed points, if it has any."""
    records = [
        record for record in results.values(row) if record.get("at") == "spurious" and record["stable"]
    ]
    x, y = ([record["value"] for record in records if record["quantity"] == name] for name in true["axes"])
    return [Line("spurious attractor", x, y[: len(x)], role="cross", colour=RED)] if x else []


def _basin_figures(results: StudyResults, rows: list[Row], true: Row) -> Iterator[Figure]:
    basins_by_case = [results.curves(row)["plane"].get("basins", {}) for row in rows]
    # The basin of a true attractor is named "to …". A solver may reach one that the true grid missed.
    names = (name for basins in (true["basins"], *basins_by_case) for name in basins)
    styles = {name: (colour, False) for name, colour in WRONG_BASIN_COLOURS.items()}
    for index, name in enumerate(dict.fromkeys(name for name in names if name.startswith("to "))):
        repeats, place = divmod(index, len(TRUE_BASIN_COLOURS))
        styles[name] = TRUE_BASIN_COLOURS[place], repeats > 0

    overlay = []
    if len(true["basins"]) > 1:
        for edge in true["basins"].values():
            overlay.append(Line("edge of a true basin", edge["x"], edge["y"], role="path"))
    overlay += [Line("true cycle", x, y, role="path", dashed=True) for x, y in true["cycles"]]
    own_x, own_y = true["paths"][0]
    overlay.append(Line("start", own_x[:1], own_y[:1], role="cross"))

    def panel(title: str, basins: Row) -> Panel:
        areas = []
        for name, edge in basins.items():
            if name in styles:
                colour, faint = styles[name]
                areas.append(Line(name, edge["x"], edge["y"], role="area", colour=colour, faint=faint))
        return _plane_panel(true, title, areas + overlay)

    true_panel = panel("true solution", true["basins"])
    panels = [panel(_case_name(results, row), basins) for row, basins in zip(rows, basins_by_case)]
    caption = (
        "Each initial condition is coloured by its limit set. "
        "A blank is not a possible initial condition, or its limit set cannot be classified."
    )
    for part in split_evenly(panels, MAX_PANELS - 1):
        yield Figure("basins", "Basins of attraction", [true_panel, *part], caption)


def _plane_panel(true: Row, title: str, lines: list[Line]) -> Panel:
    """Returns a panel of the phase plane with these lines, and with the true equilibria marked."""
    marks = []
    for point in true["equilibria"]:
        label = LEVEL_LABELS["stable" if point["stable"] else "unstable"]
        marks.append(Line(label, point["at"][:1], point["at"][1:], role="mark", hollow=not point["stable"]))
    x_label, y_label = true["axes"]
    return Panel(x_label, y_label, [*lines, *marks], title, view=tuple(true["view"]))


def _case_name(results: StudyResults, row: Row) -> str:
    return f"{row['label']}, {results.setting(row)}"
