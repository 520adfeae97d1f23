"""The tables of a suite's expectations."""

from collections.abc import Iterator, Mapping
from typing import Any

from bench.study.exhibits import Cell, Table


def check_tables(checks: list[dict[str, Any]]) -> Iterator[Table]:
    def number(value: Any) -> Any:
        return Cell(value, ".7g") if type(value) in (int, float) else value

    def subject(check: Mapping[str, Any]) -> str:
        return f"{check['study']}: {check['metric']}" + (f" at {check['where']}" if check["where"] else "")

    by_status = {
        status: [each for each in checks if each["status"] == status]
        for status in ("fail", "erratum", "match")
    }
    if failed := by_status["fail"]:
        body = [
            [
                subject(c),
                Cell(c["actual"], ".10g", mark="bad") if c["actual"] is not None else c["message"],
                number(c["expected"]),
                c["tolerance"],
                c["source"],
            ]
            for c in failed
        ]
        yield Table(
            "failed-expectations",
            "Failed expectations",
            ["what", "ours", "expected", "tolerance", "source"],
            body,
        )
    if errata := by_status["erratum"]:
        body = [
            [c["source"], subject(c), number(c["published"]), number(c["actual"]), c["note"]] for c in errata
        ]
        yield Table(
            "errata",
            "Errata",
            ["source", "what", "printed", "ours", "why they differ"],
            body,
            keys=2,
            place="detail",
        )
    if matches := by_status["match"]:
        body = [
            [c["source"], subject(c), number(c["expected"]), number(c["actual"]), c["tolerance"]]
            for c in matches
        ]
        columns = ["source", "what", "expected", "ours", "tolerance"]
        yield Table("expectations", "Expectations that hold", columns, body, keys=2, place="detail")
