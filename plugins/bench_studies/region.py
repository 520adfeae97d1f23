"""Each solver's stability region, with the model's eigenvalues on it if there is a model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

import bench
from bench import Cell, Figure, Line, Panel, Table
from bench_studies.layout import Row
from bench_studies.outlines import outline

TEST_EQUATION = {
    "name": "the test equation",
    "parameters": {"lambda": -1},
    "initial": {"y": 1},
    "equations": {"y": "lambda*y"},
}
PROPERTIES = ("real_interval", "imaginary_interval", "a_stable", "l_stable")
ORDERS = ("classical_order", "stage_order", "ssp_coefficient")
SIDE = 141  # points of the grid along the real axis
LEAST_VIEW, WIDEST_VIEW = 3.0, 1e3  # half of a picture's side, in |h·λ|
ROUND_OFF = 1e-9  # a factor this close to 1 does not amplify
PANELS, MOST_UNLIKE = 9, 7  # in a figure, and the ratio of sizes up to which they share their axes
NONLINEAR = (
    "The step is not one linear function of h·λ, as no positive scheme's is, so it has no region in the "
    "plane, and neither A- nor L-stability applies. Its real interval holds both for a decay to zero and "
    "for a small departure from a positive steady state."
)


def measure(case: bench.Case) -> bench.Outcome:
    assert case.solver
    region, outcome = bench.Region(case.solver, case.options), bench.Outcome()
    outcome.columns |= {"linear": region.linear, **region.orders}
    unbounded: list[str] = []
    outcome.curves["unbounded"] = unbounded
    if not region.linear:
        z = np.geomspace(0.01, 1000, 120)
        try:
            outcome.curves["factors"] = {"z": z, "y": region.factors(-z)}
        except bench.Skip as reason:
            outcome.notes.append(f"No region, interval, A- or L-stability: {reason}.")
            return outcome
        outcome.notes.append(NONLINEAR)
    for name in PROPERTIES if region.linear else PROPERTIES[:1]:
        try:
            value = getattr(region, name)
            unbounded += [name] * (value == math.inf)
            outcome.columns[name] = None if value == math.inf else value
        except bench.Skip as reason:
            outcome.notes.append(f"No {name}: {reason}.")
    if not region.linear:
        return outcome
    z = np.zeros(0) if case.model.name == TEST_EQUATION["name"] else eigenvalues(case, region, outcome)
    outcome.curves["region"] = picture(region, z, [outcome.columns.get(name) or 0 for name in PROPERTIES[:2]])
    return outcome


def eigenvalues(case: bench.Case, region: bench.Region, outcome: bench.Outcome) -> np.ndarray:
    """Times the case's step, or with none the largest at which all that decay are in the region."""
    values, place = case.shared("eigenvalues", case.truth.eigenvalues)
    decaying, limit = np.unique(values[(values.real < 0) & (values.imag >= 0)]), None
    with suppress(bench.Skip):
        limit = min(map(region.longest_step, decaying), default=math.inf)
    scale, h = case.settings.time_scale, case.h
    if limit and limit < math.inf:
        outcome.columns["max_region_step"], h = limit / scale, h or limit
    outcome.notes.append(
        f"The eigenvalues are the Jacobian's, {place}. Only those that decay need be in a region."
    )
    if not h:
        return np.zeros(0)
    stable = region.modulus(h * values) <= 1 + ROUND_OFF
    if case.h:
        outcome.columns["in_region"] = bool(np.all(stable | (values.real >= 0)))
    kinds = np.where(values.real >= 0, 2, 1 - stable)
    outcome.curves["eigenvalues"] = {
        "h": h / scale,
        "x": h * values.real,
        "y": h * values.imag,
        "kind": kinds.tolist(),
    }
    return h * values


