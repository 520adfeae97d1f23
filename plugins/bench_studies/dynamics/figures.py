"""The figures of a dynamics study: the bifurcation diagram, the phase plane and the basins."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from bench import Figure, Line, Panel, StudyResults
from bench_studies.layout import Row

BLUE, RED, GREEN, PINK, ORANGE, SKY, GREY = 0, 1, 2, 3, 4, 5, -1
WRONG = {"spurious": RED, "cycle": PINK, "irregular": ORANGE, "diverged": GREY}
LEVELS = {
    "stable": "true equilibrium, stable",
    "unstable": "true equilibrium, not stable",
    "cycle": "range of the true cycle",
    "orbit": "true orbit",
}
PANELS = 6


def figures(results: StudyResults, rows: list[Row]) -> Iterator[Figure]:
    true = results.curves(rows[0])["true"]
    panels = [diagram(results, row, true) for row in rows if "diagram" in results.curves(row)]
    caption = (
        f"Where the iterates are after up to {results.settings['iterations']:,} steps, at each step size."
    )
    if true["levels"]["orbit"]:
        caption = "Where each period starts in the long run, at each step that divides the period."
    yield from split("bifurcation", "Bifurcation diagram in the step", [], panels, caption)
    if planes := [row for row in rows if "plane" in results.curves(row)]:
        caption = "Heavy is the path from the model's start, and light are those from other starts."
        first = plane(true, "true solution", paths(true["paths"], None))
        yield from split(
            "phase-plane", "Phase plane", [first], [phase(results, row, true) for row in planes], caption
        )
    if planes and "basins" in true:
        yield from basins(results, planes, true)


def split(name: str, title: str, first: list[Panel], panels: list[Panel], caption: str) -> Iterator[Figure]:
    """Over as few like figures as will do, each opening with the same panels."""
    count = -(-len(panels) // (PANELS - len(first)))
    for k in range(count):
        yield Figure(
            name, title, [*first, *panels[len(panels) * k // count : len(panels) * (k + 1) // count]], caption
        )


def diagram(results: StudyResults, row: Row, true: Row) -> Panel:
    found = results.curves(row)["diagram"]
    (left, right), levels = found["span"], true["levels"]
    own = np.array([*found["own"][1], *found["unsettled"][1]], float)
    marks = np.array(
        [level for each in levels.values() for level in each] or np.nanquantile([*own, 0], [0.3, 0.7]), float
    )
    room = np.ptp(marks) or np.abs(marks).max() or 1
    near = np.r_[marks, own[(own > marks.min() - room) & (own < marks.max() + room)], marks.max() + room / 5]
    bottom, top = near.min() - np.ptp(near) / 20, near.max() + np.ptp(near) / 20
    lines = [
        Line(
            LEVELS[kind],
            [left, right],
            [level, level],
            role="path",
            dashed=kind == "unstable",
            colour=GREEN if kind == "cycle" else None,
        )
        for kind, each in levels.items()
        for level in each
    ]
    clouds = (
        ("own", "from the model's start", BLUE),
        ("others", "from other starts", ORANGE),
        ("unsettled", "not settled yet", SKY),
    )
    lines += [
        Line(label, found[key][0], found[key][1], role="cloud", colour=colour, faint=key != "own")
        for key, label, colour in clouds
        if len(found[key][0])
    ]
    steps = np.array(found["steps"])
    edges = (
        np.r_[left, (steps[1:] + steps[:-1]) / 2, right]
        if steps[0] < steps[-1]
        else np.r_[right, (steps[1:] + steps[:-1]) / 2, left]
    )
    for lost, run in groupby(range(len(steps)), found["lost"].__getitem__):
        if lost:
            a, b = edges[(places := list(run))[0]], edges[places[-1] + 1]
            lines.append(
                Line(
                    "diverges", [a, b, b, a], [bottom, bottom, top, top], role="area", colour=GREY, faint=True
                )
            )
    if limit := row.get("max_consistent_step"):
        lines.append(
            Line(
                "largest consistent step", [limit, limit], [bottom, top], role="path", colour=RED, dashed=True
            )
        )
    view = (left, right, bottom, top)
    return Panel(
        results.axis("h"), true["shown"], lines, row["label"], "x" if found["log"] else "", view=view
    )


def plane(true: Row, title: str, lines: list[Line]) -> Panel:
    marks = [
        Line(
            LEVELS["stable" if each["stable"] else "unstable"],
            each["at"][:1],
            each["at"][1:],
            role="mark",
            hollow=not each["stable"],
        )
        for each in true["equilibria"]
    ]
    return Panel(true["axes"][0], true["axes"][1], [*lines, *marks], title, view=tuple(true["view"]))


def paths(found: list[Any], colour: int | None) -> list[Line]:
    own, *others = found
    label = "true solution" if colour is None else "solver"
    lines = [Line("", x, y, role="path", colour=colour, faint=True) for x, y in others]
    return [
        *lines,
        Line(label, own[0], own[1], role="path", colour=colour),
        Line("start", own[0][:1], own[1][:1], role="mark", colour=GREEN),
    ]


def spurious_marks(results: StudyResults, row: Row, true: Row) -> list[Line]:
    x, y = (
        [
            each["value"]
            for each in results.values(row)
            if each.get("at") == "spurious" and each["quantity"] == name and each["stable"]
        ]
        for name in true["axes"]
    )
    return [Line("spurious attractor", x, y[: len(x)], role="cross", colour=RED)] * bool(x)


def phase(results: StudyResults, row: Row, true: Row) -> Panel:
    found, (x, y) = results.curves(row)["plane"], true["paths"][0]
    lines = [Line("true solution", x, y, role="path"), *paths(found["paths"], BLUE)]
    if len(found["end"][0]) > 1:
        lines.append(Line("where it ends", found["end"][0], found["end"][1], role="cloud", colour=RED))
    return plane(true, f"{row['label']}, {results.setting(row)}", lines + spurious_marks(results, row, true))


def basins(results: StudyResults, rows: list[Row], true: Row) -> Iterator[Figure]:
    own = [results.curves(row)["plane"].get("basins", {}) for row in rows]
    names = dict.fromkeys(name for each in (true["basins"], *own) for name in each if name.startswith("to "))
    colours = {name: (BLUE, GREEN, SKY)[k % 3] for k, name in enumerate(names)} | WRONG

    def filled(areas: Row) -> list[Line]:
        lines = [
            Line(
                name,
                shape["x"],
                shape["y"],
                role="area",
                colour=colours[name],
                faint=list(names).index(name) > 2 if name in names else False,
            )
            for name, shape in areas.items()
            if name in colours
        ]
        if len(true["basins"]) > 1:
            lines += [
                Line("edge of a true basin", each["x"], each["y"], role="path")
                for each in true["basins"].values()
            ]
        lines += [Line("true cycle", x, y, role="path", dashed=True) for x, y in true["cycles"]]
        start = true["paths"][0]
        return [*lines, Line("start", start[0][:1], start[1][:1], role="cross")]

    panels = [
        plane(true, f"{row['label']}, {results.setting(row)}", filled(each)) for row, each in zip(rows, own)
    ]
    caption = "Each start is coloured by where it ends. Blank is no start, or an end that cannot be told."
    yield from split(
        "basins",
        "Basins of attraction",
        [plane(true, "true solution", filled(true["basins"]))],
        panels,
        caption,
    )
