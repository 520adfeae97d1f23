"""A study's results as they were stored, which is all that `present` may use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bench.study.exhibits import Cell

Row = Mapping[str, Any]
CASE_KEY = ("study", "scenario", "label", "h", "tol")
"""The columns that tell one case from another."""


def case_key(row: Row) -> tuple[Any, ...]:
    return tuple(row.get(column) for column in CASE_KEY)


@dataclass(frozen=True, eq=False)
class StudyResults:
    """Rows are dictionaries. A value that does not apply is None or absent."""

    name: str
    settings: Mapping[str, Any]
    time_label: str  # the unit of the study's steps and times, or ""
    states: list[str]
    error_targets: list[float]
    metrics: Mapping[str, list[str]]  # the columns of each metric that was measured
    rows: list[Row]
    _values: Mapping[tuple[Any, ...], list[Row]]
    _curves: Mapping[tuple[Any, ...], Mapping[str, Any]]
    relative_targets: Sequence[float] = ()  # for scaled errors; if there are none, `error_targets` count
    require: Sequence[str] = ()  # properties that a trusted case must be shown to have
    models: Sequence[str] = ()  # their names, if the study has the key `models`
    families: Mapping[str, str] = field(default_factory=dict)  # by label: which solvers stand together
    grouped_by_suite: bool = False  # whether the suite's [report] table chose them
    solve_arguments: Sequence[str] = ()  # what names the model to `bench solve`, if anything can
    solve_options: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by label, as K=V

    def values(self, row: Row) -> list[Row]:
        return self._values.get(case_key(row), [])

    def curves(self, row: Row) -> Mapping[str, Any]:
        return self._curves.get(case_key(row), {})

    def grouped(self, column: str, rows: list[Row] | None = None) -> dict[Any, list[Row]]:
        """The rows by their value in a column, in the suite's order."""
        groups: dict[Any, list[Row]] = {}
        for row in self.rows if rows is None else rows:
            groups.setdefault(row.get(column), []).append(row)
        return groups

    def axis(self, name: str) -> str:
        """A label for a time or a step, with its unit."""
        return f"{name} ({self.time_label})" if self.time_label else name

    @staticmethod
    def setting(row: Row) -> str:
        """A case's step or tolerance, in words."""
        return f"h = {row['h']:g}" if row.get("h") else f"tol = {row['tol']:g}" if row.get("tol") else ""

    @staticmethod
    def lost(row: Row) -> Cell | None:
        """The cell that stands for a case with no result, or None if the case is fine."""
        return (
            None
            if row["status"] == "ok"
            else Cell(row["status"], mark="" if row["status"] == "skipped" else "bad")
        )
