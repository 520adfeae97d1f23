"""The tables of a dynamics study."""

from collections.abc import Iterator
from typing import Any

from bench import Cell, Figure, StudyResults, Table
from bench_studies.dynamics import figures
from bench_studies.layout import Row, long_run_cell

MOST_STATES = 6  # that say where a point is


def present(results: StudyResults) -> Iterator[Table | Figure]:
    rows = [row for row in results.rows if row["status"] == "ok"]
    if not rows:
        return
    yield limits(results, rows)
    if stepped := [row for row in rows if row["h"]]:
        yield long_runs(results, stepped)
        yield from fates(results, stepped)
        yield from spurious(results, stepped)
    yield from figures.figures(results, rows)


def limits(results: StudyResults, rows: list[Row]) -> Table:
    body: list[list[Any]] = []
    for label, (row, *_) in results.grouped("label", rows).items():
        limit = (
            Cell(row["max_consistent_step"], ".4g") if row.get("max_consistent_step") else Cell("none found")
        )
        if row.get("consistent_up_to"):
            limit = Cell(f"no limit found up to {row['consistent_up_to']:.3g}", mark="good")
        body.append([label, limit, row.get("consistency_lost")])
    note = (
        "Up to it, every equilibrium keeps its stability, every start that was tried reaches its true "
        "attractor, and no spurious fixed point attracts among those starts."
    )
    columns = ["solver", results.axis("h"), "what goes wrong beyond it"]
    return Table("limit", "Largest step that behaves like the model", columns, body, note, place="verdict")


def long_runs(results: StudyResults, rows: list[Row]) -> Table:
    def others(row: Row) -> Cell | None:
        counts = sorted(results.curves(row).get("words", {}).items(), key=lambda pair: pair[0] != "right")
        text = ", ".join(f"{count} {word}" for word, count in counts)
        return Cell(text, mark="" if row["share_right"] == 1 else "bad") if text else None

    def elementary(row: Row) -> Cell | None:
        answer = row.get("elementary_stable")
        return None if answer is None else Cell("yes") if answer else Cell("no", mark="bad")

    body = [
        [
            row["label"],
            Cell(row["h"], "g"),
            long_run_cell(row),
            row.get("long_run_detail"),
            others(row),
            elementary(row),
        ]
        for row in rows
    ]
    columns = [
        "solver",
        results.axis("h"),
        "long run",
        "from the model's start",
        "from other starts",
        "elementary stable",
    ]
    note = (
        "Other starts that lie near the edge of a true basin, or whose long run cannot be told, are left out."
    )
    return Table("long-run", "The long run", columns, body, note, keys=2)


def points(results: StudyResults, row: Row, at: str) -> list[dict[str, Any]]:
    """The coordinates and the quantities of each, together."""
    found: dict[int, dict[str, Any]] = {}
    for value in results.values(row):
        if value.get("at") == at:
            point = found.setdefault(value["number"], {**value, "state": {}})
            is_state = value["quantity"] in results.states and value["quantity"] not in point["state"]
            (point["state"] if is_state else point)[value["quantity"]] = value["value"]
    return list(found.values())


def place(point: Row) -> str:
    parts = [f"{name} = {value:.6g}" for name, value in point["state"].items()]
    return ", ".join(parts[:MOST_STATES] + ["…"] * (len(parts) > MOST_STATES))


def fates(results: StudyResults, rows: list[Row]) -> Iterator[Table]:
    def cell(point: Row) -> Cell:
        aside = [f"{round(point['radius'], 9):.4g}"] if point["radius"] is not None else []
        aside += [f"by {point['shift']:.2g}"] if point["shift"] else []
        return Cell(
            point["fate"] or "not told",
            aside=", ".join(aside),
            mark="" if point["fate"] in ("kept", None) else "bad",
        )

    if equilibria := points(results, rows[0], "equilibrium"):
        columns = [
            "solver",
            results.axis("h"),
            *(f"{each['number']} ({each['kind']})" for each in equilibria),
        ]
        body = [
            [row["label"], Cell(row["h"], "g"), *map(cell, points(results, row, "equilibrium"))]
            for row in rows
        ]
        note = "In brackets, the spectral radius, and how far the point has moved as a share of its states. "
        note += " ".join(f"{each['number']}: {place(each)}." for each in equilibria)
        yield Table("fates", "What becomes of each true equilibrium", columns, body, note, keys=2)


def spurious(results: StudyResults, rows: list[Row]) -> Iterator[Table]:
    body = [
        [
            row["label"],
            Cell(row["h"], "g"),
            place(point),
            Cell(point["radius"], ".4g"),
            Cell("yes", mark="bad") if point["stable"] else "no" if point["stable"] is False else None,
        ]
        for row in rows
        for point in points(results, row, "spurious")
    ]
    if body:
        columns = ["solver", results.axis("h"), "where", "radius", "attracts"]
        note = "From a search in and around the box of starts, which cannot prove that there are no others."
        yield Table(
            "spurious", "Fixed points that the model lacks", columns, body, note, keys=2, place="detail"
        )
