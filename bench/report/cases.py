"""What a report says of single cases. `parts` are the columns that tell one case's rows apart."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bench.report.cells import text
from bench.study.exhibits import Cell, Table
from bench.study.stored import StudyResults


def _name(study: StudyResults, parts: Sequence[str], row: Mapping[str, Any]) -> str:
    words = [row["model"] * bool(study.models), row.get("scenario"), row["label"], study.setting(row)]
    words += [f"{part} {text(Cell(row[part], 'g'))}" for part in parts]
    return ", ".join(filter(None, words))


def lost_cases(study: StudyResults, parts: Sequence[str]) -> Iterator[Table]:
    rows = [
        row
        for row in study.rows
        if row["status"] != "ok" or (row["message"] and row["message"] not in (row.get("notes") or ""))
    ]
    if rows:
        body = [[_name(study, parts, row), study.lost(row) or "ok", row["message"]] for row in rows]
        place: Any = "detail" if study.models else "study"
        yield Table("messages", "What happened to some cases", ["case", "status", "why"], body, place=place)


def notes(study: StudyResults, parts: Sequence[str]) -> list[str]:
    """Each note once, saying which cases it is about unless that is all of them."""
    rows = [row for row in study.rows if row["status"] not in ("skipped", "error", "timeout")]
    about: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        for note in filter(None, (row.get("notes") or "").split("\n")):
            about.setdefault(note, []).append(row)

    def scope(some: list[Mapping[str, Any]]) -> str:
        if study.models and len({row["label"] for row in some}) > 1:
            models = list(dict.fromkeys(row["model"] for row in some))
            return ", ".join(models[:12]) + ", …" * (len(models) > 12)
        for column in ("scenario", "label", "h"):
            values: list[Any] = list(dict.fromkeys(row.get(column) for row in some))
            if None not in values and sum(row.get(column) in values for row in rows) == len(some):
                return ", ".join(f"h = {value:g}" if column == "h" else value for value in values)
        return "; ".join(_name(study, parts, row) for row in some[:6]) + "; …" * (len(some) > 6)

    return [note if len(some) == len(rows) else f"{note} ({scope(some)})" for note, some in about.items()]
