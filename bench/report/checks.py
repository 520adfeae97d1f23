"""The tables of a suite's expectations: those that fail, the errata, and those that hold."""

from collections.abc import Iterator, Sequence

from bench.report.cells import CellValue
from bench.study.exhibits import Cell, Table
from bench.study.stored import Row


def check_tables(checks: Sequence[Row]) -> Iterator[Table]:
    """Yields a table for each status that some row of checks.csv has."""
    if failures := [_failure_row(check) for check in checks if check["status"] == "fail"]:
        columns = ["what", "ours", "expected", "tolerance", "source"]
        yield Table("failed-expectations", "Failed expectations", columns, failures)
    if errata := [_erratum_row(check) for check in checks if check["status"] == "erratum"]:
        columns = ["source", "what", "printed", "ours", "why they differ"]
        yield Table("errata", "Errata", columns, errata, keys=2, place="detail")
    if matches := [_match_row(check) for check in checks if check["status"] == "match"]:
        columns = ["source", "what", "expected", "ours", "tolerance"]
        yield Table("expectations", "Expectations that hold", columns, matches, keys=2, place="detail")


def _failure_row(check: Row) -> list[CellValue]:
    ours = check["message"] if check["actual"] is None else Cell(check["actual"], ".10g", mark="bad")
    return [_subject(check), ours, _cell(check["expected"]), check["tolerance"], check["source"]]


def _erratum_row(check: Row) -> list[CellValue]:
    return [
        check["source"],
        _subject(check),
        _cell(check["published"]),
        _cell(check["actual"]),
        check["note"],
    ]


def _match_row(check: Row) -> list[CellValue]:
    expected, ours = _cell(check["expected"]), _cell(check["actual"])
    return [check["source"], _subject(check), expected, ours, check["tolerance"]]


def _cell(value: float | str | None) -> CellValue:
    return Cell(value, ".7g") if type(value) in (int, float) else value


def _subject(check: Row) -> str:
    where = f" at {check['where']}" if check["where"] else ""
    return f"{check['study']}: {check['metric']}{where}"
