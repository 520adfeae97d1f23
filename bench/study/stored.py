"""A study's results as they were stored, which is all that `present` may use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bench.study.exhibits import Cell

Row = Mapping[str, Any]
CASE_KEY = ("study", "scenario", "label", "h", "tol")
"""The columns that tell one case from another."""


def case_key(row: Row) -> tuple[Any, ...]:
    """Returns what identifies the case that a row of results, values or curves belongs to."""
    return tuple(row.get(column) for column in CASE_KEY)


@dataclass(frozen=True, eq=False)
class StudyResults:
    """The results of one study, as read from a result folder. `StudyKind.present` is called with them.

    Attributes:
        name: The study's name.
        settings: The keys of its `Settings`, as a dictionary.
        time_label: The unit of its step sizes and times, or "" if the model has none.
        states: The names of the model's states. It is empty in a study of many models.
        error_targets: The verdict's targets for the absolute error.
        metrics: The columns of each metric that was measured, by the metric's name.
        rows: Its rows of results.csv, as dictionaries. A value that does not apply is None or absent.
        relative_targets: The verdict's targets for the scaled error. Without any, `error_targets` count.
        require: The properties that a case must be shown to have in order to be trusted.
        models: The names of the models, if the study has the key `models`.
        families: The group of each solver, by label. The solvers of a group are drawn together.
        grouped_by_suite: Whether the suite's [report] table chose those groups.
        solve_arguments: The arguments that give `bench solve` this model. It is empty if none can.
        solve_options: Each solver's options, by label, as the K=V that `--option` takes.
    """

    name: str
    settings: Mapping[str, Any]
    time_label: str
    states: list[str]
    error_targets: list[float]
    metrics: Mapping[str, list[str]]
    rows: list[Row]
    _values: Mapping[tuple[Any, ...], list[Row]]
    _curves: Mapping[tuple[Any, ...], Mapping[str, Any]]
    relative_targets: Sequence[float] = ()
    require: Sequence[str] = ()
    models: Sequence[str] = ()
    families: Mapping[str, str] = field(default_factory=dict)
    grouped_by_suite: bool = False
    solve_arguments: Sequence[str] = ()
    solve_options: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def values(self, row: Row) -> list[Row]:
        """Returns what a case gave as `Outcome.values`.

        Args:
            row: The case's row.
        """
        return self._values.get(case_key(row), [])

    def curves(self, row: Row) -> Mapping[str, Any]:
        """Returns what a case gave as `Outcome.curves`. Arrays have become lists, with None for NaN.

        Args:
            row: The case's row.
        """
        return self._curves.get(case_key(row), {})

    def grouped(self, column: str, rows: list[Row] | None = None) -> dict[Any, list[Row]]:
        """Returns rows by their value in a column, in the order of the suite.

        Args:
            column: The column to group by, such as "label".
            rows: The rows to group. By default they are all the study's.
        """
        groups: dict[Any, list[Row]] = {}
        for row in self.rows if rows is None else rows:
            groups.setdefault(row.get(column), []).append(row)
        return groups

    def axis(self, name: str) -> str:
        """Returns the label of an axis with the study's unit of time, such as "h (day)".

        Args:
            name: The time or step size that the axis shows.
        """
        return f"{name} ({self.time_label})" if self.time_label else name

    @staticmethod
    def setting(row: Row) -> str:
        """Returns a case's step size or tolerance as text, such as "h = 0.5", or "" if it has neither.

        Args:
            row: The case's row.
        """
        if row.get("h"):
            return f"h = {row['h']:g}"
        if row.get("tol"):
            return f"tol = {row['tol']:g}"
        return ""

    @staticmethod
    def lost(row: Row) -> Cell | None:
        """Returns a cell with a case's status, to show in place of its result, or None if that is "ok".

        Args:
            row: The case's row.
        """
        if row["status"] == "ok":
            return None
        return Cell(row["status"], mark="" if row["status"] == "skipped" else "bad")