def picture(region: bench.Region, z: np.ndarray, intervals: list[float]) -> dict[str, Any]:
    """A square view that holds the region's edge, if that is bounded, and the eigenvalues."""
    half = max(LEAST_VIEW, *intervals)
    while True:
        x, y = np.meshgrid(np.linspace(-2 * half, 2 * half, 40), np.linspace(0, 2 * half, 21)[1:])
        stable = region.modulus(x + 1j * y) <= 1 + ROUND_OFF
        rim = np.r_[stable[-1], stable[:, 0], stable[:, -1]]
        if rim.all() or not rim.any() or half > 4 * max(LEAST_VIEW, *intervals):
            break
        half *= 2
    edge = (x + 1j * y)[stable != rim[0]] if rim.all() or not rim.any() else np.array([-3, 3, 3j])
    points = np.r_[edge, z[np.abs(z) < WIDEST_VIEW], -intervals[0], 1j * intervals[1], -1.5, 0.5]
    left, right = points.real.min(), points.real.max()
    half, middle = 1.25 * max((right - left) / 2, np.abs(points.imag).max()), (left + right) / 2
    real, imaginary = middle + half * np.linspace(-1, 1, SIDE), half * np.linspace(0, 1, SIDE // 2 + 1)
    logs = np.log(np.nan_to_num(region.modulus(real + 1j * imaginary[:, None]), nan=np.inf)).clip(-1, 1)
    shape = outline(real, np.r_[-imaginary[:0:-1], imaginary], np.vstack([logs[:0:-1], logs]) - ROUND_OFF)
    return shape | {"view": [middle - half, middle + half, -half, half], "bounded": not rim.any()}


def present(results: bench.StudyResults) -> Iterator[Table | Figure]:
    firsts = [rows[0] for rows in results.grouped("label").values() if rows[0]["status"] == "ok"]
    if firsts:
        yield properties(results, firsts)
    if any(row.get("max_region_step") or row.get("in_region") is not None for row in results.rows):
        yield steps(results)
    yield from regions(results)
    yield from factors(results, firsts)


def properties(results: bench.StudyResults, rows: list[Row]) -> Table:
    def cell(row: Row, name: str) -> Cell | None:
        value = row.get(name)
        if name in results.curves(row)["unbounded"] or value == math.inf:
            return Cell("unbounded")
        return Cell("yes" if value else "no") if isinstance(value, bool) else Cell(value, ".6g")

    body: list[list[Any]] = [
        [row["label"], *(cell(row, name) for name in (*PROPERTIES, *ORDERS))] for row in rows
    ]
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


def steps(results: bench.StudyResults) -> Table:
    sizes = sorted(filter(None, results.grouped("h")))
    sides: dict[Any, Cell] = {True: Cell("inside", mark="good"), False: Cell("outside", mark="bad")}
    body: list[list[Any]] = []
    for label, rows in results.grouped("label").items():
        inside = {row["h"]: row.get("in_region") for row in rows}
        largest = Cell("any") if rows[0].get("a_stable") else None
        if limit := rows[0].get("max_region_step"):
            largest = Cell(limit, ".6g")
        body.append([label, largest, *(sides.get(inside.get(h)) for h in sizes)])
    columns = ["solver", results.axis("largest h"), *(f"h = {h:g}" for h in sizes)]
    return Table("steps", "Whether h times each decaying eigenvalue is in the region", columns, body)


def common_view(shapes: list[Row]) -> list[float] | None:
    """One view for all, where that leaves each region whole and large enough to see."""
    views = np.array([shape["view"] for shape in shapes])
    left, right, halves = views[:, 0].min(), views[:, 1].max(), views[:, 3]
    if not all(shape["bounded"] for shape in shapes) or halves.max() > MOST_UNLIKE * halves.min():
        return None
    return [left, right, (left - right) / 2, (right - left) / 2]


def regions(results: bench.StudyResults) -> Iterator[Figure]:
    rows, panels = [row for row in results.rows if "region" in results.curves(row)], []
    shapes = [results.curves(row)["region"] for row in rows]
    for row, shape in zip(rows, shapes):
        curves, (left, right, bottom, top) = results.curves(row), common_view(shapes) or shape["view"]
        lines = [
            Line("stable", shape["x"], shape["y"], row["label"], "area", colour=0),
            Line("", [left, right, None, 0, 0], [0, 0, None, bottom, top], role="path", faint=True),
        ]
        title = row["label"]
        if found := curves.get("eigenvalues"):
            x, y, kind = (np.array(found[key], float) for key in ("x", "y", "kind"))
            title += f", h = {found['h']:.4g}"
            beyond = np.count_nonzero((x < left) | (x > right) | (np.abs(y) > top))
            title += f" ({beyond} off view)" * bool(beyond)
            looks: list[Any] = [
                ("h·λ", "mark", None),
                ("h·λ outside", "cross", 1),
                ("h·λ that does not decay", "mark", None),
            ]
            lines += [
                Line(label, x[kind == k], y[kind == k], role=role, colour=colour, hollow=k == 2)
                for k, (label, role, colour) in enumerate(looks)
                if np.any(kind == k)
            ]
        panels.append(Panel("Re h·λ", "Im h·λ", lines, title, view=(left, right, bottom, top), equal=True))
    caption = "Shaded is where one step does not amplify a solution of y' = λ·y."
    for first in range(0, len(panels), PANELS):
        yield Figure("region", "Stability regions", panels[first : first + PANELS], caption)


def factors(results: bench.StudyResults, rows: list[Row]) -> Iterator[Figure]:
    found = {row["label"]: results.curves(row)["factors"] for row in rows if "factors" in results.curves(row)}
    if found:
        z = np.array(next(iter(found.values()))["z"])
        panels = [
            Panel(
                "−h·λ",
                "factor of one step",
                [
                    Line("exact", z, np.exp(-z), role="reference"),
                    *(Line(label, z, each["y"][k], label) for label, each in found.items()),
                ],
                title,
                log="x",
                y_range=(-1.2, 1.2),
            )
            for k, title in enumerate(("Decay to zero", "Near a positive steady state"))
        ]
        caption = "Left, y' = λ·y from y > 0. Right, two states that exchange at equal rates."
        yield Figure("factors", "Methods that are not linear, on the negative real axis", panels, caption)


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "region",
            "Stability regions, with their intervals and A- and L-stability",
            measure=measure,
            present=present,
            columns=[*PROPERTIES, *ORDERS, "linear", "max_region_step", "in_region"],
            needs_end=False,
            needs_steps=False,
            default_model=TEST_EQUATION,
        )
    ]
