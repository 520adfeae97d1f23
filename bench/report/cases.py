"""What a report says of single cases: their messages and their notes.

Here `parts` are the columns that tell the rows of one case apart, such as `target`.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from bench.report.cells import text
from bench.study.exhibits import Cell, Table
from bench.study.stored import Row, StudyResults

_MAX_LISTED_MODELS, _MAX_LISTED_CASES = 12, 6  # after a note


def message_table(study: StudyResults, parts: Sequence[str]) -> Iterator[Table]:
    """Yields a table of the cases that are not ok or have a message of their own, if there are any."""
    body: list[list[Cell | str]] = []
    for row in study.rows:
        has_own_message = row["message"] and row["message"] not in (row.get("notes") or "")
        if row["status"] != "ok" or has_own_message:
            body.append([_case_name(study, parts, row), study.lost(row) or "ok", row["message"]])
    if body:
        yield Table(
            "messages",
            "What happened to some cases",
            ["case", "status", "why"],
            body,
            place="detail" if study.models else "study",
        )


def notes(study: StudyResults, parts: Sequence[str]) -> list[str]:
    """Returns each note once, followed by the cases that it is about unless that is all of them."""
    measured = [row for row in study.rows if row["status"] not in ("skipped", "error", "timeout")]
    rows_by_note: dict[str, list[Row]] = {}
    for row in measured:
        for note in filter(None, (row.get("notes") or "").split("\n")):
            rows_by_note.setdefault(note, []).append(row)
    return [
        note if len(rows) == len(measured) else f"{note} ({_describe_subset(study, parts, rows, measured)})"
        for note, rows in rows_by_note.items()
    ]


def _describe_subset(study: StudyResults, parts: Sequence[str], subset: list[Row], rows: list[Row]) -> str:
    """Returns a short name for some of the rows: by model, scenario, solver or step size if one will do."""
    if study.models and len({row["label"] for row in subset}) > 1:
        models = list(dict.fromkeys(row["model"] for row in subset))
        return _join_first(models, _MAX_LISTED_MODELS, ", ")
    for column in ("scenario", "label", "h"):
        values: list[Any] = list(dict.fromkeys(row.get(column) for row in subset))
        selects_subset = sum(row.get(column) in values for row in rows) == len(subset)
        if selects_subset and None not in values:
            return ", ".join(f"h = {value:g}" if column == "h" else value for value in values)
    return _join_first([_case_name(study, parts, row) for row in subset], _MAX_LISTED_CASES, "; ")


def _join_first(names: list[str], count: int, separator: str) -> str:
    return separator.join(names if len(names) <= count else [*names[:count], "…"])


def _case_name(study: StudyResults, parts: Sequence[str], row: Row) -> str:
    words = [row["model"] if study.models else "", row.get("scenario"), row["label"], study.setting(row)]
    words += [f"{part} {text(Cell(row[part], 'g'))}" for part in parts]
    return ", ".join(filter(None, words))
