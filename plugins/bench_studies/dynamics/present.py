"""Makes the tables of a dynamics study."""

from collections.abc import Iterator
from typing import Any

from bench import Cell, Figure, StudyResults, Table
from bench_studies.dynamics.figures import figures
from bench_studies.layout import Row, long_run_cell

MAX_STATES_SHOWN = 6  # of a fixed point
RADIUS_DECIMALS = 9  # a radius is rounded to these, so that round-off reads as 0


def present(results: StudyResults) -> Iterator[Table | Figure]:
    """Yields each solver's limit, the tables of the cases that have a step size, and the figures."""
    rows = [row for row in results.rows if row["status"] == "ok"]
    if not rows:
        return
    yield _limits_table(results, rows)
    if rows_with_step := [row for row in rows if row["h"]]:
        yield _long_run_table(results, rows_with_step)
        yield from _equilibria_table(results, rows_with_step)
        yield from _spurious_table(results, rows_with_step)
    yield from figures(results, rows)


def _limits_table(results: StudyResults, rows: list[Row]) -> Table:
    def limit_cell(row: Row) -> Cell:
        if row.get("consistent_up_to"):
            return Cell(f"no limit found up to {row['consistent_up_to']:.3g}", mark="good")
        if row.get("max_consistent_step"):
            return Cell(row["max_consistent_step"], ".4g")
        return Cell("none found")

    body = [
        [label, limit_cell(cases[0]), cases[0].get("consistency_lost")]
        for label, cases in results.grouped("label", rows).items()
    ]
    note = (
        "Up to it, every equilibrium keeps its stability, every initial condition that was tried reaches its "
        "true attractor, and no spurious fixed point attracts in the box of those initial conditions."
    )
    columns = ["solver", results.axis("h"), "what goes wrong beyond it"]
    return Table("limit", "Largest step that behaves like the model", columns, body, note, place="verdict")


def _long_run_table(results: StudyResults, rows: list[Row]) -> Table:
    def other_starts_cell(row: Row) -> Cell | None:
        counts = results.curves(row).get("words")
        if not counts:
            return None
        right_first = sorted(counts, key=lambda word: word != "right")
        text = ", ".join(f"{counts[word]} {word}" for word in right_first)
        return Cell(text, mark="" if row["share_right"] == 1 else "bad")

    def elementary_cell(row: Row) -> Cell | None:
        if row.get("elementary_stable") is None:
            return None
        return Cell("yes") if row["elementary_stable"] else Cell("no", mark="bad")

    body = [
        [
            *_keys(row),
            long_run_cell(row),
            row.get("long_run_detail"),
            other_starts_cell(row),
            elementary_cell(row),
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
        "Initial conditions that lie near the edge of a true basin, or whose long run cannot be classified, "
        "are left out."
    )
    return Table("long-run", "The long run", columns, body, note, keys=2)


def _equilibria_table(results: StudyResults, rows: list[Row]) -> Iterator[Table]:
    def cell(point: Row) -> Cell:
        details = []
        if point["radius"] is not None:
            details.append(f"{round(point['radius'], RADIUS_DECIMALS):.4g}")
        if point["shift"]:
            details.append(f"by {point['shift']:.2g}")
        is_wrong = point["fate"] not in ("kept", None)
        return Cell(point["fate"] or "undecided", aside=", ".join(details), mark="bad" if is_wrong else "")

    equilibria = _fixed_points(results, rows[0], "equilibrium")
    if not equilibria:
        return
    columns = ["solver", results.axis("h"), *(f"{point['number']} ({point['kind']})" for point in equilibria)]
    body = [[*_keys(row), *map(cell, _fixed_points(results, row, "equilibrium"))] for row in rows]
    note = "In brackets, the spectral radius, and how far the point has moved relative to its states. "
    note += " ".join(f"{point['number']}: {_location(point)}." for point in equilibria)
    yield Table("fates", "What becomes of each true equilibrium", columns, body, note, keys=2)


def _spurious_table(results: StudyResults, rows: list[Row]) -> Iterator[Table]:
    attracts: dict[bool, Cell | str] = {True: Cell("yes", mark="bad"), False: "no"}
    body = [
        [*_keys(row), _location(point), Cell(point["radius"], ".4g"), attracts.get(point["stable"])]
        for row in rows
        for point in _fixed_points(results, row, "spurious")
    ]
    if body:
        title = "Fixed points that the model lacks"
        columns = ["solver", results.axis("h"), "where", "radius", "attracts"]
        note = (
            "From a search in and around the box of initial conditions, "
            "which cannot prove that there are no others."
        )
        yield Table("spurious", title, columns, body, note, keys=2, place="detail")


def _keys(row: Row) -> list[Cell | str]:
    """Returns the first two cells of a case's row."""
    return [row["label"], Cell(row["h"], "g")]


def _fixed_points(results: StudyResults, row: Row, at: str) -> list[dict[str, Any]]:
    """Gathers a case's values into a dictionary for each "equilibrium", or each "spurious" fixed point.

    It has the point's coordinates in values.csv, its `radius` and any `shift`, and its states under `state`.
    """
    points: dict[int, dict[str, Any]] = {}
    for record in results.values(row):
        if record.get("at") == at:
            point = points.setdefault(record["number"], {**record, "state": {}})
            name = record["quantity"]
            # The states come first, and one of them may itself be called "radius" or "shift".
            if name in results.states and name not in point["state"]:
                point["state"][name] = record["value"]
            else:
                point[name] = record["value"]
    return list(points.values())


def _location(point: Row) -> str:
    states = [f"{name} = {value:.6g}" for name, value in point["state"].items()]
    if len(states) > MAX_STATES_SHOWN:
        states[MAX_STATES_SHOWN:] = ["…"]
    return ", ".join(states)
