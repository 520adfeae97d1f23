"""The answer to the question: which solver, at which step."""

from collections.abc import Iterator
from typing import Any

from bench import Cell, StudyResults, Table
from bench_studies.layout import Row, error_cell

FAULTS = {"stable": "unstable", "positive": "negative", "conservative": "drifts"}


def faults(row: Row) -> list[str]:
    if row["status"] != "ok":
        return [row["status"]]
    return [word for column, word in FAULTS.items() if row.get(column) is False]


def explained(row: Row) -> str:
    """The faults, with how far each goes."""
    amounts = {"unstable": "spectral_radius", "negative": "min_value", "drifts": "conservation_drift"}
    words = [(word, row.get(amounts.get(word, ""))) for word in faults(row)]
    return joined([word if amount is None else f"{word} ({amount:.3g})" for word, amount in words])


def judged(rows: list[Row]) -> list[str]:
    return [column for column in FAULTS if any(row.get(column) is not None for row in rows)]


def size(row: Row) -> float:
    return float(row["h"] or row["tol"])


def joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def trusted_steps(results: StudyResults) -> Iterator[Table]:
    properties = judged(results.rows)
    if not properties:
        return
    body: list[list[Any]] = []
    for label, rows in results.grouped("label").items():
        rows = sorted(rows, key=size)
        wanted = judged(rows)
        sound = [row for row in rows if not faults(row) and all(row.get(column) for column in wanted)]
        if not sound:
            why = rows[0]["message"] if rows[0]["status"] == "skipped" else explained(rows[0]) or "not judged"
            body.append([label, Cell("none", mark="bad"), None, f"{results.setting(rows[0])}: {why}"])
            continue
        best = sound[-1]
        larger = [row for row in rows if size(row) > size(best)]
        remarks = [f"{results.setting(row)}: {explained(row) or 'not judged'}" for row in larger[:1]]
        remarks += [
            f"but {explained(row)} at {results.setting(row)}"
            for row in rows[: rows.index(best)]
            if faults(row)
        ][-1:]
        remarks += ["stability not judged"] * (
            bool(best["h"]) and "stable" in properties and "stable" not in wanted
        )
        remarks += filter(None, [best["message"]])  # such as that the true solution does not get this far
        cell = Cell(results.setting(best), mark="" if best["message"] else "good")
        body.append(
            [label, cell, error_cell(best, "error_max"), "; ".join(remarks) or "nothing, as far as tested"]
        )
    unit = f"Unit of h: {results.time_label}. " if results.time_label else ""
    unjudged = [column for column in FAULTS if column not in properties]
    note = unit + "These properties do not make a result accurate: see its error."
    note += " Stability is not judged for adaptive solvers." * (
        "stable" in properties and any(r["tol"] for r in results.rows)
    )
    note += f" Not judged here: {joined(unjudged)}." * bool(unjudged)
    columns = ["solver", "largest tested", "error there", "what breaks next"]
    yield Table(
        "verdict", f"Largest tested step that is {joined(properties)}", columns, body, note, place="verdict"
    )


def cheapest(results: StudyResults) -> Iterator[Table]:
    timed = [row for row in results.rows if row.get("runtime_s") and row.get("error_max") is not None]
    if not timed:
        return
    body: list[list[Any]] = []
    for target in results.error_targets:
        meeting = [
            row
            for row in timed
            if not faults(row) and max(row["error_max"], row["reference_error"]) <= target
        ]
        shown = Cell(target, ".0e" if float(f"{target:.0e}") == target else ".2e")
        if not meeting:
            unknown = all(row["reference_error"] > target for row in timed)
            body.append(
                [shown, "the reference is not this accurate" if unknown else "none tested", *[None] * 3]
            )
            continue
        best = min(meeting, key=lambda row: row["runtime_s"])
        remarks = ", ".join([best["backend"], *["reused"] * bool(best.get("reused"))])
        time = Cell(best["runtime_s"], ".1e", remarks)
        body.append([shown, best["label"], results.setting(best), error_cell(best, "error_max"), time])
    columns = ["error target", "solver", "at", "error", "time (s)"]
    note = "Among the cases that break none of the properties judged."
    yield Table("cheapest", "Cheapest solver for each error target", columns, body, note, place="verdict")


def property_grid(results: StudyResults) -> Iterator[Table]:
    properties = judged(results.rows)
    for key, name, title in (("h", "properties", "step"), ("tol", "properties-adaptive", "tolerance")):
        rows = [row for row in results.rows if row[key]]
        if not rows or not (properties or any(map(faults, rows))):
            continue
        sizes = sorted(results.grouped(key, rows))
        body = []
        for label, own in results.grouped("label", rows).items():
            cells = {row[key]: _grid_cell(row, judged(rows)) for row in own}
            body.append([label, *(cells.get(each) for each in sizes)])
        note = f"'ok' is {joined(judged(rows)) or 'finished'}."
        if any(isinstance(cell, Cell) and cell.value == "ok?" for line in body for cell in line):
            note += " 'ok?' breaks nothing, but one of these could not be judged; the study's notes say why."
        columns = ["solver", *(f"{key} = {each:g}" for each in sizes)]
        yield Table(name, f"Where each property breaks, by {title}", columns, body, note, place="overview")


def _grid_cell(row: Row, properties: list[str]) -> Cell:
    if broken := faults(row):
        return StudyResults.lost(row) or Cell(", ".join(broken), mark="bad")
    return Cell("ok", mark="good") if all(row.get(column) for column in properties) else Cell("ok?")
